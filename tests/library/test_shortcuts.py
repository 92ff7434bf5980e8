"""The shortcuts of a large load give what the plain ways give, with compiled code and without."""

from unittest import mock

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from osprey_gpu import compiled
from osprey_gpu.catalogue.packed_peptides import pack_peptides
from osprey_gpu.chemistry.notation import parse_sequences
from osprey_gpu.library.distinct import distinct_texts, order_of_distinct
from osprey_gpu.library.side_by_side import side_by_side

with_and_without_compiler = pytest.mark.parametrize("library", [compiled.library, lambda: None], ids=["C++", "NumPy"])
_RESIDUES = st.lists(st.sampled_from(["A", "K", "M", "M[+15.99491]"]), min_size=1, max_size=3).map("".join)
_SEQUENCES = st.tuples(st.sampled_from(["", "[+42.01057]"]), st.sampled_from(["", "PEPTIDEPEPT"]), _RESIDUES)


def peptides_of(texts):
    notation = parse_sequences(pa.array(texts))
    return notation.peptides(np.array([shift.mass for shift in notation.shifts]))


@with_and_without_compiler
@given(st.lists(st.text("Aé", max_size=3)))
def test_texts_are_numbered_in_order_of_first_appearance(library, texts):
    with mock.patch.object(compiled, "library", library):
        distinct, place = distinct_texts(pa.array(["sliced off", *texts])[1:])
    assert distinct.to_pylist() == list(dict.fromkeys(texts))
    assert distinct.take(place).to_pylist() == texts


@given(st.lists(st.integers(0, 50), unique=True))
def test_distinct_rows_are_ordered_as_a_sort_orders_them(rows):
    assert order_of_distinct(np.array(rows, np.int32)).tolist() == np.argsort(rows).tolist()


@given(st.lists(_SEQUENCES.map("".join), min_size=1))
def test_distinct_peptides_are_in_order_of_their_first_residues_and_then_of_their_text(texts):
    peptides = peptides_of(texts)
    heads = [sequence[:12] for sequence in peptides.sequences().to_pylist()]
    keys = list(zip(heads, peptides.modified_sequences().to_pylist(), strict=True))
    first, place = peptides.distinct()
    assert first.tolist() == [keys.index(key) for key in sorted(set(keys))]
    assert [keys[row] for row in first[place]] == keys


@with_and_without_compiler
@given(st.lists(_SEQUENCES.map("".join), min_size=1), st.data())
def test_any_packed_peptides_are_unpacked_as_they_were(library, texts, data):
    peptides, rows = peptides_of(texts), np.array(data.draw(st.lists(st.integers(0, len(texts) - 1))), np.int32)
    with mock.patch.object(compiled, "library", library):
        unpacked = pack_peptides([peptides]).unpack(rows)
    for field in ("offsets", "residues", "shift", "n_term", "c_term"):
        assert getattr(unpacked, field).tolist() == getattr(peptides.take(rows), field).tolist()


def test_a_row_that_stands_for_no_peptide_is_refused():
    with pytest.raises(IndexError):
        pack_peptides([peptides_of(["PEPTIDEK"])]).take(np.array([0, -1, 0]))


@pytest.mark.parametrize("threads", [1, 2])
def test_of_two_steps_side_by_side_the_first_one_s_error_is_raised(threads):
    assert side_by_side(lambda: 1, lambda: 2, threads) == (1, 2)
    with pytest.raises(KeyError):
        side_by_side(lambda: {}[0], lambda: 1 / 0, threads)
