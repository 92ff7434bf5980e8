"""Consensus scores: arrays in, arrays out.

A *group* is what the searches are asked about: a spectrum, a feature or a DIA run. Each search answers with a
*ballot*, a ranked list of hits. A *candidate* is a distinct peptide of a group.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from osprey_gpu.arrays import ranges, starts_run
from osprey_gpu.consensus.settings import ConsensusSettings

Similarity = Callable[[np.ndarray, np.ndarray], np.ndarray]  # of pairs of peptide codes
_PAIRS_PER_BATCH = 200_000


@dataclass(frozen=True)
class Hits:
    ballot: np.ndarray  # per hit
    peptide: np.ndarray  # per hit: a code from 0
    score: np.ndarray  # per hit
    group: np.ndarray  # per ballot, ascending; no ballot is empty
    higher_is_better: np.ndarray  # per ballot; the same within a group unless the algorithm is ranks
    searches: np.ndarray  # per group: its ballots, were the empty ones counted


@dataclass(frozen=True)
class Candidates:
    """Those that pass the filters, by group."""

    first_hit: np.ndarray
    score: np.ndarray
    support: np.ndarray
    of_hit: np.ndarray  # per hit: its candidate, or -1


def consensus(hits: Hits, settings: ConsensusSettings, similarity: Similarity | None = None) -> Candidates:
    """Score every candidate. Without `similarity`, PEPMatrix and PEPIons take different peptides as unrelated."""
    rows, rank, listed = _considered(hits, settings.considered_hits)
    group = hits.group[hits.ballot[rows]]
    _, first, candidate, votes = np.unique(
        _pair_key(group, hits.peptide[rows]), return_index=True, return_inverse=True, return_counts=True
    )
    score, agreement = hits.score[rows], votes - 1.0
    if settings.algorithm == "ranks":
        longest = np.zeros(len(hits.searches))
        np.maximum.at(longest, hits.group, settings.considered_hits or listed)
        depth, searches = longest[group[first]], hits.searches[group[first]]
        combined = 1 - (np.bincount(candidate, rank) + (searches - votes) * depth) / (depth * searches)
    elif settings.algorithm == "average":
        combined = np.bincount(candidate, score) / votes
    elif not settings.needs_pep:
        sign = np.where(hits.higher_is_better[hits.ballot[rows]] == (settings.algorithm == "best"), 1.0, -1.0)
        extreme = np.full(len(first), -np.inf)
        np.maximum.at(extreme, candidate, sign * score)
        combined = sign[first] * extreme
    elif similarity is None:
        combined = np.bincount(candidate, score) / votes**2
    else:
        # Nahnsen et al. 2011: (PEP + sum of similarity * PEP) / (1 + sum of similarity)^2 over the other searches.
        agreement, weighted = _nearest_hits(hits.ballot[rows], group, hits.peptide[rows], score, first, similarity)
        combined = (score[first] + weighted) / (1 + agreement) ** 2
    others = (hits.searches if settings.count_empty else np.bincount(hits.group))[group[first]] - 1
    alone = 0.0 if settings.needs_pep and settings.count_empty else 1.0
    support = np.where(others > 0, agreement / np.maximum(others, 1), alone)
    kept = support >= settings.min_support
    of_hit = np.full(len(hits.score), -1)
    of_hit[rows] = np.where(kept, np.cumsum(kept) - 1, -1)[candidate]
    return Candidates(rows[first[kept]], combined[kept], support[kept], of_hit)


def _pair_key(major: np.ndarray, minor: np.ndarray) -> np.ndarray:
    return major.astype(np.int64) << 32 | minor


def _starts(values: np.ndarray) -> np.ndarray:
    """Where each stretch of equal values begins."""
    return np.flatnonzero(starts_run(values))


def _considered(hits: Hits, limit: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each ballot's top hits without repeats, best first; their dense ranks from 0; how many each ballot keeps."""
    rows = np.lexsort((np.where(hits.higher_is_better[hits.ballot], -hits.score, hits.score), hits.ballot))
    if limit:
        ballot = hits.ballot[rows]
        rows = rows[np.arange(len(rows)) - _starts(ballot)[ballot] < limit]
    rows = rows[np.sort(np.unique(_pair_key(hits.ballot[rows], hits.peptide[rows]), return_index=True)[1])]
    ballot, score = hits.ballot[rows], hits.score[rows]
    steps = np.cumsum(score != np.roll(score, 1))
    return rows, steps - steps[_starts(ballot)][ballot], np.bincount(ballot)


def _nearest_hits(
    ballot: np.ndarray,
    group: np.ndarray,
    peptide: np.ndarray,
    pep: np.ndarray,
    first: np.ndarray,
    similarity: Similarity,
) -> tuple[np.ndarray, np.ndarray]:
    """Per candidate, over the most similar hit of every other ballot: the sums of similarity and similarity * PEP."""
    start = np.searchsorted(group, group[first])
    size = np.searchsorted(group, group[first], side="right") - start
    total, weighted = np.zeros(len(first)), np.zeros(len(first))
    for batch in np.split(np.arange(len(first)), _starts(np.cumsum(size) // _PAIRS_PER_BATCH)[1:]):
        counts = size[batch]
        candidate = np.repeat(batch, counts)
        other = ranges(start[batch], counts)
        foreign = ballot[other] != ballot[first[candidate]]
        candidate, other = candidate[foreign], other[foreign]
        if not len(other):
            continue
        ours, theirs = peptide[first[candidate]], peptide[other]
        pairs, pair = np.unique(_pair_key(np.minimum(ours, theirs), np.maximum(ours, theirs)), return_inverse=True)
        alike = similarity(pairs >> 32, pairs & 0xFFFFFFFF)[pair]
        starts = _starts(_pair_key(candidate, ballot[other]))
        most = np.maximum.reduceat(alike, starts)
        is_most = alike == np.repeat(most, np.diff(starts, append=len(alike)))
        np.add.at(total, candidate[starts], most)
        np.add.at(weighted, candidate[starts], most * np.minimum.reduceat(np.where(is_most, pep[other], 1), starts))
    return total, weighted
