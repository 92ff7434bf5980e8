"""What Python needs to know of the kernels, read from their source so that it is written only once."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

_FOLDER = Path(__file__).parent
_FILES = re.findall(r'#include "\.\./(\S+)"', (_FOLDER / "host" / "stages.cpp").read_text(encoding="utf-8"))
# One text, since CuPy's cache does not notice a change in an included file.
SOURCE = "\n".join((_FOLDER / name).read_text(encoding="utf-8") for name in _FILES)


@dataclass(frozen=True)
class Feature:
    name: str
    description: str


@dataclass(frozen=True)
class Parameter:
    name: str
    dtype: np.dtype
    is_array: bool
    is_output: bool


FEATURES = tuple(
    Feature(*found)
    for found in re.findall(r"(\w+),  // (.+)", SOURCE.partition("enum Feature {")[2].partition("};")[0])
)
CONSTANTS = {name: int(value) for name, value in re.findall(r"^constexpr int (\w+) = (\d+);", SOURCE, re.MULTILINE)}
CONSTANTS["FEATURES"] = len(FEATURES)

TYPES: dict[str, np.dtype] = {
    "float": np.dtype("f4"),
    "int": np.dtype("i4"),
    "unsigned": np.dtype("u4"),
    "unsigned char": np.dtype("u1"),
    "unsigned short": np.dtype("u2"),
    "long long": np.dtype("i8"),
    "unsigned long long": np.dtype("u8"),
}


def _record(body: str) -> np.dtype:
    fields = re.findall(r"^ +([\w ]+) (\w+)(?:\[(\w+)\])?;", body, re.MULTILINE)
    return np.dtype(
        [(name, TYPES[kind], (CONSTANTS[size],) if size else ()) for kind, name, size in fields], align=True
    )


def _parameter(text: str) -> Parameter:
    kind, _, name = " ".join(text.split()).rpartition(" ")
    is_array = kind.endswith("*")
    return Parameter(name, TYPES[kind.removeprefix("const ").rstrip("*")], is_array, is_array and "const " not in kind)


TYPES |= {
    name: _record(body) for name, body in re.findall(r"^RECORD (\w+) \{(.*?)\};", SOURCE, re.DOTALL | re.MULTILINE)
}
FILE_OF_KERNEL = {
    kernel: Path(name).stem
    for name in _FILES
    for kernel in re.findall(r"^KERNEL (\w+)\(", (_FOLDER / name).read_text(encoding="utf-8"), re.MULTILINE)
}
KERNELS = {
    name: tuple(map(_parameter, parameters.split(",")))
    for name, parameters in re.findall(r"^KERNEL (\w+)\((.*?)\)", SOURCE, re.MULTILINE | re.DOTALL)
}
