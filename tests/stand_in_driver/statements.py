"""One PTX instruction as C++ statements over a lane's registers."""

import re

from stand_in_driver import arithmetic
from stand_in_driver.ptx import UnknownPtx, literal_bits

WARP = 32
MEETINGS = {"shfl", "vote", "match", "redux", "bar", "barrier"}
_WITHOUT_EFFECT = {"membar", "fence", "prefetch", "prefetchu", "nanosleep"}
_PRECISION = {"ftz", "rn", "approx", "full", "sat", *arithmetic.DIRECTIONS}
_BASES = {"shared": "(u64)lane->shared", "local": "(u64)lane->local", "param": "(u64)lane->parameters"}


def _width(kind):
    return int(kind[1:])


def _parts(operand):
    return [part.strip() for part in operand.strip("{}").split(",")]


class Writer:
    """Writes the instructions of one kernel, and numbers its registers, syncs and accesses on the way."""

    def __init__(self, symbols):
        self._symbols = symbols
        self.registers = {}
        self.syncs = self.sites = 0

    def statement(self, instruction):
        if instruction.opcode in _WITHOUT_EFFECT:
            return ""
        rule = getattr(self, f"_{instruction.opcode}", self._arithmetic)
        try:
            return self.guarded(instruction, rule(instruction))
        except (KeyError, IndexError, ValueError):
            raise UnknownPtx(f"no rule for the instruction {instruction.name}") from None

    def guarded(self, instruction, code):
        return f"if ({self.read(instruction.guard, 'u8')}) {{ {code} }}" if instruction.guard else code

    def meeting(self, instruction):
        """What a lane does before it waits for the others, and what after."""
        opcode, operands = instruction.opcode, instruction.operands
        modes = [each for each in instruction.modifiers if each not in ("sync", "pred", "aligned", "cta")]
        if instruction.guard or (opcode.startswith("bar") and (modes not in ([], ["warp"]) or len(operands) > 1)):
            raise UnknownPtx(f"no rule for this form of the instruction {instruction.name}")
        if not modes:
            return "lane->offer = {SYNC_BLOCK};", ""
        mask = self.read(operands[-1], "u32")
        if modes == ["warp"]:
            self.syncs += 1
            return f"lane->offer = {{SYNC_WARP, {mask}, {self.syncs}}};", ""
        value = self.read(operands[1], "u8" if opcode == "vote" else instruction.types[0])
        others = "".join(f", {self.read(operand, 'u32')}" for operand in operands[2:-1])
        results = zip(operands[0].split("|"), ("lane->result", "lane->flag"), strict=False)
        return (
            f"lane->offer = {{{opcode.upper()}_{modes[0].upper()}, {mask}, (s64){value}{others}}};",
            " ".join(self.write(target, "u32", source) for target, source in results),
        )

    def read(self, operand, kind):
        if operand.startswith("!"):
            return f"!{self.read(operand[1:], kind)}"
        if (number := literal_bits(operand)) is not None:
            value = f"(u{_width(kind)}){number % 2 ** _width(kind)}ull"
            return f"__builtin_bit_cast({kind}, {value})" if kind[0] == "f" else f"({kind}){value}"
        if known := self._symbols.get(operand) or arithmetic.SPECIAL_REGISTERS.get(operand):
            return f"({kind}){known}"
        if not re.fullmatch(r"%[a-z]{1,2}\d+|%SPL?", operand) and operand not in self.registers:
            raise UnknownPtx(f"no rule for the operand {operand}")
        return f"{self._register(operand)}.{kind}"

    def write(self, operand, kind, value):
        """An integer fills the register, since a load or conversion may be narrower than its target."""
        if operand == "_":
            return ""
        return f"{self._register(operand)}.{kind if kind[0] == 'f' else 'u64'} = ({kind})({value});"

    def _register(self, name):
        return f"r[{WARP * self.registers.setdefault(name, len(self.registers))}]"  # the lanes' copies lie side by side

    def _arithmetic(self, instruction):
        kind, modifiers = instruction.types[-1], instruction.modifiers
        key = ".".join([instruction.opcode, *(each for each in modifiers if each not in _PRECISION)])
        template = (arithmetic.FLOAT if kind[0] == "f" else arithmetic.INTEGER)[key]
        wide = f"{kind[0]}{2 * _width(kind)}"
        special = arithmetic.OPERAND_TYPES.get(key, {})
        kinds = [special.get(place, kind).replace("W", wide) for place in range(len(instruction.operands))]
        sources = [self.read(*each) for each in zip(instruction.operands[1:], kinds[1:], strict=True)]
        suffix = "" if kind == "f64" else "f"
        if arithmetic.DIRECTIONS.keys() & modifiers:
            sources, suffix = [f"(long double){source}" for source in sources], "l"
        names = dict(zip("abcd", sources, strict=False))
        value = template.format(**names, T=kind, U=f"u{_width(kind)}", W=wide, N=_width(kind), f=suffix)
        return self.write(instruction.operands[0], kinds[0], _finished(value, kind, modifiers))

    def _mov(self, instruction):
        target, source = instruction.operands
        if "{" not in target + source:
            return self._arithmetic(instruction)
        kind, parts = instruction.types[0], _parts(target if "{" in target else source)
        width = _width(kind) // len(parts)
        if "{" in target:
            whole = self.read(source, kind)
            return " ".join(self.write(part, f"u{width}", f"{whole} >> {i * width}") for i, part in enumerate(parts))
        shifted = (f"(u64){self.read(part, f'u{width}')} << {i * width}" for i, part in enumerate(parts))
        return self.write(target, kind, " | ".join(shifted))

    def _comparison(self, instruction):
        """The comparison, and how to join it with a further predicate."""
        comparison, *joins = (each for each in instruction.modifiers if each != "ftz")
        a, b = (self.read(operand, instruction.types[-1]) for operand in instruction.operands[1:3])
        join = {"and": "&", "or": "|", "xor": "^"}[joins[0]] + self.read(instruction.operands[3], "u8") if joins else ""
        return f"({arithmetic.COMPARISONS[comparison].format(a=a, b=b)})", join

    def _setp(self, instruction):
        holds, join = self._comparison(instruction)
        targets = zip(instruction.operands[0].split("|"), ("", "!"), strict=False)
        return " ".join(self.write(target, "u8", f"{negation}{holds} {join}") for target, negation in targets)

    def _set(self, instruction):
        holds, join = self._comparison(instruction)
        kind = instruction.types[0]
        return self.write(instruction.operands[0], kind, f"({holds} {join}) ? {1 if kind[0] == 'f' else -1} : 0")

    def _cvt(self, instruction):
        (kind, source_kind), (target, source) = instruction.types, instruction.operands
        value, modifiers = self.read(source, source_kind), instruction.modifiers
        for modifier in set(modifiers) - _PRECISION:
            value = f"{arithmetic.TO_WHOLE_NUMBER[modifier]}((f64){value})"
        if kind[0] == "f":
            return self.write(target, kind, _finished(value, kind, modifiers))
        if source_kind[0] == "f" or "sat" in modifiers:
            magnitude = f"((s128)1 << {_width(kind) - (kind[0] == 's')})"
            value = f"clamped({value}, {f'-{magnitude}' if kind[0] == 's' else 0}, {magnitude} - 1)"
        return self.write(target, kind, value)

    def _cvta(self, instruction):
        """Generic and global addresses are the host's; the other spaces count from their own base."""
        target, source = instruction.operands
        sign = "-" if "to" in instruction.modifiers else "+"
        base = _BASES.get(instruction.modifiers[-1], 0)
        return self.write(target, "u64", f"{self.read(source, 'u64')} {sign} {base}")

    def _pointer(self, instruction, operand, count, access):
        """Declares `p`."""
        kind = instruction.types[0]
        name, offset = re.fullmatch(r"\[\s*([^+\s]+)\s*(?:\+\s*(-?\w+))?\s*\]", operand).groups()
        address = f"{self.read(name, 'u64')} + {offset or 0}"
        if space := next((each for each in instruction.modifiers if each in _BASES), None):
            address = f"{_BASES[space]} + (u32)({address})"
        if space != "param":
            access = "ATOMIC" if "volatile" in instruction.modifiers else access
            address = f"lane->touch(lane, {address}, {count * _width(kind) // 8}, {access}, {self.sites})"
            self.sites += 1
        return f"{kind}* p = ({kind}*)({address});"

    def _ld(self, instruction):
        targets = _parts(instruction.operands[0])
        loads = (self.write(target, instruction.types[0], f"p[{i}]") for i, target in enumerate(targets))
        return f"{{ {self._pointer(instruction, instruction.operands[1], len(targets), 'READ')} {' '.join(loads)} }}"

    _ldu = _ld

    def _st(self, instruction):
        sources = _parts(instruction.operands[1])
        stores = (f"p[{i}] = {self.read(source, instruction.types[0])};" for i, source in enumerate(sources))
        return f"{{ {self._pointer(instruction, instruction.operands[0], len(sources), 'WRITE')} {' '.join(stores)} }}"

    def _atom(self, instruction):
        kind = instruction.types[0]
        target, address, *sources = (
            instruction.operands if instruction.opcode == "atom" else ["_", *instruction.operands]
        )
        names = dict(zip("ab", (self.read(source, kind) for source in sources), strict=False))
        (operation,) = arithmetic.ATOMICS.keys() & instruction.modifiers
        update = f"const {kind} old = *p; *p = {arithmetic.ATOMICS[operation].format(old='old', **names)};"
        return f"{{ {self._pointer(instruction, address, 1, 'ATOMIC')} {update} {self.write(target, kind, 'old')} }}"

    _red = _atom


def _finished(value, kind, modifiers):
    """With the rounding and saturation that the modifiers ask for."""
    for modifier in arithmetic.DIRECTIONS.keys() & modifiers:
        if kind != "f32":
            raise KeyError(modifier)
        value = f"directed({value}, {arithmetic.DIRECTIONS[modifier].format(x=value)})"
    if "sat" in modifiers:
        if kind[0] != "f":
            raise KeyError("sat")
        value = f"({value}) > 0 ? ({value}) < 1 ? ({value}) : 1 : 0"
    return value
