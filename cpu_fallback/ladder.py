"""The residues of a batch's peptides (kernels/ladder.cuh)."""

import numpy as np

PROTON, WATER = np.float32(1.00727647), np.float32(18.0105647)


class Sequences:
    """`residues` holds Residue records as [peptide, place], with zeros past each peptide's end."""

    def __init__(self, peptide: np.ndarray, offsets: np.ndarray, codes: np.ndarray, alphabet: np.ndarray) -> None:
        self.length = (offsets[peptide + 1] - offsets[peptide]).astype(np.int32)
        place = np.arange(self.length.max(initial=1))
        own = codes.take(offsets[peptide, None] + place, mode="clip")
        self.residues = alphabet[np.where(place < self.length[:, None], own, 0)]
