"""OpenMS's own test cases, with its own command lines."""

import re

import pytest

from osprey_gpu.cli import main
from osprey_gpu.openms.idxml import read_idxml
from osprey_gpu.openms.maps import FeatureMap
from support.openms import topp


def run_case(shared, number, folder):
    cases = shared / "formats" / "openms-consensusid"
    argv = re.search(rf"test {number}: `(.*)`", (cases / "COMMANDS.md").read_text())[1].split()
    source, ours, expected = cases / argv[1], folder / argv[3], cases / argv[3]
    assert main(["consensus", "-in", str(source), "-out", str(ours), *argv[4:]]) == 0
    return ours, expected


def peptides(path):
    return (
        read_idxml(path).peptides
        if path.suffix == ".idXML"
        else [one for each in FeatureMap(path).peptides for one in each]
    )


@pytest.mark.parametrize("number", range(1, 9))
def test_hits_and_scores_are_the_expected_ones(shared, tmp_path, number):
    ours, expected = map(peptides, run_case(shared, number, tmp_path))
    assert len(ours) == len(expected) > 0
    for our, their in zip(ours, expected, strict=True):
        assert (our.score_type, our.higher_is_better) == (their.score_type, their.higher_is_better)
        assert (our.rt_seconds, our.mz) == pytest.approx((their.rt_seconds, their.mz), nan_ok=True)
        assert [(hit.sequence, hit.charge) for hit in our.hits] == [(hit.sequence, hit.charge) for hit in their.hits]
        for hit, other in zip(our.hits, their.hits, strict=True):
            assert hit.score == pytest.approx(other.score, abs=1e-6)
            assert hit.params == pytest.approx(other.params, abs=1e-6)
            assert hit.evidence == other.evidence


@pytest.mark.parametrize("number", [7, 8])
def test_the_merged_search_settings_are_the_expected_ones(shared, tmp_path, number):
    ours, expected = (read_idxml(path).runs[0] for path in run_case(shared, number, tmp_path))
    assert (list(ours.proteins), ours.spectra_files) == (list(expected.proteins), expected.spectra_files)
    assert ours.search.fixed_modifications == expected.search.fixed_modifications
    for key in ("db", "charges", "enzyme", "missed_cleavages"):
        assert ours.search.attributes[key] == expected.search.attributes[key]


@pytest.mark.parametrize(("number", "hits"), [(1, "peptide hits: +14"), (2, "features: 2"), (3, "features: +2")])
def test_openms_loads_what_is_written(shared, tmp_path, number, hits):
    assert re.search(hits, topp("FileInfo", "-in", run_case(shared, number, tmp_path)[0]))
