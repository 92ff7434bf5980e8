"""Numbering the texts of a column in which most are distinct, such as a library's sequences."""

import numpy as np
import pyarrow as pa

from osprey_gpu import compiled
from osprey_gpu.arrays import string_bytes


def distinct_texts(texts: pa.Array) -> tuple[pa.Array, np.ndarray]:
    """Each text once, in order of first appearance, and each row's place among them (int32). None may be null."""
    if native := compiled.library():  # Arrow's hash table takes several times the time and memory while it grows
        place, is_first = np.empty(len(texts), np.int32), np.zeros(len(texts), bool)
        slots = np.full(1 << (2 * len(texts)).bit_length(), -1, np.int32)  # at most half will be filled
        compiled.call(native.number_cells, len(texts), *string_bytes(texts), len(slots), slots, place, is_first)
        return texts.filter(pa.array(is_first)), place
    encoded = texts.dictionary_encode()
    return encoded.dictionary, encoded.indices.to_numpy()
