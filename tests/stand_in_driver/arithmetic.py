"""PTX's arithmetic as C++ expressions. To teach the translator an instruction, add a line.

A key is the opcode with the modifiers that choose its meaning. In an expression, {a} to {d} are the sources, {T} is
the instruction's type, {U} its unsigned form, {W} the type twice as wide, and {N} its width in bits.
"""

INTEGER = {
    "add": "({U}){a} + {b}",
    "sub": "({U}){a} - {b}",
    "mul.lo": "(u64){a} * {b}",
    "mul.hi": "({W}){a} * {b} >> {N}",
    "mul.wide": "({W}){a} * {b}",
    "mad.lo": "(u64){a} * {b} + {c}",
    "mad.hi": "(({W}){a} * {b} >> {N}) + {c}",
    "mad.wide": "({W}){a} * {b} + {c}",
    "div": "{b} ? {a} / {b} : -1",  # a GPU does not trap
    "rem": "{b} ? {a} % {b} : -1",
    "abs": "{a} < 0 ? -({U}){a} : {a}",
    "neg": "-({U}){a}",
    "min": "{a} < {b} ? {a} : {b}",
    "max": "{a} > {b} ? {a} : {b}",
    "and": "{a} & {b}",
    "or": "{a} | {b}",
    "xor": "{a} ^ {b}",
    "not": "~{a}",
    "cnot": "!{a}",
    "and.pred": "{a} && {b}",
    "or.pred": "{a} || {b}",
    "xor.pred": "!{a} != !{b}",
    "not.pred": "!{a}",
    "mov.pred": "!!{a}",
    "mov": "{a}",
    "selp": "{c} ? {a} : {b}",
    "shl": "{b} < {N} ? (u64){a} << {b} : 0",
    "shr": "{b} < {N} ? {a} >> {b} : {a} < 0 ? -1 : 0",
    "shf.l.wrap": "((u64){b} << 32 | {a}) << ({c} & 31) >> 32",
    "shf.r.wrap": "((u64){b} << 32 | {a}) >> ({c} & 31)",
    "shf.l.clamp": "((u64){b} << 32 | {a}) << ({c} < 32 ? {c} : 32) >> 32",
    "shf.r.clamp": "((u64){b} << 32 | {a}) >> ({c} < 32 ? {c} : 32)",
    "popc": "__builtin_popcountll({a})",
    "clz": "{a} ? __builtin_clzll({a}) - (64 - {N}) : {N}",
    "bfind": "({a} < 0 ? ~{a} : {a}) ? 63 - __builtin_clzll({a} < 0 ? ~{a} : {a}) : -1",
    "bfind.shiftamt": "({a} < 0 ? ~{a} : {a}) ? __builtin_clzll({a} < 0 ? ~{a} : {a}) - (64 - {N}) : -1",
    "brev": "reversed({a}, {N})",
    "bfe": "bit_field({a}, {b} & 255, {c} & 255, ({T})-1 < 0)",
    "bfi": "{c} < {N} ? {b} & ~(low_bits({d}) << {c}) | ({a} & low_bits({d})) << {c} : {b}",
    "prmt": "permuted({a}, {b}, {c})",
    "lop3": "by_truth_table({a}, {b}, {c}, {d})",
    "sad": "({a} < {b} ? {b} - {a} : {a} - {b}) + {c}",
    "activemask": "lane->active",
}

