"""Protein groups by parsimony, and their q-values by picked-group competition (The et al., MCP 2022).

Peptides come as an Arrow array with one row each: a list of accessions, or accessions joined by ';'.
"""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from osprey_gpu.arrays import is_in
from osprey_gpu.cpu_fallback.index import members_of_ranges
from osprey_gpu.errors import OspreyError
from osprey_gpu.fdr.qvalues import best_of_groups, q_values

SHARED_PEPTIDE_MODES = ("all", "razor", "unique")
_MAX_PAIRS = 1 << 20  # in memory at a time


@dataclass(frozen=True)
class ProteinGroups:
    """Groups in the order of their first accession, and the links from peptides to them, by peptide then group."""

    accessions: pa.ListArray  # per group, sorted: proteins with the same peptides
    peptide: np.ndarray  # per link: the row of the input
    group: np.ndarray  # per link
    is_unique: np.ndarray  # per link: no other group has this peptide
    is_razor: np.ndarray  # per link: the peptide is unique, or this is its best-supported group
    input_peptides: int

    def __len__(self) -> int:
        return len(self.accessions)

    @property
    def names(self) -> pa.Array:
        return pc.binary_join(self.accessions, ";")

    @property
    def peptide_counts(self) -> np.ndarray:
        return np.bincount(self.group, minlength=len(self))

    @property
    def unique_peptide_counts(self) -> np.ndarray:
        return np.bincount(self.group[self.is_unique], minlength=len(self))

    def names_by_peptide(self) -> pa.Array:
        """The names of each peptide's groups, joined by ';'; empty for a peptide without one."""
        return pc.binary_join(_lists(self.peptide, self.input_peptides, self.names.take(self.group)), ";")

    def lowest_by_peptide(self, group_q: np.ndarray) -> np.ndarray:
        """The q-value of each peptide's best group; 1 for a peptide without one."""
        q = np.ones(self.input_peptides)
        np.minimum.at(q, self.peptide, group_q[self.group])
        return q

    def scores(self, peptide_scores: np.ndarray) -> np.ndarray:
        """Each group's best razor peptide. Counted for all its groups, a shared peptide would vouch for false ones."""
        best = np.full(len(self), -np.inf)
        np.maximum.at(best, self.group[self.is_razor], peptide_scores[self.peptide[self.is_razor]].astype(np.float64))
        return best


def group_proteins(accessions: pa.Array | pa.ChunkedArray, shared_peptides: str = "all") -> ProteinGroups:
    """Explain the peptides with few proteins. The result does not depend on the order of rows or accessions.

    Proteins with the same peptides form one group. A group is dropped if its peptides are a subset of another's, or
    if better-supported groups explain them all. A peptide of several groups is linked to `all` of them, to the one
    with the most unique peptides (`razor`), or to none (`unique`).
    """
    if shared_peptides not in SHARED_PEPTIDE_MODES:
        raise OspreyError(f"shared peptides must be one of {', '.join(SHARED_PEPTIDE_MODES)}, not {shared_peptides!r}")
    names, peptide, protein = _links(accessions)
    leader = _leaders(peptide, protein, len(names))
    leads = leader[protein] == protein
    peptide, protein = peptide[leads], protein[leads]
    is_razor = _razor_links(peptide, protein)
    needed = np.bincount(protein[is_razor], minlength=len(names))[protein] > 0
    peptide, protein, is_razor = peptide[needed], protein[needed], is_razor[needed]
    is_unique = np.bincount(peptide)[peptide] == 1
    kept = {"all": slice(None), "razor": is_razor, "unique": is_unique}[shared_peptides]
    leaders, group = np.unique(protein[kept], return_inverse=True)
    members = np.flatnonzero(np.isin(leader, leaders))
    members = members[np.argsort(leader[members], kind="stable")]
    grouped = _lists(np.searchsorted(leaders, leader[members]), len(leaders), names.take(members))
    return ProteinGroups(grouped, peptide[kept], group, is_unique[kept], is_razor[kept], len(accessions))


