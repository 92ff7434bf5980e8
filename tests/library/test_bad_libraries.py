"""Damaged, hostile and oversized libraries end in a message."""

import contextlib
import gzip
import shutil
import subprocess
import sys
import zlib
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from osprey_gpu.cli import main
from osprey_gpu.errors import InputError
from osprey_gpu.library import formats, tables
from osprey_gpu.text.tables import TextTable
from support import libraries as lib
from support.libraries import load


@pytest.fixture(scope="module")
def precursors():
    return lib.random_precursors(4)


@pytest.mark.parametrize(
    ("column", "cell", "cause"),
    [
        ("FragmentMz", "abc", "'abc' is not a number"),
        ("FragmentMz", "", "expected an m/z, found no value"),
        ("FragmentMz", "-5", "expected an m/z"),
        ("RelativeIntensity", "inf", "expected an intensity"),
        ("PrecursorCharge", "2.5", "expected a charge"),
        ("PrecursorCharge", "0", "expected a charge"),
        ("PrecursorMz", "-1", "expected an m/z"),
        ("ModifiedPeptide", " ", "expected a peptide sequence"),
        ("Decoy", "maybe", "expected 0 or 1, found 'maybe'"),
    ],
)
def test_a_bad_cell_is_reported_with_file_row_and_column(precursors, tmp_path, capsys, column, cell, cause):
    rows = lib.table_rows(precursors)
    rows[30][rows[0].index(column)] = cell
    rows.insert(5, [])
    assert main(["inspect", str(lib.write_rows(tmp_path / "a.tsv", rows))]) == 1
    assert f"a.tsv: row 32, column {column}: {cause}" in " ".join(capsys.readouterr().err.split())


@pytest.mark.parametrize("threads", [1, 3])
def test_the_first_bad_cell_of_many_blocks_is_reported_with_its_row(precursors, tmp_path, monkeypatch, threads):
    monkeypatch.setattr(tables, "_TEXT_BLOCK_BYTES", 500)
    rows = lib.table_rows(precursors)
    rows[25][rows[0].index("PrecursorCharge")] = "0"
    rows[35][rows[0].index("FragmentMz")] = "abc"
    with pytest.raises(InputError, match="row 26, column PrecursorCharge: expected a charge"):
        formats.read_contents(lib.write_rows(tmp_path / "a.tsv", rows), (), threads)


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.tsv", b"", "is empty"),
        ("a.tsv", b"ModifiedPeptide\tFragmentMz\n", "no column for the fragment intensity"),
        ("a.tsv", b"ModifiedPeptide\tFragmentMz\tRelativeIntensity\n", "holds no precursors"),
        ("a.xlsx", b"PK\x03\x04\0\0", "Excel workbook"),
        ("a.speclib", b"\xfd\xff\xff\xff\1\0\0\0" * 9, "DIA-NN's own binary format"),
        ("a.parquet", b"PAR1 cut short", "damaged or incomplete"),
        ("a.blib", b"SQLite format 3\0 cut short", "damaged or incomplete"),
    ],
)
def test_a_file_that_is_no_library_is_refused_with_the_cause(tmp_path, name, content, cause):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=cause):
        load(tmp_path / name)


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(InputError, match=r"absent\.tsv: cannot be read"):
        load(tmp_path / "absent.tsv")


def test_a_library_too_large_for_memory_is_refused_after_its_first_block(precursors, tmp_path, monkeypatch):
    header, *rows = lib.table_rows(precursors)
    path, blocks, whole = lib.write_rows(tmp_path / "a.tsv", [header, *rows * 200]), [], TextTable.map_batches

    def counted(*arguments):
        for batch in whole(*arguments[:5], block_bytes=1 << 16):
            blocks.append(batch)
            yield batch

    monkeypatch.setattr(TextTable, "map_batches", counted)
    monkeypatch.setattr(formats, "memory_bytes", lambda: 250_000)
    with pytest.raises(InputError, match=r"holds about 1,[12]\d\d precursors, which need about .* GB of memory"):
        load(path)
    assert len(blocks) == 1


def test_a_read_says_how_far_it_is(precursors, tmp_path):
    shares = []
    formats.read_contents(lib.write_table(tmp_path / "a.tsv", precursors), (), advance=shares.append)
    assert shares == sorted(shares) and shares[-1] == 1


