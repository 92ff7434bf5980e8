"""Mass errors against known curves."""

import numpy as np
import pytest

from osprey_gpu.engine.calibration import MassCalibration
from osprey_gpu.engine.mass_fit import fit_mass_errors

WIDE = MassCalibration("ppm", 60)
CURVES = {
    "plane": lambda mz, rt: 2 + 0.004 * mz - 0.05 * rt,
    "far off": lambda mz, rt: -45 + 0 * mz,
    "bent in m/z": lambda mz, rt: 3e-5 * (mz - 700) ** 2,
    "warming up": lambda mz, rt: 8 * np.exp(-rt / 20),
    "one step": lambda mz, rt: 25.0 * (rt > 31),
    "there and back": lambda mz, rt: 0.003 * mz - 12.0 * ((rt > 20) & (rt < 45)),
}


def points(count, seed=0):
    return np.random.default_rng(seed).uniform([400, 0], [1200, 60], (count, 2)).T


@pytest.mark.parametrize("name", CURVES)
def test_a_known_curve_is_recovered_through_a_fifth_of_outliers(name):
    rng, (mz, rt), probe = np.random.default_rng(1), points(4000), points(1000, seed=2)
    noise = np.where(rng.random(len(mz)) < 0.2, rng.uniform(-30, 30, len(mz)), rng.normal(0, 1, len(mz)))
    fitted = fit_mass_errors(WIDE, mz, rt, CURVES[name](mz, rt) + noise)
    assert np.quantile(np.abs(fitted.error(*probe) - CURVES[name](*probe)), 0.98) < 0.5


def test_outliers_on_one_side_hardly_move_the_fit():
    rng, (mz, rt) = np.random.default_rng(0), points(3000)
    noise = np.where(rng.random(len(mz)) < 0.2, rng.uniform(0, 30, len(mz)), rng.normal(0, 0.5, len(mz)))
    fitted = fit_mass_errors(WIDE, mz, rt, CURVES["plane"](mz, rt) + noise)
    assert np.mean(np.abs(fitted.error(mz, rt) - CURVES["plane"](mz, rt))) < 0.1  # a mean would be off by 3


@pytest.mark.parametrize("count", [30, 300, 3000])
def test_noise_alone_is_given_no_shape(count):
    (mz, rt), sd = points(count), 2
    fitted = fit_mass_errors(WIDE, mz, rt, np.random.default_rng(count).normal(5, sd, count))
    assert np.sqrt(np.mean((fitted.error(mz, rt) - 5) ** 2)) < 5 * sd / np.sqrt(count)


def test_a_handful_of_points_changes_nothing():
    assert fit_mass_errors(WIDE, *points(5), np.full(5, 9.0)) == WIDE
