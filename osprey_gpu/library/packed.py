"""Work on all of a library's packed peptides without unpacking them all at once."""

from collections.abc import Callable
from functools import partial

import numpy as np

from osprey_gpu.arrays import map_chunks, offsets_of
from osprey_gpu.catalogue.packed_peptides import PLAIN_CODES, PackedPeptides, copy_codes
from osprey_gpu.chemistry.peptides import Peptides

_CHUNK_PEPTIDES = 1 << 15  # a megabyte of codes


def map_peptides(function: Callable[[Peptides], np.ndarray], packed: PackedPeptides) -> np.ndarray:
    """The results for one chunk after another, joined."""

    def of_chunk(chunk: slice) -> np.ndarray:
        return function(packed.unpack(np.arange(chunk.start, chunk.stop)))

    return np.concatenate(map_chunks(of_chunk, len(packed)))


def join_peptides(parts: list[tuple[PackedPeptides, np.ndarray]], threads: int) -> PackedPeptides:
    """The given rows of each part. The last part's alphabet must serve for all.

    The new alphabet is sorted and holds only what is used, so the result does not depend on how the parts were made.
    """
    offsets = offsets_of(np.concatenate([packed.lengths(rows) for packed, rows in parts]))
    codes = np.empty(offsets[-1], np.uint16)

    def copy(packed: PackedPeptides, rows: np.ndarray, done: int, chunk: slice) -> np.ndarray:
        """Gives the places of the modified residues among `codes`."""
        bounds = offsets[done + chunk.start : done + chunk.stop + 1]
        copy_codes(np.diff(bounds), packed.codes, packed.offsets[rows[chunk]], codes, bounds[:-1])
        return bounds[0] + np.flatnonzero(codes[bounds[0] : bounds[-1]] >= PLAIN_CODES)

    done, sites = 0, []
    for packed, rows in parts:
        sites += map_chunks(partial(copy, packed, rows, done), len(rows), threads, _CHUNK_PEPTIDES)
        done += len(rows)

    alphabet, modified = parts[-1][0].alphabet, np.concatenate(sites)
    used = np.flatnonzero(np.bincount(codes[modified]))
    old_code = np.append(np.arange(PLAIN_CODES), used[np.argsort(alphabet[used])])
    new_code = np.zeros(len(alphabet), np.uint16)
    new_code[old_code] = np.arange(len(old_code))
    codes[modified] = new_code[codes[modified]]
    return PackedPeptides(offsets, codes, alphabet[old_code])
