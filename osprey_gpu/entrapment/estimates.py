"""The false share of a list of targets and twins, by the estimates of Wen et al. (Nature Methods 2025).

Of a list with N_T real targets and N_E twins, from a search with r twins for each real target:

    combined = N_E (1 + 1/r) / (N_T + N_E)
    paired   = (N_E + N_alone + 2 N_ahead) / (N_T + N_E)

N_alone counts the listed twins whose own targets are not listed, and N_ahead those that outscore their listed targets.
Both estimates are upper bounds on average. The paired one is the tighter: it knows that a target which is in the sample
cannot be false.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

CONFIDENCE, INTERVAL_SDS = 0.95, 1.96
WARNING_SDS = 2.5  # four lists are tested, and a sound search should seldom get a warning
HEADINGS = ("real", "twins", "claimed", "paired (95% interval)", "combined (95% interval)")
LEAST_WEIGHT = 2.0  # of the next twin that might have been found: itself, and a false target


@dataclass(frozen=True)
class Ranked:
    """The real targets and the twins of one list, such as one run's."""

    pair: np.ndarray  # integers: a twin has the number of its real target
    is_twin: np.ndarray
    q: np.ndarray
    score: np.ndarray


@dataclass(frozen=True)
class Estimate:
    """For each threshold: a false share, and its confidence interval."""

    share: np.ndarray
    low: np.ndarray
    high: np.ndarray

    def in_percent(self, at: int) -> str:
        return f"{self.share[at]:.2%} ({100 * self.low[at]:.2f} to {100 * self.high[at]:.2f})"


@dataclass(frozen=True)
class MeasuredError:
    name: str  # of what is listed
    claimed: float  # the search's threshold, which is one of `thresholds`
    thresholds: np.ndarray  # ascending q-values; the other arrays follow them
    targets: np.ndarray
    twins: np.ndarray
    paired: Estimate
    combined: Estimate

    @property
    def at_claim(self) -> int:
        return int(np.searchsorted(self.thresholds, self.claimed))

    @property
    def exceeds_claim(self) -> bool:
        """Beyond what chance explains: that of the twins' count, and that of the decoys' which set the threshold."""
        at = self.at_claim
        twins_sd = (self.paired.share[at] - self.paired.low[at]) / INTERVAL_SDS
        decoys_sd = np.sqrt(self.claimed / max(self.targets[at] + self.twins[at], 1))
        return bool(self.paired.share[at] - self.claimed > WARNING_SDS * np.hypot(twins_sd, decoys_sd))

    @property
    def warning(self) -> str:
        measured = self.paired.in_percent(self.at_claim)
        return f"Entrapment finds {measured} of the {self.name} false, where {100 * self.claimed:g}% is claimed"

    def cells(self) -> tuple[str, ...]:
        """At the claimed threshold, under HEADINGS."""
        at = self.at_claim
        counts = f"{self.targets[at]:,}", f"{self.twins[at]:,}"
        shares = (self.paired.in_percent(at), self.combined.in_percent(at)) if self.targets[at] else ("-", "-")
        return self.name, *counts, f"{100 * self.claimed:g}%", *shares


def measure_error(
    name: str, lists: Iterable[Ranked], claimed: float, thresholds: np.ndarray, twins_per_target: float
) -> MeasuredError:
    """Several lists are pooled. A twin that is in many of them is one piece of evidence, of a greater weight."""
    thresholds = np.union1d(thresholds, claimed)
    targets = np.zeros(len(thresholds), np.int64)
    pairs, listed, paired_weights = [], [], []
    for ranked in lists:
        targets += np.searchsorted(np.sort(ranked.q[~ranked.is_twin]), thresholds, "right")
        twins = np.flatnonzero(ranked.is_twin & (ranked.q <= thresholds[-1]))
        is_listed = ranked.q[twins, None] <= thresholds
        pairs.append(ranked.pair[twins])
        listed.append(is_listed)
        paired_weights.append(is_listed * _paired_weights(ranked, twins, thresholds))
    pair = np.concatenate(pairs)
    twin_counts, paired = _sum_by_pair(pair, listed), _sum_by_pair(pair, paired_weights)
    twins = twin_counts.sum(axis=0).astype(np.int64)
    combined = twin_counts * (1 + 1 / twins_per_target)
    estimates = (_estimate(weights, targets + twins) for weights in (paired, combined))
    return MeasuredError(name, claimed, thresholds, targets, twins, *estimates)


def _paired_weights(ranked: Ranked, twins: np.ndarray, thresholds: np.ndarray) -> np.ndarray:
    """As [twin, threshold]: the false entries that a listed twin stands for, itself included."""
    real = np.flatnonzero(~ranked.is_twin)
    real = real[np.argsort(ranked.pair[real])]
    place = np.searchsorted(ranked.pair[real], ranked.pair[twins])
    has_target = np.isin(ranked.pair[twins], ranked.pair[real])
    target_q, target_score = np.full((2, len(twins)), np.inf)
    target_q[has_target] = ranked.q[real[place[has_target]]]
    target_score[has_target] = ranked.score[real[place[has_target]]]
    is_alone = target_q[:, None] > thresholds
    is_ahead = ~is_alone & (ranked.score[twins] > target_score)[:, None]
    return 1 + is_alone.astype(np.uint8) + 2 * is_ahead.astype(np.uint8)


def _sum_by_pair(pair: np.ndarray, parts: list[np.ndarray]) -> np.ndarray:
    distinct, row = np.unique(pair, return_inverse=True)
    sums = np.zeros((len(distinct), parts[0].shape[1]))
    np.add.at(sums, row, np.concatenate(parts))
    return sums


def _estimate(weights: np.ndarray, listed: np.ndarray) -> Estimate:
    false, low, high = weighted_count(weights, LEAST_WEIGHT)
    return Estimate(*(np.minimum(count / np.maximum(listed, 1), 1) for count in (false, low, high)))


def weighted_count(weights: np.ndarray, least_weight: float = 1.0) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The sum of rare, independent events' weights along the first axis, and its confidence interval.

    This is the gamma interval of Fay and Feuer. For equal weights it is the exact interval of a Poisson count.
    """
    from scipy.special import gammaincinv

    def quantile(mean: np.ndarray, variance: np.ndarray, probability: float) -> np.ndarray:
        return gammaincinv(mean**2 / variance, probability) * variance / mean

    total, variance, tail = weights.sum(axis=0), (weights**2).sum(axis=0), (1 - CONFIDENCE) / 2
    heaviest = weights.max(axis=0, initial=least_weight)
    with np.errstate(invalid="ignore", divide="ignore"):
        low = np.where(total > 0, quantile(total, variance, tail), 0)
    return total, low, quantile(total + heaviest, variance + heaviest**2, 1 - tail)
