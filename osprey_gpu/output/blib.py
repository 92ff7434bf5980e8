"""The results as one self-contained BiblioSpec library, with the peak boundaries of every run, for Skyline."""

import re
import sqlite3
import tempfile
import time
import uuid
from contextlib import closing
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import IO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from osprey_gpu.arrays import CHUNK_ROWS
from osprey_gpu.catalogue.table import AssayTable
from osprey_gpu.errors import OspreyError
from osprey_gpu.experiment.evidence import Evidence
from osprey_gpu.files import atomic_path
from osprey_gpu.output import blib_schema as schema
from osprey_gpu.output.blib_forms import write_forms
from osprey_gpu.output.blib_schema import insert
from osprey_gpu.output.blib_times import ROW, RetentionTimes, mobility_columns, rows_of_run
from osprey_gpu.results.tables import Observations, Results, RunSummary
from osprey_gpu.version import __version__


def write_blib(results: Results, path: Path) -> None:
    """Runs are read one at a time. A precursor's RefSpectra.id is its row in `results.precursors`, plus 1."""
    with atomic_path(path) as temporary:
        temporary.touch()  # the system names the cause of a refusal; SQLite does not
        try:
            with closing(sqlite3.connect(temporary)) as db, tempfile.TemporaryFile(dir=temporary.parent) as scratch:
                # The file gets its name only when it is complete, so it needs no journal.
                db.executescript("PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF; PRAGMA page_size = 16384;")
                db.executescript(f"BEGIN; {schema.TABLES}")
                _write_header(db, results)
                _write_precursors(db, results, *_write_runs(db, results, scratch))
                write_forms(db, results)
                for index in schema.INDEXES:
                    db.execute(index)
                db.commit()
        except sqlite3.OperationalError as error:
            raise OspreyError(f"{path}: cannot be written: {error}") from error


def _write_header(db: sqlite3.Connection, results: Results) -> None:
    # Skyline takes libraries with one LSID to be the same, so each file gets its own.
    lsid = f"urn:lsid:osprey-gpu:spectral_library:bibliospec:nr:{uuid.uuid4().hex}"
    info = (lsid, time.ctime(), len(results.precursors.entry), schema.SCHEMA_VERSION)
    db.execute("INSERT INTO LibInfo VALUES (?, ?, ?, 1, ?)", info)
    db.executemany("INSERT INTO ScoreTypes VALUES (?, ?, ?)", [(i, *row) for i, row in enumerate(schema.SCORE_TYPES)])
    db.executemany("INSERT INTO IonMobilityTypes VALUES (?, ?)", enumerate(schema.ION_MOBILITY_TYPES))
    metadata = {
        "osprey_version": f"osprey-gpu {__version__}",
        "format_version": str(schema.EXTENSION_VERSION),
        "search_mode": "coelution",
        "run_fdr": str(results.run_fdr),
        "experiment_fdr": str(results.experiment_fdr),
    }
    for file_id, run in enumerate(results.runs, start=1):
        source = _source_path(run)
        row = (file_id, str(source), source.name, results.run_fdr, schema.DIA_WORKFLOW)
        db.execute("INSERT INTO SpectrumSourceFiles VALUES (?, ?, ?, ?, ?)", row)
        metadata[f"{schema.CALIBRATION_KEY}{file_id}"] = replace(run.calibration, points={}).to_json()
    db.executemany("INSERT INTO OspreyMetadata VALUES (?, ?)", metadata.items())


def _source_path(run: RunSummary) -> Path:
    """With exactly one extension: Skyline drops one to match a.mzML to a.raw, and would not match a.mzML.gz."""
    path = run.path.absolute()
    path = path.with_suffix("") if path.suffix.lower() == ".gz" else path
    return path if path.suffix and path.stem == run.name else path.with_name(f"{run.name}.mzML")


def _write_runs(db: sqlite3.Connection, results: Results, scratch: IO[bytes]) -> tuple[np.ndarray, np.ndarray]:
    """Returns each precursor's row of RetentionTimes in its best run, and the number of runs that detect it."""
    precursors = results.precursors
    best = np.zeros(len(precursors.entry), ROW)
    detections = np.zeros(len(precursors.entry), np.int64)
    times = RetentionTimes(scratch, len(precursors.entry), len(results.runs))
    for number, run in enumerate(results.runs):
        seen = results.observations(number)
        is_best = precursors.best_run[seen.precursor] == number
        rows = rows_of_run(seen, is_best, number + 1)
        times.add_run(rows)
        _write_extensions(db, seen, _source_path(run).name)
        best.put(seen.precursor[is_best], rows.compress(is_best))  # indexing is slow on records
        detections[seen.precursor] += seen.evidence != Evidence.INTEGRATED
    times.write(db)
    return best, detections


