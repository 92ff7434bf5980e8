"""Training the classifier of peaks, and choosing each entry's peak."""

import logging
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
from threadpoolctl import threadpool_limits

from osprey_gpu.backend.features import COLUMN, FEATURE_NAMES
from osprey_gpu.fdr.discriminant import train_discriminant
from osprey_gpu.fdr.network import Layers, forward, train_network
from osprey_gpu.fdr.qvalues import best_of_groups, competition_q_values
from osprey_gpu.fdr.svm import train_svm
from osprey_gpu.library.packed import Library
from osprey_gpu.search.borrowing import borrowed_share
from osprey_gpu.search.calibration import Calibration
from osprey_gpu.search.peak_model import PeakModel, fold_of
from osprey_gpu.search.peaks import Peaks

log = logging.getLogger(__name__)

FOLDS = 3
POOL_ROWS = 400_000
LINEAR_ROWS = 30_000
NETWORK_TARGETS = 1_500  # confident ones; with fewer, a linear model does better
MAX_BORROWED = 0.4

__all__ = ["PeakModel", "choose_peaks", "train", "training_sample"]


def _draw(library: Library, entry: np.ndarray, salt: int) -> np.ndarray:
    """From 0 to 1, and the same for a target and its decoy."""
    mixed = (library.target[entry].astype(np.uint64) + np.uint64(salt)) * np.uint64(0x9E3779B97F4A7C15)
    return (mixed >> np.uint64(40)) / 2**24


def training_sample(peaks: Peaks, library: Library, runs: int) -> Peaks:
    """This run's share of the pool that the classifier is trained on."""
    share = POOL_ROWS / runs / max(len(peaks), 1)
    return peaks if share >= 1 else peaks.take(np.flatnonzero(_draw(library, peaks.entry, len(peaks)) < share))


