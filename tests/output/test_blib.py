"""Skyline cannot be run here, so the rules of its loader are checked with SQL."""

import re
import sqlite3
import time
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from osprey_gpu.errors import OspreyError
from osprey_gpu.experiment.evidence import Evidence
from osprey_gpu.output import blib_times
from osprey_gpu.output.blib import write_blib
from support.output import make_results, with_observed, with_run

SKYLINE_TABLES = (
    *("LibInfo", "RefSpectra", "RefSpectraPeaks", "RetentionTimes", "SpectrumSourceFiles", "ScoreTypes"),
    *("Modifications", "Proteins", "RefSpectraProteins", "IonMobilityTypes", "RefSpectraPeakAnnotations"),
)


@pytest.fixture(scope="module")
def results():
    return make_results(peptides=200)  # more rows than one statement holds


@pytest.fixture(scope="module")
def blib(results, tmp_path_factory):
    path = tmp_path_factory.mktemp("blib") / "results.blib"
    write_blib(results, path)
    return path


def query(path, text, *values):
    with closing(sqlite3.connect(f"{path.as_uri()}?mode=ro&immutable=1", uri=True)) as db:
        return db.execute(text, values).fetchall()


def storage_classes(path, table):
    """What SQLite stores in each column, by its declared type."""
    kinds = {"INT": "integer", "REAL": "real", "BLOB": "blob", "CHAR": "text", "TEXT": "text"}
    columns = query(path, "SELECT name, type FROM pragma_table_info(?)", table)
    return {name.lower(): next(kinds[key] for key in kinds if key in declared) for name, declared in columns}


def test_every_value_has_its_declared_type_and_only_id_markers_are_null(blib):
    for table in SKYLINE_TABLES:
        for column, kind in storage_classes(blib, table).items():
            allowed = {kind, "null"} if (table, column) == ("RetentionTimes", "retentiontime") else {kind}
            assert {row[0] for row in query(blib, f"SELECT DISTINCT typeof({column}) FROM {table}")} <= allowed


def test_tables_and_types_are_those_of_a_real_schema_11_library(blib, shared):
    real = shared / "formats" / "blib" / "v11_dia_peak_bounds.blib"
    for table in SKYLINE_TABLES:
        assert storage_classes(blib, table).items() >= storage_classes(real, table).items()
    assert query(blib, "SELECT * FROM ScoreTypes") == query(real, "SELECT * FROM ScoreTypes")


def test_the_header_names_a_non_redundant_library_of_schema_11(blib, results, tmp_path):
    ((lsid, created, *numbers),) = query(blib, "SELECT * FROM LibInfo")
    assert re.fullmatch(r"urn:lsid:[^:]+:spectral_library:bibliospec:nr:[^:]+", lsid)
    assert time.strptime(created).tm_year > 2000
    assert numbers == [400, 1, 11]
    write_blib(results, tmp_path / blib.name)
    assert query(tmp_path / blib.name, "SELECT libLSID FROM LibInfo") != [(lsid,)]


def test_the_blib_is_one_file_that_works_under_any_name(results, tmp_path):
    write_blib(results, tmp_path / "results.blib")
    assert [path.name for path in tmp_path.iterdir()] == ["results.blib"]
    moved = (tmp_path / "results.blib").rename(tmp_path / "other name.blib")
    assert moved.read_bytes()[18] == 1  # 2 would mean a write-ahead log beside it
    assert query(moved, "PRAGMA integrity_check") == [("ok",)]
    assert query(moved, "SELECT DISTINCT RedundantRefSpectraID FROM RetentionTimes") == [(0,)]
    assert query(moved, "SELECT count(*) FROM RefSpectra JOIN RefSpectraPeaks ON id = RefSpectraID") == [(400,)]


def test_every_run_has_its_own_boundaries_and_integrated_peaks_have_no_id_marker(blib, results):
    for number in range(3):
        seen = results.observations(number)
        columns = "RefSpectraID, startTime, endTime, score, retentionTime"
        rows = query(blib, f"SELECT {columns} FROM RetentionTimes WHERE SpectrumSourceID = ? ORDER BY 1", number + 1)
        marker = np.where(seen.evidence == Evidence.INTEGRATED, np.nan, seen.apex_rt)
        assert np.isnan(marker).any()
        expected = [seen.precursor + 1, seen.start_rt, seen.end_rt, seen.precursor_q, marker]
        np.testing.assert_array_equal(np.array(rows, dtype=float).T, expected)


@pytest.mark.parametrize("block_rows", [1, 100, 600])
def test_retention_times_lie_in_order_of_precursor_however_few_fit_in_memory(
    blib, results, tmp_path, monkeypatch, block_rows
):
    monkeypatch.setattr(blib_times, "BLOCK_ROWS", block_rows)
    write_blib(results, tmp_path / "r.blib")
    expected = sorted((row + 1, run + 1) for run in range(3) for row in results.observations(run).precursor.tolist())
    assert query(tmp_path / "r.blib", "SELECT RefSpectraID, SpectrumSourceID FROM RetentionTimes") == expected
    assert query(tmp_path / "r.blib", "SELECT * FROM RetentionTimes") == query(blib, "SELECT * FROM RetentionTimes")


