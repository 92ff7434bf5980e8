"""One library, written in every way, packs to the same arrays."""

import gzip
import random
from dataclasses import replace

import numpy as np
import pytest

from osprey_gpu import compiled
from osprey_gpu.library.describe import describe_library
from osprey_gpu.output.blib import write_blib as write_results
from osprey_gpu.text.tables import TextTable
from support import libraries as lib
from support.libraries import Precursor, load
from support.output import make_results


@pytest.fixture(scope="module")
def precursors():
    return lib.random_precursors(40)


@pytest.fixture(scope="module")
def expected(precursors, tmp_path_factory):
    return load(lib.write_table(tmp_path_factory.mktemp("library") / "library.tsv", precursors))


def test_packed_library_holds_what_was_written(precursors, expected):
    entry_of = {(expected.sequence[e].as_py(), expected.charge[e]): e for e in np.flatnonzero(~expected.is_decoy)}
    assert len(entry_of) == len(precursors)
    for p in precursors:
        entry, best = entry_of[p.sequence, p.charge], sorted(p.ions, key=lambda ion: -ion[4])[:12]
        assert lib.split(expected.modified_sequence[entry].as_py())[1] == pytest.approx(
            lib.split(p.modified)[1], abs=2e-5
        )
        assert expected.precursor_mz[entry] == pytest.approx(p.mz, abs=2e-5)
        assert (expected.rt[entry], expected.proteins[entry].as_py()) == (p.rt, p.protein)
        assert lib.ions_of(expected, entry) == [ion[:4] for ion in best]
        assert expected.fragment_mz[entry] == pytest.approx([lib.ion_mz(p.modified, *i[:4]) for i in best], abs=1e-4)
        assert expected.fragment_intensity[entry].tolist() == [ion[4] for ion in best]


@pytest.mark.parametrize("dialect", lib.HEADERS)
def test_every_table_gives_the_same_library(precursors, expected, tmp_path, dialect):
    assert load(lib.write_table(tmp_path / "misnamed.blib", precursors, dialect)).content_hash == expected.content_hash


@pytest.mark.parametrize("write", [lib.write_parquet, lib.write_blib, lib.write_dlib])
def test_every_binary_format_gives_the_same_library(precursors, expected, tmp_path, write):
    assert load(write(tmp_path / "mis#named %20.tsv", precursors)).content_hash == expected.content_hash


def test_row_order_blocks_and_threads_change_nothing(precursors, expected, tmp_path, monkeypatch):
    header, *rows = lib.table_rows(precursors)
    random.Random(1).shuffle(rows)
    whole = TextTable.batches
    monkeypatch.setattr(TextTable, "batches", lambda *arguments: whole(*arguments[:4], block_bytes=5000))
    path = lib.write_rows(tmp_path / "library.tsv", [header, *rows, *rows[:200]])
    assert load(path, threads=3).content_hash == expected.content_hash


def test_without_a_compiler_the_library_is_the_same(precursors, expected, tmp_path, monkeypatch):
    monkeypatch.setattr(compiled, "library", lambda: None)
    assert load(lib.write_table(tmp_path / "library.tsv", precursors)).content_hash == expected.content_hash


def test_a_spreadsheet_export_gives_the_same_library(precursors, expected, tmp_path):
    header, *rows = lib.table_rows(precursors)
    lines = [";".join(str(cell).replace(".", ",") for cell in row) for row in rows]
    text = "\r\n".join(["Bibliothèque;;;", "", ";".join(header).upper(), *lines[:9], ";" * 11, "", *lines[9:]])
    (path := tmp_path / "library.csv.gz").write_bytes(gzip.compress(text.encode("utf-16")))
    assert load(path).content_hash == expected.content_hash


def test_content_hash_follows_what_decides_scores(precursors, expected, tmp_path):
    def hash_with(**change):
        changed = [replace(precursors[0], **change), *precursors[1:]]
        return load(lib.write_table(tmp_path / "a.tsv", changed)).content_hash

    other_intensities = [(*ion[:4], ion[4] ** 2) for ion in precursors[0].ions]
    assert len({expected.content_hash, hash_with(rt=0.5), hash_with(ions=other_intensities)}) == 3
    assert hash_with(protein="other") == expected.content_hash


