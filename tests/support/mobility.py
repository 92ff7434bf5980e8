"""Giving a simulated run an ion mobility."""

from dataclasses import replace

import numpy as np

from osprey_gpu.backend.host import cpu_backend
from osprey_gpu.engine.sources import DeviceCatalogue, open_source
from osprey_gpu.spectra.run import MOBILITY_STEPS

LOW, HIGH = 0.6, 1.5
STEP = (HIGH - LOW) / MOBILITY_STEPS
ION_SD = 0.005
OFFSET = 0.03  # of the run from the predictor and the library


def true_mobilities(simulated):
    """Of each entry, and its target's for a decoy: near the predicted one, as a real one is."""
    catalogue = simulated.catalogue
    predicted = open_source(DeviceCatalogue(catalogue, cpu_backend(1)), None, None).mobilities(catalogue.target)
    return (predicted * np.random.default_rng(0).normal(1, 0.01, len(catalogue))[catalogue.target] + OFFSET).astype(
        "f4"
    )


def with_mobility(simulated, mobility):
    """The ions of each precursor that is present lie at its mobility, and all other peaks anywhere."""
    run, catalogue, rng = simulated.run, simulated.catalogue, np.random.default_rng(1)
    present = np.flatnonzero(np.isfinite(simulated.apex_rt)).astype(np.int32)
    scan, values = scan_of_peaks(run), rng.uniform(LOW, HIGH, len(run.peaks))
    rt, window = run.rt_minutes[scan], run.window[scan]
    for entry, fragments in zip(present, simulated.library.fragments(present), strict=True):
        precursor_mz, used = catalogue.precursor_mz[entry], fragments["mz"] > 0
        isolates = (run.windows.low_mz <= precursor_mz) & (precursor_mz < run.windows.high_mz)
        eluting = np.flatnonzero(np.abs(rt - simulated.apex_rt[entry]) < 0.2)
        isotopes = precursor_mz + np.arange(3) * 1.00335 / catalogue.charge[entry]
        for windows, mz in ((isolates, fragments["mz"][used]), (run.windows.ms_level == 1, isotopes)):
            peaks = eluting[windows[window[eluting]]]
            peaks = peaks[(np.abs(run.mz[peaks, None] / mz - 1) < 1e-5).any(axis=1)]
            values[peaks] = rng.normal(mobility[entry], ION_SD, len(peaks))
    everywhere = np.ones(len(run.windows.ms_level), np.float32)
    windows = replace(run.windows, low_mobility=LOW * everywhere, high_mobility=HIGH * everywhere)
    steps = np.rint((values - LOW) / STEP).astype(np.uint8)
    return replace(run, windows=windows, mobility=steps, mobility_range=(LOW, HIGH))


def scan_of_peaks(run):
    assert (run.first_peak == np.cumsum(run.peak_count) - run.peak_count).all()
    return np.repeat(np.arange(len(run.window)), run.peak_count)


def with_twins(run, steps, gain):
    """Every peak once more, so many steps of mobility higher. `gain` is a number, or one for each peak."""
    peaks, mobility = run.peaks.repeat(2, axis=0), run.mobility.repeat(2)
    peaks[1::2, 1] *= gain
    mobility[1::2] += np.uint8(steps)
    return replace(run, peaks=peaks, mobility=mobility, first_peak=2 * run.first_peak, peak_count=2 * run.peak_count)
