"""Holding each peak against those that coelute with it in one isolation window."""

from dataclasses import dataclass

import numpy as np

from osprey_gpu import compiled
from osprey_gpu.arrays import map_chunks
from osprey_gpu.cpu_fallback.index import members_of_ranges

PLACES = 16  # for the fragments: whole vectors
# As in kernels/host/peak_pairs.cpp. A fragment's evidence is its share of the peak's; that and its m/z are 0 if it
# does not count. Of two peaks, the better has the lower rank.
COMPARED = np.dtype(
    [(name, "f4", PLACES) for name in ("mz", "evidence")]
    + [("volts", "f4"), ("mobility", "f4"), ("rank", "i4"), ("peptide", "i4"), ("family", "u4"), ("casts", "i4")]
)
_NUMPY_CHUNK_PEAKS = 512  # each may have thousands of neighbours in time


@dataclass(frozen=True)
class Reach:
    """Within which two peaks are together, and two of their fragments the same."""

    minutes: float
    precursor_mz: float
    mobility: float
    fragment_share: float  # of its m/z
    fragment_mz: float  # on top of that


def compare_peaks(
    peaks: np.ndarray, rt: np.ndarray, precursor_mz: np.ndarray, reach: Reach, rival_share: float, threads: int
) -> tuple[np.ndarray, np.ndarray]:
    """For COMPARED records by ascending `rt`: the evidence that each shares with better peaks that cast, and its best
    rival or -1.

    Two peaks are rivals if the better casts, and each shares more than `rival_share` with the other. Forms of one
    sequence are not: their sites and labels are told apart later, by the ions that differ.
    """
    first_near, end_near = rt.searchsorted(rt - reach.minutes, "right"), rt.searchsorted(rt + reach.minutes)
    share, rival = np.zeros(len(peaks)), np.full(len(peaks), -1)
    if native := compiled.library():
        limits = map(float, (reach.precursor_mz, reach.mobility, reach.fragment_share, reach.fragment_mz, rival_share))
        arguments = peaks, precursor_mz, first_near, end_near, *limits, share, rival
        map_chunks(lambda own: compiled.call(native.compare_peaks, own.start, own.stop, *arguments), len(rt), threads)
        return share, rival

    def of_chunk(chunk: slice) -> None:
        own, other = members_of_ranges(first_near[chunk], end_near[chunk] - first_near[chunk])
        own = own + chunk.start
        is_near = np.abs(precursor_mz[own] - precursor_mz[other]) < reach.precursor_mz
        _compare_pairs(peaks, own[is_near], other[is_near], reach, rival_share, share, rival)

    map_chunks(of_chunk, len(peaks), threads, _NUMPY_CHUNK_PEAKS)
    return share, rival


def _compare_pairs(
    peaks: np.ndarray,
    own: np.ndarray,
    other: np.ndarray,
    reach: Reach,
    rival_share: float,
    share: np.ndarray,
    rival: np.ndarray,
) -> None:
    """Fills in `share` and `rival` for the peaks of `own`."""
    is_better = peaks["rank"][other] < peaks["rank"][own]
    counts = (peaks["casts"][np.where(is_better, other, own)] > 0) & (peaks["peptide"][own] != peaks["peptide"][other])
    counts &= peaks["volts"][own] == peaks["volts"][other]
    counts &= np.abs(peaks["mobility"][own] - peaks["mobility"][other]) < reach.mobility
    own, other, is_better = own[counts], other[counts], is_better[counts]

    mz, evidence = peaks["mz"][own][:, :, None], peaks["evidence"]
    is_same = np.abs(mz - peaks["mz"][other][:, None]) < mz * reach.fragment_share + reach.fragment_mz
    is_same &= (evidence[own] > 0)[:, :, None] & (evidence[other] > 0)[:, None]
    of_own, of_other = is_same.any(axis=2), is_same.any(axis=1)
    pair, fragment = np.nonzero(of_own & is_better[:, None])
    shared = np.unique(own[pair] * PLACES + fragment)
    np.add.at(share, shared // PLACES, evidence[np.divmod(shared, PLACES)])

    least_shared = np.minimum((of_own * evidence[own]).sum(axis=1), (of_other * evidence[other]).sum(axis=1))
    rivals = np.flatnonzero((least_shared > rival_share) & (peaks["family"][own] != peaks["family"][other]))
    rivals = rivals[np.argsort(peaks["rank"][other[rivals]])]
    rivalled, best = np.unique(own[rivals], return_index=True)
    rival[rivalled] = other[rivals[best]]
