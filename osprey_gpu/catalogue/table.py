"""A spectral library, packed into one row per precursor."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

MAX_FRAGMENTS = 12


@dataclass(frozen=True)
class AssayTable:
    """Targets first, then decoys; a row number is called an entry. The order does not depend on the file's.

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
    target: np.ndarray  # int32: a decoy's target entry; its own entry for a target or an unpaired decoy
    peptide: np.ndarray  # int32, dense: the same for the charges of a modified sequence; decoys have their own
    family: np.ndarray  # uint32 hash of the target's residues (I as L): all forms, charges and decoys of a peptide
    fragment_mz: np.ndarray  # float32
    fragment_intensity: np.ndarray  # float32; 1 for the most intense
    fragment_type: np.ndarray  # uint8: ord('b'), ord('y') ...; 0 where unknown
    fragment_number: np.ndarray  # uint8
    fragment_charge: np.ndarray  # uint8
    fragment_loss: np.ndarray  # uint8, into `loss_names`
    loss_names: tuple[str, ...]  # '' first, for no loss
    content_hash: str  # of everything above

    def __len__(self) -> int:
        return len(self.charge)
