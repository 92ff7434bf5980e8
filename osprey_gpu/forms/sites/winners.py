"""Which placement gets each peak, with the word of the other runs on the same peak."""

from dataclasses import dataclass

import numpy as np

from osprey_gpu.arrays import starts_run
from osprey_gpu.experiment.alignment import Alignment
from osprey_gpu.fdr.qvalues import best_of_groups
from osprey_gpu.forms.sites.isomers import Isomers
from osprey_gpu.forms.sites.peaks import SitePeaks

# A close contest goes to the placement that another run sees at the same time, so that runs agree on the form.
# The probabilities stay each run's own: an interference returns in every run, and would be counted again and again.
OTHER_RUNS_ODDS = 4.0
CLARITY_PER_SCORE = 0.02
SEARCHED_FORM_ODDS = 1.001  # decides ties, in favour of the form that the search found


@dataclass(frozen=True)
class Contest:
    """One run's peaks, and a row for each placement of each."""

    run: int
    peaks: SitePeaks
    best: np.ndarray  # for each peak, its row of `peaks` with the best score
    common_rt: np.ndarray  # for each peak
    tolerance_minutes: float
    peak: np.ndarray
    placement: np.ndarray
    probability: np.ndarray
    favour: np.ndarray  # multiplies the probability when the winner is chosen

    @classmethod
    def of(
        cls, run: int, peaks: SitePeaks, probability: np.ndarray, isomers: Isomers, alignment: Alignment
    ) -> "Contest":
        best = best_of_groups(peaks.score, peaks.peak)
        peak, placement = isomers.placements.of(isomers.composition[isomers.variant[peaks.member[best]]])
        is_searched = placement == isomers.placement[peaks.member[best]][peak]
        times = alignment.to_common(peaks.apex_rt[best]), alignment.tolerance_minutes
        return cls(run, peaks, best, *times, peak, placement, probability, np.where(is_searched, SEARCHED_FORM_ODDS, 1))

    def winners(self) -> np.ndarray:
        """The winning row of each peak."""
        return best_of_groups(self.probability * self.favour, self.peak)

    def certainty(self) -> np.ndarray:
        """For each row, the chance that the peak is the peptide's and the placement is right."""
        return self.probability * (1 - self.peaks.pep[self.best])[self.peak]

    def clarity(self, rows: np.ndarray) -> np.ndarray:
        """Ranks the peaks that a placement wins: by certainty, and where that is near 1, by the peak's score."""
        return self.certainty()[rows] + CLARITY_PER_SCORE * self.peaks.score[self.best[self.peak[rows]]]


class Support:
    """For each placement, the two runs that are surest of it, and when they see it."""

    def __init__(self, placements: int) -> None:
        self._certainty, self._common_rt = np.zeros((2, placements, 2), np.float32)
        self._run = np.full((placements, 2), -1, np.int32)

    def add(self, contest: Contest) -> None:
        certainty = contest.certainty()
        rows = best_of_groups(certainty, contest.placement)
        slot = self._certainty[contest.placement[rows]].argmin(axis=1)
        is_better = certainty[rows] > self._certainty[contest.placement[rows], slot]
        rows, place = rows[is_better], (contest.placement[rows[is_better]], slot[is_better])
        self._certainty[place], self._run[place] = certainty[rows], contest.run
        self._common_rt[place] = contest.common_rt[contest.peak[rows]]

    def favour(self, contest: Contest) -> np.ndarray:
        """For each row of the contest: 1, and up to OTHER_RUNS_ODDS if another run is sure of it."""
        placement, peak = contest.placement, contest.peak
        is_same_peak = np.abs(self._common_rt[placement] - contest.common_rt[peak, None]) <= contest.tolerance_minutes
        support = (self._certainty[placement] * is_same_peak * (self._run[placement] != contest.run)).max(axis=1)
        return 1 + (OTHER_RUNS_ODDS - 1) * support


def site_probabilities(contest: Contest, isomers: Isomers, kind: np.ndarray, place: np.ndarray) -> np.ndarray:
    """[peak, site]: the summed probability of the placements that have a site. `kind` and `place` are likewise.

    A peak that is not the peptide's says nothing of its sites, so its PEP is shared evenly among the placements.
    """
    if not len(contest.peak):
        return np.zeros(kind.shape, np.float32)
    has_site = isomers.placements.kinds[contest.placement[:, None], place[contest.peak]] == kind[contest.peak]
    even_share = contest.peaks.pep[contest.best] / np.bincount(contest.peak)
    probability = contest.certainty() + even_share[contest.peak]
    summed = np.add.reduceat(has_site * probability[:, None], np.flatnonzero(starts_run(contest.peak)))
    return (summed * (kind > 0)).astype(np.float32)
