"""The cells of users' tables: column names, missing values and numbers, as people and spreadsheets write them."""

import re
from collections import Counter
from collections.abc import Sequence

SPREADSHEET_ERRORS = ("#N/A", "#DIV/0!", "#VALUE!", "#NUM!", "#REF!", "#NAME?", "#NULL!")
MISSING = ("", "NA", "N/A", "n/a", "NaN", "nan", "NULL", "null", "None", "<NA>", *SPREADSHEET_ERRORS)
# Among numbers there is no name to mistake, so any letter case and any language's errors (#NV, #WERT!) will do.
# `Filtered` is Spectronaut's word.
_NO_NUMBER = re.compile(
    r"|n[./]?a\.?|[+-]?nan|null|none|<na>|filtered|#[¡¿]?[^\W\d][\w/. ]{1,15}[!?]?|err:\d{3}", re.IGNORECASE
)
_PLAIN_NUMBER = re.compile(r"[+-]?(\d+(\.\d*)?|\.\d+)(e[+-]?\d+)?|[+-]?inf(inity)?", re.IGNORECASE | re.ASCII)
_MARKED_NUMBER = re.compile(r"[+\u2212-]?([\d., ']*\d)([.,])(\d+)([eE][+-]?\d+)?")
_NOT_ALPHANUMERIC = re.compile(r"[\W_]")
_SAMPLED_ROWS = 100
_FLAGS = {
    **dict.fromkeys(("1", "1.0", "1,0", "true", "t", "yes", "y", "wahr", "vrai", "verdadero"), True),
    **dict.fromkeys(("0", "0.0", "0,0", "false", "f", "no", "n", "falsch", "faux", "falso"), False),
}


def column_key(name: str) -> str:
    """A column's name without letter case, spaces and punctuation: `Precursor.Mz` and `precursor m/z` are one."""
    return _NOT_ALPHANUMERIC.sub("", name.casefold())


def parse_number(cell: str, decimal: str = ".") -> float | None:
    """A number as a person or a spreadsheet writes it, None for a missing one, or ValueError."""
    if decimal == "." and _PLAIN_NUMBER.fullmatch(cell):
        return float(cell)
    text = cell.strip().replace("\u2212", "-").replace("∞", "inf")
    if _NO_NUMBER.fullmatch(text):
        return None
    grouping = "[ '\u2019\u00a0\u202f" + ("." if decimal == "," else ",") + "]"
    grouped = re.fullmatch(rf"[+-]?[1-9]\d{{0,2}}({grouping}\d{{3}})+({re.escape(decimal)}\d*)?", text)
    if grouped:
        text = re.sub(grouping, "", text)
    elif decimal == ",":
        text = text if "," in text else text.replace(".", ",")
    text = text.replace(decimal, ".")
    if not _PLAIN_NUMBER.fullmatch(text):
        hint = f" (the table's decimal mark is '{decimal}')" if re.fullmatch(r"[-+\d.,]*\d", text) else ""
        raise ValueError(f"{cell[:60]!r} is not a number{hint}")
    return float(text)


def parse_flag(cell: str) -> bool | None:
    """True or false as a person or a spreadsheet writes it, None for a missing one, or ValueError."""
    text = cell.strip().lower()
    if text not in _FLAGS and not _NO_NUMBER.fullmatch(text):
        raise ValueError(f"{cell[:60]!r} is neither true nor false")
    return _FLAGS.get(text)


def decimal_mark(rows: Sequence[Sequence[str]]) -> str:
    """By the cells that leave no doubt: the mark in 1,234 may group thousands."""
    marks: Counter[str] = Counter()
    doubtful: Counter[str] = Counter()
    for cells in rows[:_SAMPLED_ROWS]:
        for cell in cells:
            if match := _MARKED_NUMBER.fullmatch(cell[:40]):
                whole, mark, fraction, _ = match.groups()
                if mark not in whole:
                    may_group = len(fraction) == 3 and len(whole) <= 3 and whole[0] != "0"
                    (doubtful if may_group else marks)[mark] += 1
    marks = marks or doubtful
    return "," if marks[","] > marks["."] else "."
