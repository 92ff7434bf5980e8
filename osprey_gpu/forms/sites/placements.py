"""Every way to put a peptide's movable modifications on its residues."""

import math
from dataclasses import dataclass, replace

import numpy as np

from osprey_gpu.arrays import mix, offsets_of, ranges
from osprey_gpu.chemistry.peptides import Peptides
from osprey_gpu.forms.sites.movable import Movable, has_letter, kinds_of_residues
from osprey_gpu.labels.scheme import side_chain_shifts

MAX_PLACEMENTS = 5_000  # of one peptide: five phosphates on 16 residues have 4,368
DECOY_SITES = 2


@dataclass(frozen=True)
class Compositions:
    """Peptides with their movable modifications taken off. Matrices are [peptide, place], padded with 0."""

    movable: tuple[Movable, ...]
    bare: Peptides
    kinds: np.ndarray  # uint8: where each had them

    @classmethod
    def of(cls, peptides: Peptides, movable: tuple[Movable, ...]) -> "Compositions":
        kinds = kinds_of_residues(peptides, movable)
        bare = replace(peptides, shift=peptides.shift - side_chain_shifts(peptides) * (kinds > 0))
        return cls(movable, bare, by_place(bare, kinds))

    def take(self, rows: np.ndarray) -> "Compositions":
        return Compositions(self.movable, self.bare.take(rows), self.kinds[rows])

    def kind_hashes(self) -> np.ndarray:
        """The same for peptides that have the same modifications, wherever."""
        return (mix(np.arange(256))[self.kinds] * (self.kinds > 0)).sum(axis=1, dtype=np.uint64)

    def allowed(self) -> np.ndarray:
        """bool [kind - 1, peptide, place]: the free residues that can carry a kind that the peptide has."""
        is_free, width = side_chain_shifts(self.bare) == 0, self.kinds.shape[1]
        return np.array(
            [
                by_place(self.bare, is_free & has_letter(self.bare.residues, kind.letters), width)
                & (self.kinds == number).any(axis=1, keepdims=True)
                for number, kind in enumerate(self.movable, start=1)
            ]
        )

    def decoy_sites(self) -> np.ndarray:
        """bool [peptide, place]: a few free residues that can carry nothing, drawn by the peptide's hash."""
        is_free = by_place(self.bare, side_chain_shifts(self.bare) == 0, self.kinds.shape[1])
        is_possible = is_free & ~self.allowed().any(axis=0)
        is_possible[np.arange(len(is_free)), self.bare.lengths - 1] = False  # where the enzyme cut is no site either
        draw = mix(self.bare.hashes()[:, None] + np.arange(is_free.shape[1], dtype=np.uint64)) * is_possible
        return is_possible & (draw >= np.sort(draw, axis=1)[:, -DECOY_SITES:][:, :1])


@dataclass(frozen=True)
class Placements:
    """Those of composition i are the rows offsets[i]:offsets[i + 1]."""

    compositions: Compositions
    offsets: np.ndarray
    kinds: np.ndarray  # uint8 [placement, place]
    is_complete: np.ndarray  # by composition; False if it has too many, and only its own is listed

    @property
    def counts(self) -> np.ndarray:
        return np.diff(self.offsets)

    def composition_of(self, placement: np.ndarray) -> np.ndarray:
        return np.searchsorted(self.offsets, placement, "right") - 1

    def of(self, composition: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Every pair of a row of `composition` and one of its placements."""
        counts = self.counts[composition]
        return np.repeat(np.arange(len(composition)), counts), ranges(self.offsets[composition], counts)

    def shifts(self, placement: np.ndarray) -> np.ndarray:
        """What the movable modifications add, as [row, place] in SHIFT_DA."""
        return np.array([0, *(kind.shift for kind in self.compositions.movable)], np.int32)[self.kinds[placement]]

    def peptides(self, placement: np.ndarray) -> Peptides:
        bare = self.compositions.bare.take(self.composition_of(placement))
        return replace(bare, shift=bare.shift + by_residue(bare, self.shifts(placement)))


def enumerate_placements(compositions: Compositions, allowed: np.ndarray) -> Placements:
    """A round adds one modification after the last of its kind, so that each placement is made once."""
    own = compositions.kinds == np.arange(1, len(allowed) + 1)[:, None, None]
    wanted = own.sum(axis=2)
    is_complete = _most_placements(allowed.sum(axis=2), wanted) <= MAX_PLACEMENTS
    owner, kinds = np.flatnonzero(is_complete), np.zeros_like(compositions.kinds[is_complete])
    places = np.arange(kinds.shape[1])
    for number, (is_allowed, count) in enumerate(zip(allowed, wanted, strict=True), start=1):
        last = np.full(len(owner), -1)
        for placed in range(count[is_complete].max(initial=0)):
            grows = count[owner] > placed
            parent, site = np.nonzero(is_allowed[owner] & (kinds == 0) & (places > last[:, None]) & grows[:, None])
            rows = np.concatenate([parent, np.flatnonzero(~grows)])
            owner, kinds, last = owner[rows], kinds[rows], np.concatenate([site, last[~grows]])
            kinds[np.arange(len(site)), site] = number
    owner = np.concatenate([owner, np.flatnonzero(~is_complete)])
    kinds = np.concatenate([kinds, compositions.kinds[~is_complete]])[np.argsort(owner, kind="stable")]
    return Placements(compositions, offsets_of(np.bincount(owner, minlength=len(is_complete))), kinds, is_complete)


def by_place(peptides: Peptides, per_residue: np.ndarray, width: int | None = None) -> np.ndarray:
    matrix = np.zeros((len(peptides), width or peptides.lengths.max(initial=1)), per_residue.dtype)
    matrix[np.arange(matrix.shape[1]) < peptides.lengths[:, None]] = per_residue
    return matrix


def by_residue(peptides: Peptides, matrix: np.ndarray) -> np.ndarray:
    return matrix[np.arange(matrix.shape[1]) < peptides.lengths[:, None]]


def _most_placements(sites: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """For each peptide, a bound on how many partial placements any round holds. Both are [kind, peptide]."""
    ways = np.vectorize(lambda pair: float(math.comb(pair >> 8, min(pair & 255, pair >> 9))), otypes=[float])
    pairs, which = np.unique(sites << 8 | wanted, return_inverse=True)
    return ways(pairs)[which].reshape(sites.shape).prod(axis=0)