def picked_q_values(
    targets: ProteinGroups, target_scores: np.ndarray, decoys: ProteinGroups, decoy_scores: np.ndarray
) -> np.ndarray:
    """The q-value of each target group, given a score for each group (`ProteinGroups.scores`).

    Group the decoy peptides that pass the same threshold as the targets, under their targets' accessions (no
    prefix). A group loses, and gets 1, when a group of the other kind with one of its accessions scores better;
    a tie goes to the decoy. A group with a score of minus infinity has no evidence, and gets 1 too.
    """
    members = pa.concat_arrays([targets.accessions, decoys.accessions])
    scores = np.concatenate([target_scores, decoy_scores])
    is_decoy = np.arange(len(scores)) >= len(targets)
    group = pc.list_parent_indices(members).to_numpy()
    protein = members.flatten().dictionary_encode().indices.to_numpy()
    beaten = np.ones(len(group), bool)
    beaten[best_of_groups(scores[group], protein, prefer=is_decoy[group])] = False
    picked = (np.bincount(group[beaten], minlength=len(scores)) == 0) & (scores > -np.inf)
    q = np.ones(len(scores))
    q[picked] = q_values(scores[picked], is_decoy[picked])
    return q[: len(targets)]


def _links(accessions: pa.Array | pa.ChunkedArray) -> tuple[pa.Array, np.ndarray, np.ndarray]:
    """The sorted accessions, and each distinct (peptide, index into them), sorted."""
    if isinstance(accessions, pa.ChunkedArray):
        accessions = accessions.combine_chunks()
    if not (pa.types.is_list(accessions.type) or pa.types.is_large_list(accessions.type)):
        accessions = pc.split_pattern(accessions.cast(pa.string()), ";")
    flat = pc.utf8_trim_whitespace(accessions.flatten().cast(pa.string())).fill_null("")
    named = pc.not_equal(flat, "")
    peptide = np.repeat(np.arange(len(accessions)), pc.list_value_length(accessions).fill_null(0).to_numpy())
    flat, peptide = flat.filter(named), peptide[named.to_numpy(zero_copy_only=False)]
    names = flat.unique().sort()
    stride = max(len(names), 1)
    keys = np.sort(peptide * stride + pc.index_in(flat, value_set=names).to_numpy())
    peptide, protein = np.divmod(keys[np.diff(keys, prepend=-1) != 0], stride)
    return names, peptide, protein


def _leaders(peptide: np.ndarray, protein: np.ndarray, proteins: int) -> np.ndarray:
    """For each protein, the first one with the same peptides; -1 if its peptides are a strict subset of another's."""
    leader, size, degree = np.arange(proteins), np.bincount(protein, minlength=proteins), np.bincount(peptide)
    # A protein that holds all of another's peptides holds its rarest. SciPy's sparse product would be shorter, but
    # its import takes three times as long as all of the grouping.
    rarest = peptide[best_of_groups(-degree[peptide], protein)]
    shared = np.flatnonzero(degree[rarest] > 1)
    links, own_peptides = peptide * proteins + protein, peptide[np.argsort(protein, kind="stable")]
    first_link, first_own = np.cumsum(degree) - degree, np.cumsum(size) - size
    work = np.cumsum(degree[rarest[shared]] * size[shared]) // _MAX_PAIRS
    for part in np.split(shared, np.flatnonzero(np.diff(work)) + 1):
        which, link = members_of_ranges(first_link[rarest[part]], degree[rarest[part]])
        inner, outer = part[which], protein[link]
        pair, own = members_of_ranges(first_own[inner], size[inner])
        is_held = is_in(own_peptides[own] * proteins + outer[pair], links)
        within = np.bincount(pair[is_held], minlength=len(inner)) == size[inner]
        inner, outer = inner[within], outer[within]
        np.minimum.at(leader, inner, np.where(size[outer] > size[inner], -1, outer))
    return leader


def _razor_links(peptide: np.ndarray, protein: np.ndarray) -> np.ndarray:
    """Mark each peptide's link to the protein with the most unique peptides, then the most peptides, then the first.

    This equals the greedy rule, since a protein that claims its shared peptides changes no other's count.
    """
    unique = np.bincount(protein, weights=np.bincount(peptide)[peptide] == 1)
    support = unique * (len(peptide) + 1) + np.bincount(protein)
    is_razor = np.zeros(len(peptide), bool)
    is_razor[best_of_groups(support[protein], peptide)] = True
    return is_razor


def _lists(owner: np.ndarray, owners: int, values: pa.Array) -> pa.ListArray:
    """`values`, which are sorted by `owner`, as one list for each owner."""
    return pa.ListArray.from_arrays(np.searchsorted(owner, np.arange(owners + 1)).astype(np.int32), values)
