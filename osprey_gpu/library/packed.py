"""Work on all of a library's packed peptides without unpacking them all at once."""

from collections.abc import Callable

import numpy as np

from osprey_gpu.arrays import map_chunks, offsets_of
from osprey_gpu.catalogue.packed_peptides import PLAIN_CODES, PackedPeptides
from osprey_gpu.chemistry.peptides import Peptides

_CHUNK_PEPTIDES = 1 << 15


def map_peptides(function: Callable[[Peptides], np.ndarray], packed: PackedPeptides) -> np.ndarray:
    """The results for one chunk after another, joined."""

    def of_chunk(chunk: slice) -> np.ndarray:
        return function(packed.unpack(np.arange(chunk.start, chunk.stop)))

    return np.concatenate(map_chunks(of_chunk, len(packed)))


def join_peptides(parts: list[tuple[PackedPeptides, np.ndarray]]) -> PackedPeptides:
    """The given ascending rows of each part. The last part's alphabet must serve for all.

    The new alphabet is sorted and holds only what is used, so the result does not depend on how the parts were made.
    """
    offsets = offsets_of(np.concatenate([packed.lengths(rows) for packed, rows in parts]))
    codes, end, sites = np.empty(offsets[-1], np.uint16), 0, [np.empty(0, np.int64)]
    for packed, rows in parts:
        is_chosen = np.zeros(len(packed), bool)
        is_chosen[rows] = True
        for start in range(0, len(packed), _CHUNK_PEPTIDES):
            bounds = packed.offsets[start : start + _CHUNK_PEPTIDES + 1]
            is_copied = np.repeat(is_chosen[start : start + _CHUNK_PEPTIDES], np.diff(bounds))
            chosen = packed.codes[bounds[0] : bounds[-1]][is_copied]
            sites.append(end + np.flatnonzero(chosen >= PLAIN_CODES))
            codes[end : end + len(chosen)], end = chosen, end + len(chosen)

    alphabet, modified = parts[-1][0].alphabet, np.concatenate(sites)
    used = np.flatnonzero(np.bincount(codes[modified]))
    old_code = np.append(np.arange(PLAIN_CODES), used[np.argsort(alphabet[used])])
    new_code = np.zeros(len(alphabet), np.uint16)
    new_code[old_code] = np.arange(len(old_code))
    codes[modified] = new_code[codes[modified]]
    return PackedPeptides(offsets, codes, alphabet[old_code])
