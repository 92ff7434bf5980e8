"""A library as a catalogue and its assays: I and L, mobilities, missing numbers, and fragments on disk."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

from osprey_gpu import compiled
from osprey_gpu.errors import InputError, OspreyError
from osprey_gpu.library import fragments, record_file
from osprey_gpu.library.contents import PEAK
from osprey_gpu.library.load import open_library
from osprey_gpu.library.record_file import RecordFile
from osprey_gpu.library.settings import LibrarySettings
from support import libraries as lib
from support.libraries import Precursor, load


def opened(path, threads=1, **settings):
    return open_library(path, LibrarySettings(**settings), threads)


def listed(catalogue, is_decoy=False):
    entries = np.flatnonzero(catalogue.is_decoy == is_decoy)
    texts, proteins = catalogue.modified_sequences(entries).to_pylist(), catalogue.proteins(entries).to_pylist()
    return list(zip(texts, catalogue.charge[entries].tolist(), proteins, strict=True))


def test_precursors_that_differ_by_i_and_l_alone_count_once(tmp_path):
    precursors = [
        Precursor("AGDLFSWEK", 2, protein="B"),
        Precursor("AGDLFSWEK", 3, protein="C"),
        Precursor("AGDIFSWEK", 2, protein="A"),
        Precursor("AGDLFS[+79.96633]WEK", 2, protein="D"),
    ]
    catalogue, _ = opened(lib.write_table(tmp_path / "a.tsv", precursors))
    assert listed(catalogue) == [("AGDIFSWEK", 2, "A;B;C"), ("AGDIFSWEK", 3, "A;B;C"), ("AGDLFS[+79.96633]WEK", 2, "D")]
    assert [text for text, *_ in listed(catalogue, True)] == ["AEWSFIDGK", "AEWSFIDGK", "AEWS[+79.96633]FLDGK"]
    assert (catalogue.peptide.tolist(), catalogue.target.tolist()) == ([0, 0, 1, 2, 2, 3], [0, 1, 2] * 2)


@pytest.mark.parametrize("second_decoy", ["EWSFIDGAK", "WESFLGDAK"])
def test_a_librarys_decoy_leaves_with_its_merged_target(tmp_path, second_decoy):
    precursors = [Precursor("AGDIFSWEK", protein="A"), Precursor("EWSFLDGAK", protein="rev_A")]
    precursors += [Precursor("AGDLFSWEK", protein="B"), Precursor(second_decoy, protein="rev_B")]
    catalogue, assays = opened(lib.write_table(tmp_path / "a.tsv", precursors), decoy_method="from_library")
    assert listed(catalogue) == [("AGDIFSWEK", 2, "A;B")]
    assert [text.replace("I", "L") for text, *_ in listed(catalogue, True)] == ["EWSFLDGAK"]
    assert catalogue.target.tolist() == [0, 0]
    assert assays.fragments(np.array([1]))["mz"][0, :8] == pytest.approx([mz for mz, _ in precursors[1].peaks()])


def test_any_entries_come_in_any_order_and_in_any_thread(tmp_path, monkeypatch):
    monkeypatch.setattr(record_file, "_IN_MEMORY_BYTES", 1)
    monkeypatch.setattr(record_file, "_SKIPPED_BYTES", 500)
    monkeypatch.setattr(record_file, "_READ_BYTES", 2000)
    monkeypatch.setattr(fragments, "_BATCH_PRECURSORS", 16)
    precursors = lib.random_precursors(60)
    catalogue, assays = opened(lib.write_table(tmp_path / "a.tsv", precursors), threads=2)
    base_peak = {(p.sequence, p.charge): max(p.peaks(), key=lambda peak: peak[1])[0] for p in precursors}
    targets = zip(catalogue.sequences(catalogue.target).to_pylist(), catalogue.charge.tolist(), strict=True)
    expected, rng = np.array([base_peak[target] for target in targets]), np.random.default_rng(1)
    queries = [rng.integers(len(catalogue), size=size) for size in (0, 1, 5, 40, 500) * 4]
    with ThreadPoolExecutor(4) as pool:
        for entries, records in zip(queries, pool.map(assays.fragments, queries), strict=True):
            assert records["mz"][:, 0] == pytest.approx(expected[entries], abs=1e-4)


def test_a_full_temporary_folder_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr(record_file, "_IN_MEMORY_BYTES", 1)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path / "absent"))
    with pytest.raises(OspreyError, match="Set TMPDIR"):
        RecordFile(PEAK).append(np.zeros(5, PEAK))


def test_compiled_loops_and_numpy_give_the_same_catalogue(tmp_path, monkeypatch):
    rng, precursors = np.random.default_rng(2), []
    for p in lib.random_precursors(80):  # exact ions, in any number, with ties, repeats and some of no intensity
        plain = [ion[:4] for ion in p.ions if not ion[3]]
        chosen = rng.integers(len(plain), size=rng.integers(8, 60))
        precursors.append(replace(p, ions=[(*plain[index], int(rng.integers(5))) for index in chosen]))
    path = lib.write_table(tmp_path / "a.tsv", precursors)
    with_compiled = opened(path)[0]
    monkeypatch.setattr(compiled, "library", lambda: None)
    with_numpy = opened(path)[0]
    assert with_numpy.content_hash == with_compiled.content_hash
    assert (with_numpy.family == with_compiled.family).all()


@pytest.mark.parametrize("missing", ["#N/A", "NA", "", "NaN"])
def test_a_missing_number_that_follows_from_the_others_changes_nothing(tmp_path, missing):
    header, *rows = lib.table_rows(lib.random_precursors(6))
    clean = load(lib.write_rows(tmp_path / "clean.tsv", [header, *rows])).content_hash
    columns = ["PrecursorMz", "PrecursorCharge", "FragmentNumber", "FragmentCharge", "FragmentMz"]
    for place, row in enumerate(rows):
        if row[-1] == "noloss":
            row[header.index(columns[place // 15 % len(columns)])] = missing
    assert load(lib.write_rows(tmp_path / "odd.tsv", [header, *rows])).content_hash == clean


def test_a_precursor_with_neither_charge_nor_mz_is_named(tmp_path):
    rows = lib.table_rows(lib.random_precursors(2))
    rows[4][1:3] = "#N/A", "#N/A"
    with pytest.raises(InputError, match="row 5, column PrecursorMz: expected an m/z, found no value"):
        load(lib.write_rows(tmp_path / "a.tsv", rows))


PAIR = [Precursor("ELVISAGDFTK"), Precursor("LGEYGFQNALIVR")]


def mobilities(path):
    catalogue, assays = opened(path)
    assert (assays.mobility[catalogue.target] == assays.mobility).all()
    return assays.mobility[:2].tolist()


def table_with(folder, column, values):
    rows = [[*lib.table_rows([])[0], column]]
    rows += [[*row, value] for p, value in zip(PAIR, values, strict=True) for row in lib.table_rows([p])[1:]]
    return lib.write_rows(folder / "a.tsv", rows)


@pytest.mark.parametrize(
    ("column", "unknown"), [("IonMobility", 0), ("IM", ""), ("PrecursorIonMobility", -1), ("1/K0", "#N/A")]
)
def test_a_tables_mobilities_are_read(tmp_path, column, unknown):
    assert mobilities(table_with(tmp_path, column, [0.875, unknown])) == [0.875, 0]


def test_drift_times_are_not_taken_for_mobilities(tmp_path, caplog):
    assert mobilities(table_with(tmp_path, "Ion Mobility", [2.5, 28.1])) == [0, 0]
    assert "not 1/K0" in caplog.text


def mason_schamp(cross_section, precursor):
    """1/K0 in Vs/cm², from SI constants."""
    ion, nitrogen, dalton = precursor.mz * precursor.charge, 28.013, 1.660539e-27
    reduced_mass = ion * nitrogen / (ion + nitrogen) * dalton
    k0 = 3 * precursor.charge * 1.602177e-19 / (16 * 2.686780e25) / (cross_section * 1e-20)
    return 1e-4 / (k0 * np.sqrt(2 * np.pi / (reduced_mass * 1.380649e-23 * 305)))


def test_a_cross_section_becomes_a_mobility(tmp_path):
    expected = [mason_schamp(380, PAIR[0]), mason_schamp(420, PAIR[1])]
    assert mobilities(table_with(tmp_path, "CCS", [380, 420])) == pytest.approx(expected, rel=1e-4)


def test_databases_give_their_mobilities(tmp_path):
    def with_columns(path, table, **columns):
        for name, values in columns.items():
            lib.sql(path, f"ALTER TABLE {table} ADD {name}")
            lib.sql(
                path, *((f"UPDATE {table} SET {name} = ? WHERE rowid = ?", (v, r)) for r, v in enumerate(values, 1))
            )
        return mobilities(path)

    new, old = (lib.write_blib(tmp_path / name, PAIR) for name in ("new.blib", "old.blib"))
    converted = pytest.approx(mason_schamp(420, PAIR[1]), rel=1e-4)
    drift_time = {"ionMobility": [0.875, 2.0], "ionMobilityType": [2, 1], "collisionalCrossSectionSqA": [0, 420]}
    assert with_columns(new, "RefSpectra", **drift_time) == [0.875, converted]
    assert with_columns(old, "RefSpectra", ionMobilityValue=[2.0, 420], ionMobilityType=[1, 2]) == [0, converted]
    assert with_columns(lib.write_dlib(tmp_path / "a.dlib", PAIR), "entries", IonMobility=[None, 1.25]) == [0, 1.25]


@pytest.mark.parametrize(
    ("name", "first"),
    [
        ("lib-carafe-tsv/carafe_sample.tsv", 0.7825),
        ("lib-diann-tsv/diann_diapasef.tsv", 0.8309375),
        ("lib-diann-parquet/carafe_style.parquet", 1.196361),
        ("lib-spectronaut/spectronaut_mouse_tims.tsv", 0.856),
    ],
)
def test_the_tools_own_files_give_their_mobilities(shared, name, first):
    _, assays = opened(shared / "formats" / name)
    assert assays.mobility.all()
    assert np.isclose(assays.mobility, first).any()
