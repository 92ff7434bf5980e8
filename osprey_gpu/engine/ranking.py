"""Training the classifier of peaks. Each fold of peptides is scored by a model that never saw it."""

import logging
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

import numpy as np
from threadpoolctl import threadpool_limits

from osprey_gpu.arrays import mix
from osprey_gpu.backend.features import COLUMN, FEATURE_NAMES
from osprey_gpu.catalogue.catalogue import Catalogue
from osprey_gpu.descent import Learner, Schedule
from osprey_gpu.engine.peak_model import CHUNK, PeakModel, fold_of
from osprey_gpu.engine.peaks import Peaks
from osprey_gpu.engine.shared_fragments import Use
from osprey_gpu.engine.start_weights import start_weights
from osprey_gpu.fdr.discriminant import train_discriminant
from osprey_gpu.fdr.network import Layers, Training, averaged, forward, train_networks
from osprey_gpu.fdr.qvalues import best_of_groups, q_values
from osprey_gpu.fdr.svm import train_svm

log = logging.getLogger(__name__)

POOL_ROWS = 400_000  # of all runs together
LINEAR_ROWS = 30_000  # a linear model gains nothing from more
FOLDS, FOLDS_OF_FEW = 3, 6  # with few targets each model needs nearly all of them, and is cheap
MANY_TARGETS = 3_000  # confident ones
MIN_EXAMPLES = 20  # of each class, to fit anything
SURE_Q, LIKELY_Q, GENEROUS_Q = 0.01, 0.05, 0.15
# Most true peaks lie far from the boundary and teach little. The hardest share of them is kept, and some others.
HARD_POSITIVES, EASY_SHARE = 0.4, 0.2
NEGATIVES_PER_POSITIVE = 8  # at most; the best-scoring are kept
FIRST_NETWORK = Training((32,), Schedule(steps=100, batch=384, rate=0.015, decay=0.3))
NETWORK_OF_MANY = Training((64, 32), Schedule(steps=250, batch=512, rate=0.015, decay=0.1))
# With fewer confident targets than this, that network would learn its examples by heart.
PLENTY_OF_TARGETS = 6_000
NETWORK_OF_SOME = Training((64, 32), Schedule(steps=250, batch=512, rate=0.015, decay=1.0), jitter=0.3)
# With few targets, or where so little of the catalogue is found, the decoys' furthest tail decides, and more effort
# pays: a first network chooses the examples, and the score is the mean of several.
RARE_SHARE, AVERAGED_NETWORKS = 0.03, 3
NETWORK_OF_RARE = Training((64, 32), Schedule(steps=500, batch=512, rate=0.01, decay=0.5))
NETWORK_OF_FEW = Training((64, 32), Schedule(steps=350, batch=128, rate=0.008, decay=2.0), jitter=0.3)
WINNERS_PER_TARGET, LOSERS_PER_TARGET = 3, 1  # examples for each likely target; the best-scoring are kept
SVM_Q, SVM_COST, SVM_ITERATIONS, SVM_EXAMPLES = 0.03, 0.01, 3, 4_000
USUAL_LOG_ODDS = 7.0  # a linear model puts its usual confident target here, and its usual decoy at the opposite
SIMPLE_FEATURE, SIMPLE_EVEN_VALUE = "fragment_coelution_sum", 7.5  # half of its greatest value
IMPORTANCE_ROWS = 300


def draw(catalogue: Catalogue, entry: np.ndarray, salt: int) -> np.ndarray:
    """From 0 to 1: the same for a target and its decoy, and independent from salt to salt."""
    bits = mix(catalogue.target[entry].astype(np.uint64) ^ mix(np.array([salt])))
    return (bits >> np.uint64(40)) / 2**24


def training_rows(entry: np.ndarray, catalogue: Catalogue, runs: int) -> np.ndarray:
    """Of a run's peaks, given by their entries: its share of the pool that the classifier is trained on."""
    share = POOL_ROWS / runs / max(len(entry), 1)
    return np.flatnonzero(draw(catalogue, entry, len(entry)) < share)


