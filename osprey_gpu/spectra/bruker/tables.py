"""analysis.tdf, the SQLite database that says what each frame is and where its peaks lie."""

import sqlite3
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from osprey_gpu.spectra import limits
from osprey_gpu.spectra.bruker.calibration import MobilityModel, MzModel
from osprey_gpu.spectra.limits import FormatError

MS1, DIA_PASEF = 0, 9  # of MsMsType

# Fields have the names of their columns.
FRAME = np.dtype(
    [(name, "i8") for name in ("Id", "MsMsType", "NumScans", "NumPeaks", "MzCalibration", "TimsCalibration")]
    + [("Time", "f8"), ("T1", "f8"), ("T2", "f8"), ("TimsId", "i8"), ("AccumulationTime", "f8"), ("Polarity", "U1")]
)
WINDOW = np.dtype(
    [(name, "i8") for name in ("WindowGroup", "ScanNumBegin", "ScanNumEnd")]
    + [("IsolationMz", "f8"), ("IsolationWidth", "f8")]
)
_FRAME_GROUP = np.dtype([("Frame", "i8"), ("WindowGroup", "i8")])
_MAX_NUMBER = 1e30
_UNFINISHED = "its acquisition is still running, or did not end properly ({sign}); copy it again once it has ended"


@dataclass(frozen=True)
class Tables:
    frames: np.ndarray  # FRAME, by Id
    frame_group: np.ndarray  # the window group of each frame; -1 without one
    windows: np.ndarray  # WINDOW, by group and first scan
    mz_models: dict[int, MzModel]
    mobility_models: dict[int, MobilityModel]
    compression: str
    tof_bins: int


def _damaged(cause: str) -> FormatError:
    return FormatError(f"its analysis.tdf is damaged or cut short ({cause}); copy the folder again")


def _rows(db: sqlite3.Connection, table: str, columns: str = "*") -> sqlite3.Cursor:
    # A view could compute without end.
    if not db.execute("SELECT 1 FROM sqlite_master WHERE type = 'table' AND name = ?", [table]).fetchone():
        raise _damaged(f"it has no table {table}")
    if db.execute(f"SELECT count(*) FROM {table}").fetchone()[0] > limits.MAX_TABLE_ROWS:
        raise FormatError(f"its table {table} has more than the limit of {limits.MAX_TABLE_ROWS:,} rows")
    return db.execute(f"SELECT {columns} FROM {table}")


def _array(db: sqlite3.Connection, table: str, dtype: np.dtype, **expressions: str) -> np.ndarray:
    names = list(dtype.names or ())
    try:
        values = np.fromiter(_rows(db, table, ", ".join(expressions.get(name, name) for name in names)), dtype)
    except (TypeError, ValueError, OverflowError):
        raise _damaged(f"{table} has a value that is not a number") from None
    if not all((np.abs(values[name]) < _MAX_NUMBER).all() for name in names if dtype[name].kind == "f"):
        raise _damaged(f"{table} has a value that is not a number")
    return np.sort(values, order=names[:2])


def _used_rows(db: sqlite3.Connection, table: str, frames: np.ndarray) -> dict[int, dict[str, Any]]:
    """The rows of a calibration table that frames refer to, by Id."""
    cursor = _rows(db, table)
    rows = [dict(zip((column[0] for column in cursor.description), row, strict=True)) for row in cursor]
    by_id, used = {row.get("Id"): row for row in rows}, np.unique(frames[table]).tolist()
    if not by_id.keys() >= set(used):
        raise _damaged(f"a frame's row of {table} is missing")
    return {key: by_id[key] for key in used}


