import re
import warnings

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from osprey_gpu import quant
from osprey_gpu.quant import ProteinRollup, QuantSettings, TransitionRollup, blocks, fasta, stats
from osprey_gpu.quant.settings import Adaptive, Ibaq, LibraryAssist, TopN
from support.quant import PATTERN, report_rows, sequence, write_rows

AMOUNTS = np.array([[1000.0, 2000, 4000, 1000, 8000]])


def roll_up(folder, rows, **options):
    settings = QuantSettings(transition_rollup=TransitionRollup(**options))
    transitions, samples = quant.load_transitions([write_rows(folder / "report.csv", rows)], settings)
    return quant.rollup_transitions_to_peptides(transitions, settings.transition_rollup, samples.types)


def interfered_rows():
    factors = np.ones((1, 4, 5))
    factors[0, 1, 3] = 20
    return report_rows(AMOUNTS, "abcde", factors=factors)


@given(st.integers(0, 999), st.integers(1, 6), st.integers(0, 2))
def test_median_equals_numpys(seed, size, axis):
    rng = np.random.default_rng(seed)
    values = np.where(rng.random((size, 3, 4)) < seed % 3 / 3, np.nan, rng.normal(size=(size, 3, 4)))
    with warnings.catch_warnings(action="ignore"):
        np.testing.assert_allclose(stats.median(values, axis), np.nanmedian(values, axis))


def test_polish_equals_rs_medpolish_on_its_example():
    polish = quant.tukey_median_polish([[14, 15, 14], [7, 4, 7], [8, 2, 10], [15, 9, 10], [0, 2, 0]])
    assert polish.row_effects.tolist() == [6, -1, 0, 2, -8] and polish.col_effects.tolist() == [8, 7, 8]


@pytest.mark.parametrize("method", ["sum", "median_polish", "topn", "maxlfq"])
def test_a_protein_does_not_depend_on_the_others_in_its_block(method):
    rng = np.random.default_rng(0)
    values, protein = rng.normal(15, 1, (90, 6)), rng.permutation(np.r_[np.arange(20), rng.integers(0, 20, 70)])
    values[rng.random(values.shape) < 0.1] = np.nan
    together = quant.rollup_to_proteins(values, protein, ProteinRollup(method), workers=2).log2
    alone = [quant.rollup_protein_matrix(values[protein == number], method) for number in range(20)]
    np.testing.assert_allclose(together, alone, atol=1e-6)


def test_maxlfq_links_samples_that_share_no_peptide_through_others():
    profile, nan = np.array([0, 1, 3, 2, np.nan]), np.nan
    values = profile + np.array([[10, 10, nan, nan, nan], [nan, 20, 20, nan, nan], [nan, nan, 15, 15, nan]])
    result = quant.rollup_protein_matrix(values, "maxlfq")
    np.testing.assert_allclose(result - result[0], profile, atol=1e-4)


def test_top_n_by_frequency_passes_over_an_intense_but_rare_peptide():
    settings = ProteinRollup("topn", topn=TopN(2, "frequency"))
    assert quant.rollup_to_proteins([[30, np.nan], [10, 12], [8, 8]], [0, 0, 0], settings).log2.tolist() == [[9, 10]]


def test_ibaq_divides_by_the_size_of_the_digest():
    digest = fasta.count_theoretical_peptides("MAAAAAKPAAKGGGGGGRAKDDDDDD", Ibaq())
    assert digest == 3
    assert 2 ** quant.rollup_protein_matrix(np.log2([[600], [300]]), "ibaq", 3, digest) == pytest.approx([300])


@pytest.mark.parametrize(
    "options",
    [
        {"method": "median_polish"},
        {"method": "library_assist"},
        {"method": "library_assist", "library_assist": LibraryAssist(fitting_method="least_squares")},
    ],
)
def test_robust_roll_ups_ignore_an_interfered_transition(tmp_path, options):
    log2 = roll_up(tmp_path, interfered_rows(), **options).log2
    np.testing.assert_allclose(log2 - log2[0, 0], np.log2(AMOUNTS / 1000), atol=1e-9)


