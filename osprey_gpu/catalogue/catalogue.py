"""The catalogue: every precursor that a search can look for, without its fragments or any text of its own."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa

from osprey_gpu.arrays import map_chunks
from osprey_gpu.catalogue.packed_peptides import PackedPeptides
from osprey_gpu.chemistry.peptides import Peptides
from osprey_gpu.kernels.layout import TYPES

_CHUNK_ENTRIES = 1 << 15  # whose records stay in the cache until all their fields are written


@dataclass(frozen=True)
class ProteinLists:
    """The distinct sets of proteins that peptides belong to."""

    accessions: pa.Array  # joined by ';'
    genes: pa.Array  # joined by ';'; empty where unknown
    of_peptide: np.ndarray  # int32: each peptide's set. A generated decoy has its target's


@dataclass(frozen=True)
class Catalogue:
    """A row is called an entry: one charge of one modified peptide, target or decoy.

    Targets come first, and the charges of a peptide are neighbours. The order does not depend on the file's.
    """

    # For each entry:
    peptide: np.ndarray  # int32, ascending, into `peptides`; decoys have their own
    charge: np.ndarray  # int8
    precursor_mz: np.ndarray  # float64
    is_decoy: np.ndarray  # bool
    target: np.ndarray  # int32: a decoy's target entry; its own entry for a target or an unpaired decoy
    family: np.ndarray  # uint32 hash of the target's residues (I as L): all forms, charges and decoys of a peptide
    # For each peptide:
    peptides: PackedPeptides
    protein_lists: ProteinLists

    content_hash: str  # of all that decides a run's scores, a library's assays included; proteins and genes do not

    def __len__(self) -> int:
        return len(self.charge)

    @cached_property
    def targets(self) -> int:
        """How many there are."""
        return len(self) - int(np.count_nonzero(self.is_decoy))

    @cached_property
    def decoy(self) -> np.ndarray:
        """Each target's decoy entry, or -1."""
        decoys = np.arange(self.targets, len(self), dtype=np.int32)
        paired = decoys[self.target[decoys] != decoys]
        decoy = np.full(self.targets, -1, np.int32)
        decoy[self.target[paired]] = paired
        return decoy

    def lengths(self, entries: np.ndarray) -> np.ndarray:
        """In residues."""
        return self.peptides.lengths(self.peptide[entries])

    def peptides_of(self, entries: np.ndarray) -> Peptides:
        return self.peptides.unpack(self.peptide[entries])

    def sequences(self, entries: np.ndarray) -> pa.Array:
        return self.peptides_of(entries).sequences()

    def modified_sequences(self, entries: np.ndarray) -> pa.Array:
        """As a blib holds them: PEPC[+57.02146]K."""
        return self.peptides_of(entries).modified_sequences()

    def proteins(self, entries: np.ndarray) -> pa.Array:
        return self.protein_lists.accessions.take(self.protein_lists.of_peptide[self.peptide[entries]])

    def genes(self, entries: np.ndarray) -> pa.Array:
        return self.protein_lists.genes.take(self.protein_lists.of_peptide[self.peptide[entries]])

    def kernel_arrays(self, threads: int = 1) -> dict[str, np.ndarray]:
        """What the kernels read of it, under the names that they declare (see kernels/ladder.cuh)."""
        entries = np.empty(len(self), TYPES["Entry"])

        def fill(rows: slice) -> None:
            own = entries[rows]
            own["precursor_mz"], own["fold"] = self.precursor_mz[rows], fold_number(self.family[rows])
            own["peptide"], own["charge"] = self.peptide[rows], self.charge[rows]

        map_chunks(fill, len(self), threads, _CHUNK_ENTRIES)
        sequences = {"offsets": self.peptides.offsets, "codes": self.peptides.codes}
        return {"entries": entries, **sequences, "alphabet": self.peptides.kernel_alphabet()}


def fold_number(family: np.ndarray) -> np.ndarray:
    """Taken modulo any number of folds up to ten, it gives the same fold as `family` does."""
    return (family % 2520).astype(np.int32)  # the least common multiple of 1 to 10
