"""Reading PTX: a kernel's parameters, variables and instructions. See NVIDIA's "Parallel Thread Execution ISA"."""

import re
from dataclasses import dataclass, field

PARAMETER_SLOT_BYTES = 8
_VARIABLE = re.compile(
    r"\.(global|const|shared|local)\s+(?:\.align \d+\s+)?\.[a-z](\d+)\s+([\w$]+)(?:\[(\d*)\])?(?: *= *\{?([^;}]*)\}?)?;"
)
_STATEMENT = re.compile(r"(?:@(!?[%\w]+)\s+)?([\w.:]+)\s*(.*)", re.DOTALL)
_OPERAND = re.compile(r"\{[^}]*\}|[^,\s][^,]*")


class UnknownPtx(Exception):
    """Something that the translator has no rule for."""


@dataclass
class Instruction:
    name: str  # as in ld.global.v2.f32
    operands: list[str]
    guard: str | None = None
    labels: list[str] = field(default_factory=list)

    @property
    def opcode(self):
        return self.name.partition(".")[0]

    @property
    def types(self):
        """As the fields of a Register."""
        found = re.findall(r"\.([busf]\d+|pred)(?=\.|$)", self.name)
        return ["u8" if each == "pred" else each.replace("b", "u") for each in found]

    @property
    def modifiers(self):
        return [part for part in self.name.split(".")[1:] if not re.fullmatch(r"[busf]\d+", part)]


@dataclass
class Entry:
    instructions: list[Instruction]
    parameter_bytes: list[int]
    max_threads: int
    symbols: dict[str, str]  # the address of each in its own space, as C++
    space_bytes: dict[str, int]
    constants: bytearray


def read_entry(ptx, kernel):
    ptx = re.sub(r"//.*", "", ptx)
    found = re.search(rf"\.entry {kernel}\((.*?)\)(.*?)\{{(.*?)\n\}}\s*(?=\.(?:visible|entry|func)|\Z)", ptx, re.DOTALL)
    if not found:
        raise UnknownPtx(f"there is no kernel {kernel}")
    parameters, directives, body = found.groups()
    if "[" in parameters:
        raise UnknownPtx("a struct passed by value")
    parameters = re.findall(r"\.param \.[a-z](\d+)[^,]* (\w+)", parameters)
    bound = re.search(r"\.maxntid (\d+)", directives)
    entry = Entry(
        instructions=list(_instructions(body)),
        parameter_bytes=[int(width) // 8 for width, _ in parameters],
        max_threads=int(bound[1]) if bound else 1024,
        symbols={name: str(PARAMETER_SLOT_BYTES * place) for place, (_, name) in enumerate(parameters)},
        space_bytes={"shared": 0, "local": 0},
        constants=bytearray(),
    )
    used = {word for each in entry.instructions for word in re.findall(r"[\w$]+", " ".join(each.operands))}
    variables = {variable[2]: variable for variable in _VARIABLE.findall(ptx) if variable[2] in used}
    for variable in variables.values():
        _place(entry, *variable)
    return entry


def literal_bits(text):
    """The value of an integer, or the bits of a float; None for anything else."""
    if re.fullmatch(r"0[fFdD][0-9A-Fa-f]{8,16}", text):
        return int(text[2:], 16)
    return int(text.rstrip("U"), 0) if re.fullmatch(r"-?(\d+|0[xX][0-9A-Fa-f]+)U?", text) else None


def _place(entry, space, width, name, count, values):
    item_bytes = int(width) // 8
    size = -(-item_bytes * int(count or 1) // 16) * 16  # so that the next suits any vector
    if space in entry.space_bytes:
        entry.symbols[name] = str(entry.space_bytes[space])
        entry.space_bytes[space] += size
        return
    entry.symbols[name] = f"(u64)(constants + {len(entry.constants)})"
    items = [literal_bits(value.strip()) for value in values.split(",") if value]
    if None in items:
        raise UnknownPtx(f"the initial value of {name}")
    data = b"".join((item % 256**item_bytes).to_bytes(item_bytes, "little") for item in items)
    entry.constants += data.ljust(size, b"\0")


def _instructions(body):
    labels = []
    for statement in body.split(";"):
        statement = statement.lstrip("{} \t\n")  # the scopes of inline assembly only reuse names
        while label := re.match(r"([\w$]+):(?!:)[{}\s]*", statement):
            labels.append(label[1])
            statement = statement[label.end() :]
        if statement and not statement.startswith("."):
            guard, name, operands = _STATEMENT.match(statement).groups()
            yield Instruction(name, [each.strip() for each in _OPERAND.findall(operands)], guard, labels)
            labels = []
