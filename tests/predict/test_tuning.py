"""Tuning learns a known truth, and never from the peptides that it then predicts."""

from types import SimpleNamespace

import numpy as np
import pytest

from osprey_gpu.backend.host import cpu_backend
from osprey_gpu.catalogue.packed_peptides import pack_peptides
from osprey_gpu.cpu_fallback.networks import SHAPES, activations
from osprey_gpu.descent import Schedule
from osprey_gpu.predict import Predictor, built_in, tune_fragments, tune_mobilities, tune_times
from osprey_gpu.predict.learning import descend
from osprey_gpu.predict.losses import spectrum_loss, value_loss
from osprey_gpu.predict.tokens import LETTERS
from support.predict import peptides_of, predict, random_sequences


def spectra_with_strong_b_ions(peptides, charge):
    """As from an instrument whose b ions are five times as strong as the built-in model has them."""
    fragments = predict("predict_fragments", peptides, charge)
    row, ion = np.nonzero(fragments["mz"])
    is_y, number = fragments["ion_type"][row, ion] == ord("y"), fragments["number"][row, ion]
    site = np.where(is_y, peptides.lengths[row] - number, number) - 1
    observed = np.full((len(peptides), 4, peptides.lengths.max() - 1), np.nan, np.float32)
    intensity = fragments["intensity"][row, ion] * np.where(is_y, 1e4, 5e4)
    observed[row, 2 * is_y + fragments["charge"][row, ion] - 1, site] = intensity
    return observed


def b_over_y(fragments):
    """Of each series' strongest ion, which does not depend on what else is among the twelve."""
    b, y = ((fragments["intensity"] * (fragments["ion_type"] == letter)).max(axis=1) for letter in b"by")
    return np.median(b / np.maximum(y, 1e-9))


@pytest.fixture(scope="module")
def few(digest):
    peptides, charge, fold = digest
    return peptides[0:150], charge[:150], fold[:150], spectra_with_strong_b_ions(peptides[0:150], charge[:150])


@pytest.fixture(scope="module")
def tuned(few):
    return tune_fragments(built_in(), *few, seed=1, learner=cpu_backend(1))


@pytest.mark.parametrize("name", SHAPES)
def test_the_gradient_is_that_of_finite_differences(name, few):
    shape, network, rng = SHAPES[name], getattr(built_in(), name), np.random.default_rng(0)
    chains, weights = network.chains(pack_peptides([few[0][0:7]]), few[1][:7]), network.weights[0].astype(float)
    observed, roots = rng.normal(0, 1, 7), rng.uniform(0.1, 1, (7, 48, shape.widths[-1]))

    def mean_loss(own_weights):
        sites, (*_, output) = activations(shape, own_weights, chains)
        if shape.is_pooled:  # of the logistic distribution
            return np.mean(2 * np.log(np.cosh((output[:, 0] - observed) / 2)))
        predicted, target = np.exp(output), roots[sites.peptide, sites.place]
        dots = [sites.of_peptides @ each.sum(axis=1) for each in (predicted * target, predicted**2, target**2)]
        return np.mean(1 - dots[0] / np.sqrt(dots[1] * dots[2]))

    def gradient_for_weights(descents):
        cpu_backend(1).descend(descents)
        return [descents[0].values["gradient"]]

    loss = value_loss(observed, 1.0) if shape.is_pooled else spectrum_loss(roots, shape.widths[-1], 0.7)
    learner, one_step = SimpleNamespace(descend=gradient_for_weights), Schedule(steps=1, batch=7, rate=0.0)
    slope = descend(learner, shape, weights, network.modifications, chains, np.arange(7), loss, one_step, rng)
    step = rng.normal(0, 1e-8, len(weights)) * (np.arange(len(weights)) < shape.size(len(LETTERS)))
    assert slope @ step == pytest.approx((mean_loss(weights + step) - mean_loss(weights - step)) / 2, rel=1e-3)


@pytest.mark.parametrize("kernel", ["sketch_fragments", "predict_fragments"])
def test_a_few_spectra_teach_an_instruments_habit(kernel, digest, tuned):
    before, after = (b_over_y(predict(kernel, *digest, predictor)) for predictor in (built_in(), tuned))
    assert 2.5 < after / before < 8


