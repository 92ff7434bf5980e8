import json
from pathlib import Path

import numpy as np
import pytest

from osprey_gpu import quant
from osprey_gpu.errors import OspreyError
from osprey_gpu.quant.retention import lowess
from osprey_gpu.quant.settings import BatchEstimation, Outliers

COMBAT, LOWESS = (
    json.loads((Path(__file__).parent / "data" / n).read_text()) for n in ("neurocombat.json", "lowess.json")
)
BATCH = np.repeat([0, 1], 10)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("standard", {}),
        ("mean_only", {"mean_only": True}),
        ("non_parametric", {"par_prior": False}),
        ("non_parametric_mean_only", {"par_prior": False, "mean_only": True}),
        ("reference_batch", {"ref_batch": 1}),
        ("covariates", {"covar_mod": COMBAT["covariates_input"]}),
    ],
)
def test_combat_equals_neurocombat(name, options):
    np.testing.assert_allclose(
        quant.combat(COMBAT["data"], COMBAT["batch"], **options), COMBAT[name], atol=3e-5, rtol=0
    )


@pytest.mark.parametrize("options", [{}, {"par_prior": False}, {"covar_mod": np.arange(20) % 2}])
def test_combat_treats_a_missing_sample_as_an_absent_one(rng, options):
    data = rng.normal(size=(30, 20)) + BATCH
    data[:, -1] = np.nan
    shorter = {key: value[:-1] if key == "covar_mod" else value for key, value in options.items()}
    corrected = quant.combat(data, BATCH, **options)
    np.testing.assert_allclose(corrected[:, :-1], quant.combat(data[:, :-1], BATCH[:-1], **shorter), atol=1e-9)
    assert np.isnan(corrected[:, -1]).all()


def test_combat_leaves_alone_what_it_cannot_estimate(rng):
    data = rng.normal(size=(30, 20)) + BATCH
    data[0], data[1, 10:] = 3.3 + BATCH, np.nan
    np.testing.assert_allclose(quant.combat(data, BATCH)[:2], data[:2])


def test_combat_refuses_a_covariate_that_is_the_batch(rng):
    with pytest.raises(OspreyError, match="confounded"):
        quant.combat(rng.normal(size=(30, 20)), BATCH, covar_mod=BATCH)


@pytest.mark.parametrize("references", [1, 3])
def test_anchoring_keeps_biology_that_is_confounded_with_the_batch(rng, references):
    is_reference = np.arange(20) % 10 < references
    data = rng.normal(0, 0.03, (200, 20)) + rng.normal(0, 1, (200, 1)) * BATCH + 2 * BATCH * ~is_reference
    corrected = quant.combat_reference_anchored(data, BATCH, is_reference)[:, ~is_reference].reshape(200, 2, -1).mean(2)
    assert np.median(np.abs(corrected[:, 1] - corrected[:, 0] - 2)) < 0.2


def test_lowess_equals_statsmodels():
    x, y = np.array(LOWESS["x"]), np.array(LOWESS["y"])
    anchors, fits = lowess(x, y[:, None], 0.3)
    np.testing.assert_allclose(np.interp(x, anchors, fits[:, 0]), LOWESS["fit"], atol=1e-7)


def test_rt_lowess_removes_a_tilt_despite_missing_values_and_times(rng):
    rt = rng.uniform(0, 60, 2000)
    data = rng.normal(15, 1, (2000, 1)) + np.outer(rt / 60, [0, 1, -1])
    data[::50, 1], rt[1] = np.nan, np.nan
    corrected = quant.rt_lowess_normalize(data, rt)
    assert np.nanmax(np.abs(corrected[2:] - corrected[2:, :1])) < 0.06
    assert np.array_equal(np.isnan(corrected), np.isnan(data))


def test_a_spline_from_the_references_corrects_the_held_out_samples(rng):
    rt = rng.uniform(0, 1, 100)
    data = rng.normal(15, 1, (100, 1)) + np.outer(rt**3 - rt, BATCH)
    assert np.ptp(quant.rt_correction_from_reference(data, rt, np.arange(20) % 10 == 0, BATCH), axis=1).max() < 1e-9


def test_median_ratios_are_not_misled_by_features_that_one_sample_lacks(rng):
    data = rng.normal(15, 2, (200, 1)) + np.array([0, 1, -1])
    data[:30, 1], data[data[:, 2] < 13, 2] = 0, np.nan
    normalized = quant.median_ratio_normalize(data)[30:]
    assert np.nanmax(np.abs(normalized - normalized[:, :1])) < 0.01


def test_quantile_normalisation_gives_the_textbook_answer():
    normalized = quant.quantile_normalize([[5, 4, 3], [2, 1, 4], [3, 4, 6], [4, 2, 8]])
    np.testing.assert_allclose(normalized, np.array([[34, 31, 12], [12, 12, 18], [18, 31, 28], [28, 18, 34]]) / 6)


@pytest.mark.parametrize("optimize", [False, True])
def test_vsn_makes_a_diluted_sample_equal_to_its_original(rng, optimize):
    normalized = quant.vsn_normalize(rng.normal(3, 2, (301, 1)) + np.array([0, 2]), optimize)
    np.testing.assert_allclose(normalized[:, 0], normalized[:, 1], atol=0.05)
    assert optimize or np.median(normalized[:, 0]) == pytest.approx(np.arcsinh(1))


@pytest.mark.parametrize("method", ["iqr", "fold_median"])
def test_only_low_samples_are_outliers(method):
    data = np.log2([[100, 104, 98, 101, 99, 103, 2, 5000]])
    assert np.flatnonzero(quant.low_signal_samples(data, Outliers(method=method))).tolist() == [6]


def test_batches_start_after_long_pauses_but_never_hold_one_sample():
    minutes = np.cumsum([0, *[30] * 5, 600, *[30] * 5, 200])
    assert quant.estimate_batches(minutes[::-1]).tolist() == [1] * 7 + [0] * 6


@pytest.mark.parametrize(
    ("method", "batches"), [("fixed", [0, 0, 0, 1, 1]), ("auto", [0, 0, 0, 1, 1]), ("gap", [0] * 5)]
)
def test_even_times_are_divided_only_on_request(method, batches):
    assert quant.estimate_batches(np.arange(5), BatchEstimation(method, 2)).tolist() == batches


def test_a_correction_that_helps_only_the_references_fails_its_check(rng):
    types, before = np.repeat(["reference", "qc"], 10), rng.normal(0, 0.3, (100, 20))
    before[:, 10:] += rng.normal(0, 1, (100, 1))
    overfitted = np.where(types == "reference", before / 4, before)
    assert "overfitting" in quant.validate_correction(before, overfitted, types).warnings[0]
    assert quant.validate_correction(before, (before + before.reshape(100, 2, 10).mean(2)[:, BATCH]) / 2, types).passed
