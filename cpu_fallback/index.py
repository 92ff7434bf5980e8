"""Sorting a run's peaks into m/z bins."""

import numpy as np

from osprey_gpu.kernels.layout import CONSTANTS

ZONES, ZONE_MZ = CONSTANTS["ZONES"], CONSTANTS["ZONE_MZ"]


def members_of_ranges(begin: np.ndarray, count: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For ranges begin[i] to begin[i] + count[i]: the i of each member, and the members."""
    owner = np.repeat(np.arange(len(count)), count)
    return owner, np.arange(len(owner)) + (begin - np.cumsum(count, dtype=np.int64) + count)[owner]


def sort_blocks(
    items: int,
    blocks: np.ndarray,
    first_peak: np.ndarray,
    peak_count: np.ndarray,
    centroids: np.ndarray,
    peak_mobility: np.ndarray,
    peaks: np.ndarray,
    bins: np.ndarray,
    summaries: np.ndarray,
) -> None:
    """`peaks` begins with those of the first of `blocks`."""
    for block in blocks:
        scans = block["position"][: block["scans"]]
        scan, rows = members_of_ranges(first_peak[scans], peak_count[scans])
        mz, intensity = centroids["mz"][rows], centroids["intensity"][rows]
        summaries[scans] = _summarise(len(scans), scan, mz, intensity, summaries.dtype)
        bits = mz.view(np.uint32)
        low_half = intensity.view(np.uint32) & ~np.uint32(block["tag_mask"]) | scan.astype(np.uint32)
        if block["tag_mask"] == CONSTANTS["MOBILITY_TAG_MASK"]:
            low_half |= peak_mobility[rows].astype(np.uint32) << CONSTANTS["SLOT_BITS"]
        own = peaks[block["first_peak"] - blocks[0]["first_peak"] :][: len(rows)]
        own[:] = np.sort(bits.astype(np.uint64) << np.uint64(32) | low_half)
        counts = np.bincount((bits - block["base_bits"]) >> block["shift"], minlength=block["bins"])
        bins[block["first_bin"] :][: block["bins"] + 1] = np.r_[0, np.cumsum(counts)]


def _summarise(scans: int, scan: np.ndarray, mz: np.ndarray, intensity: np.ndarray, dtype: np.dtype) -> np.ndarray:
    summaries = np.zeros(scans, dtype)
    noise, root_max = np.full(scans, np.inf, np.float32), np.zeros(scans * ZONES, np.float32)
    cell = scan * ZONES + np.minimum(mz // ZONE_MZ, ZONES - 1).astype(np.intp)
    np.minimum.at(noise, scan, intensity)
    np.maximum.at(root_max, cell, np.sqrt(intensity))
    summaries["noise"] = np.where(np.isfinite(noise), noise, 0)
    summaries["total"] = np.bincount(scan, intensity, scans)
    summaries["zone_root_max"] = root_max.reshape(scans, ZONES)
    summaries["zone_root_sum"] = np.bincount(cell, np.sqrt(intensity), scans * ZONES).reshape(scans, ZONES)
    return summaries
