"""Skyline reports with replicates that lack values or names, and with a spreadsheet's marks."""

import numpy as np
import pytest

from osprey_gpu.errors import InputError
from osprey_gpu.quant import load_transitions, quantify

HEADER = "Peptide,Protein,Replicate Name,File Name,Fragment Ion,Area,Truncated"


def report(tmp_path, *rows):
    """Each row is a replicate's name, its file and the area of each of its three fragments."""
    lines = [f"AK,P,{name},{file},y{ion},{area},no" for name, file, area in rows for ion in (1, 2, 3)]
    (tmp_path / "r.csv").write_text("\n".join([HEADER, *lines, "AK,P,a,a.raw,Precursor,999,WAHR", "Total,,,,,,"]))
    return [tmp_path / "r.csv"]


@pytest.mark.parametrize("missing", ["#N/A", "", "#DIV/0!", "#NV", "NaN", "n.a."])
def test_a_replicate_without_areas_is_named_and_left_out(tmp_path, caplog, missing):
    transitions, samples = load_transitions(report(tmp_path, ("a", "a.raw", 10), ("b", "b.raw", missing)))
    assert (samples.names.tolist(), transitions.area.tolist()) == (["a"], [[10]] * 3)
    assert "no area at all, and are left out: b__@__r" in caplog.text


def test_it_is_left_out_of_a_merge_that_is_reused_too(tmp_path, caplog):
    paths = report(tmp_path, ("a", "a.raw", 10), ("b", "b.raw", "#N/A"), ("c", "c.raw", 20))
    for _ in range(2):
        caplog.clear()
        assert quantify(paths, tmp_path / "out").samples.names.tolist() == ["a", "c"]
        assert "left out: b__@__r" in caplog.text


def test_a_replicate_of_zeros_is_named_and_kept(tmp_path, caplog):
    _, samples = load_transitions(report(tmp_path, ("a", "a.raw", 10), ("b", "b.raw", 0)))
    assert samples.names.tolist() == ["a", "b"]
    assert "every area is 0 in b__@__r" in caplog.text


def test_a_replicate_without_a_name_takes_its_files(tmp_path, caplog):
    transitions, samples = load_transitions(report(tmp_path, ("a", "a.raw", 10), ("", "b.raw", 20)))
    assert samples.names.tolist() == ["a", "b.raw"]
    np.testing.assert_array_equal(transitions.area, [[10, 20]] * 3)
    assert "named after their files: b.raw" in caplog.text


@pytest.mark.parametrize(
    ("file", "cause"), [("", "an area of AK has no replicate"), ("a.raw", "only some rows of a.raw have a Replicate")]
)
def test_areas_that_belong_to_no_certain_replicate_are_refused(tmp_path, file, cause):
    with pytest.raises(InputError, match=cause):
        load_transitions(report(tmp_path, ("a", "a.raw", 10), ("", file, 20)))
