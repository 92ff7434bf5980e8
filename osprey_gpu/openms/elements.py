"""What OpenMS's XML formats share: safe parsing, typed user parameters and the document frame."""

import gzip
import math
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeAlias

from lxml import etree

from osprey_gpu.errors import InputError
from osprey_gpu.files import atomic_path

Element: TypeAlias = etree._Element
Params = dict[str, Any]  # str, int, float or a list of one of them

_LIST_COMMA = "\\|"  # OpenMS's escape for a comma inside an item of a string list


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn what can go wrong while `path` is read into an error that names it."""
    try:
        yield
    except etree.XMLSyntaxError as error:
        raise InputError(path, f"is not well-formed XML: {error.msg}") from error
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(path, f"cannot be read: {getattr(error, 'strerror', None) or error}") from error
    except ValueError as error:
        raise InputError(path, str(error)) from error


def _events(path: Path, event: str) -> Iterator[Element]:
    with path.open("rb") as raw:
        source = gzip.GzipFile(fileobj=raw) if raw.peek(2)[:2] == b"\x1f\x8b" else raw
        parser = etree.iterparse(
            source, events=(event,), resolve_entities=False, remove_blank_text=True, remove_comments=True
        )
        for _, element in parser:
            yield element


def root_tag(path: Path) -> str:
    """The name of the document element. A DOCTYPE is refused: no OpenMS format has one, and entities need it."""
    with reading(path):
        root = next(_events(path, "start"))
    if root.getroottree().docinfo.doctype:
        raise InputError(path, "has a DOCTYPE declaration, which OpenMS files never have; remove it")
    return etree.QName(root).localname


def stream(path: Path, *roots: str) -> Iterator[Element]:
    """Every element as it closes, the document element last. Iterate inside `reading`."""
    tag = root_tag(path)
    if tag not in roots:
        raise InputError(path, f"starts with <{tag}>, where <{'> or <'.join(roots)}> is expected")
    return _events(path, "end")


def parse(path: Path, *roots: str) -> Element:
    """The whole document."""
    with reading(path):
        return next(element for element in stream(path, *roots) if element.getparent() is None)


def required(element: Element, name: str) -> str:
    value = element.get(name)
    if value is None:
        raise ValueError(f"line {element.sourceline}: <{element.tag}> has no {name}")
    return value


def number(element: Element, name: str, default: float | None = None) -> float:
    """A numeric attribute; it is required unless there is a default."""
    if default is not None and not element.get(name):
        return default
    value = required(element, name)
    try:
        return float(value)
    except ValueError:
        raise ValueError(f"line {element.sourceline}: {name}={value!r} is not a number") from None


def text(value: object) -> str:
    """A value as OpenMS and XML Schema spell it."""
    if isinstance(value, bool):
        return "true" if value else "false"
    if isinstance(value, float) and not math.isfinite(value):
        return "NaN" if math.isnan(value) else "INF" if value > 0 else "-INF"
    if isinstance(value, list):
        return "[" + ", ".join(text(item).replace(",", _LIST_COMMA) for item in value) + "]"
    return str(value)


def child(parent: Element, tag: str, **attributes: object) -> Element:
    """Append an element, leaving out the attributes that are None."""
    return etree.SubElement(parent, tag, {key: text(value) for key, value in attributes.items() if value is not None})


def read_params(parent: Element) -> Params:
    params: Params = {}
    for element in parent.iterchildren("UserParam", "userParam"):
        name, kind, value = required(element, "name"), element.get("type", ""), element.get("value", "")
        convert = int if kind.startswith("int") else float if kind.startswith("float") else str
        try:
            if kind.endswith("List"):
                items = [item.strip() for item in value.removeprefix("[").removesuffix("]").split(",")]
                params[name] = [convert(item.replace(_LIST_COMMA, ",")) for item in items if item]
            else:
                params[name] = convert(value)
        except ValueError:
            raise ValueError(f"line {element.sourceline}: {name}={value!r} is not of type {kind}") from None
    return params


def param_type(value: object) -> str:
    if isinstance(value, list):
        return param_type(value[0] if value else "") + "List"
    return "float" if isinstance(value, float) else "int" if type(value) is int else "string"


def add_params(parent: Element, params: Mapping[str, Any]) -> None:
    for name, value in params.items():
        etree.SubElement(parent, "UserParam", {"type": param_type(value), "name": name, "value": text(value)})


@contextmanager
def streamed(path: Path) -> Iterator[Any]:
    """An incremental XML writer."""
    with atomic_path(path) as temporary, temporary.open("wb") as file, etree.xmlfile(file, encoding="UTF-8") as writer:
        writer.write_declaration()
        yield writer


def write_document(root: Element, path: Path) -> None:
    with streamed(path) as file:
        file.write(root, pretty_print=True)