def test_our_own_blib_is_read(expected, tmp_path):
    results = make_results(peptides=20)
    write_results(replace(results, assays=expected), path := tmp_path / "results.blib")
    again = load(path)
    entry_of = {(text, expected.charge[e]): e for e, text in enumerate(lib.targets(expected))}
    entries = [entry_of[text, again.charge[e]] for e, text in enumerate(lib.targets(again))]
    assert len(entries) == lib.sql(path, ("SELECT count(*) FROM RefSpectra",))[0][0] > 0
    for name in ("fragment_mz", "fragment_intensity", "fragment_type", "fragment_number", "fragment_loss"):
        np.testing.assert_array_equal(getattr(again, name)[: len(entries)], getattr(expected, name)[entries])


def test_duplicates_merge_their_proteins_and_keep_the_stronger_peaks(tmp_path):
    weak = Precursor("PEPTC[+57.02146]IDEK", rt=5, protein="B", ions=[("y", 3, 1, "", 30), ("y", 7, 1, "", 10)])
    ions = [("y", 3, 1, "", 50), ("y", 4, 1, "", 100)]
    strong = Precursor(weak.modified, rt=7, protein="C;A", text="PEPTC(UniMod:4)IDEK", ions=ions)
    library = load(lib.write_table(tmp_path / "library.tsv", [weak, strong]))
    assert (len(library), library.rt[0], library.proteins[0].as_py()) == (2, 7, "A;B;C")
    assert library.fragment_number[0, :4].tolist() == [4, 3, 7, 0]
    assert library.fragment_intensity[0, :4] == pytest.approx([1, 0.5, 0.1, 0])


@pytest.mark.parametrize("error_mz", [0.004, 0.25])
def test_measured_peaks_are_annotated_and_noise_left_out(tmp_path, error_mz):
    precursor = Precursor("ELVISAGDFTK")
    noise = [(130.6, 5), (1500.0, 3)]
    path = lib.write_blib(tmp_path / "a.blib", [precursor], lambda p: [(m + error_mz, i) for m, i in p.peaks()] + noise)
    library = load(path)
    assert lib.ions_of(library, 0) == [ion[:4] for ion in precursor.ions]
    assert library.fragment_mz[0, :8] == pytest.approx([mz for mz, _ in precursor.peaks()], abs=1e-4)


def test_wrong_labels_are_mended_and_impossible_ions_left_out(tmp_path, caplog):
    precursor = Precursor("ELVISAGDFTK")
    rows = lib.table_rows([precursor])
    rows[1][8:10] = "b", 9
    rows[8][6] = 123.456
    assert lib.ions_of(load(lib.write_rows(tmp_path / "a.tsv", rows)), 0) == [ion[:4] for ion in precursor.ions[:7]]
    assert "left out 1 fragments" in caplog.text


def test_every_ion_series_and_an_unlisted_loss_are_kept(tmp_path):
    ions = [(kind, 4, 1, "", 9 - place) for place, kind in enumerate("abcxyz")] + [("y", 6, 2, "C2H4O2", 1)]
    precursor = Precursor("ELVISAGDFTK", ions=ions)
    library = load(lib.write_table(tmp_path / "a.tsv", [precursor]))
    assert lib.ions_of(library, 0) == [*(ion[:4] for ion in ions[:6]), ("y", 6, 2, "other")]
    decoy = library.modified_sequence[1].as_py()
    assert library.fragment_mz[1, :7] == pytest.approx([lib.ion_mz(decoy, *ion[:4]) for ion in ions], abs=1e-4)


def test_skyline_precursor_rows_are_no_fragments(tmp_path):
    rows = lib.table_rows([Precursor("ELVISAGDFTK")], "skyline")
    rows.insert(1, [*rows[1][:5], rows[1][1], "#N/A", "precursor", "#N/A", 2])
    description = describe_library(lib.write_rows(tmp_path / "report.csv", rows, ","))
    assert (description["format"], description["fragments"], description["searched_fragments"]) == (
        "Skyline table",
        9,
        8,
    )


def test_a_library_without_retention_times_is_searched_with_a_warning(tmp_path, caplog):
    library = load(lib.write_table(tmp_path / "a.tsv", [Precursor("ELVISAGDFTK", rt=""), Precursor("PEPTIDEK", rt="")]))
    assert library.rt.tolist() == [0] * 4
    assert "no retention times" in caplog.text
