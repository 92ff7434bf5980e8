"""Ragged groups of rows (the transitions of peptides, the peptides of proteins) as dense blocks.

Groups with the same number of rows are stacked into a [group, row, sample] array, so there is no padding and no loop
over groups. NaN is a missing value throughout.
"""

import tempfile
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

from osprey_gpu.arrays import ranges
from osprey_gpu.config import available_cores

BLOCK_CELLS = 1 << 17  # a block and its temporaries stay in the processor's cache
IN_MEMORY_BYTES = 1 << 28


def owner_offsets(owner: np.ndarray, owners: int) -> np.ndarray:
    """Where each owner's rows start, and the last end, given the sorted owner of each row."""
    return np.searchsorted(owner, np.arange(owners + 1))


def expand(starts: np.ndarray, ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Every (i, position) with starts[i] <= position < ends[i]."""
    sizes = ends - starts
    return np.repeat(np.arange(len(sizes)), sizes), ranges(starts, sizes)


def row_slices(rows: int, width: int, cells: int = BLOCK_CELLS) -> Iterator[slice]:
    step = max(1, cells // max(width, 1))
    return (slice(start, min(start + step, rows)) for start in range(0, rows, step))


def for_each_block(
    offsets: np.ndarray, samples: int, work: Callable[[np.ndarray, np.ndarray], None], workers: int = 1
) -> None:
    """Call `work(groups, rows)` with rows as [group, row], once for each block. Empty groups are skipped."""
    sizes = np.diff(offsets)
    blocks = []
    for size in np.unique(sizes[sizes > 0]):
        groups = np.flatnonzero(sizes == size)
        for part in row_slices(len(groups), size * samples):
            blocks.append((groups[part], offsets[groups[part], None] + np.arange(size)))
    with ThreadPoolExecutor(workers or available_cores()) as pool:
        list(pool.map(lambda block: work(*block), blocks))


def missing_matrix(rows: int, columns: int, folder: Path | None = None) -> np.ndarray:
    """A matrix of NaN. A large one is mapped onto a temporary file, so that it need not fit in memory."""
    if 8 * rows * columns <= IN_MEMORY_BYTES:
        return np.full((rows, columns), np.nan)
    with tempfile.TemporaryFile(dir=folder) as file:
        matrix = np.asarray(np.memmap(file, np.float64, "w+", shape=(rows, columns)))
    matrix.fill(np.nan)
    return matrix


def top_rows(scores: np.ndarray, count: int, ties: np.ndarray | None = None) -> np.ndarray:
    """Mark the `count` highest of each [group, row]; ties go to the higher of `ties`, then to the first row."""
    order = np.lexsort((-scores,) if ties is None else (-ties, -scores), axis=1)
    return np.argsort(order, axis=1) < count
