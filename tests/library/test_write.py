"""Written libraries, read back by us and by DuckDB."""

from dataclasses import fields, replace

import duckdb
import numpy as np
import pyarrow.parquet
import pytest

from osprey_gpu.errors import OspreyError
from osprey_gpu.library.load import open_library
from osprey_gpu.library.settings import LibrarySettings
from osprey_gpu.library.write import write_library
from support import libraries as lib
from support.libraries import Precursor, load


def part(table, start, stop):
    columns = {field.name: getattr(table, field.name) for field in fields(table)}
    rows = {name: column[start:stop] for name, column in columns.items() if name not in ("loss_names", "content_hash")}
    return replace(table, **rows | {"mobility": 0.75 + np.arange(start, stop, dtype=np.float32) / 256})


@pytest.fixture(scope="module")
def precursors():
    return lib.random_precursors(20)


@pytest.fixture(scope="module")
def table(precursors, tmp_path_factory):
    return load(lib.write_table(tmp_path_factory.mktemp("library") / "library.tsv", precursors))


@pytest.mark.parametrize("name", ["a.parquet", "a.TSV"])
def test_a_written_library_is_read_back_whole(table, tmp_path, name):
    assert write_library((part(table, *rows) for rows in ((0, 11), (11, 11), (11, 30))), tmp_path / name) == 30
    again = load(tmp_path / name)
    for field in fields(table):
        if field.name not in ("content_hash", "mobility"):
            np.testing.assert_array_equal(getattr(again, field.name), getattr(table, field.name), field.name)
    assert (open_library(tmp_path / name, LibrarySettings())[1].mobility[:30] == part(table, 0, 30).mobility).all()


def test_parquet_has_unimod_notation_and_only_the_types_that_diann_takes(precursors, table, tmp_path):
    write_library([part(table, 0, 30)], path := tmp_path / "a.parquet")
    rows = duckdb.read_parquet(str(path))
    assert set(map(str, rows.types)) == {"VARCHAR", "BIGINT", "FLOAT"}
    base_peaks = rows.filter("Flags = 17").project('"Precursor.Id", "Relative.Intensity"').fetchall()
    assert sorted(base_peaks) == sorted((f"{p.text}{p.charge}", 1.0) for p in precursors)
    assert pyarrow.parquet.read_metadata(path).metadata[b"osprey_gpu.library"] == b"1"


def test_parquet_has_the_columns_of_diann_2(shared, tmp_path):
    write_library([], tmp_path / "a.parquet")
    sample = shared / "formats/lib-diann-parquet/diann2_schema_rebuilt.parquet"
    ours, theirs = (duckdb.read_parquet(str(path)) for path in (tmp_path / "a.parquet", sample))
    assert (ours.columns, ours.types) == (theirs.columns, theirs.types)


def test_odd_modifications_and_names_survive_in_text(tmp_path, caplog):
    odd = [Precursor("ELVISAGDFTK[-0.98402]"), Precursor("LGEYGF[+777.12345]QNALIVR", protein='a\t"b')]
    table = load(lib.write_table(tmp_path / "in.tsv", odd))
    write_library([part(table, 0, 2)], path := tmp_path / "a.tsv")
    texts = {line.split("\t")[0] for line in path.read_text().splitlines()[1:]}
    assert texts == {"ELVISAGDFTK.(UniMod:2)", "LGEYGF(+777.12345)QNALIVR"}
    assert "--mod +777.12345,777.12345" in caplog.text
    assert (lib.targets(load(path)), load(path).proteins[1].as_py()) == (lib.targets(table), "a  b")


def test_decoys_are_marked(table, tmp_path):
    write_library([table], path := tmp_path / "a.tsv")
    assert lib.decoy_of(load(path, decoy_method="from_library")) == lib.decoy_of(table)


def test_a_failure_leaves_no_file(table, tmp_path):
    def parts():
        yield table
        raise OspreyError("stopped")

    with pytest.raises(OspreyError, match="stopped"):
        write_library(parts(), tmp_path / "a.parquet")
    with pytest.raises(OspreyError, match=r"a\.csv: a library is written as \.parquet or \.tsv"):
        write_library([table], tmp_path / "a.csv")
    assert not list(tmp_path.iterdir())
