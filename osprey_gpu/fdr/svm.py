"""A semi-supervised linear SVM, after Percolator (Käll et al., Nat Methods 2007).

Targets that pass the training FDR are the positive examples and decoys the negative ones; each fit ranks the rows
for the next. Nothing here uses threaded BLAS or global state, so the model is the same for any thread count.
"""

from dataclasses import dataclass

import numpy as np

from osprey_gpu.fdr.qvalues import best_of_groups, q_values

MIN_POSITIVES = 50  # a fit to fewer mostly learns the ranking that chose them
SETTLED = 0.01  # training ends when a smaller share of the positive examples changes
RELAXED_FDRS = (0.02, 0.05, 0.1, 0.25, 0.5)
SAMPLE_ROWS = 20_000  # enough for a feature's spread, and to choose the first direction


@dataclass(frozen=True)
class LinearModel:
    weights: np.ndarray  # in raw feature space
    bias: float
    train_fdr: float = 0.01  # the threshold that was used: looser than asked when too few targets passed
    fitted: bool = True  # False when it is only the first direction, which no fit improved on

    def score(self, features: np.ndarray) -> np.ndarray:
        precision = np.float32 if features.dtype == np.float32 else np.float64
        return np.einsum("ij,j->i", features, self.weights.astype(precision)) + precision(self.bias)


def train_svm(
    features: np.ndarray,
    is_decoy: np.ndarray,
    competes: np.ndarray,
    *,
    train_fdr: float = 0.01,
    seed: int = 0,
    iterations: int = 10,
    target_cost: float = 0.1,
    decoy_cost: float = 0.3,
    max_examples: int = 10_000,
    initial: np.ndarray | None = None,
    compare_starts: bool = True,
) -> LinearModel:
    """Train one model on finite `features` [row, feature]. Score other rows with it, not these.

    Only the best row of each value of `competes` takes part in an iteration. Training starts from the raw weights
    `initial` or from the best single feature, whichever passes more targets. A fit sees at most `max_examples` rows
    of each class. With too few targets at `train_fdr` the threshold is relaxed; this never fails.
    Without `compare_starts`, `initial` is only where training starts: no single feature is tried, and the fit stands.
    """
    if is_decoy.all() or not is_decoy.any():
        return LinearModel(np.zeros(features.shape[1]), 0.0, train_fdr, fitted=False)
    draw = np.random.default_rng(seed).random(len(features))
    sample = np.flatnonzero(draw[competes % len(draw)] < SAMPLE_ROWS / len(draw))
    if len(sample) < SAMPLE_ROWS // 2:
        sample = np.arange(len(features))
    centre, spread = _standardisation(features[sample])
    direction = initial
    if compare_starts or direction is None:
        direction = _first_direction(features[sample], is_decoy[sample], competes[sample], spread, train_fdr, initial)
    first = model = LinearModel(direction, -float(np.sum(direction * centre)), train_fdr, fitted=False)
    first_examples = examples = _Examples.under(first, features, is_decoy, competes, train_fdr)
    for _ in range(iterations):
        if len(examples.targets) == 0 or len(examples.decoys) == 0:
            break
        rows, cost = examples.thinned(draw, max_examples, target_cost, decoy_cost)
        weights, bias = _fit((features[rows] - centre) / spread, ~is_decoy[rows], cost)
        model = LinearModel(weights / spread, bias - float(np.sum(weights / spread * centre)), examples.fdr)
        previous, examples = examples, _Examples.under(model, features, is_decoy, competes, train_fdr)
        if len(np.setxor1d(previous.targets, examples.targets, assume_unique=True)) < SETTLED * len(examples.targets):
            break
    # The last fit, not the one that passed the most targets: that count is noisy, and favours overfitted models.
    return model if examples.merit >= first_examples.merit or not compare_starts else first


@dataclass(frozen=True)
class _Examples:
    """The rows that a model's ranking offers to the next fit."""

    targets: np.ndarray
    decoys: np.ndarray
    decoy_scores: np.ndarray
    fdr: float

    @classmethod
    def under(
        cls, model: LinearModel, features: np.ndarray, is_decoy: np.ndarray, competes: np.ndarray, train_fdr: float
    ) -> "_Examples":
        scores = model.score(features)
        winners = best_of_groups(scores, competes, prefer=is_decoy)
        decoy = is_decoy[winners]
        target_q = q_values(scores[winners], decoy)[~decoy]
        thresholds = [train_fdr, *(looser for looser in RELAXED_FDRS if looser > train_fdr)]
        fdr = next((fdr for fdr in thresholds if np.count_nonzero(target_q <= fdr) >= MIN_POSITIVES), thresholds[-1])
        return cls(winners[~decoy][target_q <= fdr], winners[decoy], scores[winners[decoy]], fdr)

    @property
    def merit(self) -> tuple[float, int]:
        return -self.fdr, len(self.targets)

    def thinned(
        self, draw: np.ndarray, limit: int, target_cost: float, decoy_cost: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """About `limit` rows of each class at most, with costs raised to stand for the rows left out.

        The decoys that score best shape the boundary, so all of those are kept.
        """
        target_share = min(1.0, limit / len(self.targets))
        decoy_share = np.ones(len(self.decoys))
        if len(self.decoys) > limit:
            easy = np.argsort(-self.decoy_scores, kind="stable")[limit // 2 :]
            decoy_share[easy] = limit / 2 / len(easy)
        rows = np.concatenate([self.targets, self.decoys])
        share = np.concatenate([np.full(len(self.targets), target_share), decoy_share])
        cost = np.repeat([target_cost, decoy_cost], [len(self.targets), len(self.decoys)])
        kept = draw[rows] < share
        return rows[kept], (cost / share)[kept]


def _standardisation(features: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Mean and standard deviation. A constant feature gets an infinite one, and so a weight of zero."""
    varies = features.max(axis=0) > features.min(axis=0)
    return features.mean(axis=0, dtype=np.float64), np.where(varies, features.std(axis=0, dtype=np.float64), np.inf)


def _first_direction(
    features: np.ndarray,
    is_decoy: np.ndarray,
    competes: np.ndarray,
    spread: np.ndarray,
    train_fdr: float,
    initial: np.ndarray | None,
) -> np.ndarray:
    """The single feature, of either sign, that passes the most targets; or `initial` if that passes more."""

    def merit(scores: np.ndarray) -> tuple[int, ...]:
        winners = best_of_groups(scores, competes, prefer=is_decoy)
        target_q = q_values(scores[winners], is_decoy[winners])[~is_decoy[winners]]
        return tuple(int(np.count_nonzero(target_q <= fdr)) for fdr in (train_fdr, *RELAXED_FDRS))

    best, best_merit = np.zeros(len(spread)), (-1,) * (1 + len(RELAXED_FDRS))
    if initial is not None:
        best, best_merit = initial, merit(LinearModel(initial, 0.0).score(features))
    for column in np.flatnonzero(np.isfinite(spread)):
        for sign in (1, -1):
            if (found := merit(sign * features[:, column])) > best_merit:
                best, best_merit = np.where(np.arange(len(spread)) == column, sign / spread, 0.0), found
    return best


def _fit(standardised: np.ndarray, is_target: np.ndarray, cost: np.ndarray) -> tuple[np.ndarray, float]:
    from sklearn.svm import LinearSVC

    # The primal solver draws no random numbers, so fits in several threads cannot disturb each other.
    svm = LinearSVC(dual=False, tol=1e-3, intercept_scaling=3.0, random_state=0)
    svm.fit(standardised, is_target, sample_weight=cost)
    return svm.coef_[0], float(svm.intercept_[0])
