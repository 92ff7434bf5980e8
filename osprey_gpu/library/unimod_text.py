"""Modified sequences as DIA-NN writes them: (UniMod:1)M(UniMod:35)PEPC(UniMod:4)K."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from osprey_gpu.catalogue.packed_peptides import pack_peptides
from osprey_gpu.chemistry.modifications import unimod_id
from osprey_gpu.chemistry.notation import parse_sequences
from osprey_gpu.chemistry.peptides import SHIFT_DA


class UnimodSpeller:
    def __init__(self) -> None:
        self.unnamed: set[str] = set()  # shifts that Unimod does not have on their site, and that stay masses

    def spell(self, texts: pa.Array) -> pa.Array:
        """`texts`: as a blib holds them, PEPC[+57.02146]K."""
        is_modified = pc.match_substring(texts, "[")
        if not is_modified.true_count:
            return texts
        notation = parse_sequences(texts.filter(is_modified))
        packed = pack_peptides([notation.peptides(np.array([shift.mass for shift in notation.shifts]))])
        labels = pa.array([self._residue(*residue) for residue in packed.alphabet.tolist()])
        residues = pa.ListArray.from_arrays(packed.offsets.astype(np.int32), labels.take(packed.codes))
        return pc.replace_with_mask(texts, is_modified, pc.binary_join(residues, ""))

    def _residue(self, code: int, shift: int, n_term: int, c_term: int) -> str:
        letter = chr(code)
        text = self._bracket("n", n_term) + letter + self._bracket(letter, shift - n_term - c_term)
        return f"{text}.{self._bracket('c', c_term)}" if c_term else text

    def _bracket(self, site: str, shift: int) -> str:
        if not shift:
            return ""
        if accession := unimod_id(site, shift * SHIFT_DA):
            return f"(UniMod:{accession})"
        self.unnamed.add(mass := f"{shift * SHIFT_DA:+.5f}")
        return f"({mass})"
