"""Parsers of single settings. Each takes text or a Python value, and raises ValueError with what it expected."""

import math
import os
import re
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

Parser = Callable[[Any], Any]

_NEXT_MODIFICATION = re.compile(r", *(?=[^,@]{1,300}@)")


def _folded(word: object) -> str:
    """Makes Osprey's `FromLibrary`, `from-library` and `from_library` one word."""
    return re.sub(r"[\s_-]", "", str(word)).lower()


def choice(*names: str, **other_spellings: str) -> Parser:
    known = {_folded(spelling): name for spelling, name in [*zip(names, names, strict=True), *other_spellings.items()]}

    def parse(value: object) -> str:
        if _folded(value) not in known:
            raise ValueError(f"expected one of {', '.join(names)}")
        return known[_folded(value)]

    return parse


def boolean(value: object) -> bool:
    if _folded(value) in ("true", "yes", "on", "1"):
        return True
    if _folded(value) in ("false", "no", "off", "0"):
        return False
    raise ValueError("expected true or false")


def _number(value: object) -> float:
    """NaN for what is not a number. A decimal comma is read unless it could separate thousands, as in 1,000."""
    written = str(value).strip()
    if not re.fullmatch(r"[1-9]\d{0,2},\d{3}", written):
        written = written.replace(",", ".")
    try:
        return float(written)
    except ValueError:
        return math.nan


def positive(value: object) -> float:
    if not 0 < _number(value) < math.inf:
        raise ValueError("expected a number above 0")
    return _number(value)


def fraction(value: object) -> float:
    if not 0 <= _number(value) <= 1:
        raise ValueError("expected a fraction from 0 to 1 (0.8 is 80%)")
    return _number(value)


def positive_fraction(value: object) -> float:
    if not 0 < _number(value) <= 1:
        raise ValueError("expected a fraction above 0 and at most 1 (0.01 is 1%)")
    return _number(value)


def whole(lowest: int, highest: int) -> Parser:
    def parse(value: object) -> int:
        number = _number(value)
        if not (lowest <= number <= highest and number.is_integer()):
            raise ValueError(f"expected a whole number from {lowest} to {highest}")
        return int(number)

    return parse


def text(value: object) -> str:
    if not isinstance(value, str) or not value.strip():
        raise ValueError("expected some text")
    return value.strip()


def path(value: object) -> Path:
    if not isinstance(value, str | os.PathLike) or not os.fspath(value).strip():
        raise ValueError("expected a path")
    if re.search(r"[\x00-\x1f]", os.fspath(value)):
        raise ValueError("it holds a control character; in YAML, put a Windows path in single quotes, not double")
    return Path(os.path.expanduser(value))  # noqa: PTH111 (Path.expanduser raises for a name like ~lock.tsv)


def path_or_switch(value: object) -> Path | bool:
    """True stands for the default path, and False for no file."""
    try:
        return boolean(value)
    except ValueError:
        return path(value)


def several(parse_one: Parser, separator: str | None = None) -> Parser:
    """A list, or one value alone; with `separator`, text is split at it as well."""

    def parse(value: object) -> tuple[Any, ...]:
        items = list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]
        if separator:
            items = [part for item in items for part in str(item).split(separator) if part.strip()]
        return tuple(map(parse_one, items))

    return parse


def channels(value: object) -> tuple[str, ...]:
    """Their texts, once they are known to be readable. `none` stands for none."""
    from osprey_gpu.labels.scheme import read_scheme

    texts = tuple(each for each in several(text)(value) if _folded(each) != "none")
    if texts:
        read_scheme(texts)
    return texts


def modifications(value: object) -> tuple[str, ...]:
    """Their texts, once they are known to be readable. ';' separates them too, and `none` stands for none."""
    from osprey_gpu.fasta.modifications import read_rules

    texts = tuple(each for each in several(text, ";")(value) if _folded(each) != "none")
    # In `Oxidation@M,Phospho@S,T` the first comma parts two modifications.
    texts = tuple(
        part for each in texts for part in (_NEXT_MODIFICATION.split(each) if each.count("@") > 1 else [each])
    )
    read_rules(texts)
    return texts
