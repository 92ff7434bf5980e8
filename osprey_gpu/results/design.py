"""The design of an experiment: which runs make a sample, and each sample's condition, batch and place in the queue."""

import logging
import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from osprey_gpu.errors import InputError
from osprey_gpu.results.sample_sheet import DESIGN_COLUMNS, FILE_COLUMNS, Row, cell, read_sheet, run_name
from osprey_gpu.text.cells import parse_number

SAMPLE_PARTS = ("condition", "batch", "replicate", "sample_type")  # on which the fractions of a sample must agree

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Design:
    """An element for each sample, in the order of its first run. A sample is one run, or all its fractions."""

    names: np.ndarray
    conditions: np.ndarray  # empty text where no sheet gives one
    batches: np.ndarray  # likewise
    replicates: np.ndarray  # the biological one; the sample's name where no sheet gives it
    types: np.ndarray  # experimental, reference, qc or blank
    injection_order: np.ndarray  # float, of its first injection; NaN where no sheet gives it
    sample_of_run: np.ndarray  # by run: into the above
    fraction_of_run: np.ndarray  # by run: empty text without fractions

    def __len__(self) -> int:
        return len(self.names)

    def in_injection_order(self) -> np.ndarray:
        """The samples' indices. Those without a place come last, in the order of their runs."""
        return np.argsort(self.injection_order, kind="stable")


def read_design(runs: Sequence[str], sheets: Sequence[Path] = (), fraction_marker: str | None = None) -> Design:
    """From the runs' names and any sample sheets. A name up to its last `fraction_marker` is that of the sample."""
    marked = [_split_at_marker(run, fraction_marker) for run in runs]
    rows = _match(runs, [sample for sample, _ in marked], sheets)
    fractions = [row.get("fraction") or fraction for row, (_, fraction) in zip(rows, marked, strict=True)]
    names = _sample_names([sample for sample, _ in marked], rows, sheets)
    samples: dict[str, Row] = {name: {} for name in names}
    for name, row in zip(names, rows, strict=True):
        _add(samples[name], {part: row.get(part, "") for part in SAMPLE_PARTS}, name, sheets)
    place = {name: number for number, name in enumerate(samples)}
    sample_of_run = np.array([place[name] for name in names], np.int32)
    order = np.full(len(samples), np.nan)
    np.fmin.at(order, sample_of_run, [float(row.get("order", "nan")) for row in rows])
    return Design(
        names=np.array(list(samples)),
        conditions=np.array([sample.get("condition", "") for sample in samples.values()]),
        batches=np.array([sample.get("batch", "") for sample in samples.values()]),
        replicates=np.array([sample.get("replicate", name) for name, sample in samples.items()]),
        types=np.array([sample.get("sample_type", "experimental") for sample in samples.values()]),
        injection_order=order,
        sample_of_run=sample_of_run,
        fraction_of_run=np.array(fractions),
    )


def _split_at_marker(run: str, marker: str | None) -> tuple[str, str]:
    sample, _, fraction = run.rpartition(marker) if marker else ("", "", "")
    return (sample, fraction) if sample else (run, "")


def _match(runs: Sequence[str], samples: Sequence[str], sheets: Sequence[Path]) -> list[Row]:
    """What the sheets say of each run; empty if nothing. A row may name the run's file, the run or its sample."""
    by_file: dict[str, list[tuple[Path, Row]]] = defaultdict(list)
    by_name: dict[str, list[tuple[Path, Row]]] = defaultdict(list)
    for path in sheets:
        for row in read_sheet(path):
            file = run_name(cell(row, FILE_COLUMNS))
            if not file and not row["sample"]:  # units under the header, or a note
                continue
            parts = _parts(row, path)
            if file in runs:
                by_file[file].append((path, parts | {"sample": row["sample"]}))
            else:
                by_name[row["sample"] if row["sample"] in runs else run_name(row["sample"])].append((path, parts))
    matched = []
    for run, sample in zip(runs, samples, strict=True):
        joined: Row = {}
        filed = {path for path, _ in by_file[run]}
        named = [(path, parts) for path, parts in by_name[run] or by_name[sample] if path not in filed]
        for path, parts in by_file[run] + named:
            _add(joined, parts | {"listed": "yes"}, run, [path])
        matched.append(joined)
    unlisted = [run for run, row in zip(runs, matched, strict=True) if not row]
    if sheets and len(unlisted) == len(runs):
        raise InputError(sheets[0], f"names none of the runs, such as {unlisted[0]!r}")
    if sheets and unlisted:
        log.warning("%d of the runs are not in the sample sheet: %s", len(unlisted), ", ".join(unlisted[:10]))
    return matched


def _parts(row: Row, path: Path) -> Row:
    parts = {part: cell(row, columns) for part, columns in DESIGN_COLUMNS.items()}
    try:
        order = parse_number(parts["order"], "," if "," in parts["order"] else ".")
    except ValueError:
        raise InputError(path, f"{row['sample']}: the injection order {parts['order']!r} is not a number") from None
    parts["order"] = "" if order is None else str(order)
    for part in ("fraction", "injection", "number"):  # a spreadsheet or pandas may write 1 as 1.0
        parts[part] = re.sub(r"^(\d+)[.,]0+$", r"\1", parts[part])
    parts |= {part: row.get(part, "") for part in ("batch", "sample_type")}
    return {part: unicodedata.normalize("NFC", text) for part, text in parts.items()}


def _add(known: Row, parts: Row, name: str, sheets: Sequence[Path]) -> None:
    for part, value in parts.items():
        if value and known.setdefault(part, value) != value:
            raise InputError(sheets[0], f"{name} has two values of {part}, {known[part]!r} and {value!r}")


def _sample_names(default: Sequence[str], rows: Sequence[Row], sheets: Sequence[Path]) -> list[str]:
    """Runs are joined only if a sheet gives them one sample, one technical replicate and different fractions."""
    keys = [(_fractionated_sample(row), row.get("injection", "")) for row in rows]
    fractions: dict[tuple[str, str], list[str]] = defaultdict(list)
    for key, row in zip(keys, rows, strict=True):
        if key[0]:
            fractions[key].append(row["fraction"])
    joined = {key: own for key, own in fractions.items() if len(set(own)) > 1}
    for (sample, _), own in joined.items():
        fraction, runs = Counter(own).most_common(1)[0]
        if runs > 1:
            cure = "tell them apart in a column 'technical replicate'"
            raise InputError(sheets[0], f"{sample} has {runs} runs of fraction {fraction}: {cure}")
    injections = Counter(sample for sample, _ in joined)
    name_of = {key: key[0] if injections[key[0]] == 1 else "_".join(key) for key in joined}
    return [name_of.get(key, name) for key, name in zip(keys, default, strict=True)]


def _fractionated_sample(row: Row) -> str:
    """Without a column of samples, as in MSstats' annotation, the condition and replicate name one."""
    if "fraction" not in row:
        return ""
    if "sample" in row:
        return row["sample"]
    replicate = row.get("replicate") or row.get("number")
    return "_".join(filter(None, (row.get("condition"), replicate))) if replicate else ""