# {f} is the suffix of C's functions for the type. Approximate instructions are computed exactly.
FLOAT = {
    "add": "{a} + {b}",
    "sub": "{a} - {b}",
    "mul": "{a} * {b}",
    "div": "{a} / {b}",
    "fma": "__builtin_fma{f}({a}, {b}, {c})",
    "mad": "__builtin_fma{f}({a}, {b}, {c})",
    "neg": "-{a}",
    "abs": "__builtin_fabs{f}({a})",
    "min": "{a} < {b} || {b} != {b} ? {a} : {b}",
    "max": "{a} > {b} || {b} != {b} ? {a} : {b}",
    "copysign": "__builtin_copysign{f}({b}, {a})",
    "rcp": "1 / {a}",
    "sqrt": "__builtin_sqrt{f}({a})",
    "rsqrt": "1 / __builtin_sqrt{f}({a})",
    "ex2": "__builtin_exp2{f}({a})",
    "lg2": "__builtin_log2{f}({a})",
    "sin": "__builtin_sin{f}({a})",
    "cos": "__builtin_cos{f}({a})",
    "tanh": "__builtin_tanh{f}({a})",
    "mov": "{a}",
    "selp": "{c} ? {a} : {b}",
    "testp.finite": "__builtin_isfinite({a})",
    "testp.infinite": "__builtin_isinf({a}) != 0",
    "testp.number": "{a} == {a}",
    "testp.notanumber": "{a} != {a}",
}

# Where an operand's type is not the instruction's, by its place; 0 is the result. "W" is the type twice as wide.
OPERAND_TYPES = {
    "mul.wide": {0: "W"},
    "mad.wide": {0: "W", 3: "W"},
    "selp": {3: "u8"},
    "shl": {2: "u32"},
    "shr": {2: "u32"},
    "bfe": {2: "u32", 3: "u32"},
    "bfi": {3: "u32", 4: "u32"},
    **{key: {0: "u8"} for key in FLOAT if key.startswith("testp")},
}

_ORDERED = {"eq": "==", "lt": "<", "le": "<=", "gt": ">", "ge": ">=", "lo": "<", "ls": "<=", "hi": ">", "hs": ">="}
COMPARISONS = {
    **{name: f"{{a}} {sign} {{b}}" for name, sign in _ORDERED.items()},
    "ne": "{a} < {b} || {a} > {b}",
    "equ": "!({a} < {b} || {a} > {b})",
    "neu": "{a} != {b}",
    "ltu": "!({a} >= {b})",
    "leu": "!({a} > {b})",
    "gtu": "!({a} <= {b})",
    "geu": "!({a} < {b})",
    "num": "{a} == {a} && {b} == {b}",
    "nan": "{a} != {a} || {b} != {b}",
}

# The new value, from the {old} one. Blocks run one at a time, so nothing more is needed to make them atomic.
ATOMICS = {
    "add": "{old} + {a}",
    "min": "{old} < {a} ? {old} : {a}",
    "max": "{old} > {a} ? {old} : {a}",
    "and": "{old} & {a}",
    "or": "{old} | {a}",
    "xor": "{old} ^ {a}",
    "exch": "{a}",
    "cas": "{old} == {a} ? {b} : {old}",
    "inc": "{old} >= {a} ? 0 : {old} + 1",
    "dec": "{old} == 0 || {old} > {a} ? {a} : {old} - 1",
}

TO_WHOLE_NUMBER = {"rni": "__builtin_rint", "rzi": "__builtin_trunc", "rmi": "__builtin_floor", "rpi": "__builtin_ceil"}
# The side to which an inexact float32 {x} goes. Without one of these it goes to the nearest.
DIRECTIONS = {"rm": "-1", "rp": "1", "rz": "({x}) < 0 ? 1 : -1"}

SPECIAL_REGISTERS = {
    **{f"%{name}.x": f"lane->{name}" for name in ("tid", "ntid", "ctaid", "nctaid")},
    **{f"%{name}.{axis}": "0" for name in ("tid", "ctaid") for axis in "yz"},
    **{f"%{name}.{axis}": "1" for name in ("ntid", "nctaid") for axis in "yz"},
    "%laneid": "lane->laneid",
    "%lanemask_eq": "(1u << lane->laneid)",
    "%lanemask_lt": "low_bits(lane->laneid)",
    "%lanemask_le": "low_bits(lane->laneid + 1)",
    "%lanemask_gt": "~low_bits(lane->laneid + 1)",
    "%lanemask_ge": "~low_bits(lane->laneid)",
    "WARP_SZ": "32",
}