@pytest.mark.parametrize(
    ("column", "values", "unit"),
    [("mobility", [0.75, 1.25, 0], "inverseK0(Vsec/cm^2)"), ("faims_volts", [-45, -65, 0], "compensation(V)")],
)
def test_each_peak_has_its_runs_mobility_and_each_spectrum_that_of_its_best_run(
    results, tmp_path, column, values, unit
):
    write_blib(with_observed(results, **{column: values}), tmp_path / "r.blib")
    for table, file_id in (("RetentionTimes", "SpectrumSourceID"), ("RefSpectra", "fileID")):
        rows = query(
            tmp_path / "r.blib",
            f"""SELECT DISTINCT {file_id}, ionMobility, u.ionMobilityType, collisionalCrossSectionSqA
                FROM {table} t JOIN IonMobilityTypes u ON u.id = t.ionMobilityType ORDER BY 1""",
        )
        assert rows == [(1, values[0], unit, 0), (2, values[1], unit, 0), (3, 0, "none", 0)]


@pytest.mark.parametrize("file_name", ["a.1.mzML", "a.1.mzml.gz", "a.1", "a.1.raw", "a.1.d"])
def test_runs_keep_their_base_names_so_that_skyline_matches_raw_files(results, tmp_path, file_name):
    write_blib(with_run(results, 0, name="a.1", path=Path(file_name)), tmp_path / "r.blib")
    for column, table in (("fileName", "SpectrumSourceFiles"), ("FileName", "OspreyPeakBoundaries")):
        names = query(tmp_path / "r.blib", f"SELECT DISTINCT {column} FROM {table}")
        assert [Path(name).stem for (name,) in names] == ["a.1", "b", "c"]


def test_each_precursor_has_one_best_row_that_agrees_with_its_spectrum(blib, results):
    rows = query(
        blib,
        """SELECT id, fileID, s.score FROM RefSpectra s JOIN RetentionTimes t ON id = RefSpectraID AND bestSpectrum
           WHERE (fileID, s.retentionTime, s.startTime) = (SpectrumSourceID, t.retentionTime, t.startTime)
           ORDER BY id""",
    )
    assert rows == list(
        zip(range(1, 401), results.precursors.best_run + 1, results.precursors.precursor_q, strict=True)
    )
    assert query(blib, "SELECT sum(bestSpectrum) FROM RetentionTimes") == [(400,)]


def test_peaks_are_the_library_fragments_by_ascending_mz(blib, results):
    library = results.assays
    text = "SELECT id - 1, numPeaks, peakMZ, peakIntensity FROM RefSpectra JOIN RefSpectraPeaks ON id = RefSpectraID"
    for entry, count, mz, intensity in query(blib, text):
        expected = sorted(zip(library.fragment_mz[entry], library.fragment_intensity[entry], strict=True))
        found = list(zip(np.frombuffer(mz, "<f8"), np.frombuffer(intensity, "<f4"), strict=True))
        assert found == [peak for peak in expected if peak[0]]
        assert len(found) == count


def test_modifications_and_proteins_belong_to_their_precursors(blib):
    text = "SELECT position, mass FROM Modifications WHERE RefSpectraID = ?"
    assert query(blib, text, 2) == [(1, 42.01057), (5, 57.02146), (6, 15.99491)]
    assert query(blib, text, 3) == [(1, -17.02655), (6, 10.00827)]
    assert query(blib, text, 7) == []
    text = "SELECT accession FROM Proteins JOIN RefSpectraProteins ON id = ProteinId WHERE RefSpectraId = ?"
    assert (query(blib, text, 1), query(blib, text, 400)) == ([("P0",), ("P1",)], [("P49",)])


def test_extension_tables_hold_areas_scores_and_counts(blib, results):
    seen = results.observations(1)
    rows = query(
        blib,
        """SELECT ApexRT, IntegratedArea, RunQValue, PosteriorErrorProb FROM OspreyPeakBoundaries
           JOIN OspreyRunScores USING (RefSpectraID, FileName) WHERE FileName = 'b.mzML' ORDER BY RefSpectraID""",
    )
    np.testing.assert_array_equal(np.transpose(rows), [seen.apex_rt, seen.area, seen.precursor_q, seen.pep])
    totals = query(blib, "SELECT sum(NRunsDetected), min(NRunsSearched) FROM OspreyExperimentScores")
    assert totals == [(sum(run.precursors for run in results.runs), 3)]


def test_mzspeclib_reads_sequences_and_peaks(blib, results):
    backend = pytest.importorskip("mzspeclib.backends.bibliospec")
    spectra = list(backend.BibliospecSpectralLibrary(str(blib)))
    assert [len(spectrum.peak_list) for spectrum in spectra] == (results.assays.fragment_mz[:400] > 0).sum(1).tolist()
    assert [residue for residue, _ in spectra[0].get_analyte(1).peptide] == list("APEPCMK")


def test_a_search_without_detections_gives_a_valid_empty_library(tmp_path):
    write_blib(make_results(reported=0), tmp_path / "r.blib")
    assert query(tmp_path / "r.blib", "SELECT numSpecs, count(*) FROM LibInfo, SpectrumSourceFiles") == [(0, 3)]


def test_a_full_disk_is_named_and_leaves_the_earlier_result(results, tmp_path, monkeypatch):
    def small_database(path, connect=sqlite3.connect):
        db = connect(path)
        db.execute("PRAGMA max_page_count = 22")
        return db

    (path := tmp_path / "r.blib").write_text("earlier")
    monkeypatch.setattr(sqlite3, "connect", small_database)
    with pytest.raises(OspreyError, match=r"r\.blib: cannot be written: .*full"):
        write_blib(results, path)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]
