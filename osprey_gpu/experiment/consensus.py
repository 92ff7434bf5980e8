"""Weighing each entry's evidence across runs: experiment scores, q-values and consensus times.

Nothing here looks at whether an entry is a decoy, until the competition at the end.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from osprey_gpu.catalogue.catalogue import Catalogue
from osprey_gpu.experiment.alignment import Alignment
from osprey_gpu.experiment.confidence import Confidence, compete
from osprey_gpu.experiment.first_pass import RankedRun

BEST_RUNS = 8  # that count for an entry
EVEN_SCORE = 2.0  # the classifier learns from about as many true peaks as false, but far more peaks are false


@dataclass(frozen=True)
class Consensus(Confidence):
    """The experiment's confidence, fixed from here on, and where each entry elutes."""

    common_rt: np.ndarray
    minutes_before: np.ndarray  # from the start of the peak to its apex
    minutes_after: np.ndarray


class Tally:
    """The best few peaks of each survivor among the runs added so far. Its size does not depend on their number."""

    def __init__(self, survivors: np.ndarray, runs: int) -> None:
        self.survivors = survivors  # the entries that kept a peak in some run, ascending
        self.evidence = np.zeros((len(survivors), min(runs, BEST_RUNS)), np.float32)
        self.common_rt = np.zeros_like(self.evidence)
        self._total, self._before, self._after = np.zeros((3, len(survivors)))

    def add(
        self, entry: np.ndarray, score: np.ndarray, common_rt: np.ndarray, before: np.ndarray, after: np.ndarray
    ) -> None:
        # A score is about log odds, so this is -log P(false): near 0 for noise, and it adds up over runs.
        evidence = np.logaddexp(0, np.maximum(score - EVEN_SCORE, -60))
        row = np.searchsorted(self.survivors, entry)
        self._total[row] += evidence
        self._before[row] += evidence * before
        self._after[row] += evidence * after
        slot = self.evidence[row].argmin(axis=1)
        better = evidence > self.evidence[row, slot]
        self.evidence[row[better], slot[better]] = evidence[better]
        self.common_rt[row[better], slot[better]] = common_rt[better]

    def consensus(self, tolerance_minutes: float, catalogue: Catalogue) -> Consensus:
        """Each entry's score is the most evidence that its peaks give for one time.

        The k-th best peak counts 1/k. An interference returns in every run just as a peptide does, so in a plain sum
        a faint one would outweigh a clear peak.
        """
        entry, evidence, rt = self.survivors, self.evidence, self.common_rt
        order = np.argsort(-evidence, axis=1, kind="stable")
        evidence, rt = np.take_along_axis(evidence, order, axis=1), np.take_along_axis(rt, order, axis=1)
        best, best_rt = np.zeros((2, len(entry)))
        for slot in range(evidence.shape[1]):
            agreeing = evidence * (np.abs(rt - rt[:, slot, None]) <= tolerance_minutes)
            rank = np.maximum(np.cumsum(agreeing > 0, axis=1, dtype=np.int8), 1)
            total = (agreeing / rank).sum(axis=1, dtype=np.float64)
            better = total > best
            best[better] = total[better]
            best_rt[better] = (agreeing[better] * rt[better]).sum(axis=1) / agreeing[better].sum(axis=1)
        log_odds = best + np.log(-np.expm1(-best)) + EVEN_SCORE
        before, after = (sums / self._total for sums in (self._before, self._after))
        confidence = compete(entry, log_odds, catalogue)
        return Consensus(**vars(confidence), common_rt=best_rt, minutes_before=before, minutes_after=after)


def weigh_runs(runs: Sequence[RankedRun], alignments: Sequence[Alignment], catalogue: Catalogue) -> Consensus:
    if len(runs) == 1:
        first = runs[0].first_pass()
        widths = first.apex_rt - first.start_rt, first.end_rt - first.apex_rt
        confidence = first.entry, first.score, first.precursor_q, first.peptide_q, first.pep
        return Consensus(*confidence, first.apex_rt, *widths)
    is_survivor = np.zeros(len(catalogue), bool)
    for run in runs:
        is_survivor[run.columns("entry")[0]] = True
    tally = Tally(np.flatnonzero(is_survivor).astype(np.int32), len(runs))
    for run, alignment in zip(runs, alignments, strict=True):
        entry, score, apex, start, end = run.columns("entry", "score", "apex_rt", "start_rt", "end_rt")
        tally.add(entry, score, alignment.to_common(apex), apex - start, end - apex)
    return tally.consensus(float(np.median([alignment.tolerance_minutes for alignment in alignments])), catalogue)
