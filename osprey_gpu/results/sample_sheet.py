"""Sample sheets, plain or SDRF, as rows under our own column names."""

import re
from pathlib import Path, PureWindowsPath

import pyarrow as pa

from osprey_gpu.errors import InputError
from osprey_gpu.text.cells import column_key
from osprey_gpu.text.tables import read_table

SAMPLE_TYPES = {  # by column_key, with Skyline's names for them
    **dict.fromkeys(("experimental", "unknown", "sample"), "experimental"),
    **dict.fromkeys(("reference", "standard"), "reference"),
    **dict.fromkeys(("qc", "qualitycontrol"), "qc"),
    **dict.fromkeys(("blank", "solvent", "doubleblank"), "blank"),
}
FILE_COLUMNS = ("File Name", "run", "file", "raw file", "data file", "comment[data file]")
NAME_COLUMNS = ("sample", "Replicate Name", "Replicate", "Sample Name", "source name")
DESIGN_COLUMNS = {  # for each part of a design, the columns that can give it, best first
    "condition": ("condition", "group", "treatment"),
    "replicate": ("BioReplicate", "biological replicate", "subject"),
    "number": ("replicate",),  # within its condition
    "fraction": ("fraction", "comment[fraction identifier]"),
    "injection": ("technical replicate", "TechReplicate", "comment[technical replicate]"),
    "order": ("injection order", "run order", "order", "comment[injection order]", "comment[run order]"),
}
MAIN_COLUMNS = {
    "sample_id": ("sample_id",),
    "sample_type": ("sample_type",),
    "batch": ("batch", "Batch Name", "comment[batch]", "comment[sample preparation batch]", "characteristics[batch]"),
}
SDRF_NO_VALUE = ("notavailable", "notapplicable")

_RUN_SUFFIX = re.compile(r"(\.(mzml|mzxml|raw|d|wiff2?|dia|gz|zip))+$", re.IGNORECASE)

Row = dict[str, str]


def read_sheet(path: Path) -> list[Row]:
    """Each row has a `sample`, and those of MAIN_COLUMNS that the sheet has. Other columns keep their names."""
    table = _read(path)
    names: tuple[str, ...] = (*NAME_COLUMNS, *FILE_COLUMNS, "sample_id")
    if _numbers_replicates(table):
        names = tuple(name for name in names if name != "Replicate")
    found = {role: _column(table.column_names, own) for role, own in ({"sample": names} | MAIN_COLUMNS).items()}
    if not found["sample"]:
        raise InputError(path, "has no column of sample names: call one 'run', 'sample' or 'File Name'")
    roles = {role: name for role, name in found.items() if name}
    roles |= {name: name for name in table.column_names if name not in roles.values()}
    rows = [{role: _text(row[name]) for role, name in roles.items()} for row in table.to_pylist()]
    if any(map(is_sdrf, rows[:1])):
        rows = [_from_sdrf(row) for row in rows]
    for row in rows:
        if kind := row.get("sample_type"):
            if column_key(kind) not in SAMPLE_TYPES:
                cause = f"the type {kind!r} is not experimental, reference, qc or blank"
                raise InputError(path, f"{row['sample']}: {cause}")
            row["sample_type"] = SAMPLE_TYPES[column_key(kind)]
    return rows


def cell(row: Row, columns: tuple[str, ...]) -> str:
    """The row's value in the first of these columns that it has, however that is spelled; else empty."""
    return row.get(_column(list(row), columns), "")


def run_name(file: str) -> str:
    """Without folder and extension: a sheet often names the instrument's file where its mzML was searched."""
    return _RUN_SUFFIX.sub("", PureWindowsPath(file).name)


def unguarded(text: str) -> str:
    """Without the apostrophes that keep a spreadsheet from running it as a formula."""
    return re.sub(r"(^|;)'(?=\s*[=+@-])", r"\1", text)


def is_sdrf(row: Row) -> bool:
    return bool(_column(list(row), ("comment[data file]",)))


def _from_sdrf(row: Row) -> Row:
    """The condition is the factor values together. An SDRF's source is the biological replicate."""
    row = {name: "" if column_key(value) in SDRF_NO_VALUE else value for name, value in row.items()}
    factors = [value for name, value in row.items() if column_key(name).startswith("factorvalue") and value]
    kind = SAMPLE_TYPES.get(column_key(cell(row, ("characteristics[sample type]",))), "")
    return {"condition": "_".join(factors), "BioReplicate": row["sample"], "sample_type": kind} | row


def _read(path: Path) -> pa.Table:
    try:
        with path.open("rb") as file:
            is_parquet = file.read(4) == b"PAR1" or path.suffix.lower() == ".parquet"
        if is_parquet:
            import pyarrow.parquet as pq

            return pq.ParquetFile(path).read()
    except pa.ArrowException as error:
        raise InputError(path, f"is not a whole Parquet file: {error}") from None
    except OSError as error:
        raise InputError(path, f"cannot be read: {error.strerror}") from None
    others = (name for names in (MAIN_COLUMNS | DESIGN_COLUMNS).values() for name in names)
    return read_table(path, [*NAME_COLUMNS, *FILE_COLUMNS, *others])


def _numbers_replicates(table: pa.Table) -> bool:
    """`Replicate` is a sample's name in Skyline, but in most people's sheets it counts 1, 2, 3 beside the run."""
    column = _column(table.column_names, ("Replicate",))
    if not column or not _column(table.column_names, FILE_COLUMNS):
        return False
    return all(re.fullmatch(r"(r|rep)?[ _]?\d*", _text(value), re.IGNORECASE) for value in table[column].to_pylist())


def _column(header: list[str], wanted: tuple[str, ...]) -> str:
    by_key = {column_key(name): name for name in reversed(header)}
    return next((by_key[key] for key in map(column_key, wanted) if key in by_key), "")


def _text(value: object) -> str:
    return "" if value is None else unguarded(str(value))
