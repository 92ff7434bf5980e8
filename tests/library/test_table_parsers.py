"""The compiled parser and cuDF give Arrow's values."""

import sys
from importlib.machinery import ModuleSpec
from pathlib import Path
from types import ModuleType, SimpleNamespace

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.parquet
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from osprey_gpu import compiled
from osprey_gpu.errors import InputError
from osprey_gpu.library import gpu_tables
from osprey_gpu.library.plain_tables import parse_runs
from osprey_gpu.text_tables import TextTable, parse_block
from support import libraries as lib

LAYOUT = TextTable(Path(), ("name", "unused", "value"), "\t", ".", 1, ())
TYPES = {"value": pa.float64(), "name": pa.string()}
needs_compiler = pytest.mark.skipif(compiled.library() is None, reason="nothing was compiled")


def outcome(parse, block):
    try:
        table = parse(LAYOUT, block, TYPES)
    except pa.ArrowInvalid:
        return "refused"
    columns = [pc.run_end_decode(c) if pa.types.is_run_end_encoded(c.type) else c for c in table.columns]
    return repr([column.to_pylist() for column in columns])


@needs_compiler
def test_repeated_cells_become_runs():
    table = parse_runs(LAYOUT, b"PEPTIDEK\tx\t1.5\r\nPEPTIDEK\ty\t-2e-3\r\nPEPTIDEKR\tthe last row\t\r\n", TYPES)
    assert table["name"].chunk(0).run_ends.to_pylist() == [2, 3]
    assert table.to_pydict() == {"value": [1.5, -0.002, None], "name": ["PEPTIDEK", "PEPTIDEK", "PEPTIDEKR"]}


_NUMBERS = st.just("") | st.builds(
    format, st.floats(-1e9, 1e9), st.sampled_from([".0f", ".5f", ".8f", ".6e", ".2E", ""])
)
_ROWS = st.tuples(st.sampled_from(["", "A", "é", "PEPTIDE", "PEPTIDEK", "PEPTIDEKR"]), st.just("unused"), _NUMBERS)


@needs_compiler
@settings(max_examples=100)
@given(st.lists(st.tuples(_ROWS, st.integers(1, 3)), min_size=1, max_size=5), st.data())
def test_the_compiled_parser_agrees_with_arrow_on_sound_and_damaged_blocks(rows, data):
    block = "".join(("\t".join(row) + "\n") * copies for row, copies in rows).encode()
    assert outcome(parse_runs, block) == outcome(parse_block, block)
    at = data.draw(st.integers(0, len(block) - 1))
    block = block[:at] + bytes([data.draw(st.sampled_from(b'\t\n\r"\0\xff-e. 9'))]) + block[at + 1 :]
    assert outcome(parse_runs, block) == outcome(parse_block, block)


@pytest.fixture
def cudf(monkeypatch):
    """A stand-in that takes cuDF's arguments and, as its source shows, makes nulls of empty and unreadable cells."""

    def frame(table):
        return SimpleNamespace(to_arrow=lambda preserve_index: table)

    def read_csv(source, *, sep, names, usecols, dtype, na_values, **options):
        module.calls += 1
        text = pyarrow.csv.read_csv(
            source,
            pyarrow.csv.ReadOptions(column_names=names),
            pyarrow.csv.ParseOptions(delimiter=sep),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.large_string()), strings_can_be_null=True),
        )
        columns = {name: text[name] for name in names if name in usecols}
        for name in (name for name in columns if dtype[name] == "float64"):
            is_number = pc.match_substring_regex(columns[name], r"^[-\d.e]+$")
            columns[name] = pc.if_else(is_number, columns[name], None).cast(pa.float64())
        return frame(pa.table(columns))

    def read_parquet(path, *, columns, row_groups, use_pandas_metadata):
        module.calls += 1
        return frame(pyarrow.parquet.ParquetFile(path).read_row_groups(row_groups, columns))

    module = ModuleType("cudf")
    vars(module).update(__spec__=ModuleSpec("cudf", None), read_csv=read_csv, read_parquet=read_parquet, calls=0)
    monkeypatch.setitem(sys.modules, "cudf", module)
    return module


@pytest.mark.parametrize("write", [lib.write_table, lib.write_parquet])
def test_cudf_reads_large_files_and_arrow_takes_over_when_it_fails(tmp_path, monkeypatch, caplog, cudf, write):
    path = write(tmp_path / "library", lib.random_precursors(10))
    expected = lib.load(path).content_hash
    assert cudf.calls == 0
    monkeypatch.setattr(gpu_tables, "MIN_FILE_BYTES", 0)
    assert lib.load(path).content_hash == expected
    assert cudf.calls > 2
    assert not caplog.text

    def fail(*arguments, **options):
        raise MemoryError("the device is full")

    cudf.read_csv = cudf.read_parquet = fail
    assert lib.load(path).content_hash == expected
    assert "on the CPU: cuDF failed: the device is full" in caplog.text
    monkeypatch.setattr(gpu_tables, "compare_with_arrow", lambda: None)
    assert lib.load(path).content_hash == expected
    assert "Arrow reads the rest: the device is full" in caplog.text


def test_a_cell_that_cudf_would_swallow_is_still_reported(tmp_path, monkeypatch, cudf):
    monkeypatch.setattr(gpu_tables, "MIN_FILE_BYTES", 0)
    rows = lib.table_rows(lib.random_precursors(2))
    rows[3][3] = "late"
    with pytest.raises(InputError, match="row 4, column Tr_recalibrated: 'late'"):
        lib.load(lib.write_rows(tmp_path / "a.tsv", rows))


def test_the_comparison_notices_a_cudf_that_misreads(cudf):
    assert gpu_tables.compare_with_arrow() is None
    sound = cudf.read_csv
    cudf.read_csv = lambda source, **options: sound(pa.BufferReader(source.read().replace(b"007", b"7")), **options)
    assert "cuDF reads text as" in gpu_tables.compare_with_arrow()


@pytest.mark.skipif(not gpu_tables.is_installed(), reason="needs cuDF and a GPU")
def test_the_real_cudf_agrees_with_arrow():
    assert gpu_tables.compare_with_arrow() is None
