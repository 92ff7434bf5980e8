"""Training the classifier of peaks, and choosing each entry's peak."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from osprey_gpu.backend.features import COLUMN, FEATURE_NAMES
from osprey_gpu.catalogue.table import AssayTable
from osprey_gpu.engine.borrowing import find_borrowers
from osprey_gpu.engine.calibration import Calibration
from osprey_gpu.engine.peak_model import CHUNK, PeakModel, fold_of
from osprey_gpu.engine.peaks import Peaks
from osprey_gpu.fdr import trainer
from osprey_gpu.fdr.discriminant import train_discriminant
from osprey_gpu.fdr.network import Layers, forward, train_network
from osprey_gpu.fdr.qvalues import best_of_groups, q_values
from osprey_gpu.fdr.svm import train_svm

FOLDS, FOLDS_OF_FEW = 3, 9  # with few targets each model needs nearly all of them, and is cheap
POOL_ROWS = 400_000
LINEAR_ROWS = 30_000
NETWORK_TARGETS = 1_500  # confident ones; with fewer, a linear model does better
MIN_EXAMPLES = 20  # of each class, to fit anything
SVM: dict[str, Any] = {
    "train_fdr": 0.03,
    "target_cost": 0.01,
    "decoy_cost": 0.01,
    "iterations": 3,
    "max_examples": 4_000,
}
FIRST_WEIGHTS = {"correlation_weighted": 1, "library_cosine_coeluting": 1, "sg_weighted_cosine": 0.5, "cwt_score": 0.1}
# With few examples, what these add is less than the error of their weights.
NOISY = [COLUMN[name] for name in FEATURE_NAMES if name.startswith("median_polish")]

__all__ = ["PeakModel", "choose_peaks", "likely_borrowers", "train", "training_sample"]


def _draw(library: AssayTable, entry: np.ndarray, salt: int) -> np.ndarray:
    """From 0 to 1, and the same for a target and its decoy."""
    mixed = (library.target[entry].astype(np.uint64) + np.uint64(salt)) * np.uint64(0x9E3779B97F4A7C15)
    return (mixed >> np.uint64(40)) / 2**24


def training_sample(peaks: Peaks, library: AssayTable, runs: int) -> Peaks:
    """This run's share of the pool that the classifier is trained on."""
    share = POOL_ROWS / runs / max(len(peaks), 1)
    return peaks if share >= 1 else peaks.take(np.flatnonzero(_draw(library, peaks.entry, len(peaks)) < share))


class _Ranked(NamedTuple):
    """Some rows of the pool under a linear model."""

    rows: np.ndarray
    weights: np.ndarray
    scores: np.ndarray
    winners: np.ndarray  # the best peak of each pair, as indices into `rows`
    q: np.ndarray  # of the winners


