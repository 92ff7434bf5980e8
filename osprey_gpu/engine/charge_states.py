"""Evidence from a peptide's other charges.

A weak peak is far likelier to be real if another charge of its peptide has a confident peak at the same time. The
support belongs to the target-decoy pair: a decoy that peaks at that time gets it too, and a confident decoy gives it
too. So the competition counts the chance matches that it lets through.
"""

import numpy as np

from osprey_gpu.catalogue.catalogue import Catalogue
from osprey_gpu.engine.peaks import Peaks
from osprey_gpu.fdr.qvalues import best_of_groups, competition_q_values

CONFIDENT_Q = 0.01
SAME_APEX_SIGMAS = 1.0
MAX_SUPPORT = 6.0  # log odds; with more, a peak would need next to no evidence of its own
UNDER_SUPPORTER = 1e-3  # so that the peptide's best peak, and with it the peptide's q-value, stays the same


def with_charge_support(
    peaks: Peaks, scores: np.ndarray, rows: np.ndarray, catalogue: Catalogue, peak_sigma_minutes: float
) -> np.ndarray:
    """The scores, raised where there is support. Only the peaks in `rows` give or get any.

    The rise is the log ratio of the odds of being real among the doubtful peaks with support and among those without.
    Targets less decoys are the real ones.
    """
    entry, score = peaks.entry[rows], scores[rows]
    is_decoy, pair = catalogue.is_decoy[entry], catalogue.target[entry]
    is_confident = competition_q_values(score, is_decoy, pair) <= CONFIDENT_Q
    if not is_confident.any():
        return scores
    peptide = catalogue.peptide[pair]
    supporters = np.flatnonzero(is_confident)
    supporters = supporters[best_of_groups(score[supporters], peptide[supporters])]
    supporter = supporters.take(np.searchsorted(peptide[supporters], peptide), mode="clip")
    is_together = np.abs(peaks.apex_rt[rows] - peaks.apex_rt[rows[supporter]]) <= SAME_APEX_SIGMAS * peak_sigma_minutes
    is_supported = (peptide[supporter] == peptide) & (pair[supporter] != pair) & is_together

    is_doubtful = ~np.isin(pair, pair[is_confident])
    rise = _log_odds(is_decoy[is_doubtful & is_supported]) - _log_odds(is_decoy[is_doubtful & ~is_supported])
    raised = np.minimum(score + np.clip(rise, 0, MAX_SUPPORT), score[supporter] - UNDER_SUPPORTER)
    scores = scores.copy()
    scores[rows] = np.where(is_supported, np.maximum(score, raised), score)
    return scores


def _log_odds(is_decoy: np.ndarray) -> float:
    """Of real against false targets. A count is never taken as less than its own noise."""
    decoys = np.count_nonzero(is_decoy)
    real = max(len(is_decoy) - 2 * decoys, np.sqrt(len(is_decoy)), 1)
    return float(np.log(real / (decoys + 1)))
