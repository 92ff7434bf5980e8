"""From scores to q-values and PEPs, by either method."""

from dataclasses import dataclass

import numpy as np

from osprey_gpu.fdr.mixmax import estimate_pi0, mix_max_q_values
from osprey_gpu.fdr.pep import posterior_error
from osprey_gpu.fdr.qvalues import best_of_groups, q_values


@dataclass(frozen=True)
class Confidence:
    """Arrays in the order of the rows. A row that lost to a rival keeps its score, and has a q-value and PEP of 1."""

    scores: np.ndarray
    q_values: np.ndarray
    peps: np.ndarray
    is_winner: np.ndarray
    pi0: float  # the share of targets that score like decoys; competition takes it as 1


def rivals(competes: np.ndarray, is_decoy: np.ndarray, method: str) -> np.ndarray:
    """Keys of the rows that compete. Under mix-max a target never competes with a decoy."""
    return competes if method == "tdc" else 2 * competes + is_decoy


def estimate_confidence(scores: np.ndarray, is_decoy: np.ndarray, winners: np.ndarray, method: str) -> Confidence:
    """Error rates among the rows `winners`."""
    q, pep, is_winner = np.ones(len(scores)), np.ones(len(scores)), np.zeros(len(scores), bool)
    is_winner[winners] = True
    won, decoy = scores[winners], is_decoy[winners]
    if method == "tdc":
        pi0 = 1.0
        q[winners], pep[winners] = q_values(won, decoy), posterior_error(won, decoy)
    else:
        pi0 = estimate_pi0(won, decoy)
        q[winners] = mix_max_q_values(won, decoy, pi0)
        pep[winners] = posterior_error(won, decoy, false_per_decoy=(~decoy).sum() / decoy.sum())
    return Confidence(scores, q, pep, is_winner, pi0)


def row_confidence(scores: np.ndarray, is_decoy: np.ndarray, competes: np.ndarray, method: str) -> Confidence:
    """Error rates among the rows that beat their rivals. A tie goes to the decoy."""
    winners = best_of_groups(scores, rivals(competes, is_decoy, method), prefer=is_decoy)
    return estimate_confidence(scores, is_decoy, winners, method)
