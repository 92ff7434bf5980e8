"""Text and tables as people save them."""

import gzip

import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from osprey_gpu.errors import InputError
from osprey_gpu.text.cells import parse_number
from osprey_gpu.text.files import read_text
from osprey_gpu.text.tables import open_table, read_table

PLAIN = "sample,dose\nKöln,1.5\n007,2500\n"
EXPECTED = {"sample": ["Köln", "007"], "dose": [1.5, 2500]}


@pytest.fixture
def save(tmp_path):
    def write(content):
        (path := tmp_path / "table.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_encodings_line_ends_and_gzip(save, caplog, encoding, line_end, pack):
    path = save(pack(PLAIN.replace("\n", line_end).encode(encoding)))
    assert read_text(path) == PLAIN
    assert read_table(path, numbers=["dose"]).to_pydict() == EXPECTED
    assert ("Windows-1252" in caplog.text) == (encoding == "cp1252")


@pytest.mark.parametrize(
    "text",
    [
        "sample;dose\nKöln;1,5\n007;2.500,0",
        'sample,dose\n"Köln","1,5"\n007,"2500,0"\n',
        'sample,dose\nKöln,1.5\n007,"2,500"\n',
        "sep=;\nsample;dose\nKöln;1,5\n007;2500\n",
        "Doses, by city\n\nsample\tdose\nKöln\t1.5\n\n\t\n007\t2.5E3\n\n",
        " sample , dose \n Köln , 1.5 \n007,2500,\n",
        "sample,dose\nKöln,1.5\n# second plate\nsample,dose\n007,2500\n",
        '"sample", "dose"\n"Köln", "1.5"\n"007", 2500\n',
    ],
)
def test_layouts(save, text):
    assert read_table(save(text), numbers=["Dose"]).to_pydict() == EXPECTED


@pytest.mark.parametrize(
    "mark", ["#N/A", "#n/a", "#DIV/0!", "#VALUE!", "#NV", "#WERT!", "#¡VALOR!", "NAN", "<NA>", "Err:502"]
)
def test_a_spreadsheets_marks_are_missing_numbers(save, mark):
    assert read_table(save(f"{PLAIN}x,{mark}\n"), numbers=["dose"])["dose"].to_pylist() == [1.5, 2500, None]


def test_a_repeated_header_is_no_row_of_text(save):
    assert read_table(save(PLAIN * 2))["sample"].to_pylist() == EXPECTED["sample"] * 2


def test_a_file_that_ends_within_a_row_gets_a_warning(save, caplog):
    read_table(save("a,b,c\n1,2,3\n4,5"))
    assert "ends in the middle of row 3" in caplog.text


def test_the_header_is_found_without_known_names(save):
    assert read_table(save("Plate 1;;\n\na;b;c\n1,5;x;2,5\n")).to_pydict() == {"a": ["1,5"], "b": ["x"], "c": ["2,5"]}


def test_blocks_do_not_cut_quoted_cells_and_rows_keep_their_numbers(save):
    layout = open_table(save("name,n\n" + "".join(f'"line\nbreak",{n}\n' for n in range(2, 90))), ["name"])
    batches = list(layout.batches({"n": pa.float64()}, threads=2, block_bytes=50))
    assert [n for batch in batches for n in batch.table["n"].to_pylist()] == list(range(2, 90))
    assert all(batch.table["n"][0].as_py() == batch.first_row for batch in batches)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (PLAIN + "x,1,5\n", "row 4 has 3 cells, but the header has 2"),
        (PLAIN + "y,2.5\n" + 'x,"1,5"\n', "row 5, column dose: '1,5' is not a number"),
        (PLAIN.replace("Köln,1.5", 'Köln,"1.5'), "row 2: a quote is left open"),
        (gzip.compress(PLAIN.encode())[:-9], "incomplete gzip"),
        (PLAIN.encode("utf-16")[:-1], "cut short"),
        (bytes(100), "not a text file"),
        (b"A" * (17 << 20), "line longer than the limit"),
    ],
    ids=lambda value: repr(value[-12:]),
)
def test_faults_are_named(save, content, cause):
    with pytest.raises(InputError, match=cause):
        read_table(save(content), numbers=["dose"])


@given(st.integers(-(10**12), 10**12), st.sampled_from([",.", ".,", " ,", "'."]))
def test_grouped_numbers_keep_their_value(hundredths, marks):
    text = f"{hundredths / 100:,.2f}".translate(str.maketrans(",.", marks))
    assert parse_number(text, marks[1]) == hundredths / 100