def test_a_library_file_is_matched_by_residues_charge_and_mz(tmp_path):
    from pyteomics.mass import fast_mass

    name = sequence(0)
    mz = [fast_mass(name[-n:], ion_type="y", charge=1) for n in range(3, 7)]
    spectrum = {"ModifiedPeptide": name, "PrecursorMz": fast_mass(name, charge=2), "PrecursorCharge": 2, "iRT": 5}
    fragments = [
        spectrum
        | {"ProteinID": "P1", "FragmentMz": mz[f], "RelativeIntensity": PATTERN[f]}
        | {"FragmentType": "y", "FragmentNumber": f + 3, "FragmentCharge": 1}
        for f in range(4)
    ]
    rows = interfered_rows() + report_rows([[0] * 5, [800] * 5], "abcde")[20:]
    rows = [row | {"Product Mz": mz[int(row["Fragment Ion"][1]) - 3] + 0.01, "Library Intensity": 1} for row in rows]
    library = LibraryAssist(write_rows(tmp_path / "library.tsv", fragments, "\t"))
    log2 = roll_up(tmp_path, rows, method="library_assist", library_assist=library).log2
    np.testing.assert_allclose(2**log2, np.vstack([AMOUNTS, [800] * 5]) * PATTERN.sum(), rtol=1e-6)


def test_top_n_by_correlation_leaves_out_the_badly_shaped(tmp_path):
    rows = [row | {"Shape Correlation": 0.2 if row["Fragment Ion"] == "y4" else 0.9} for row in interfered_rows()]
    log2 = roll_up(tmp_path, rows, method="topn", topn_weighting="sum").log2
    np.testing.assert_allclose(2**log2, AMOUNTS * (PATTERN.sum() - PATTERN[1]))


@pytest.mark.parametrize("noisy_in_qc", [True, False])
def test_adaptive_weights_are_kept_only_if_they_help_the_qc_samples(tmp_path, noisy_in_qc):
    rng, names = np.random.default_rng(0), [f"x-{kind}_{n}" for kind in ("Pool", "QC") for n in range(4)]
    factors = np.ones((10, 4, 8))
    factors[:, 1, :4] = rng.uniform(1, 4, (10, 4))
    factors[:, [1] if noisy_in_qc else [0, 1, 2, 3], 4:] = rng.uniform(1, 4, (10, 1, 4))
    rows = report_rows(np.full((10, 8), 1000), names, factors=factors)
    rows = [row | {"Shape Correlation": 0.2 if row["Fragment Ion"] == "y4" else 0.9} for row in rows]
    weights = roll_up(tmp_path, rows, method="adaptive", adaptive_rollup=Adaptive()).weights
    assert weights[1] < weights[0] / 2 if noisy_in_qc else (weights == 1).all()


@pytest.mark.parametrize("impute", [True, False])
def test_a_run_without_the_peptide_is_imputed_or_left_missing(tmp_path, impute):
    rows = report_rows([[800] * 3] * 2, "abc")
    rows = [row for row in rows[:12] if row["Replicate Name"] != "c"] + rows[12:]
    log2 = roll_up(tmp_path, rows, method="sum", impute_missing=impute).log2
    np.testing.assert_allclose(2 ** log2[0], [1500, 1500, 4 * 100 / 2 if impute else np.nan])


def test_matrices_on_disk_give_the_same_result(tmp_path, monkeypatch):
    in_memory = roll_up(tmp_path, interfered_rows())
    monkeypatch.setattr(blocks, "IN_MEMORY_BYTES", 0)
    on_disk = roll_up(tmp_path, interfered_rows())
    assert np.array_equal(on_disk.log2, in_memory.log2) and np.array_equal(on_disk.residuals, in_memory.residuals)


@given(st.lists(st.text("AK", min_size=1, max_size=9), min_size=1), st.lists(st.text("AK", max_size=30), min_size=1))
def test_peptides_are_found_wherever_they_occur(peptides, proteins):
    found = fasta.map_peptides(pa.array(peptides), proteins, "trypsin", "none")
    expected = {(i, j) for i, a in enumerate(peptides) for j, b in enumerate(proteins) if re.search(a, b)}
    assert set(zip(*found, strict=True)) == expected


@pytest.mark.parametrize(("specificity", "expected"), [("full", [0, 1]), ("semi", [0, 1, 2]), ("none", [0, 1, 2, 3])])
def test_the_enzyme_must_explain_the_ends(specificity, expected):
    proteins = ["GKAECLDEKG", "MAECIDEK", "GGAECLDEKG", "GGAECLDEKP"]
    peptides = pa.array(["AEC[Carbamidomethyl (C)]IDE(UniMod:27)K"])
    assert sorted(fasta.map_peptides(peptides, proteins, "trypsin", specificity)[1]) == expected
