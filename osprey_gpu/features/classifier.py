"""The SVM that learns from internal identifications which candidates of external ones to believe."""

import logging
from concurrent.futures import ThreadPoolExecutor
from itertools import product
from warnings import catch_warnings, simplefilter

import numpy as np
import pyarrow as pa
from sklearn import config_context
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LogisticRegression
from sklearn.svm import SVC

from osprey_gpu.errors import OspreyError
from osprey_gpu.features.candidates import Candidates
from osprey_gpu.features.selection import is_offset
from osprey_gpu.features.settings import FeatureSettings

log = logging.getLogger(__name__)
_LOG_SCALED = ("peak_apices_sum", "sn_ratio", "var_xcorr_coelution", "rt_delta")
_STRATUM = 10  # neighbours in intensity among which the classes are balanced
_GRID_SAMPLES = 600  # enough to choose two parameters; the cost grows with the square


def classify(candidates: Candidates, settings: FeatureSettings, threads: int) -> pa.Table:
    """Give every candidate a probability, out of fold if it was trained on. Returns the grid's accuracies."""
    rng, folds = np.random.default_rng(settings.seed), max(settings.svm_folds, 2)
    predictors, positive = _predictors(candidates, settings), candidates.values["feature_class"] == "positive"
    rows = _training_rows(candidates, folds, settings, rng)
    gammas = settings.svm_log2_gamma if settings.svm_kernel == "RBF" else (0.0,)
    grid = list(product(settings.svm_log2_c, gammas))

    def model(log2_c: float, log2_gamma: float, x: np.ndarray, y: np.ndarray) -> SVC:
        return SVC(
            C=2**log2_c,
            gamma=2**log2_gamma,
            kernel=settings.svm_kernel.lower(),
            tol=settings.svm_epsilon,
            cache_size=settings.svm_cache_mb,
            shrinking=not settings.svm_no_shrinking,
            max_iter=100 * len(y) + 10_000,  # a large C can take minutes to converge, and then loses anyway
        ).fit(x, y)

    def out_of_fold(point: tuple[float, float], among: np.ndarray) -> np.ndarray:
        x, y, decision = predictors[among], positive[among], np.zeros(len(among))
        fold = _rank_in_class(y) % folds  # the rows come shuffled
        with config_context(assume_finite=True, skip_parameter_validation=True):  # checks cost more than small fits
            for test in fold == np.arange(folds)[:, None]:
                decision[test] = model(*point, x[~test], y[~test]).decision_function(x[test])
        return decision

    sample = _subsample(rows, positive, _GRID_SAMPLES, folds, rng)
    with catch_warnings(), ThreadPoolExecutor(threads) as pool:
        simplefilter("ignore", ConvergenceWarning)
        accuracy = list(pool.map(lambda point: np.mean((out_of_fold(point, sample) > 0) == positive[sample]), grid))
        best = grid[int(np.argmax(accuracy))]
        decision = model(*best, predictors[rows], positive[rows]).decision_function(predictors)
        decision[rows] = out_of_fold(best, rows)
    decision = (decision / (decision[rows].std() or 1))[:, None]
    probability = LogisticRegression(C=10).fit(decision[rows], positive[rows]).predict_proba(decision)[:, 1]
    candidates.quality = probability
    candidates.values |= {"predicted_class": (probability > 0.5).astype(int), "predicted_probability": probability}
    log.info(
        "The SVM, trained on %d candidates, is right on %.0f%% in cross-validation", len(rows), 100 * max(accuracy)
    )
    log2_c, log2_gamma = zip(*grid, strict=True)
    return pa.table({"log2_C": log2_c, "log2_gamma": log2_gamma, "performance": accuracy})


def _predictors(candidates: Candidates, settings: FeatureSettings) -> np.ndarray:
    """The chosen scores and rt_delta, each scaled to lie between 0 and 1."""
    asked = [name for name in map(str.strip, settings.svm_predictors.split(",")) if name]
    numeric = {name for name, column in candidates.values.items() if column.dtype != object}
    if unknown := [name for name in asked if name not in numeric]:
        log.warning("-svm:predictors: the candidates have no score %s", ", ".join(unknown))
    if len(unknown) == len(asked):
        raise OspreyError("-svm:predictors names no score that the candidates have")
    columns = [
        np.log1p(np.abs(candidates.values[name])) if name in _LOG_SCALED else candidates.values[name]
        for name in dict.fromkeys([*asked, "rt_delta"])
        if name in numeric
    ]
    matrix = np.nan_to_num(np.column_stack(columns).astype(float), posinf=0, neginf=0)
    return (matrix - matrix.min(axis=0)) / np.maximum(np.ptp(matrix, axis=0), 1e-30)


def _training_rows(
    candidates: Candidates, folds: int, settings: FeatureSettings, rng: np.random.Generator
) -> np.ndarray:
    label = candidates.values["feature_class"]
    positive = label == "positive"
    rows = np.flatnonzero((positive | (label == "negative")) & ~is_offset(candidates))
    negatives, positives = np.bincount(positive[rows], minlength=2)
    if min(negatives, positives) < folds:
        raise OspreyError(
            f"the internal identifications give {positives} positive and {negatives} negative candidates, but the SVM "
            f"needs {folds} of each; lower -svm:xval, widen -extract:rt_window or leave out -id_ext"
        )
    if not settings.svm_no_selection:
        matched = _matched_by_intensity(rows, positive, candidates.intensity, rng)
        if len(matched) >= 4 * folds:
            rows = matched
        else:
            log.warning("Too few positive and negative candidates are alike in intensity; the SVM trains on all")
    return _subsample(rows, positive, settings.svm_samples or len(rows), folds, rng)


def _matched_by_intensity(
    rows: np.ndarray, positive: np.ndarray, intensity: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Equal numbers of both classes at every intensity, so that the SVM does not just learn that weak is wrong."""
    rows = rows[np.argsort(intensity[rows], kind="stable")]
    kept: list[int] = []
    for stratum in np.array_split(rows, max(len(rows) // _STRATUM, 1)):
        stratum = rng.permutation(stratum)
        for pair in zip(stratum[positive[stratum]], stratum[~positive[stratum]], strict=False):
            kept += pair
    return np.sort(np.array(kept, np.intp))


def _subsample(rows: np.ndarray, positive: np.ndarray, size: int, folds: int, rng: np.random.Generator) -> np.ndarray:
    """`size` random rows in random order, with enough of each class for every fold."""
    rows = rng.permutation(rows)
    return rows[np.argsort(_rank_in_class(positive[rows]) > folds, kind="stable")][: max(size, 2 * folds)]


def _rank_in_class(positive: np.ndarray) -> np.ndarray:
    return np.where(positive, np.cumsum(positive), np.cumsum(~positive))
