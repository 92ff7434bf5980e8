"""Settings that carry OpenMS's parameter names, and the INI files that hold them."""

import dataclasses
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from lxml import etree

from osprey_gpu.errors import InputError, OspreyError
from osprey_gpu.openms.elements import child, parse, reading, required, write_document

_INI_TYPES = {bool: "bool", int: "int", float: "double"}


@dataclass(frozen=True)
class Parameter:
    name: str  # as on OpenMS's command line, without the dash
    default: Any  # a tuple for a list
    help: str
    low: float = -math.inf
    high: float = math.inf
    choices: tuple[str, ...] = ()
    advanced: bool = False
    kind: type | None = None  # of a value; needed only where the default does not show it

    @property
    def value_type(self) -> type:
        return self.kind or type(self.default[0] if isinstance(self.default, tuple) else self.default)

    def check(self, value: Any) -> None:
        if self.choices and value not in self.choices:
            raise OspreyError(f"-{self.name} is {value!r}; choose from {', '.join(self.choices)}")
        for item in value if isinstance(value, tuple | list) else [value]:
            if isinstance(item, int | float) and not (math.isfinite(item) and self.low <= item <= self.high):
                limits = [f"at least {self.low:g}"] * (self.low > -math.inf)
                limits += [f"at most {self.high:g}"] * (self.high < math.inf)
                raise OspreyError(f"-{self.name} is {item}; it must be {' and '.join(limits) or 'a finite number'}")


def setting(name: str, default: Any, help: str, **details: Any) -> Any:
    """A field of a settings dataclass."""
    return dataclasses.field(default=default, metadata={"parameter": Parameter(name, default, help, **details)})


def parameters_of(settings: Any) -> dict[str, Parameter]:
    """By field name."""
    return {field.name: field.metadata["parameter"] for field in dataclasses.fields(settings)}


def check_settings(settings: Any) -> None:
    for field, parameter in parameters_of(settings).items():
        parameter.check(getattr(settings, field))


def read_ini(path: Path, tool: str) -> Iterator[tuple[str, str | list[str]]]:
    """The names and values in a tool's first instance."""
    instances = parse(path, "PARAMETERS").xpath("NODE[@name=$tool]/NODE[@name='1']", tool=tool)
    if not instances:
        raise InputError(path, f"holds no settings of {tool}")
    with reading(path):
        for item in instances[0].iter("ITEM", "ITEMLIST"):
            sections = [required(node, "name") for node in item.iterancestors("NODE")][-3::-1]
            name = ":".join([*sections, required(item, "name")])
            yield name, required(item, "value") if item.tag == "ITEM" else [required(each, "value") for each in item]


def write_ini(path: Path, tool: str, parameters: Sequence[Parameter]) -> None:
    """Write the defaults."""
    root = etree.Element("PARAMETERS", version="1.7.0")
    nodes = {"": child(child(root, "NODE", name=tool), "NODE", name="1")}
    for parameter in parameters:
        *sections, name = parameter.name.split(":")
        section = ""
        for part in sections:
            parent, section = nodes[section], f"{section}:{part}"
            if section not in nodes:
                nodes[section] = child(parent, "NODE", name=part)
        kind = _INI_TYPES.get(parameter.value_type, "string")
        details = {"description": parameter.help, "advanced": parameter.advanced}
        if isinstance(parameter.default, tuple):
            items = child(nodes[section], "ITEMLIST", name=name, type=kind, **details)
            for value in parameter.default:
                child(items, "LISTITEM", value=value)
        else:
            value = "" if parameter.default is None else parameter.default
            child(nodes[section], "ITEM", name=name, type=kind, value=value, **details)
    write_document(root, path)
