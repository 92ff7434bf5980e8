"""Placements, probabilities, channels' texts and presets, against closed forms."""

import logging
import subprocess
import sys
from itertools import permutations

import numpy as np
import pytest
from sklearn.linear_model import LogisticRegression

from osprey_gpu.chemistry.peptides import Peptides, to_shift
from osprey_gpu.configure.build import build_config
from osprey_gpu.configure.template import template
from osprey_gpu.demo.synthetic import write_experiment
from osprey_gpu.errors import OspreyError
from osprey_gpu.fasta.catalogue import digest_catalogue
from osprey_gpu.fasta.settings import DigestSettings
from osprey_gpu.fdr.logistic import fit_logistic
from osprey_gpu.forms.errors import form_q_values
from osprey_gpu.forms.sites.competition import MIXED_PEAKS, Competition
from osprey_gpu.forms.sites.movable import Movable
from osprey_gpu.forms.sites.placements import Compositions, enumerate_placements
from osprey_gpu.labels.expand import with_channels
from osprey_gpu.labels.recognise import recognise_channels
from osprey_gpu.labels.scheme import read_scheme
from osprey_gpu.library.settings import LibrarySettings
from support.cli import SMALL

KINDS = (Movable("a", 7_996_633, "STY", 0, ""), Movable("b", 20_307_937, "NST", 0, ""))


def placements_of(sequence, kinds):
    shift = np.array([0, *(kind.shift for kind in KINDS)], np.int32)[kinds]
    ends = np.zeros((2, 1), np.int32)
    peptide = Peptides(np.array([0, len(sequence)]), np.frombuffer(sequence.encode(), np.uint8), shift, *ends)
    compositions = Compositions.of(peptide, KINDS)
    return enumerate_placements(compositions, compositions.allowed())


def test_placements_are_all_the_allowed_permutations():
    sequence, kinds = "SNAYTSK", [1, 2, 0, 1, 0, 0, 0]
    expected = {
        each
        for each in permutations(kinds)
        if all(not kind or letter in KINDS[kind - 1].letters for kind, letter in zip(each, sequence, strict=True))
    }
    assert sorted(map(tuple, placements_of(sequence, kinds).kinds.tolist())) == sorted(expected)


def test_a_peptide_with_too_many_placements_keeps_its_own():
    placements = placements_of("S" * 30, [1] * 8 + [0] * 22)
    assert (placements.counts.tolist(), placements.is_complete.tolist()) == ([1], [False])


def test_no_evidence_leaves_two_placements_even_and_a_mixture_does_not_favour_the_middle():
    shifts = np.eye(3, dtype=int)
    even = Competition(np.zeros(2, int), np.zeros((2, 3)), shifts[:2]).probabilities(np.ones(1))
    assert even[0] == pytest.approx((1 + MIXED_PEAKS) / 2)
    # The first and the last are both there. The middle one has the better ion of each, but no ion of its own.
    evidence = np.array([[8, 9, 0], [9, 9, 0], [9, 8, 0]], float)
    probability = Competition(np.zeros(3, int), evidence, shifts).probabilities(np.ones(1))
    assert probability[1] < 0.01 < 0.99 < probability.max()


def test_a_forms_q_value_is_the_mean_error_of_those_as_good():
    q = form_q_values(np.array([0, 0.1, 0]), np.full(3, 0.1), np.array([0.5, 1, 1]))
    assert q == pytest.approx([0.2, 0.05, 0])