@dataclass(frozen=True)
class _Pool:
    peaks: Peaks
    is_decoy: np.ndarray
    pair: np.ndarray  # a target and its decoy in one run
    # An entry in one run. The linear models learn from every decoy: in a clean sample hardly any wins its pair.
    entry: np.ndarray
    draw: np.ndarray

    def some(self, rows: np.ndarray, limit: int) -> np.ndarray:
        return rows[self.draw[rows] < limit / max(len(rows), 1)]

    def ranked(self, rows: np.ndarray, weights: np.ndarray) -> _Ranked:
        weights, parts = weights.astype(np.float32), np.array_split(rows, 1 + len(rows) // CHUNK)
        scores = np.concatenate([self.peaks.feature_matrix(part) @ weights for part in parts])
        winners = best_of_groups(scores, self.pair[rows], prefer=self.is_decoy[rows])
        return _Ranked(rows, weights, scores, winners, q_values(scores[winners], self.is_decoy[rows[winners]]))


def likely_borrowers(peaks: Peaks, library: AssayTable, calibration: Calibration, threads: int) -> np.ndarray:
    """Peaks that would be removed whatever their score, and so are bad examples of either class.

    No fitted model finds them, so that none learns anything from the fold that it scores.
    """
    scores = np.zeros(len(peaks), np.float32)
    for name, weight in FIRST_WEIGHTS.items():
        scores += np.float32(weight) * peaks.features[:, COLUMN[name]]
    return find_borrowers(peaks, scores, library, calibration, threads, lending_q=0.05, tested_q=0.25)


def train(
    samples: Sequence[Peaks],
    library: AssayTable,
    method: str,
    seed: int,
    threads: int,
    left_out: np.ndarray | None = None,
) -> PeakModel:
    """`auto` takes the network or the SVM by how many targets a quick linear model passes, never by their results.

    `left_out` marks the rows of the samples, end to end, that are no examples.
    """
    if method == "simple":
        weights = np.eye(len(FEATURE_NAMES), 1, -COLUMN["fragment_coelution_sum"], np.float32)
        return PeakModel(method, [[(weights, np.array([-7.5], np.float32))]], {"fragment_coelution_sum": 1.0})
    peaks = samples[0] if len(samples) == 1 else Peaks.concatenate(samples)
    run = np.repeat(np.arange(len(samples)), [len(sample) for sample in samples])
    pair = np.unique(run * len(library) + library.target[peaks.entry], return_inverse=True)[1]
    is_decoy = library.is_decoy[peaks.entry]
    pool = _Pool(peaks, is_decoy, pair, 2 * pair + is_decoy, _draw(library, peaks.entry, seed))
    # Three threads: on two cores, three folds side by side end sooner than two and then one.
    with threadpool_limits(1, "blas"), ThreadPoolExecutor(FOLDS if threads > 1 else 1) as workers:
        sample = pool.some(np.arange(len(peaks)), LINEAR_ROWS)
        few = int(np.count_nonzero(_discriminant(pool, sample).q <= 0.01)) * len(peaks) <= NETWORK_TARGETS * len(sample)
        use_network = method == "auto" and not few
        count = FOLDS_OF_FEW if few else FOLDS
        fold = fold_of(library, peaks.entry, count)
        is_example = np.ones(len(peaks), bool) if left_out is None else ~left_out

        def fit(number: int) -> Layers:
            first = _discriminant(pool, np.flatnonzero((fold != number) & is_example))
            return _network(pool, first, seed + number) if use_network else _svm(pool, first, seed + number, few)

        folds = list(workers.map(fit, range(count)))
        return PeakModel("neural network" if use_network else "SVM", folds, _importance(pool, folds[0]))


def _discriminant(pool: _Pool, rows: np.ndarray) -> _Ranked:
    some = pool.some(rows, LINEAR_ROWS)
    start = np.zeros(len(FEATURE_NAMES))
    start[[COLUMN[name] for name in FIRST_WEIGHTS]] = list(FIRST_WEIGHTS.values())
    weights = train_discriminant(pool.peaks.feature_matrix(some), pool.is_decoy[some], pool.entry[some], start)
    return pool.ranked(rows, weights)


def _network(pool: _Pool, first: _Ranked, seed: int) -> Layers:
    """Likely targets against all decoy peaks and the other peaks of sure targets."""
    rows, _, scores, winners, q = first
    is_target = ~pool.is_decoy[rows[winners]]
    runner_up = np.isin(pool.pair[rows], pool.pair[rows[winners[is_target & (q <= 0.01)]]])
    runner_up[winners] = False
    positive, negative = winners[is_target & (q <= 0.15)], np.flatnonzero(pool.is_decoy[rows] | runner_up)
    if min(len(positive), len(negative)) < MIN_EXAMPLES:
        return _on_common_scale(pool, first)
    # Most examples are far from the boundary and teach little.
    sampled = np.random.default_rng(seed).random(len(rows)) < 0.2
    positive = positive[sampled[positive] | (scores[positive] <= np.quantile(scores[positive], 0.4))]
    negative = negative[sampled[negative] | (scores[negative] >= np.quantile(scores[negative], 0.75))]
    examples = rows[np.r_[positive, negative]]
    is_positive = np.arange(len(examples)) < len(positive)
    return trainer.call(train_network, pool.peaks.feature_matrix(examples), is_positive, seed)


def _svm(pool: _Pool, first: _Ranked, seed: int, few: bool) -> Layers:
    rows = pool.some(first.rows, 4 * LINEAR_ROWS)
    is_decoy = pool.is_decoy[rows]
    if min(is_decoy.sum(), (~is_decoy).sum()) < MIN_EXAMPLES:
        return _on_common_scale(pool, first)
    features = pool.peaks.feature_matrix(rows)
    if few:
        features[:, NOISY] = 0
    model = train_svm(
        features, is_decoy, pool.entry[rows], seed=seed, initial=first.weights, compare_starts=False, **SVM
    )
    return _on_common_scale(pool, pool.ranked(rows, model.weights))


def _on_common_scale(pool: _Pool, ranked: _Ranked) -> Layers:
    """The folds' scores are pooled, so each puts its usual decoy at -7 and its usual confident target at 7."""
    is_decoy = pool.is_decoy[ranked.rows]
    targets = ranked.winners[~is_decoy[ranked.winners]]
    confident = ranked.winners[~is_decoy[ranked.winners] & (ranked.q <= 0.02)]
    if len(confident) == 0:
        confident = targets[np.argsort(-ranked.scores[targets])[:MIN_EXAMPLES]]
    low = np.median(ranked.scores[is_decoy]) if is_decoy.any() else 0.0
    high = np.median(ranked.scores[confident]) if len(confident) else low + 14
    scale = 14 / max(high - low, 1e-3)
    return [((ranked.weights * scale).astype(np.float32)[:, None], np.array([7 - high * scale], np.float32))]


def _importance(pool: _Pool, layers: Layers) -> dict[str, float]:
    features = pool.peaks.feature_matrix(pool.some(np.arange(len(pool.pair)), 300))
    if len(features) == 0:
        return {}
    before, steps = forward(layers, features), np.diag(features.std(axis=0))
    changes = [float(np.mean(forward(layers, features + step) - before)) for step in steps]
    return dict(zip(FEATURE_NAMES, changes, strict=True))


def choose_peaks(
    peaks: Peaks, scores: np.ndarray, library: AssayTable, calibration: Calibration, threads: int = 1
) -> np.ndarray:
    """The best peak of each entry, of those that do not just borrow another's fragments."""
    rows = np.flatnonzero(~find_borrowers(peaks, scores, library, calibration, threads, lending_q=0.02, tested_q=0.15))
    return rows[best_of_groups(scores[rows], peaks.entry[rows])]