def _write_extensions(db: sqlite3.Connection, seen: Observations, file_name: str) -> None:
    ids = (seen.precursor + 1).tolist()
    names = [file_name] * len(ids)
    insert(
        db,
        "OspreyPeakBoundaries",
        RefSpectraID=ids,
        FileName=names,
        StartRT=seen.start_rt,
        EndRT=seen.end_rt,
        ApexRT=seen.apex_rt,
        ApexIntensity=seen.apex_intensity,
        IntegratedArea=seen.area,
    )
    insert(
        db,
        "OspreyRunScores",
        RefSpectraID=ids,
        FileName=names,
        RunQValue=np.nan_to_num(seen.precursor_q, nan=1.0),
        DiscriminantScore=seen.score,
        PosteriorErrorProb=seen.pep,
    )


def _write_precursors(db: sqlite3.Connection, results: Results, best: np.ndarray, detections: np.ndarray) -> None:
    assays, precursors, entry = results.assays, results.precursors, results.precursors.entry
    modified = assays.modified_sequence.take(entry).to_numpy(zero_copy_only=False).tolist()
    insert(
        db,
        "RefSpectra",  # its ids count from 1
        peptideSeq=assays.sequence.take(entry),
        precursorMZ=assays.precursor_mz[entry],
        precursorCharge=assays.charge[entry],
        peptideModSeq=modified,
        copies=np.maximum(detections, 1),
        numPeaks=_write_peaks(db, assays, entry),
        retentionTime=best["retentionTime"],
        startTime=best["startTime"],
        endTime=best["endTime"],
        totalIonCurrent=assays.fragment_intensity[entry].sum(axis=1),
        fileID=precursors.best_run + 1,
        score=precursors.precursor_q,
        **mobility_columns(best),
    )
    db.execute(
        "INSERT OR FAIL INTO OspreyExperimentScores SELECT id, id, score, copies, ? FROM RefSpectra",
        [len(results.runs)],
    )
    _write_modifications(db, modified)
    _write_proteins(db, assays.proteins.take(entry))


def _write_peaks(db: sqlite3.Connection, assays: AssayTable, entry: np.ndarray) -> np.ndarray:
    """The library's fragments by ascending m/z; returns their counts. So few values do not shrink under zlib."""
    counts = np.zeros(len(entry), np.int64)
    for start in range(0, len(entry), CHUNK_ROWS):
        rows = np.arange(start, min(start + CHUNK_ROWS, len(entry)))
        mz, intensity = assays.fragment_mz[entry[rows]], assays.fragment_intensity[entry[rows]]
        counts[rows] = np.count_nonzero(mz, axis=1)
        places = np.argsort(mz, axis=1) + np.arange(len(rows))[:, None] * mz.shape[1]  # in the flattened matrices
        places = places[mz.take(places) != 0]
        insert(
            db,
            "RefSpectraPeaks",
            RefSpectraID=rows + 1,
            peakMZ=_blobs(mz.take(places).astype("<f8"), counts[rows]),
            peakIntensity=_blobs(intensity.take(places).astype("<f4"), counts[rows]),
        )
    return counts


def _blobs(values: np.ndarray, counts: np.ndarray) -> list[bytearray]:
    data = bytearray(values.tobytes())  # sqlite3 binds a bytearray at once, but first seeks an adapter for bytes
    return [data[start:end] for start, end in pairwise([0, *(np.cumsum(counts) * values.itemsize).tolist()])]


def _write_modifications(db: sqlite3.Connection, sequences: list[str]) -> None:
    """Read from the modified sequences, so that the two always agree."""
    text = "\n".join(["", *sequences])
    characters = np.frombuffer(text.encode("ascii", "replace"), np.uint8)
    residues = np.flatnonzero((characters >= ord("A")) & (characters <= ord("Z")))
    starts, brackets = np.flatnonzero(characters == ord("\n")), np.flatnonzero(characters == ord("["))
    ids = np.searchsorted(starts, brackets)
    positions = np.searchsorted(residues, brackets) - np.searchsorted(residues, starts[ids - 1])
    masses = list(map(float, re.findall(r"\[(.*?)\]", text)))
    insert(db, "Modifications", RefSpectraID=ids, position=positions, mass=masses)


def _write_proteins(db: sqlite3.Connection, accessions: pa.Array) -> None:
    lists = pc.split_pattern(accessions, ";")
    named = pc.not_equal(lists.flatten(), "")
    links = lists.flatten().filter(named).dictionary_encode()
    insert(db, "Proteins", accession=links.dictionary)
    rows = pc.list_parent_indices(lists).filter(named)
    insert(db, "RefSpectraProteins", RefSpectraId=rows.to_numpy() + 1, ProteinId=links.indices.to_numpy() + 1)
