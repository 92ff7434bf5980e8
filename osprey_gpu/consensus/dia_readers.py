"""The detections in a DIA result: our report or blib, or DIA-NN's main report."""

import sqlite3
from contextlib import closing
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc

from osprey_gpu.errors import InputError
from osprey_gpu.text.cells import column_key
from osprey_gpu.text.tables import open_table

# Each column under our name and DIA-NN's; the first that a file has is read.
_COLUMNS = {
    "run": (pa.string(), "run", "Run", "File.Name"),
    "modified_sequence": (pa.string(), "modified_sequence", "Modified.Sequence"),
    "charge": (pa.float64(), "charge", "Precursor.Charge"),
    "apex_rt_minutes": (pa.float64(), "apex_rt_minutes", "RT"),
    "q": (pa.float64(), "run_precursor_q", "Q.Value"),
    "pep": (pa.float64(), "run_pep", "PEP"),
    "quantity": (pa.float64(), "area_intensity_minutes", "Precursor.Quantity"),
    "proteins": (pa.string(), "proteins", "Protein.Ids", "Protein.Group"),
    "evidence": (pa.string(), "evidence"),
    "decoy": (pa.float64(), "Decoy"),
}
_REQUIRED = ("run", "modified_sequence", "charge", "apex_rt_minutes", "q")
# A row without a retention time has boundaries, but no detection.
_BLIB_QUERY = """
SELECT file.fileName, spectrum.peptideModSeq, spectrum.precursorCharge, seen.retentionTime, scores.RunQValue,
       scores.PosteriorErrorProb, bounds.IntegratedArea,
       (SELECT group_concat(accession, ';')
        FROM RefSpectraProteins AS link JOIN Proteins ON Proteins.id = link.ProteinId
        WHERE link.RefSpectraId = spectrum.id)
FROM RetentionTimes AS seen
JOIN RefSpectra AS spectrum ON spectrum.id = seen.RefSpectraID
JOIN SpectrumSourceFiles AS file ON file.id = seen.SpectrumSourceID
JOIN OspreyRunScores AS scores ON scores.RefSpectraID = spectrum.id AND scores.FileName = file.idFileName
JOIN OspreyPeakBoundaries AS bounds ON bounds.RefSpectraID = spectrum.id AND bounds.FileName = file.idFileName
WHERE seen.retentionTime IS NOT NULL
"""


def read_detections(path: Path) -> pa.Table:
    """run, modified_sequence, charge, apex_rt_minutes, q, pep, quantity and proteins; the last three may be null."""
    try:
        found = _read_blib(path) if path.suffix.lower() == ".blib" else _read_report(path)
        rows = len(found["run"])
        table = pa.table({name: found.get(name, pa.nulls(rows)).cast(kind) for name, (kind, *_) in _COLUMNS.items()})
    except (pa.ArrowException, sqlite3.Error, OSError) as error:
        raise InputError(path, f"cannot be read as a result of osprey-gpu or DIA-NN: {error}") from error
    blank = pc.equal(table["modified_sequence"].fill_null(""), "")
    undetected = pc.or_(
        pc.equal(table["evidence"].fill_null(""), "integrated"), pc.equal(table["decoy"].fill_null(0), 1)
    )
    table = table.filter(pc.invert(pc.or_(blank, undetected))).drop_columns(["evidence", "decoy"])
    for name in _REQUIRED:
        if pc.any(pc.is_null(table[name], nan_is_null=True)).as_py():
            raise InputError(path, f"a detection has no {' or '.join(_COLUMNS[name][1:])}")
    return table


def _read_report(path: Path) -> dict[str, pa.ChunkedArray]:
    if path.suffix.lower() == ".parquet":
        import pyarrow.parquet as pq

        names = _find_columns(path, tuple(pq.read_schema(path).names))
        table = pq.read_table(path, columns=list(names.values()))
    else:
        layout = open_table(path, [spelling for _, *spellings in _COLUMNS.values() for spelling in spellings])
        names = _find_columns(path, layout.columns)
        types = {spelling: _COLUMNS[name][0] for name, spelling in names.items()}
        table = pa.concat_tables([pa.schema(types).empty_table(), *(batch.table for batch in layout.batches(types))])
        table = pa.table({name: _trimmed(table[name]) for name in types})
    return {name: table[spelling] for name, spelling in names.items()}


def _trimmed(cells: pa.ChunkedArray) -> pa.ChunkedArray:
    return pc.utf8_trim_whitespace(cells) if cells.type == pa.string() else cells


def _find_columns(path: Path, present: tuple[str, ...]) -> dict[str, str]:
    names, by_key = {}, {column_key(name): name for name in reversed(present)}
    for name, (_, *spellings) in _COLUMNS.items():
        if found := [by_key[key] for key in map(column_key, spellings) if key in by_key]:
            names[name] = found[0]
        elif name in _REQUIRED:
            raise InputError(path, f"has no column {' or '.join(spellings)}; give osprey-gpu's or DIA-NN's main report")
    return names


def _read_blib(path: Path) -> dict[str, pa.Array]:
    with closing(sqlite3.connect(f"{path.resolve().as_uri()}?mode=ro", uri=True)) as db:
        rows = db.execute(_BLIB_QUERY).fetchall()
    return {name: pa.array([row[place] for row in rows]) for place, name in enumerate(list(_COLUMNS)[:8])}