@dataclass(frozen=True)
class _Ranked:
    """Some rows of the pool under some model."""

    rows: np.ndarray
    layers: Layers
    scores: np.ndarray
    winners: np.ndarray  # the best peak of each pair, as indices into `rows`
    q: np.ndarray  # of the winners
    is_target: np.ndarray  # of the winners

    def targets_within(self, q: float) -> np.ndarray:
        return self.winners[self.is_target & (self.q <= q)]

    def best_of(self, indices: np.ndarray, count: int) -> np.ndarray:
        return indices[np.argsort(-self.scores[indices], kind="stable")[:count]]


class _Pool:
    """The peaks of all training runs."""

    def __init__(self, samples: Sequence[Peaks], catalogue: Catalogue, features: Sequence[str], seed: int) -> None:
        self.peaks = samples[0] if len(samples) == 1 else Peaks.concatenate(samples)
        run = np.repeat(np.arange(len(samples)), [len(sample) for sample in samples])
        # A target and its decoy in one run.
        self.pair = np.unique(run * len(catalogue) + catalogue.target[self.peaks.entry], return_inverse=True)[1]
        self.is_decoy = catalogue.is_decoy[self.peaks.entry]
        # An entry in one run. The linear models learn from every decoy: in a clean sample hardly any wins its pair.
        self.entry = 2 * self.pair + self.is_decoy
        self.is_used = np.isin(FEATURE_NAMES, features)
        self._draw = draw(catalogue, self.peaks.entry, seed)
        self._at_start = self.ranked(np.arange(len(self.pair)), self.linear(start_weights()))

    def features(self, rows: np.ndarray) -> np.ndarray:
        matrix = self.peaks.feature_matrix(rows)
        matrix[:, np.flatnonzero(~self.is_used)] = 0
        return matrix

    def stored_features(self, rows: np.ndarray) -> np.ndarray:
        """As float16."""
        matrix = self.peaks.features.take(rows, axis=0)
        matrix[:, np.flatnonzero(~self.is_used)] = 0
        return matrix

    def some(self, rows: np.ndarray, limit: int) -> np.ndarray:
        """About `limit` of the rows at most, in whole pairs."""
        return rows[self._draw[rows] < limit / max(len(rows), 1)]

    def linear(self, weights: np.ndarray) -> Layers:
        return [((weights * self.is_used).astype(np.float32)[:, None], np.zeros(1, np.float32))]

    def ranked(self, rows: np.ndarray, layers: Layers) -> _Ranked:
        parts = np.array_split(rows, 1 + len(rows) // CHUNK)
        scores = np.concatenate([forward(layers, self.peaks.feature_matrix(part)) for part in parts])
        winners = best_of_groups(scores, self.pair[rows], prefer=self.is_decoy[rows])
        is_decoy = self.is_decoy[rows[winners]]
        return _Ranked(rows, layers, scores, winners, q_values(scores[winners], is_decoy), ~is_decoy)

    def promising(self, rows: np.ndarray, limit: int, enough_targets: float = np.inf) -> np.ndarray:
        """About `limit` of the rows at most. Where true peaks are rare, a random few would hold hardly any: then
        they are the pairs that score best under the starting weights."""
        if len(rows) <= limit:
            return rows
        rows_per_target = len(self.pair) / max(len(self._at_start.targets_within(GENEROUS_Q)), 1)
        if MANY_TARGETS * rows_per_target <= limit:
            return self.some(rows, int(min(limit, enough_targets * rows_per_target)))
        ranked = self.ranked(rows, self._at_start.layers)
        pairs = self.pair[rows[ranked.best_of(ranked.winners, len(ranked.winners) * limit // len(rows))]]
        return rows[np.isin(self.pair[rows], pairs)]

    def confident_targets(self, plenty: float) -> int:
        """Under a discriminant, unless the starting weights already pass `plenty`."""
        at_start = len(self._at_start.targets_within(SURE_Q))
        if at_start >= plenty:
            return at_start
        return len(self.under_discriminant(self._at_start.rows).targets_within(SURE_Q))

    def under_discriminant(self, rows: np.ndarray) -> _Ranked:
        some = self.promising(rows, LINEAR_ROWS, enough_targets=MANY_TARGETS)
        weights = train_discriminant(self.features(some), self.is_decoy[some], self.entry[some], start_weights())
        return self.ranked(rows, self.linear(weights))


def train(
    samples: Sequence[Peaks],
    catalogue: Catalogue,
    method: str,
    seed: int,
    learner: Learner,
    use: np.ndarray | None = None,
    features: Sequence[str] = FEATURE_NAMES,
) -> PeakModel:
    """The model is sized by how many targets a quick linear model passes, never by the scores to be reported.

    `use` is the Use of each row of the samples, end to end. `features` are those that all runs have.
    """
    if method == "simple":
        weights = np.eye(len(FEATURE_NAMES), 1, -COLUMN[SIMPLE_FEATURE], np.float32)
        return PeakModel(method, [[(weights, np.array([-SIMPLE_EVEN_VALUE], np.float32))]], {SIMPLE_FEATURE: 1.0})
    # Three threads at the least: on two cores, three folds side by side end sooner than two and then one.
    threads = max(learner.threads, FOLDS) if learner.threads > 1 else 1
    with threadpool_limits(1, "blas"), ThreadPoolExecutor(threads) as workers:
        pool = _Pool(samples, catalogue, features, seed)
        use = np.full(len(pool.pair), Use.EXAMPLE) if use is None else use
        confident = pool.confident_targets(plenty=max(MANY_TARGETS, RARE_SHARE * catalogue.targets))
        few = confident < MANY_TARGETS
        rare = confident < RARE_SHARE * catalogue.targets
        count = FOLDS_OF_FEW if few else FOLDS
        fold = fold_of(catalogue, pool.peaks.entry, count)

        def fit(number: int) -> tuple[Layers, bool]:
            first = pool.under_discriminant(np.flatnonzero((fold != number) & (use == Use.EXAMPLE)))
            if method != "auto":
                layers = _svm(pool, first, seed + number)
            elif few or rare:
                training = NETWORK_OF_FEW if few else NETWORK_OF_RARE
                relatives = np.flatnonzero((fold != number) & (use == Use.RELATIVE))
                layers = _averaged_networks(learner, pool, first, relatives, training, seed + number)
            else:
                training = NETWORK_OF_SOME if confident < PLENTY_OF_TARGETS else NETWORK_OF_MANY
                layers = _network(learner, pool, first, training, seed + number)
            return layers or _on_common_scale(pool, first), layers is not None

        folds, is_trained = zip(*workers.map(fit, range(count)), strict=True)
        importance = _importance(pool, folds[0])
    if not all(is_trained):
        log.warning(
            "Too few confident peaks to train the classifier (%d of %d folds): it keeps its built-in weights",
            *(is_trained.count(False), count),
        )
    name = "neural network" if method == "auto" else "SVM"
    return PeakModel(name if any(is_trained) else "built-in weights", list(folds), importance)


def _network(learner: Learner, pool: _Pool, ranked: _Ranked, training: Training, seed: int) -> Layers | None:
    """It takes the targets within GENEROUS_Q for real."""
    positive, negative = ranked.targets_within(GENEROUS_Q), _negatives(pool, ranked)
    if min(len(positive), len(negative)) < MIN_EXAMPLES:
        return None
    negative = ranked.best_of(negative, NEGATIVES_PER_POSITIVE * len(positive))
    if len(positive) >= MANY_TARGETS:
        is_hard = ranked.scores[positive] <= np.quantile(ranked.scores[positive], HARD_POSITIVES)
        positive = positive[is_hard | (np.random.default_rng(seed).random(len(positive)) < EASY_SHARE)]
    rows = ranked.rows[np.r_[positive, negative]]
    is_positive = np.arange(len(rows)) < len(positive)
    return train_networks(learner, pool.stored_features(rows), is_positive, training, [seed])[0]


def _averaged_networks(
    learner: Learner, pool: _Pool, first: _Ranked, relatives: np.ndarray, training: Training, seed: int
) -> Layers | None:
    """They take no target for real, and learn from how much more often targets than decoys win their pairs.

    So the false targets that an earlier model let through teach nothing that the decoys do not undo. Decoys
    seldom match half of a real peptide, so the `relatives` are negatives too.
    """
    if not (layers := _network(learner, pool, first, replace(FIRST_NETWORK, jitter=training.jitter), seed)):
        return None
    ranked = pool.ranked(first.rows, layers)
    likely = max(len(ranked.targets_within(LIKELY_Q)), MIN_EXAMPLES)
    winners = ranked.best_of(ranked.winners, WINNERS_PER_TARGET * likely)
    losers = ranked.best_of(np.setdiff1d(_negatives(pool, ranked), winners), LOSERS_PER_TARGET * likely)
    rows = np.r_[ranked.rows[winners], ranked.rows[losers], relatives]
    features, is_winner = pool.stored_features(rows), np.arange(len(rows)) < len(winners)
    is_positive = is_winner & ~pool.is_decoy[rows]
    seeds = range(seed * AVERAGED_NETWORKS, (seed + 1) * AVERAGED_NETWORKS)
    return averaged(train_networks(learner, features, is_positive, training, seeds, by_chance=is_winner))


def _negatives(pool: _Pool, first: _Ranked) -> np.ndarray:
    """All decoy peaks, and the peaks of a sure target that lie outside its best. One that lies within it is the same
    peak at another FAIMS voltage."""
    peaks, rows, sure = pool.peaks, first.rows, first.targets_within(SURE_Q)
    best_of_pair = np.full(pool.pair.max(initial=0) + 1, -1)
    best_of_pair[pool.pair[rows[sure]]] = rows[sure]
    best = best_of_pair[pool.pair[rows]]
    is_elsewhere = (peaks.apex_rt[rows] < peaks.start_rt[best]) | (peaks.apex_rt[rows] > peaks.end_rt[best])
    return np.flatnonzero(pool.is_decoy[rows] | ((best >= 0) & is_elsewhere))


def _svm(pool: _Pool, first: _Ranked, seed: int) -> Layers | None:
    rows = pool.promising(first.rows, 4 * LINEAR_ROWS)
    is_decoy = pool.is_decoy[rows]
    if min(is_decoy.sum(), len(first.targets_within(GENEROUS_Q))) < MIN_EXAMPLES:
        return None
    model = train_svm(
        pool.features(rows),
        is_decoy,
        pool.entry[rows],
        train_fdr=SVM_Q,
        seed=seed,
        iterations=SVM_ITERATIONS,
        target_cost=SVM_COST,
        decoy_cost=SVM_COST,
        max_examples=SVM_EXAMPLES,
        initial=first.layers[0][0][:, 0],
        compare_starts=False,
    )
    return _on_common_scale(pool, pool.ranked(rows, pool.linear(model.weights)))


def _on_common_scale(pool: _Pool, ranked: _Ranked) -> Layers:
    """The folds' scores are pooled, so each linear one puts its usual decoy and confident target at the same place."""
    is_decoy, confident = pool.is_decoy[ranked.rows], ranked.targets_within(2 * SURE_Q)
    if len(confident) == 0:
        confident = ranked.best_of(ranked.winners[ranked.is_target], MIN_EXAMPLES)
    low = np.median(ranked.scores[is_decoy]) if is_decoy.any() else 0.0
    high = np.median(ranked.scores[confident]) if len(confident) else low + 2 * USUAL_LOG_ODDS
    scale = 2 * USUAL_LOG_ODDS / max(high - low, 1e-3)
    bias = USUAL_LOG_ODDS - high * scale
    return [((ranked.layers[0][0] * scale).astype(np.float32), np.array([bias], np.float32))]


def _importance(pool: _Pool, layers: Layers) -> dict[str, float]:
    """The mean change of the score when a feature rises by its SD."""
    features = pool.features(pool.some(np.arange(len(pool.pair)), IMPORTANCE_ROWS))
    if len(features) == 0:
        return {}
    before, steps = forward(layers, features), np.diag(features.std(axis=0))
    changes = [float(np.mean(forward(layers, features + step) - before)) for step in steps]
    return dict(zip(FEATURE_NAMES, changes, strict=True))
