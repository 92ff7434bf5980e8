"""The compiled parser gives Arrow's values."""

from functools import partial
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from osprey_gpu import compiled
from osprey_gpu.library.plain_tables import parse_runs
from osprey_gpu.text.tables import TextTable, parse_block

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
    parse = partial(parse_runs, varying=data.draw(st.sets(st.sampled_from(sorted(TYPES)))))
    block = "".join(("\t".join(row) + "\n") * copies for row, copies in rows).encode()
    assert outcome(parse, block) == outcome(parse_block, block)
    at = data.draw(st.integers(0, len(block) - 1))
    block = block[:at] + bytes([data.draw(st.sampled_from(b'\t\n\r"\0\xff-e. 9'))]) + block[at + 1 :]
    assert outcome(parse, block) == outcome(parse_block, block)


@needs_compiler
@pytest.mark.parametrize("labels", [250, 300])
def test_a_column_of_labels_may_hold_any_number_of_them(labels):
    block = "".join(f"label {row % labels}\tunused\t{row}\n" for row in range(900)).encode()
    assert outcome(partial(parse_runs, varying=["name"]), block) == outcome(parse_block, block)
