"""One peptide, read back from a results blib."""

import difflib
import sqlite3
import zlib
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path, PureWindowsPath

import numpy as np

from osprey_gpu.engine.calibration import Calibration, MassCalibration
from osprey_gpu.errors import InputError
from osprey_gpu.output.blib_forms import StoredSite, read_partners, read_sites
from osprey_gpu.output.blib_schema import CALIBRATION_KEY, COMPENSATION_VOLTS, INVERSE_K0


@dataclass(frozen=True)
class StoredPeak:
    start_rt: float  # minutes
    end_rt: float
    q_value: float | None
    identified: bool
    mobility: float = 0.0  # 1/K0 in V s/cm2; 0 without
    faims_volts: float = 0.0  # 0 without


@dataclass(frozen=True)
class StoredPrecursor:
    modified_sequence: str
    charge: int
    mz: float
    proteins: list[str]
    fragment_mz: np.ndarray  # most intense first
    peaks: dict[int, StoredPeak]  # by file id
    sites: tuple[StoredSite, ...] = ()
    channel: str = ""
    partners: tuple[int, ...] = ()  # the ids of all its channels, its own too


@dataclass(frozen=True)
class StoredRun:
    file_id: int
    path: str  # as on the machine that searched it
    ms2: MassCalibration | None  # None in a blib from another program

    @property
    def file_name(self) -> str:
        return PureWindowsPath(self.path).name  # splits at either kind of slash


def read_peptide(blib: Path, peptide: str, charge: int | None) -> tuple[list[StoredPrecursor], list[StoredRun]]:
    """Every precursor with this plain or modified sequence, with its labelled partners, and all the runs."""
    with _opened(blib) as db:
        rows = db.execute(
            "SELECT id, peptideModSeq, precursorCharge, precursorMZ FROM RefSpectra"
            " WHERE ? IN (peptideSeq, peptideModSeq) ORDER BY peptideModSeq, precursorCharge",
            [peptide.strip().upper()],
        ).fetchall()
        if not rows:
            raise InputError(blib, f"{peptide} is not among its peptides{_suggestion(db, peptide)}")
        charges = sorted({row[2] for row in rows})
        if charge is not None and charge not in charges:
            raise InputError(blib, f"{peptide} is there with charge {' and '.join(map(str, charges))}, not {charge}")
        named = [row[0] for row in rows if charge in (None, row[2])]
        spectra = dict.fromkeys(each for own in named for each in sorted({own, *read_partners(db, own)}))
        return [_precursor(db, spectrum) for spectrum in spectra], _runs(db)


@contextmanager
def _opened(blib: Path) -> Iterator[sqlite3.Connection]:
    if not blib.is_file():
        raise InputError(blib, "no such file")
    try:
        with closing(sqlite3.connect(blib)) as db:
            db.execute("PRAGMA query_only = ON")
            yield db
    except (sqlite3.Error, zlib.error, ValueError, TypeError) as error:
        raise InputError(blib, f"not a blib with search results: {error}") from error


def _suggestion(db: sqlite3.Connection, peptide: str) -> str:
    residues = "".join(filter(str.isalpha, peptide.upper()))
    query = "SELECT peptideSeq, peptideModSeq FROM RefSpectra WHERE abs(length(peptideSeq) - ?) <= 1"
    known = dict(db.execute(query, [len(residues)]))
    nearest = difflib.get_close_matches(residues, known, n=1, cutoff=0.8)
    return f"; did you mean {known[nearest[0]]}?" if nearest else ""


def _precursor(db: sqlite3.Connection, spectrum: int) -> StoredPrecursor:
    query = "SELECT peptideModSeq, precursorCharge, precursorMZ FROM RefSpectra WHERE id = ?"
    sequence, charge, mz = db.execute(query, [spectrum]).fetchone()
    blobs = db.execute(
        "SELECT numPeaks, peakMZ, peakIntensity FROM RefSpectraPeaks JOIN RefSpectra ON id = RefSpectraID WHERE id = ?",
        [spectrum],
    ).fetchone()
    if blobs is None:
        raise ValueError(f"{sequence} has no fragments")
    count, *arrays = blobs
    fragment_mz, intensity = (
        np.frombuffer(blob if len(blob) == count * size else zlib.decompress(blob), f"<f{size}")
        for blob, size in zip(arrays, (8, 4), strict=True)
    )
    times = db.execute(
        "SELECT SpectrumSourceID, startTime, endTime, score, retentionTime IS NOT NULL,"
        " ifnull(ionMobility * (ionMobilityType = ?), 0), ifnull(ionMobility * (ionMobilityType = ?), 0)"
        " FROM RetentionTimes WHERE RefSpectraID = ? AND startTime IS NOT NULL AND endTime IS NOT NULL",
        [INVERSE_K0, COMPENSATION_VOLTS, spectrum],
    )
    peaks = {file_id: StoredPeak(*values) for file_id, *values in times}
    if not peaks:
        raise ValueError(f"{sequence} has no peak boundaries")
    query = "SELECT accession FROM RefSpectraProteins JOIN Proteins ON id = ProteinId WHERE RefSpectraId = ?"
    proteins = [accession for (accession,) in db.execute(query, [spectrum])]
    fragment_mz, channels = fragment_mz[np.argsort(-intensity, kind="stable")], read_partners(db, spectrum)
    forms = read_sites(db, spectrum), channels.get(spectrum, ""), tuple(sorted(channels))
    return StoredPrecursor(sequence, charge, mz, proteins, fragment_mz, peaks, *forms)


def _runs(db: sqlite3.Connection) -> list[StoredRun]:
    has_metadata = db.execute("SELECT 1 FROM sqlite_master WHERE name = 'OspreyMetadata'").fetchone()
    metadata = dict(db.execute("SELECT Key, Value FROM OspreyMetadata")) if has_metadata else {}
    runs = []
    for file_id, path in db.execute("SELECT id, fileName FROM SpectrumSourceFiles ORDER BY id"):
        text = metadata.get(f"{CALIBRATION_KEY}{file_id}")
        runs.append(StoredRun(file_id, path, Calibration.from_json(text).ms2 if text else None))
    return runs