@dataclass(frozen=True)
class _Pool:
    peaks: Peaks
    is_decoy: np.ndarray
    pair: np.ndarray  # a target and its decoy in one run
    fold: np.ndarray
    draw: np.ndarray

    def some(self, rows: np.ndarray, limit: int) -> np.ndarray:
        return rows[self.draw[rows] < limit / max(len(rows), 1)]

    def winners(self, rows: np.ndarray, scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The best peak of each pair, as indices into `rows`, and their q-values."""
        best = best_of_groups(scores, self.pair[rows], prefer=self.is_decoy[rows])
        return best, competition_q_values(scores[best], self.is_decoy[rows[best]], np.arange(len(best)))


def train(samples: Sequence[Peaks], library: Library, method: str, seed: int, threads: int) -> PeakModel:
    """`auto` takes the network or the SVM by how many targets a quick linear model passes, never by their results."""
    if method == "simple":
        weights = np.eye(len(FEATURE_NAMES), 1, -COLUMN["fragment_coelution_sum"], np.float32)
        return PeakModel(method, [[(weights, np.array([-7.5], np.float32))]], {"fragment_coelution_sum": 1.0})
    peaks = samples[0] if len(samples) == 1 else Peaks.concatenate(samples)
    run = np.repeat(np.arange(len(samples)), [len(sample) for sample in samples])
    pair = np.unique(run * len(library) + library.target[peaks.entry], return_inverse=True)[1]
    fold = fold_of(library, peaks.entry, FOLDS)
    pool = _Pool(peaks, library.is_decoy[peaks.entry], pair, fold, _draw(library, peaks.entry, seed))
    with threadpool_limits(1, "blas"), ThreadPoolExecutor(threads) as workers:
        training = [np.flatnonzero(fold != number) for number in range(FOLDS)]
        seeds = list(workers.map(lambda rows: _discriminant(pool, rows), training))
        confident = sum(np.count_nonzero(q <= 0.01) for _, _, _, q in seeds) / (FOLDS - 1)
        use_network = method == "auto" and confident >= NETWORK_TARGETS
        fit = _network if use_network else _svm
        folds = list(workers.map(lambda k: fit(pool, training[k], seeds[k], seed + k), range(FOLDS)))
        return PeakModel("neural network" if use_network else "SVM", folds, _importance(pool, folds[0]))


Seed = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]


def _discriminant(pool: _Pool, rows: np.ndarray) -> Seed:
    some = pool.some(rows, LINEAR_ROWS)
    start = np.zeros(len(FEATURE_NAMES))
    start[[COLUMN["correlation_weighted"], COLUMN["library_cosine_coeluting"], COLUMN["cwt_score"]]] = 1, 1, 0.1
    weights = train_discriminant(pool.peaks.feature_matrix(some), pool.is_decoy[some], pool.pair[some], start)
    parts = np.array_split(rows, 1 + len(rows) // 4096)
    scores = np.concatenate([pool.peaks.feature_matrix(part) @ weights.astype(np.float32) for part in parts])
    return weights, scores, *pool.winners(rows, scores)


def _network(pool: _Pool, rows: np.ndarray, seeded: Seed, seed: int) -> Layers:
    """Likely targets against all decoy peaks and the other peaks of sure targets."""
    _, scores, best, q = seeded
    is_target = ~pool.is_decoy[rows[best]]
    sure = np.isin(pool.pair[rows], pool.pair[rows[best[is_target & (q <= 0.01)]]])
    sure[best] = False
    positive, negative = best[is_target & (q <= 0.15)], np.flatnonzero(pool.is_decoy[rows] | sure)
    # Most examples are far from the boundary and teach little.
    thinned = np.random.default_rng(seed).random(len(rows)) < 0.2
    positive = positive[thinned[positive] | (scores[positive] < np.quantile(scores[positive], 0.4))]
    negative = negative[thinned[negative] | (scores[negative] > np.quantile(scores[negative], 0.75))]
    examples = rows[np.r_[positive, negative]]
    return train_network(pool.peaks.feature_matrix(examples), np.arange(len(examples)) < len(positive), seed)


def _svm(pool: _Pool, rows: np.ndarray, seeded: Seed, seed: int) -> Layers:
    rows = pool.some(rows, 4 * LINEAR_ROWS)
    features, is_decoy = pool.peaks.feature_matrix(rows), pool.is_decoy[rows]
    weights = seeded[0]
    if is_decoy.any() and not is_decoy.all():
        weights = train_svm(features, is_decoy, pool.pair[rows], seed=seed, initial=weights).weights
    return _on_common_scale(pool, rows, features, weights.astype(np.float32))


def _on_common_scale(pool: _Pool, rows: np.ndarray, features: np.ndarray, weights: np.ndarray) -> Layers:
    """The folds' scores are pooled, so each is scaled by its decoys: their median at -6, their 99th percentile at 0."""
    scores = features @ weights
    best, _ = pool.winners(rows, scores)
    decoys = scores[best[pool.is_decoy[rows[best]]]]
    median, high = np.quantile(decoys, [0.5, 0.99]) if len(decoys) >= 10 else (0.0, 6.0)
    scale = 6 / max(high - median, 1e-6)
    return [((weights * scale).astype(np.float32)[:, None], np.array([-high * scale], np.float32))]


def _importance(pool: _Pool, layers: Layers) -> dict[str, float]:
    features = pool.peaks.feature_matrix(pool.some(np.arange(len(pool.fold)), 300))
    if len(features) == 0:
        return {}
    before, steps = forward(layers, features), np.diag(features.std(axis=0))
    changes = [float(np.mean(forward(layers, features + step) - before)) for step in steps]
    return dict(zip(FEATURE_NAMES, changes, strict=True))


def choose_peaks(peaks: Peaks, scores: np.ndarray, library: Library, calibration: Calibration) -> np.ndarray:
    """The best peak of each entry, of those that do not just borrow another's fragments.

    Only scores decide who lends and who is tested, so decoys are treated exactly as targets.
    """
    best = best_of_groups(scores, peaks.entry)
    entry = peaks.entry[best]
    q = competition_q_values(scores[best], library.is_decoy[entry], library.target[entry])
    lending, tested = (scores[best[q <= level]].min(initial=np.inf) for level in (0.02, 0.15))
    rows = np.flatnonzero(scores >= tested)
    lends = np.isin(rows, best) & (scores[rows] >= lending)
    kept = np.ones(len(peaks), bool)
    kept[rows] = borrowed_share(peaks, rows, lends, scores, library, calibration) <= MAX_BORROWED
    rows = np.flatnonzero(kept)
    return rows[best_of_groups(scores[rows], peaks.entry[rows])]
