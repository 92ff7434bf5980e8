"""Fit the classifier's built-in weights to runs of the project's own simulator, and write them into the package.

    python training/start_weights.py

They rank peaks before anything is learned from a run, so they are fitted to peaks that were found both with wide
tolerances and after calibration, on several kinds of instrument.
"""

import json
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit

from osprey_gpu.backend.features import FEATURE_NAMES
from osprey_gpu.backend.host import cpu_backend
from osprey_gpu.backend.stages import Detection
from osprey_gpu.demo.design import CROWDED
from osprey_gpu.demo.synthetic import write_experiment
from osprey_gpu.engine.calibrate import WHOLE_RUN_MINUTES, WIDE, calibrate
from osprey_gpu.engine.device_run import DeviceRun
from osprey_gpu.engine.extraction import Extractor
from osprey_gpu.engine.settings import SearchSettings
from osprey_gpu.engine.sources import DeviceCatalogue, LibrarySource
from osprey_gpu.engine.start_weights import WEIGHTS_FILE
from osprey_gpu.library.load import open_library
from osprey_gpu.library.settings import LibrarySettings
from osprey_gpu.spectra.reader import read_run

COMMON = CROWDED | {"runs": 1, "peptides": 6000, "mz_range": (500, 550), "from_fasta": True, "median_height": 350}
DESIGNS = [
    {"gradient_minutes": 8},
    {"staggered": True, "cycle_seconds": 3.0, "background_fraction": 6},
    {"cycle_seconds": 1.0, "noise_peaks": 50, "window_width_mz": 10, "background_fraction": 2},
    {"unit_resolution": True, "window_width_mz": 5, "gradient_minutes": 12, "median_height": 1200, "noise_peaks": 150},
]
# The features whose direction is plain on any instrument.
FOR = ("cwt_score", "cwt_contrast", "cwt_margin", "surprise", "surprise_fitted", "n_sustained", "heavy_ion_evidence")
FOR += ("y_ion_evidence", "best_correlation_tight", "library_cosine_coeluting", "library_cosine_sustained")
FOR += ("median_polish_cosine", "scan_balance", "heavy_correlation", "ms1_correlation_tight", "ms1_isotope_cosine")
FOR += ("ms1_precursor_coelution", "ms1_heavy_1_correlation")
AGAINST = ("abs_rt_deviation", "apex_scatter", "intensity_misfit", "missing_signal", "point_mass_error", "light_share")
AGAINST += ("light_correlation", "ms1_light_correlation", "ms1_point_mass_error", "background")
RIDGE = 0.01  # spreads the weight over all that agree, so that the model carries over to real runs


def examples(design: dict, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """The features of one run's true peaks and decoy peaks, and which are true."""
    with tempfile.TemporaryDirectory() as folder:
        experiment = write_experiment(Path(folder), seed=seed, **COMMON | design)
        catalogue, library = open_library(experiment.library, LibrarySettings())
        run = DeviceRun(read_run(experiment.runs[0], 1), cpu_backend(1))
    entries = np.arange(len(catalogue), dtype=np.int32)
    truth = experiment.truth.to_pydict()
    apex_of = dict(zip(zip(truth["sequence"], truth["charge"], strict=True), truth["apex_rt"], strict=True))
    precursors = zip(catalogue.sequences(entries).to_pylist(), catalogue.charge.tolist(), strict=True)
    apex_rt = np.array([apex_of.get(precursor, np.nan) for precursor in precursors])

    source = LibrarySource(DeviceCatalogue(catalogue, run.backend), library)
    narrow = calibrate(run, source, entries[: catalogue.targets], SearchSettings(), None).extractor
    tolerance = WIDE[run.unit_resolution].value
    masses = {level: replace(getattr(narrow.calibration, level), tolerance=tolerance) for level in ("ms1", "ms2")}
    times = dict.fromkeys(("rt_tolerance_minutes", "rt_sd_minutes"), WHOLE_RUN_MINUTES)
    wide = Extractor(run, source, replace(narrow.calibration, **masses, **times))
    features, labels = [], []
    for extractor in (narrow, wide):
        peaks = extractor.detect(entries, Detection(1, min_hits=3))
        is_true = np.abs(peaks.apex_rt - apex_rt[peaks.entry]) <= 2 * experiment.design.peak_sigma_seconds / 60
        rows = np.flatnonzero(is_true | catalogue.is_decoy[peaks.entry])
        features.append(peaks.feature_matrix(rows))
        labels.append(is_true[rows])
    return np.concatenate(features), np.concatenate(labels)


def fit(features: np.ndarray, is_true: np.ndarray) -> np.ndarray:
    """Logistic regression in which each feature may count only in its own direction.

    Left free, weights of opposite signs cancel in ways that hold for the simulator alone.
    """
    sd = features.std(axis=0)
    scale = np.where(sd > 0, 1 / np.maximum(sd, 1e-9), 0)
    scale *= np.isin(FEATURE_NAMES, FOR).astype(int) - np.isin(FEATURE_NAMES, AGAINST)
    design = np.c_[(features - features.mean(axis=0)) * scale, np.ones(len(features))]

    def loss(weights: np.ndarray) -> tuple[float, np.ndarray]:
        log_odds, shrunk = design @ weights, np.append(weights[:-1], 0)
        value = np.mean(np.logaddexp(0, log_odds) - is_true * log_odds) + RIDGE / 2 * shrunk @ shrunk
        return value, design.T @ (expit(log_odds) - is_true) / len(design) + RIDGE * shrunk

    bounds = [(0, None)] * features.shape[1] + [(None, None)]
    return minimize(loss, np.zeros(design.shape[1]), jac=True, bounds=bounds).x[:-1] * scale


def main() -> None:
    parts = [examples(design, seed) for seed, design in enumerate(DESIGNS, start=1)]
    features, is_true = map(np.concatenate, zip(*parts, strict=True))
    weights = fit(features, is_true)
    by_name = {name: round(float(weight), 3) for name, weight in zip(FEATURE_NAMES, weights, strict=True) if weight}
    WEIGHTS_FILE.write_text(json.dumps(by_name, indent=0) + "\n", encoding="utf-8")
    print(f"Fitted to {is_true.sum():,} true peaks and {(~is_true).sum():,} decoys; wrote {WEIGHTS_FILE}")


if __name__ == "__main__":
    main()
