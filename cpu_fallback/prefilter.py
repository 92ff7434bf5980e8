"""The signal prefilter: a scan may be an apex only if it and its two neighbours hold enough fragment peaks."""

import numpy as np

from osprey_gpu.cpu_fallback.layout import FRAGMENTS


def prefilter_scans(
    items: int, assays: np.ndarray, stride: int, cells: np.ndarray, min_hits: int, hits: np.ndarray, allowed: np.ndarray
) -> None:
    count = np.count_nonzero(cells.reshape(items, FRAGMENTS, stride), axis=1)
    padded, scan = np.pad(count, ((0, 0), (1, 1))), np.arange(stride)
    enough = padded[:, :-2] + count + padded[:, 2:] >= np.minimum(min_hits, assays["fragments"])[:, None]
    hits[:] = count.ravel()
    allowed[:] = (enough & (scan >= assays["search_begin"][:, None]) & (scan < assays["search_end"][:, None])).ravel()
