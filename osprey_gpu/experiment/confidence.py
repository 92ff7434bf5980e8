"""Q-values and PEPs of scored entries, by competition of each target with its decoy."""

from dataclasses import dataclass

import numpy as np

from osprey_gpu.catalogue.catalogue import Catalogue
from osprey_gpu.fdr.pep import posterior_error
from osprey_gpu.fdr.qvalues import best_of_groups, competition_q_values, q_values


@dataclass(frozen=True)
class Confidence:
    """Targets and decoys by ascending entry, in one run or in the experiment. The loser of a pair has q and PEP 1."""

    entry: np.ndarray
    score: np.ndarray
    precursor_q: np.ndarray
    peptide_q: np.ndarray
    pep: np.ndarray


def compete(entry: np.ndarray, score: np.ndarray, catalogue: Catalogue) -> Confidence:
    is_decoy, target, peptide = catalogue.is_decoy[entry], catalogue.target[entry], catalogue.peptide[entry]
    winners = best_of_groups(score, target, prefer=is_decoy)
    precursor_q, pep = np.ones(len(entry)), np.ones(len(entry))
    precursor_q[winners] = q_values(score[winners], is_decoy[winners])
    pep[winners] = posterior_error(score[winners], is_decoy[winners])
    best = best_of_groups(score, peptide)
    peptide_q = np.ones(peptide.max(initial=0) + 1)
    peptide_q[peptide[best]] = competition_q_values(score[best], is_decoy[best], catalogue.peptide[target[best]])
    return Confidence(entry, score, precursor_q, peptide_q[peptide], pep)


def find(ascending: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """The row of each wanted value, or -1."""
    rows = np.searchsorted(ascending, wanted)
    return np.where(pick(ascending, np.where(rows < len(ascending), rows, -1), -1) == wanted, rows, -1)


def pick(values: np.ndarray, rows: np.ndarray, missing: float) -> np.ndarray:
    """`values[rows]`, with `missing` where the row is -1."""
    picked = np.full((len(rows), *values.shape[1:]), missing, values.dtype)
    picked[rows >= 0] = values[rows[rows >= 0]]
    return picked