def test_logistic_regression_from_zero_is_scikit_learns():
    rng, is_positive = np.random.default_rng(0), np.arange(400) < 200
    features = rng.normal(size=(400, 3)) + is_positive[:, None] * [1, -0.5, 0]
    expected = LogisticRegression(C=0.5, fit_intercept=False, tol=1e-9).fit(features, is_positive).coef_[0]
    assert fit_logistic(features, is_positive, np.zeros(3), 2.0) == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize(
    ("channels", "expected"),
    [
        (["light=none", "heavy=Lys8@K;Arg10@R"], ["AKPEGFLR", "AK[+8.01420]PEGFLR[+10.00827]"]),
        (["light=none", "heavy=Lys8@C-term:K;Arg10@C-term:R"], ["AKPEGFLR", "AKPEGFLR[+10.00827]"]),
        (
            ["light=Dimethyl@K;Dimethyl@N-term", "medium=Dimethyl:2H(4)@K;Dimethyl:2H(4)@N-term"],
            ["A[+28.03130]K[+28.03130]PEGFLR", "A[+32.05641]K[+32.05641]PEGFLR"],
        ),
    ],
)
def test_channels_of_a_digest_have_decoys_and_are_recognised_again(tmp_path, channels, expected):
    (tmp_path / "p.fasta").write_text(">P1\nAKPEGFLRDEFGHNQVK\n")
    digest = DigestSettings(enzyme="trypsin", missed_cleavages=0, max_charge=2)
    light = digest_catalogue([tmp_path / "p.fasta"], digest, LibrarySettings())
    scheme = read_scheme(channels)
    catalogue, _ = with_channels(light, None, scheme)
    entries = np.arange(len(catalogue))
    assert (len(catalogue), catalogue.targets) == (8, 4)
    assert sorted(text for text in catalogue.modified_sequences(entries[:4]).to_pylist() if text[0] == "A") == expected
    assert catalogue.precursor_mz == pytest.approx(catalogue.peptides_of(entries).masses() / 2 + 1.007276)
    assert catalogue.precursor_mz[4:] == pytest.approx(catalogue.precursor_mz[catalogue.target[4:]])
    assert read_scheme(recognise_channels(catalogue)) == scheme
    assert recognise_channels(light) == ()
    assert with_channels(catalogue, None, scheme)[0] is catalogue


def test_a_heavy_residue_keeps_its_other_modification():
    shift, ends = to_shift(np.array([0, 8.014199 + 114.042927, 10.008269])), np.zeros((2, 1), np.int32)
    peptide = Peptides(np.array([0, 3]), np.frombuffer(b"AKR", np.uint8), shift, *ends)
    bare, channel = read_scheme(["light=none", "heavy=Lys8@K;Arg10@R"]).split(peptide)
    assert (bare.modified_sequences().to_pylist(), channel.tolist()) == (["AK[+114.04293]R"], [1])


@pytest.fixture
def inputs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("a.mzML", "p.fasta"):
        (tmp_path / name).write_text(">P1\nAKPEGFLR\n")
    return {"inputs": ["a.mzML"], "fasta": ["p.fasta"]}


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"channels": ["heavy=Lys8@K"]}, "expected 2 to 16 channels"),
        ({"channels": ["a=none", "a=Lys8@K"]}, "two channels are named a"),
        ({"channels": ["a=Lys8@K", "b=+8.014199@K", "c=Lys8@K"]}, "same labels"),
        ({"channels": ["a=none", "b=Lys9@K"]}, "no name or accession of Unimod"),
        ({"presets": ["silac", "mtraq"]}, "two presets set --channel"),
    ],
)
def test_bad_channels_are_refused(inputs, options, cause):
    with pytest.raises(OspreyError, match=cause):
        build_config(inputs | options)


def test_a_preset_beats_a_generated_file_gives_way_to_flags_and_says_what_it_set(inputs, tmp_path, caplog):
    (tmp_path / "search.yaml").write_text(template().replace("library_source: library.tsv", ""))
    with caplog.at_level(logging.INFO, "osprey_gpu"):
        config = build_config(inputs | {"presets": "phospho", "max_charge": 4}, tmp_path / "search.yaml")
    digest = config.digest
    assert (digest.variable_mods, digest.max_variable_mods, digest.max_charge) == (("Phospho@STY",), 2, 4)
    assert '--var-mod "Phospho@STY" --max-var-mods 2' in caplog.text
    assert "replace its --max-charge 3" in caplog.text


def test_a_plain_search_imports_none_of_this(tmp_path):
    write_experiment(tmp_path, **SMALL | {"runs": 1})
    script = """import sys, osprey_gpu
results = osprey_gpu.search(inputs=["run01.mzML"], library="library.tsv", html=False, threads=1)
assert not [name for name in sys.modules if name.startswith(("osprey_gpu.forms", "osprey_gpu.labels."))]"""
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
    assert sorted(path.name for path in tmp_path.glob("results*")) == ["results.blib", "results.proteins.tsv"]
