"""Libraries written by the real tools, counted again with csv, sqlite3 and DuckDB."""

import csv
import json
import sqlite3
from contextlib import closing

import duckdb
import numpy as np
import pytest

from osprey_gpu.cli import main
from support import libraries as lib

UNSEARCHABLE = {
    "diann_header_only.tsv": "no precursors",
    "v10_peaks_stripped.blib": "no peaks",
    "v7_small_molecule.blib": "small-molecule",
}


@pytest.fixture(scope="module")
def samples(shared):
    paths = [*shared.glob("formats/lib-*/*"), *shared.glob("formats/*/*.?lib")]
    assert len(paths) >= 25
    return paths


def count(path):
    """Precursors and fragments."""
    if path.suffix == ".parquet":
        query = 'SELECT count(DISTINCT ("Modified.Sequence", "Precursor.Charge")), count(*) FROM read_parquet(?)'
        return duckdb.connect().execute(query, [str(path)]).fetchone()
    if path.suffix.endswith("lib"):
        query = "SELECT count(DISTINCT PeptideModSeq || PrecursorCharge), total(MassEncodedLength) / 8 FROM entries"
        if path.suffix == ".blib":
            query = """SELECT count(DISTINCT coalesce(nullif(peptideModSeq, ''), id) || '/' || precursorCharge),
                total(numPeaks * (id IN (SELECT RefSpectraID FROM RefSpectraPeaks))) FROM RefSpectra"""
        with closing(sqlite3.connect(f"{path.as_uri()}?immutable=1", uri=True)) as database:
            return database.execute(query).fetchone()
    with path.open(newline="") as file:
        rows = list(csv.DictReader(file, delimiter="," if path.suffix == ".csv" else "\t"))
    names = "ModifiedPeptide", "ModifiedPeptideSequence", "FullUniModPeptideName"
    return len({(*map(row.get, names), row["PrecursorCharge"]) for row in rows}), len(rows)


def test_inspect_counts_every_sample_as_an_independent_reader_does(samples, capsys):
    for path in samples:
        assert main(["inspect", str(path), "--json"]) == 0
        described = json.loads(capsys.readouterr().out)
        assert (described["precursors"], described["fragments"]) == count(path), path.name
        assert described["searchable"] == (path.name not in UNSEARCHABLE), path.name
        if path.name in UNSEARCHABLE:
            assert UNSEARCHABLE[path.name] in described["reason"]
        else:
            assert described["searched_precursors"] >= 0.75 * (described["precursors"] - described["decoy_precursors"])


def test_every_samples_fragments_are_the_ions_that_their_labels_say(samples):
    for path in (path for path in samples if path.name not in UNSEARCHABLE):
        library = lib.load(path)
        for entry in np.unique(np.linspace(0, len(library) - 1, 20).astype(int)):
            text = library.modified_sequence[entry].as_py()
            expected = [lib.ion_mz(text, *ion) for ion in lib.ions_of(library, entry)]
            assert library.fragment_mz[entry, : len(expected)] == pytest.approx(expected, abs=0.01), path.name


def test_a_prosit_table_and_the_dlib_made_from_it_agree(shared):
    table = lib.load(shared / "formats/lib-spectronaut/prosit_head.csv")
    dlib = lib.load(shared / "formats/encyclopedia/PrositLib.dlib")
    entry_of = {(text, dlib.charge[entry]): entry for entry, text in enumerate(lib.targets(dlib))}
    entries = [entry_of[text, table.charge[entry]] for entry, text in enumerate(lib.targets(table))]
    for name in ("precursor_mz", "rt", "fragment_mz", "fragment_intensity"):
        np.testing.assert_allclose(getattr(dlib, name)[entries], getattr(table, name)[: len(entries)], atol=2e-4)


def test_openswath_decoys_and_spectrast_protein_lists_are_understood(shared):
    folder = shared / "formats/lib-openswath-tsv"
    library = lib.load(folder / "openswath_decoys_heavy.tsv", decoy_method="from_library", decoy_pair_min_fraction=0)
    assert library.sequence.to_pylist() == ["KLDSGQSSFR", "KSQSDFLGSR"]
    assert library.target.tolist() == [0, 0]
    assert lib.load(folder / "spectrast2tsv.tsv").proteins[0].as_py().split(";")[0] == "sp|P68431|H31_HUMAN"


def test_inspect_describes_a_run_and_a_library_in_words(shared, capsys):
    for name, words in (
        ("mzml/msconvert_dia_staggered.mzML.gz", "MS2 spectra"),
        ("blib/v1_filtered.blib", "BiblioSpec"),
    ):
        assert main(["inspect", str(shared / "formats" / name)]) == 0
        printed = capsys.readouterr().out
        assert words in printed
        assert printed.endswith("It can be searched.\n")
