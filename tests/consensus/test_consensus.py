from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from osprey_gpu.cli import main
from osprey_gpu.consensus import ConsensusSettings, combine_identifications, scoring
from osprey_gpu.consensus.similarity import AlignmentSimilarity, substitution_matrix
from osprey_gpu.errors import OspreyError
from osprey_gpu.openms.idxml import read_idxml, write_idxml
from osprey_gpu.openms.sequences import parse_peptide
from support.openms import identification, search_run, searches, topp


def combined(ids, **settings):
    result = combine_identifications(ids, ConsensusSettings(**settings))
    return [
        {hit.sequence: (hit.score, hit.params["consensus_support"]) for hit in each.hits} for each in result.peptides
    ]


@pytest.fixture
def three():
    """Two searches that answer and one that does not."""
    first, second = identification(0, {"AAK": 0.1, "CCK": 0.2, "DDK": 0.9}), identification(1, {"CCK": 0.3, "AAK": 0.5})
    return searches(first, second, identification(2, {}))


@pytest.mark.parametrize(
    ("algorithm", "score"),
    [("best", 0.1), ("worst", 0.5), ("average", 0.3), ("ranks", 1 - 4 / 9), ("PEPMatrix", 0.15), ("PEPIons", 0.15)],
)
def test_each_algorithm_gives_its_formula(three, algorithm, score):
    assert combined(three, algorithm=algorithm)[0]["AAK"] == pytest.approx((score, 1))


def test_filters(three):
    assert combined(three, algorithm="best", considered_hits=1) == [{"AAK": (0.1, 0), "CCK": (0.3, 0)}]
    assert combined(three, algorithm="best", min_support=1) == [{"AAK": (0.1, 1), "CCK": (0.2, 1)}]
    assert combined(three, algorithm="best", min_support=0.5, count_empty=True)[0]["AAK"] == (0.1, 0.5)
    assert combined(three, algorithm="best", min_support=1, count_empty=True) == []


def test_only_ranks_combine_scores_that_run_in_opposite_directions():
    ids = searches(
        identification(0, {"AAK": 0.1, "CCK": 0.2}),
        identification(1, {"CCK": 5, "AAK": 9}, score_type="XCorr", higher=True),
    )
    assert combined(ids, algorithm="ranks") == [{"AAK": (1, 1), "CCK": (0.5, 1)}]
    with pytest.raises(OspreyError, match="opposite directions"):
        combined(ids, algorithm="best")
    with pytest.raises(OspreyError, match="needs posterior error probabilities, but the score is 'XCorr'"):
        combined(ids)


def test_two_spellings_of_a_modification_support_each_other():
    ids = searches(identification(0, {"AM(Oxidation)K": 0.1}), identification(1, {"AM[+15.995]K": 0.2}))
    assert combined(ids, algorithm="best") == [{"AM(Oxidation)K": (0.1, 1)}]


def test_an_identification_joins_the_nearest_of_another_run_within_both_tolerances():
    ids = searches(
        identification(0, {"AAK": 0.1}, rt=100.0),
        identification(0, {"CCK": 0.1}, rt=100.08),
        identification(1, {"CCK": 0.1}, rt=100.07),
        identification(1, {"AAK": 0.1}, rt=100.0, mz=500.2),
    )
    assert combined(ids, algorithm="best", count_empty=True) == [
        {"AAK": (0.1, 0)},
        {"CCK": (0.1, 1)},
        {"AAK": (0.1, 0)},
    ]


def test_per_spectrum_keeps_files_apart_whatever_their_paths():
    one = {"spectrum_reference": "scan=1"}
    ids = searches(
        identification(0, {"AAK": 0.1}, rt=1, params={"id_merge_index": 0}, **one),
        identification(0, {"CCK": 0.1}, rt=1, params={"id_merge_index": 1}, **one),
        identification(1, {"CCK": 0.2}, rt=50, **one),
    )
    ids.runs = [search_run("Comet", "/data/a.mzML", "/data/b.mzML"), search_run("Sage", r"C:\data\b.raw")]
    assert combined(ids, algorithm="worst", per_spectrum=True) == [{"AAK": (0.1, 1)}, {"CCK": (0.2, 1)}]


