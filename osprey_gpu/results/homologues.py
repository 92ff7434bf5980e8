"""Peptides that cannot vouch for a protein, because a homologue explains their peak.

A paralogue's peptide may differ from a real one by a residue or two. It then shares a run of b or y ions with it, and
can score well where the real one elutes. Decoys are seldom so close, so they do not count these errors. They are few
among precursors, but each one brings a false protein group with a high score.
"""

import numpy as np

from osprey_gpu.arrays import look_up
from osprey_gpu.catalogue.catalogue import Catalogue
from osprey_gpu.experiment.consensus import Consensus
from osprey_gpu.fasta.digest import I_AS_L

SHARED_RESIDUES = 6  # at either end; unrelated peptides seldom share as many
SAME_TIME_WIDTHS = 0.5  # of the usual peak, from its start to its end


def protein_evidence(consensus: Consensus, rows: np.ndarray, catalogue: Catalogue) -> np.ndarray:
    """The rows' scores, but minus infinity where a better one of them has the same end and elutes at the same time.

    Targets and decoys are treated alike.
    """
    score, rt = consensus.score[rows], consensus.common_rt[rows]
    if not len(rows):
        return score
    reach_minutes = SAME_TIME_WIDTHS * np.median(consensus.minutes_before[rows] + consensus.minutes_after[rows])
    is_explained = np.zeros(len(rows), bool)
    for end in _ends(catalogue, consensus.entry[rows]):
        is_explained |= _has_better_neighbour(end, rt, score, reach_minutes)
    return np.where(is_explained, -np.inf, score)


def _ends(catalogue: Catalogue, entries: np.ndarray) -> list[np.ndarray]:
    """The first and the last residues of each, with I as L, as one number for each end."""
    peptides = catalogue.peptides_of(entries)
    letters = look_up(I_AS_L, peptides.residues).astype(np.int64)
    inwards = np.minimum(np.arange(SHARED_RESIDUES), peptides.lengths[:, None] - 1)
    places = peptides.offsets[:-1, None] + inwards, peptides.offsets[1:, None] - 1 - inwards
    return [letters[place] @ 256 ** np.arange(SHARED_RESIDUES) for place in places]


def _has_better_neighbour(end: np.ndarray, rt: np.ndarray, score: np.ndarray, reach_minutes: float) -> np.ndarray:
    by_time = np.argsort(rt)
    order = by_time[np.argsort(end[by_time], kind="stable")]
    end, rt, score = end[order], rt[order], score[order]
    has_better = np.zeros(len(order), bool)
    early = np.arange(len(order) - 1)
    late = early + 1
    while len(early):
        is_near = (end[early] == end[late]) & (rt[late] - rt[early] <= reach_minutes)
        early, late = early[is_near], late[is_near]
        has_better[order[early[score[late] > score[early]]]] = True
        has_better[order[late[score[early] > score[late]]]] = True
        # Only a row whose last neighbour was near can have a further one.
        has_next = late + 1 < len(order)
        early, late = early[has_next], late[has_next] + 1
    return has_better
