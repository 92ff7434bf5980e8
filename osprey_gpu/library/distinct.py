"""Finding, ordering and looking up the distinct values of columns that have millions of rows."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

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


def order_of_distinct(rows: np.ndarray) -> np.ndarray:
    """`np.argsort` for distinct rows of some table, which need no sort: each is put in its place."""
    place = np.full(rows.max(initial=0) + 1, -1)
    place[rows] = np.arange(len(rows))
    return place[place >= 0]


def is_among(hashes: np.ndarray, few: np.ndarray) -> np.ndarray:
    """`np.isin` by a hash table, since sorting the many or searching the few takes several times as long."""
    return pc.is_in(pa.array(hashes), pa.array(few)).to_numpy(zero_copy_only=False)