@pytest.mark.skipif(sys.platform != "linux", reason="caps memory as Linux does")
def test_bombs_are_refused_under_a_cap_on_memory_and_time(precursors, tmp_path):
    header = "\t".join(lib.table_rows([])[0]).encode() + b"\n"
    (tmp_path / "line.gz").write_bytes(gzip.compress(header) + gzip.compress(b"A" * (1 << 22)) * 1024)
    (tmp_path / "rows.gz").write_bytes(gzip.compress(header) + gzip.compress(b"\n" * (1 << 22)) * 1024)
    blob = lib.write_blib(tmp_path / "blob.blib", precursors)
    lib.sql(blob, ("UPDATE RefSpectraPeaks SET peakMZ = ?", (zlib.compress(bytes(1 << 24)),)))
    lib.sql(lib.write_blib(tmp_path / "count.blib", precursors), "UPDATE RefSpectra SET numPeaks = 4000000000")
    endless = "WITH RECURSIVE n(id) AS (SELECT 1 UNION ALL SELECT id + 1 FROM n) SELECT id FROM n"
    lib.sql(tmp_path / "view.blib", f"CREATE VIEW RefSpectra AS {endless}")
    script = """
import resource, sys
from osprey_gpu.errors import InputError
from osprey_gpu.library.describe import describe_library
resource.setrlimit(resource.RLIMIT_DATA, (2 << 30, 2 << 30))
resource.setrlimit(resource.RLIMIT_CPU, (60, 60))
for path in sys.argv[1:]:
    try:
        describe_library(path)
    except InputError as error:
        print(error.cause)
"""
    causes = {
        "line.gz": "limit",
        "rows.gz": "blank or short rows",
        "blob.blib": "claims",
        "count.blib": "limit",
        "view.blib": "neither",
    }
    command = [sys.executable, "-c", script, *(str(tmp_path / name) for name in causes)]
    printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    assert [cause in line for cause, line in zip(causes.values(), printed, strict=True)] == [True] * 5


def assert_sound_or_refused(path, **options):
    with contextlib.suppress(InputError):
        library = load(path, **options)
        assert all(np.isfinite(values).all() for values in (library.fragment_mz, library.precursor_mz, library.rt))
        assert (library.fragment_intensity[:, 0] == 1).all()
        assert (library.fragment_mz[:, 2] > 0).all()
        assert (library.charge > 0).all()
        assert not library.is_decoy[library.target[library.target != np.arange(len(library))]].any()


def write_gzip(path, precursors):
    path.write_bytes(gzip.compress(lib.write_table(path, precursors).read_bytes(), mtime=0))
    return path


@pytest.fixture(scope="module", params=[lib.write_table, write_gzip, lib.write_parquet, lib.write_blib, lib.write_dlib])
def content(request, precursors, tmp_path_factory):
    return request.param(tmp_path_factory.mktemp("sound") / "library", precursors).read_bytes()


_SEEDED = settings(max_examples=50, derandomize=True, deadline=None)
_NEW_BYTES = st.binary(max_size=2) | st.sampled_from([bytes([letter]) for letter in b'\t\n\r"[(-e09'])


@_SEEDED
@given(
    st.randoms(use_true_random=True), st.lists(st.tuples(st.sampled_from([1, 9]), _NEW_BYTES), min_size=1, max_size=4)
)
def test_a_library_with_damaged_bytes_loads_soundly_or_is_refused(content, tmp_path_factory, rng, edits):
    damaged = bytearray(content)
    for span, new in edits:
        at = rng.randrange(len(damaged))
        damaged[at : at + span] = new
    (path := tmp_path_factory.getbasetemp() / "damaged").write_bytes(
        damaged[: rng.randrange(len(damaged))] if rng.random() < 0.2 else damaged
    )
    assert_sound_or_refused(path)


_ODD_CELLS = [0, -1, 1, 0.5, 1e-40, 1e-4, 99, 255, 256, 99_999, 2**31, 1e38, 1e300, float("inf")]
_ODD_CELLS += ["", " ", "#N/A", "K", "DECOY_", "rev_P1", "PEPTIDEK[-9000.123]", "A" * 300, "z", "p", "1;2", "é"]


@settings(_SEEDED, max_examples=150)
@given(
    st.sampled_from(["reverse", "from_library"]),
    st.lists(
        st.tuples(st.integers(1, 120), st.sampled_from([1, 15, 200]), st.integers(0, 13), st.sampled_from(_ODD_CELLS)),
        min_size=1,
        max_size=3,
    ),
)
def test_a_table_with_odd_cells_loads_soundly_or_is_refused(precursors, tmp_path_factory, decoy_method, edits):
    header, *rows = lib.table_rows([*precursors, *(replace(p, decoy=1, rt=9) for p in precursors)])
    rows = [[*header, "IonMobility", "CCS"], *([*row, 0.9, 400] for row in rows)]
    for row in rows[91:]:
        row[6] += 7  # decoys as DIA-NN writes them: the target's sequence, and other ions
    for first, count, column, cell in edits:
        for row in rows[first : first + count]:
            row[column] = cell
    assert_sound_or_refused(lib.write_rows(tmp_path_factory.getbasetemp() / "odd", rows), decoy_method=decoy_method)


@settings(_SEEDED, max_examples=100)
@given(
    st.sampled_from(["id", "peptideModSeq", "precursorCharge", "precursorMZ", "retentionTime", "numPeaks"]),
    st.sampled_from([None, b"\0\xff", *_ODD_CELLS]),
    st.sampled_from([1, 9]),
)
def test_a_blib_with_odd_cells_loads_soundly_or_is_refused(sound_blib, column, cell, rows):
    path = shutil.copy(sound_blib, sound_blib.with_name("odd.blib"))
    lib.sql(path, "PRAGMA synchronous = OFF", (f"UPDATE RefSpectra SET {column} = ? WHERE rowid <= ?", (cell, rows)))
    assert_sound_or_refused(path)


@pytest.fixture(scope="module")
def sound_blib(precursors, tmp_path_factory):
    return lib.write_blib(tmp_path_factory.mktemp("blib") / "sound.blib", precursors)
