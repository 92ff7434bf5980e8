"""Run-level q-values for peaks that were found with the help of other runs or charges."""

import numpy as np

from osprey_gpu.fdr.pep import posterior_error
from osprey_gpu.fdr.qvalues import best_of_groups, q_values

# A false-positive rate of 0.5% rests on the best 2 of 400 decoys, and on the best 20 of 4,000. The more transfers
# depend on it, the less it is left to a lucky one or two.
MIN_DECOYS, ENOUGH_DECOYS, DECOYS_PER_UNDETECTED = 400, 4_000, 20
PASSES = 2  # an absent precursor can be reported by the first pass or by the second: each gets half the threshold


def needs_decoy(score: np.ndarray, detected: np.ndarray) -> np.ndarray:
    """The rows whose decoys are scored too: those not detected, and the weakest others if these are few."""
    undetected = int(np.count_nonzero(~detected))
    enough = min(max(DECOYS_PER_UNDETECTED * undetected, MIN_DECOYS), ENOUGH_DECOYS) if undetected else 0
    weakest_first = np.argsort(np.where(detected, score, -np.inf), kind="stable")
    return np.sort(weakest_first[: max(undetected, enough)])


def transfer_confidence(
    score: np.ndarray, is_decoy: np.ndarray, decoy_score: np.ndarray, decoy_owner: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The q-value and PEP of each shortlisted entry in one run. `decoy_owner` is the row of each decoy's target.

    A report can be false in two ways, and each has its decoys. The precursor may be in no run at all: those are
    counted by the decoys that passed the experiment's filter (`is_decoy`), which were chosen for their good peaks
    just as false targets were. Or it may be in other runs only: those are counted by the targets' own decoys, scored
    at the targets' times.

    In a run that holds nearly everything, 1% of all detections could be a large share of what it lacks. So a q-value
    is never below the chance that an absent precursor is reported, from the share of those decoys that score as well.
    """
    rows = len(score)
    scores = np.concatenate([score, decoy_score])
    decoys = np.concatenate([is_decoy, np.ones(len(decoy_score), bool)])
    winners = best_of_groups(scores, np.concatenate([np.arange(rows), decoy_owner]), prefer=decoys)
    q, pep = np.ones((2, len(scores)))
    q[winners] = q_values(scores[winners], decoys[winners])
    pep[winners] = posterior_error(scores[winners], decoys[winners])
    as_good = len(decoy_score) - np.searchsorted(np.sort(decoy_score), score)
    return np.maximum(q[:rows], np.minimum(PASSES * (as_good + 1) / (len(decoy_score) + 1), 1)), pep[:rows]
