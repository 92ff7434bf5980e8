"""Some entries of a catalogue with all that is known of them, for writing out."""

from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from osprey_gpu.catalogue.catalogue import Catalogue
from osprey_gpu.chemistry.masses import LOSS_NAMES

MAX_FRAGMENTS = 12


@dataclass(frozen=True)
class AssayTable:
    """A row for each precursor. The charges of a peptide are neighbours.

    The fragment matrices are [entry, MAX_FRAGMENTS], most intense first, padded with zeros.
    """

    sequence: pa.Array  # residues only
    modified_sequence: pa.Array  # as a blib holds it: PEPC[+57.02146]K
    proteins: pa.Array  # accessions joined by ';'; a generated decoy has its target's
    genes: pa.Array  # joined by ';'; empty where unknown
    charge: np.ndarray  # int8
    precursor_mz: np.ndarray  # float64
    rt: np.ndarray  # float32, in the library's own unit
    is_decoy: np.ndarray  # bool
    peptide: np.ndarray  # int32, dense: the same for the charges of a modified sequence; decoys have their own
    fragment_mz: np.ndarray  # float32
    fragment_intensity: np.ndarray  # float32; 1 for the most intense
    fragment_type: np.ndarray  # uint8: ord('b'), ord('y') ...; 0 where unknown
    fragment_number: np.ndarray  # uint8
    fragment_charge: np.ndarray  # uint8
    fragment_loss: np.ndarray  # uint8, into `loss_names`
    loss_names: tuple[str, ...]  # '' first, for no loss
    mobility: np.ndarray = field(default_factory=lambda: np.empty(0, np.float32))  # 1/K0; 0 where unknown

    def __post_init__(self) -> None:
        if not len(self.mobility):
            object.__setattr__(self, "mobility", np.zeros(len(self), np.float32))

    def __len__(self) -> int:
        return len(self.charge)


def assay_table(
    catalogue: Catalogue, entries: np.ndarray, fragments: np.ndarray, rt: np.ndarray, mobility: np.ndarray
) -> AssayTable:
    """Of ascending targets, with a Fragments record, a time and a mobility for each."""
    peptides = catalogue.peptides_of(entries)
    return AssayTable(
        sequence=peptides.sequences(),
        modified_sequence=peptides.modified_sequences(),
        proteins=catalogue.proteins(entries),
        genes=catalogue.genes(entries),
        charge=catalogue.charge[entries],
        precursor_mz=catalogue.precursor_mz[entries],
        rt=rt,
        is_decoy=catalogue.is_decoy[entries],
        peptide=np.cumsum(np.diff(catalogue.peptide[entries], prepend=-1) != 0, dtype=np.int32) - 1,
        fragment_mz=fragments["mz"].copy(),
        fragment_intensity=fragments["intensity"].copy(),
        fragment_type=fragments["ion_type"].copy(),
        fragment_number=fragments["number"].copy(),
        fragment_charge=fragments["charge"].copy(),
        fragment_loss=fragments["loss"].copy(),
        loss_names=LOSS_NAMES,
        mobility=mobility,
    )
