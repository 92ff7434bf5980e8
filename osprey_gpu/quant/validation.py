"""Checks on the samples: failed injections, and whether a correction helped the controls without overfitting."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from osprey_gpu.quant import stats
from osprey_gpu.quant.settings import Outliers

CONTROL_TYPES = ("reference", "qc")
CV_TOLERANCE = 0.1  # a smaller relative change of a median CV is no evidence


@dataclass(frozen=True)
class Validation:
    """Median CVs as fractions; NaN with fewer than two such samples."""

    reference_cv_before: float
    reference_cv_after: float
    qc_cv_before: float
    qc_cv_after: float
    pca_distance_ratio: float  # between the reference and the QC samples, after over before
    warnings: tuple[str, ...]

    @property
    def passed(self) -> bool:
        return not self.warnings


def validate_correction(before: ArrayLike, after: ArrayLike, sample_types: ArrayLike) -> Validation:
    """Compare log2 [feature, sample] values. The QC samples are the held-out check on what the references taught."""
    stages, types = [np.asarray(values, dtype=float) for values in (before, after)], np.asarray(sample_types)
    reference, qc = ([float(stats.median(cvs(values, types == kind))) for values in stages] for kind in CONTROL_TYPES)
    reference_gain, qc_gain = (1 - new / old if old > 0 else np.nan for old, new in (reference, qc))
    distances = [_control_distance(values, types) for values in stages]
    distance_ratio = distances[1] / distances[0] if distances[0] > 0 else np.nan
    warnings = [
        f"the median CV of the {name} samples rose from {old:.1%} to {new:.1%}"
        for name, (old, new), gain in (("reference", reference, reference_gain), ("QC", qc, qc_gain))
        if gain < -CV_TOLERANCE
    ]
    if reference_gain > CV_TOLERANCE and reference_gain > 2 * qc_gain:
        gains = f"by {reference_gain:.0%} in the references but by {qc_gain:.0%} in the QC samples"
        warnings.append(f"the CV fell {gains}, which suggests overfitting")
    if distance_ratio < 0.5:
        warnings.append(f"the QC and reference samples moved {1 - distance_ratio:.0%} closer: differences may be lost")
    return Validation(reference[0], reference[1], qc[0], qc[1], distance_ratio, tuple(warnings))


def cvs(values: np.ndarray, samples: np.ndarray) -> np.ndarray:
    """Each feature's CV on the linear scale, among the chosen samples."""
    return stats.cv(np.exp2(values[:, samples]))


def principal_components(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The samples' first two scores, and their shares of the variance. A missing value sits at its feature's mean."""
    centred = np.nan_to_num(values - stats.mean(values)[:, None], copy=False)
    variances, vectors = np.linalg.eigh(centred.T @ centred)
    variances, vectors = np.maximum(variances[::-1], 0), vectors[:, ::-1][:, :2]
    vectors = vectors * np.sign(vectors[np.abs(vectors).argmax(0), np.arange(vectors.shape[1])])
    absent = 2 - vectors.shape[1]
    shares = np.nan_to_num(stats.ratio(variances[:2], variances.sum()))
    return np.pad(vectors * np.sqrt(variances[:2]), ((0, 0), (0, absent))), np.pad(shares, (0, absent))


def low_signal_samples(data: ArrayLike, settings: Outliers | None = None) -> np.ndarray:
    """Mark the samples of log2 [peptide, sample] values whose median is too low on the linear scale."""
    settings = settings or Outliers()
    medians = np.nan_to_num(stats.median(np.exp2(np.asarray(data, dtype=float)), 0))
    lower, middle, upper = np.percentile(medians, [25, 50, 75])
    if settings.method == "fold_median":
        return medians < settings.fold_threshold * middle
    return medians < lower - settings.iqr_multiplier * (upper - lower)


def _control_distance(values: np.ndarray, types: np.ndarray) -> float:
    if not all(kind in types for kind in CONTROL_TYPES):
        return np.nan
    controls = np.isin(types, CONTROL_TYPES)
    scores, is_qc = principal_components(values[:, controls])[0], types[controls] == "qc"
    return float(np.linalg.norm(scores[is_qc].mean(0) - scores[~is_qc].mean(0)))
