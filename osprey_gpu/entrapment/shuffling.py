"""The residues of each target's twin, and of the twin's decoy.

A twin is a shuffle that keeps both ends. All forms of a peptide are shuffled alike. The twin and its decoy are drawn
together and must meet the same conditions, so that neither is the likelier to match: each is no target, decoy or other
twin (with I as L), has as many cleavage sites as the target, and shares under half of its ions with the other two.
"""

from dataclasses import dataclass

import numpy as np

from osprey_gpu.arrays import is_in, map_chunks, mix, starts_run
from osprey_gpu.catalogue.catalogue import Catalogue
from osprey_gpu.catalogue.rearrange import reversal, shuffle, shuffle_seeds
from osprey_gpu.chemistry.peptides import LADDER_DA, Peptides
from osprey_gpu.fasta.cleavage import is_cut_between
from osprey_gpu.fasta.settings import DecoySettings, Enzyme
from osprey_gpu.library.assays import LibraryAssays
from osprey_gpu.library.decoy_ions import shared_fractions
from osprey_gpu.library.packed import map_peptides

ATTEMPTS = 60
STRICT_ATTEMPTS = 30  # after these, exactly half of the ions and any number of cleavage sites will do
FIRST_ATTEMPT = 128  # of `shuffle_seeds`: the decoys of the real targets have used the lower ones
KEPT_ENDS = "NC"
SAME_ION_DA = 0.04  # takes in K for Q


@dataclass(frozen=True)
class Twins:
    """For each target peptide of a catalogue. The codes are laid out as the targets' are."""

    exists: np.ndarray
    codes: np.ndarray
    decoy_codes: np.ndarray
    hashes: np.ndarray  # of the twin's residues


def make_twins(
    catalogue: Catalogue, library: LibraryAssays | None, enzyme: Enzyme, settings: DecoySettings, threads: int
) -> Twins:
    peptide = catalogue.peptide[: catalogue.targets]
    hashes = map_peptides(Peptides.hashes, catalogue.peptides)
    shuffler = _Shuffler(catalogue, library, enzyme, settings, hashes)
    taken = [np.sort(hashes)]  # and those of each attempt, ascending
    # A library's charges have fragments of their own to compare. In a digest one charge speaks for all.
    pending = np.arange(len(peptide)) if library else np.flatnonzero(starts_run(peptide))
    for attempt in range(ATTEMPTS):
        proposed, is_distinct = shuffler.attempt(pending, attempt, threads)
        _, first, family = np.unique(hashes[peptide[pending]], return_index=True, return_inverse=True)
        is_good = np.bincount(family, ~is_distinct) == 0
        is_good[is_good] = _are_new(proposed[first[is_good]], taken)
        taken.append(np.sort(proposed[first[is_good]], axis=None))
        shuffler.twins.exists[peptide[pending[is_good[family]]]] = True
        pending = pending[~is_good[family]]
        if not len(pending):
            break
    return shuffler.twins


def _are_new(proposed: np.ndarray, taken: list[np.ndarray]) -> np.ndarray:
    """For each row of hashes, whether none of them is taken or was proposed before it."""
    distinct, first = np.unique(proposed, return_index=True)
    is_new = np.zeros(proposed.size, bool)
    is_new[first] = ~np.any([is_in(distinct, earlier) for earlier in taken], axis=0)
    return np.logical_and.reduce(is_new.reshape(proposed.shape), axis=1)


class _Shuffler:
    """Holds the latest twin of each peptide."""

    def __init__(
        self,
        catalogue: Catalogue,
        library: LibraryAssays | None,
        enzyme: Enzyme,
        settings: DecoySettings,
        hashes: np.ndarray,
    ) -> None:
        self.catalogue, self.library, self.enzyme, self.settings = catalogue, library, enzyme, settings
        self.hashes = hashes
        peptides = catalogue.peptide[catalogue.targets - 1] + 1
        codes, decoy_codes = np.zeros((2, catalogue.peptides.offsets[peptides]), np.uint16)
        self.twins = Twins(np.zeros(peptides, bool), codes, decoy_codes, np.zeros(peptides, np.uint64))

    def attempt(self, entries: np.ndarray, attempt: int, threads: int) -> tuple[np.ndarray, np.ndarray]:
        """The hashes of each entry's twin and of its decoy, and whether their ions and cleavage sites will do."""
        parts = map_chunks(lambda rows: self._shuffle(entries[rows], attempt), len(entries), threads)
        return np.concatenate([hashes for hashes, _ in parts]), np.concatenate([will_do for _, will_do in parts])

    def _shuffle(self, entries: np.ndarray, attempt: int) -> tuple[np.ndarray, np.ndarray]:
        packed, rows = self.catalogue.peptides, self.catalogue.peptide[entries]
        target = packed.unpack(rows)
        seeds = shuffle_seeds(self.hashes[rows], self.settings.seed, FIRST_ATTEMPT + attempt)
        twin_source = shuffle(target, KEPT_ENDS, seeds)
        is_shuffled = self.settings.decoy_method == "shuffle"
        decoy_order = shuffle(target, KEPT_ENDS, mix(~seeds)) if is_shuffled else reversal(target, KEPT_ENDS)
        decoy_source = twin_source[decoy_order]
        twin, decoy = target.rearranged(twin_source), target.rearranged(decoy_source)

        places = np.repeat(packed.offsets[rows], target.lengths) + target.places
        self.twins.codes[places] = packed.codes[places[twin_source]]
        self.twins.decoy_codes[places] = packed.codes[places[decoy_source]]
        hashes = np.column_stack([twin.hashes(), decoy.hashes()])
        self.twins.hashes[rows] = hashes[:, 0]

        shares = [_shared_ions(target, twin), _shared_ions(target, decoy), _shared_ions(twin, decoy)]
        if self.library:
            fragments = self.library.fragments(entries)
            shares += [shared_fractions(fragments, target.offsets, new.ladder - target.ladder) for new in (twin, decoy)]
        if attempt >= STRICT_ATTEMPTS:
            return hashes, np.max(shares, axis=0) <= 0.5
        will_do = np.max(shares, axis=0) < 0.5
        if self.enzyme.unless_before:  # for other enzymes the order cannot change the count
            sites = [_cleavage_sites(peptides, self.enzyme) for peptides in (target, twin, decoy)]
            will_do &= np.ptp(sites, axis=0) == 0
        return hashes, will_do


def _shared_ions(one: Peptides, other: Peptides) -> np.ndarray:
    """The share of the bonds at which two orders of the same residues give the same b and y ions."""
    is_same = np.abs(one.ladder - other.ladder)[:-1] < SAME_ION_DA / LADDER_DA
    bonds = np.maximum(one.lengths - 1, 1)
    return (one.sums(is_same.astype(np.int32)) - 1) / bonds  # before the first residue is no bond


def _cleavage_sites(peptides: Peptides, enzyme: Enzyme) -> np.ndarray:
    is_cut = is_cut_between(np.roll(peptides.residues, 1), peptides.residues, enzyme) & (peptides.places > 0)
    return peptides.sums(is_cut.astype(np.int32))