@given(
    st.lists(st.text("ACDEFGHIKLMNPQRSTVWY", min_size=1, max_size=7), min_size=2, max_size=4, unique=True),
    st.integers(1, 9),
)
def test_batched_alignment_equals_the_recursive_definition(sequences, gap):
    matrix = substitution_matrix("PAM30MS")

    @cache
    def align(a, b):
        if not a or not b:
            return -gap * len(a + b)
        return max(
            align(a[1:], b[1:]) + matrix[ord(a[0]) - 65, ord(b[0]) - 65], align(a[1:], b) - gap, align(a, b[1:]) - gap
        )

    similarity = AlignmentSimilarity([parse_peptide(each) for each in sequences], "PAM30MS", gap)
    a, others = sequences[0], np.arange(1, len(sequences))
    expected = [max(align(a, b), 0) / min(align(a, a), align(b, b)) for b in sequences[1:]]
    assert similarity(0 * others, others) == pytest.approx(expected)


def random_searches(spectra=30):
    rng, peptides = np.random.default_rng(1), []
    for spectrum in range(spectra):
        pool = ["".join(rng.choice(list("AGSPK"), rng.integers(5, 9))) for _ in range(6)]
        for run in rng.permutation(3)[: rng.integers(1, 4)]:
            scores = {str(sequence): round(rng.random(), 2) for sequence in rng.choice(pool, 4)}
            peptides.append(identification(int(run), scores, rt=spectrum + 0.01 * float(run)))
    return searches(*peptides)


def test_batches_do_not_change_the_result(monkeypatch):
    whole = combined(random_searches())
    monkeypatch.setattr(scoring, "_PAIRS_PER_BATCH", 7)
    assert combined(random_searches()) == whole


@pytest.mark.parametrize("algorithm", ["ranks", "worst"])
def test_random_searches_agree_with_openms(tmp_path, algorithm):
    write_idxml(random_searches(), tmp_path / "in.idXML")
    argv = [
        "-in",
        str(tmp_path / "in.idXML"),
        "-algorithm",
        algorithm,
        "-filter:considered_hits",
        "3",
        "-filter:count_empty",
    ]
    topp("ConsensusID", *argv, "-out", tmp_path / "theirs.idXML")
    assert main(["consensus", *argv, "-out", str(tmp_path / "ours.idXML")]) == 0
    ours, theirs = (
        {
            (round(each.rt_seconds), hit.sequence): hit.score + 10 * hit.params["consensus_support"]
            for each in read_idxml(tmp_path / name).peptides
            for hit in each.hits
        }
        for name in ("ours.idXML", "theirs.idXML")
    )
    assert ours == pytest.approx(theirs)


def test_an_ini_file_sets_options_and_the_command_line_overrides_it(three, tmp_path):
    ini, source, out = tmp_path / "a.ini", tmp_path / "in.idXML", tmp_path / "out.idXML"
    write_idxml(three, source)
    assert main(["consensus", "-write_ini", str(ini)]) == 0
    text = ini.read_text().replace('value="PEPMatrix"', 'value="worst"')
    ini.write_text(text.replace('name="min_support" type="double" value="0.0"', 'name="min_support" value="1"'))
    for extra, scores in ([], [0.3, 0.5]), (["-algorithm", "best"], [0.1, 0.2]):
        assert main(["consensus", "-ini", str(ini), "-in", str(source), "-out", str(out), *extra]) == 0
        assert [hit.score for hit in read_idxml(out).peptides[0].hits] == scores


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("-in in.idXML -out out.tsv", "out.tsv: the consensus of this input is written as .idXML"),
        ("-in absent.idXML -out out.idXML", "absent.idXML: cannot be read"),
        ("-in in.idXML in.idXML -out out.idXML", "in.idXML: is given twice"),
        ("-in in.idXML -out out.idXML -per_spectrum", "in.idXML: no identification has a spectrum_reference"),
        ("-in in.idXML -out out.idXML -filter:min_support 2", "at least 0 and at most 1"),
        ("-in in.idXML -out out.idXML -algorithm vote", "choose from PEPMatrix"),
    ],
)
def test_mistakes_get_a_message_and_no_file(three, tmp_path, monkeypatch, capsys, options, message):
    monkeypatch.chdir(tmp_path)
    write_idxml(three, tmp_path / "in.idXML")
    assert main(["consensus", *options.split()]) == 1
    assert message in capsys.readouterr().err
    assert not list(tmp_path.glob("out*"))
