"""Reading a configuration file, ours or Osprey's."""

import difflib
import logging
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml

from osprey_gpu.configure.options import IGNORED_KEYS, OPTIONS
from osprey_gpu.configure.template import FORMAT_VERSION
from osprey_gpu.errors import InputError
from osprey_gpu.text.files import read_text

log = logging.getLogger(__name__)

_MAX_BYTES = 8 << 20  # room for some 50,000 input files; a run or library given by mistake is not read
# Text copied from a web page has no-break spaces, which YAML takes for letters, in indents and after ':' and '-'.
_PASTED_SPACES = re.compile(r"^[ \xa0-]+|:\xa0+", re.MULTILINE)
_BY_KEY = {option.key: option for option in OPTIONS.values()}
_KEYS = [*_BY_KEY, *IGNORED_KEYS, "format_version"]
_SECTIONS = {key.partition(".")[0] for key in _KEYS if "." in key}


def read_yaml(path: Path) -> dict[str, Any]:
    """The parsed value of each option that the file sets, by the option's name."""
    nodes: dict[str, yaml.Node] = {}
    for key, node in _entries(path, _document(path)):
        if key in nodes:
            raise _error(path, node, f"{key} is set twice")
        nodes[key] = node
    _check_version(path, nodes.pop("format_version", None))
    settings = {}
    for key, node in nodes.items():
        if key in IGNORED_KEYS:
            log.warning("%s: %s has no effect: %s", path, key, IGNORED_KEYS[key])
        elif key not in _BY_KEY:
            raise _error(path, node, f"unknown key '{key}'; {_suggestion(key)}")
        elif not _is_null(node):
            settings[_BY_KEY[key].name] = _parse(path, key, node)
    return settings


def _document(path: Path) -> yaml.MappingNode:
    """Nodes, not values: they know their line, and leave `no`, `1e-3` and `010` as the text that was typed."""
    if not path.is_file():
        raise InputError(path, "no such configuration file; --generate-config writes one")
    if path.stat().st_size > _MAX_BYTES:
        raise InputError(path, "too large for a configuration file")
    try:
        node = yaml.compose(_PASTED_SPACES.sub(_plain_spaces, read_text(path, _MAX_BYTES)), yaml.SafeLoader)
    except yaml.MarkedYAMLError as error:
        line = f"line {error.problem_mark.line + 1}: " if error.problem_mark else ""
        raise InputError(path, f"{line}not valid YAML: {error.problem}{_cure(str(error.problem))}") from error
    except (yaml.YAMLError, RecursionError, ValueError, OverflowError) as error:
        raise InputError(path, "not a YAML configuration") from error
    if not isinstance(node, yaml.MappingNode):
        raise InputError(path, "holds no 'key: value' lines; --generate-config writes a configuration")
    return node


def _plain_spaces(spaces: re.Match[str]) -> str:
    return spaces[0].replace("\xa0", " ")


def _cure(problem: str) -> str:
    if "'`'" in problem:
        return "; remove the ``` lines that were copied with it"
    if "escape" in problem:
        return "; put a Windows path in single quotes"
    if "'\\t'" in problem:
        return "; use spaces, not tabs"
    return "; put a wildcard in quotes" if "alphabetic or numeric" in problem else ""


def _entries(path: Path, mapping: yaml.MappingNode, section: str = "") -> Iterator[tuple[str, yaml.Node]]:
    for name, node in mapping.value:
        if not isinstance(name, yaml.ScalarNode):
            raise _error(path, name, "a key must be a plain word")
        key = section + name.value.strip().lower()
        if key not in _SECTIONS:
            yield key, node
        elif isinstance(node, yaml.MappingNode):
            yield from _entries(path, node, f"{key}.")
        elif not _is_null(node):
            inner = ", ".join(known.partition(".")[2] for known in _BY_KEY if known.startswith(f"{key}."))
            raise _error(path, node, f"{key} is a section: indent its keys ({inner}) on the lines below it")


def _check_version(path: Path, node: yaml.Node | None) -> None:
    if node is not None and node.value != str(FORMAT_VERSION):
        raise _error(
            path, node, f"this osprey-gpu reads format_version {FORMAT_VERSION} only; is the file from a newer one?"
        )


def _parse(path: Path, key: str, node: yaml.Node) -> Any:
    # Osprey names the library's format, as `DiannTsv: library.tsv`; here the content tells.
    if key == "library_source" and isinstance(node, yaml.MappingNode) and len(node.value) == 1:
        node = node.value[0][1]
    items = node.value if isinstance(node, yaml.SequenceNode) else [node]
    if not all(isinstance(item, yaml.ScalarNode) for item in items):
        raise _error(path, node, f"{key}: expected a value or a list of values")
    value = [item.value for item in items] if isinstance(node, yaml.SequenceNode) else node.value
    try:
        return _BY_KEY[key].parse(value)
    except ValueError as error:
        raise _error(path, node, f"{key} cannot be {value!r}: {error}") from error


def _suggestion(key: str) -> str:
    """The nearest key, also for one that was put in the wrong section or named after its flag."""
    spellings = {flag.lstrip("-").replace("-", "_"): o.key for o in OPTIONS.values() for flag in o.flags}
    spellings |= {known.rpartition(".")[2]: known for known in _KEYS} | {known: known for known in [*_KEYS, *_SECTIONS]}
    for written in (key, key.rpartition(".")[2]):
        if nearest := difflib.get_close_matches(written, spellings, n=1, cutoff=0.75):
            section, _, name = spellings[nearest[0]].rpartition(".")
            return f"did you mean '{name}'" + (f" in the section '{section}'?" if section else "?")
    return "--generate-config writes a file with every key"


def _is_null(node: yaml.Node) -> bool:
    return node.tag == "tag:yaml.org,2002:null"


def _error(path: Path, node: yaml.Node, cause: str) -> InputError:
    return InputError(path, f"line {node.start_mark.line + 1}: {cause}")
