"""From the evidence of each cut to the probability of each placement at a peak."""

from itertools import combinations

import numpy as np

from osprey_gpu.arrays import starts_run
from osprey_gpu.fdr.qvalues import best_of_groups

MIXED_PEAKS = 0.1  # the prior share of peaks that hold two isomers
MIXABLE = 6  # a peak's best placements, which are also tried in pairs
TEMPERATURES = 2 ** np.arange(-0.5, 2.6, 0.125)
USUAL_TEMPERATURE, TEMPERATURE_SD_LOG2 = 1.5, 0.5  # what a run with few peaks goes by
WRONG_PEPTIDES = 0.005  # among the peaks that set the temperature; their placements mean nothing


class Competition:
    """Rows are the placements of peaks, by ascending `peak` from 0.

    A placement's log likelihood is the sum of its ions' log ratios, over a temperature: those ratios are not
    independent. Two isomers in one peak give between them all the ions of any placement that lies between theirs.
    So pairs compete too, each with the ions of both, and a placement is right if it is alone or in a pair.
    """

    def __init__(self, peak: np.ndarray, evidence: np.ndarray, shifts: np.ndarray) -> None:
        """`evidence` is [row, cut], and `shifts` [row, place] says which cuts of two rows give the same ions."""
        self.peak, self._score = peak, evidence.sum(axis=1, dtype=np.float64)
        self._starts = np.flatnonzero(starts_run(peak))
        self._count = np.diff(self._starts, append=len(peak))
        best_first, shift_before = np.lexsort((-self._score, peak)), shifts.cumsum(axis=1)
        pairs, scores = [], []
        for ranks in combinations(range(MIXABLE), 2):
            first, second = best_first[self._starts[self._count > ranks[1]] + np.array(ranks)[:, None]]
            in_both = (shift_before[first] == shift_before[second]) * np.minimum(evidence[first], evidence[second])
            pairs.append((first, second))
            scores.append(self._score[first] + self._score[second] - in_both.sum(axis=1))
        self._first, self._second = np.concatenate(pairs, axis=1)
        self._pair_score = np.concatenate(scores)

    def probabilities(self, temperature: np.ndarray) -> np.ndarray:
        """A peak's winner gets the chance that it is there. The others share the rest, so that the sum is 1.

        Each peak has its temperature.
        """
        peak, first, second, rows = self.peak, self._first, self._second, len(self.peak)
        top = np.maximum.reduceat(self._score, self._starts)
        np.maximum.at(top, peak[first], self._pair_score)
        alone = np.exp((self._score - top[peak]) / temperature[peak]) * (1 - MIXED_PEAKS)
        pairs_per_placement = (self._count[peak[first]] - 1) / 2
        together = (
            np.exp((self._pair_score - top[peak[first]]) / temperature[peak[first]]) * MIXED_PEAKS / pairs_per_placement
        )
        total = np.bincount(peak, alone) + np.bincount(peak[first], together, len(top))
        present = (alone + np.bincount(first, together, rows) + np.bincount(second, together, rows)) / total[peak]

        winner = best_of_groups(alone + np.bincount(first, together, rows), peak)  # of a pair, the better one
        others = present + 1e-12
        others[winner] = 0
        probability = others / np.maximum(np.bincount(peak, others), 1e-30)[peak] * (1 - present[winner])[peak]
        probability[winner] = present[winner]
        return np.clip(probability, 0, 1)

    def fitted_temperatures(self, is_possible: np.ndarray, level: np.ndarray, levels: int) -> np.ndarray:
        """For each `level` of peaks, the one under which the possible placements are likeliest against decoy ones."""

        def log_posterior(temperature: float) -> np.ndarray:
            possible = np.bincount(self.peak, self.probabilities(np.full(len(level), temperature)) * is_possible)
            prior = -((np.log2(temperature / USUAL_TEMPERATURE) / TEMPERATURE_SD_LOG2) ** 2) / 2
            return np.bincount(level, np.log(possible + WRONG_PEPTIDES), levels) + prior

        return TEMPERATURES[np.argmax([log_posterior(each) for each in TEMPERATURES], axis=0)]