def _frames(db: sqlite3.Connection) -> np.ndarray:
    columns = {column[0] for column in _rows(db, "Frames").description}
    # The first schema has no accumulation time, and its intensities are not scaled.
    accumulation = "AccumulationTime" if "AccumulationTime" in columns else "100"
    frames = _array(db, "Frames", FRAME, TimsId="coalesce(TimsId, -1)", AccumulationTime=accumulation)
    if (frames["NumPeaks"] > limits.MAX_BLOCK_POINTS).any():
        raise FormatError(f"a frame has more than the limit of {limits.MAX_BLOCK_POINTS:,} peaks")
    if (frames["NumScans"] > limits.MAX_FRAME_SCANS).any():
        raise FormatError(f"a frame has more than the limit of {limits.MAX_FRAME_SCANS:,} scans")
    filled = frames[frames["NumPeaks"] != 0]
    impossible = (filled["NumPeaks"] < 0) | (filled["NumScans"] < 1) | (filled["TimsId"] < 0)
    impossible |= filled["AccumulationTime"] < 1e-3
    if impossible.any():
        raise _damaged(f"frame {filled['Id'][impossible][0]} has an impossible size, place or accumulation time")
    return frames


def _scheme(db: sqlite3.Connection, frames: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each frame's window group, and the windows."""
    group, dia = np.full(len(frames), -1), frames["MsMsType"] == DIA_PASEF
    if not dia.any():
        return group, np.empty(0, WINDOW)
    listed, windows = _array(db, "DiaFrameMsMsInfo", _FRAME_GROUP), _array(db, "DiaFrameMsMsWindows", WINDOW)
    listed = listed[np.isin(listed["WindowGroup"], windows["WindowGroup"])]
    if not np.isin(frames["Id"][dia], listed["Frame"]).all():
        raise _damaged("a diaPASEF frame has no isolation windows")
    begin, end = windows["ScanNumBegin"], windows["ScanNumEnd"]
    if ((begin < 0) | (end <= begin) | (end > limits.MAX_FRAME_SCANS) | (windows["WindowGroup"] < 0)).any():
        raise _damaged("an isolation window has an impossible range of scans")
    group[dia] = listed["WindowGroup"][np.searchsorted(listed["Frame"], frames["Id"][dia])]
    return group, windows


def _read(db: sqlite3.Connection) -> Tables:
    metadata = {str(key): str(value) for key, value in _rows(db, "GlobalMetadata", "Key, Value")}
    if metadata.get("ClosedProperly") == "0":
        raise FormatError(_UNFINISHED.format(sign="ClosedProperly is 0"))
    frames = _frames(db)
    tof_bins = metadata.get("DigitizerNumSamples", "")
    return Tables(
        frames,
        *_scheme(db, frames),
        mz_models={key: MzModel(row) for key, row in _used_rows(db, "MzCalibration", frames).items()},
        mobility_models={key: MobilityModel(row) for key, row in _used_rows(db, "TimsCalibration", frames).items()},
        compression=metadata.get("TimsCompressionType", "not stated"),
        tof_bins=int(tof_bins[:9]) if tof_bins.isdecimal() else 2**31,
    )


def read_tables(folder: Path) -> Tables:
    path, log = folder / "analysis.tdf", folder / "analysis.tdf-wal"
    if log.exists() and log.stat().st_size:
        raise FormatError(_UNFINISHED.format(sign=f"{log.name} is not empty"))
    with path.open("rb") as file:
        if not file.read(1):
            raise FormatError("its analysis.tdf is empty; copy the folder again")
    try:
        # Even read-only, SQLite may make files beside a database; immutable, it does not.
        with closing(sqlite3.connect(f"{path.resolve().as_uri()}?immutable=1", uri=True)) as db:
            db.text_factory = lambda text: text.decode(errors="replace")
            pages, page_bytes = (db.execute(f"PRAGMA {name}").fetchone()[0] for name in ("page_count", "page_size"))
            if path.stat().st_size < pages * page_bytes:
                raise _damaged("its last page is not whole")
            return _read(db)
    except (sqlite3.Error, UnicodeDecodeError) as error:
        raise _damaged(str(error)[:100]) from None
