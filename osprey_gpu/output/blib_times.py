"""The blib's RetentionTimes table: a row for each precursor and run, with the peak's boundaries and ion mobility.

Skyline reads a precursor's rows as one stretch of the table, as BiblioSpec writes them, but results come run by run.
So the rows wait in a scratch file, and are read back for a block of precursors at a time.
"""

import sqlite3
from typing import IO

import numpy as np

from osprey_gpu.experiment.evidence import Evidence
from osprey_gpu.output import blib_schema as schema
from osprey_gpu.results.tables import Observations

BLOCK_ROWS = 200_000  # in memory at a time: about 7 MB

ROW = np.dtype(
    [
        ("RefSpectraID", np.int32),
        ("SpectrumSourceID", np.int32),
        ("retentionTime", np.float32),
        ("startTime", np.float32),
        ("endTime", np.float32),
        ("score", np.float64),
        ("bestSpectrum", np.int8),
        ("ionMobility", np.float32),
        ("ionMobilityType", np.int8),
    ]
)


def rows_of_run(seen: Observations, is_best: np.ndarray, file_id: int) -> np.ndarray:
    rows = np.zeros(len(seen.precursor), ROW)
    rows["RefSpectraID"] = seen.precursor + 1
    rows["SpectrumSourceID"] = file_id
    # SQLite stores NaN as NULL, which gives Skyline boundaries without an identification.
    rows["retentionTime"] = np.where(is_best | (seen.evidence != Evidence.INTEGRATED), seen.apex_rt, np.nan)
    rows["startTime"] = seen.start_rt
    rows["endTime"] = seen.end_rt
    rows["score"] = np.nan_to_num(seen.peptidoform_q, nan=1.0)  # a blib names the form, sites included
    rows["bestSpectrum"] = is_best
    for kind, values in ((schema.COMPENSATION_VOLTS, seen.faims_volts), (schema.INVERSE_K0, seen.mobility)):
        rows["ionMobility"][values != 0] = values[values != 0]
        rows["ionMobilityType"][values != 0] = kind
    return rows


def mobility_columns(rows: np.ndarray) -> dict[str, np.ndarray]:
    """None without mobility: the schema's defaults say the same, and are quicker to write."""
    return {name: rows[name] for name in ("ionMobility", "ionMobilityType") if rows["ionMobilityType"].any()}


class RetentionTimes:
    """Takes the rows run by run, and writes them by RefSpectraID and then by run."""

    def __init__(self, scratch: IO[bytes], precursors: int, runs: int) -> None:
        self._scratch = scratch
        per_block = max(BLOCK_ROWS // max(runs, 1), 1)
        self._block_ids = np.arange(1, precursors + per_block + 1, per_block)  # the first of each, then the end
        self._offsets: list[np.ndarray] = []  # for each run, where in the scratch file each of those ids starts

    def add_run(self, rows: np.ndarray) -> None:
        """`rows` ascend by RefSpectraID."""
        first_rows = np.searchsorted(rows["RefSpectraID"], self._block_ids)
        self._offsets.append(self._scratch.tell() + first_rows * ROW.itemsize)
        self._scratch.write(rows.tobytes())

    def write(self, db: sqlite3.Connection) -> None:
        for block in range(len(self._block_ids) - 1):
            parts = (self._read(offsets[block], offsets[block + 1]) for offsets in self._offsets)
            rows = np.frombuffer(b"".join(parts), ROW)
            rows = rows.take(np.argsort(rows["RefSpectraID"], kind="stable"))
            columns = {name: rows[name] for name in ROW.names or () if not name.startswith("ionMobility")}
            schema.insert(db, "RetentionTimes", **columns, **mobility_columns(rows))

    def _read(self, start: int, end: int) -> bytes:
        self._scratch.seek(start)
        return self._scratch.read(end - start)