def test_a_fold_never_sees_its_own_spectra(few, tuned):
    peptides, charge, fold, observed = few
    changed = np.where((fold % 3 == 1)[:, None, None], observed[:, ::-1], observed)
    other = tune_fragments(built_in(), peptides, charge, fold, changed, seed=1, learner=cpu_backend(1))
    for name in ("sketch", "fragment"):
        is_same = (getattr(other, name).weights == getattr(tuned, name).weights).all(axis=1)
        assert is_same.tolist() == [False, True, False]


def test_the_result_depends_on_neither_threads_nor_storage(few, tuned):
    stored = tuned.to_bytes()
    assert tune_fragments(built_in(), *few, seed=1, learner=cpu_backend(3)).to_bytes() == stored
    restored = predict("predict_fragments", *few[:3], Predictor.from_bytes(stored))
    assert restored.tobytes() == predict("predict_fragments", *few[:3], tuned).tobytes()


@pytest.mark.parametrize("count", [0, 5, 150])
def test_nothing_is_learned_from_nothing(few, count):
    peptides, charge, fold, observed = (each[0:count] for each in few)
    predictor = tune_fragments(built_in(), peptides, charge, fold, observed * 0, 1, cpu_backend(1))
    predictor = tune_times(predictor, peptides, fold, np.zeros(count), np.full(count, np.nan), 1, cpu_backend(1))
    predictor = tune_mobilities(predictor, peptides, charge, fold, np.full(count, np.nan), 1, cpu_backend(1))
    for name, network in vars(predictor).items():
        assert (network.weights == getattr(built_in(), name).weights).all()


def test_a_new_modifications_shift_is_learned_despite_outliers_and_a_label_has_none():
    rng = np.random.default_rng(1)
    plain = [text[:4] + "W" + text[4:-1] + "K" for text in random_sequences(1200, rng)]
    modified = [text[:5] + "[+44.985]" + text[5:] for text in plain]
    heavy = [text + "[+8.014199]" for text in plain]
    peptides, fold = peptides_of(modified[:150] + heavy[150:500] + plain[500:]), np.arange(1200)
    observed = predict("predict_times", peptides) + 15 * (fold < 150) + rng.normal(0, 2, 1200)
    observed[::10] = rng.uniform(-20, 120, 120)
    predictor = tune_times(built_in(), peptides, fold, predict("predict_times", peptides), observed, 1, cpu_backend(1))
    light, shifted, labelled = (
        predict("predict_times", peptides_of(each), 2, fold, predictor) for each in (plain, modified, heavy)
    )
    assert np.median(shifted - light) == pytest.approx(15, abs=2)
    assert np.median(np.abs(light - predict("predict_times", peptides_of(plain)))) < 1.5
    assert (labelled == light).all()


@pytest.mark.parametrize("width", [2, 20, 40])
def test_a_slice_of_a_run_does_not_draw_other_peptides_into_it(width):
    rng = np.random.default_rng(2)
    peptides, fold = peptides_of(random_sequences(6000, rng)), np.arange(6000)
    before = predict("predict_times", peptides)
    true = before + rng.logistic(0, 3, 6000)
    seen = np.flatnonzero(np.abs(true - 50) < width / 2)[:700]
    predictor = tune_times(built_in(), peptides.take(seen), fold[seen], before[seen], true[seen], 1, cpu_backend(1))
    after = predict("predict_times", peptides, 2, fold, predictor)
    assert np.polyfit(before, after, 1)[0] == pytest.approx(1, abs=0.05)
    assert np.median(np.abs(after - true)) < 1.15 * np.median(np.abs(before - true))


def test_an_instruments_mobility_scale_is_learned(digest):
    peptides, charge, fold = digest
    true = predict("predict_mobilities", peptides, charge) * np.where(charge == 2, 1.03, 0.98)
    predictor = tune_mobilities(built_in(), peptides, charge, fold, true, 1, cpu_backend(1))
    assert np.median(np.abs(predict("predict_mobilities", *digest, predictor) / true - 1)) < 0.003
