"""Holding each peak against those that coelute with it in one isolation window."""

from dataclasses import dataclass
from typing import NamedTuple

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
ISOMER_MZ = 0.02  # takes in K for Q
_NUMPY_CHUNK_PEAKS = 512  # each may have thousands of neighbours in time


@dataclass(frozen=True)
class Reach:
    """Within which two peaks are together, and two of their fragments the same."""

    minutes: float
    precursor_mz: float
    mobility: float
    fragment_share: float  # of its m/z
    fragment_mz: float  # on top of that


class Overlaps(NamedTuple):
    """For each peak. Two are rivals if the better casts, and each shares enough with the other. Forms of one sequence
    are not: their sites and labels are told apart later, by the ions that differ."""

    share: np.ndarray  # of its evidence that better peaks have too, if they cast
    unlike_share: np.ndarray  # the same, of those with another sequence and another precursor m/z
    rival: np.ndarray  # the best one, or -1


def compare_peaks(
    peaks: np.ndarray, rt: np.ndarray, precursor_mz: np.ndarray, reach: Reach, rival_share: float, threads: int
) -> Overlaps:
    """Of COMPARED records, by ascending `rt`."""
    first_near, end_near = rt.searchsorted(rt - reach.minutes, "right"), rt.searchsorted(rt + reach.minutes)
    found = Overlaps(np.zeros(len(peaks)), np.zeros(len(peaks)), np.full(len(peaks), -1))
    if native := compiled.library():
        limits = reach.precursor_mz, ISOMER_MZ, reach.mobility, reach.fragment_share, reach.fragment_mz, rival_share
        arguments = peaks, precursor_mz, first_near, end_near, *map(float, limits), *found
        map_chunks(lambda own: compiled.call(native.compare_peaks, own.start, own.stop, *arguments), len(rt), threads)
        return found

    def of_chunk(chunk: slice) -> None:
        own, other = members_of_ranges(first_near[chunk], end_near[chunk] - first_near[chunk])
        own = own + chunk.start
        is_near = np.abs(precursor_mz[own] - precursor_mz[other]) < reach.precursor_mz
        _compare_pairs(peaks, precursor_mz, own[is_near], other[is_near], reach, rival_share, found)

    map_chunks(of_chunk, len(peaks), threads, _NUMPY_CHUNK_PEAKS)
    return found


def _compare_pairs(
    peaks: np.ndarray,
    precursor_mz: np.ndarray,
    own: np.ndarray,
    other: np.ndarray,
    reach: Reach,
    rival_share: float,
    found: Overlaps,
) -> None:
    """Fills in `found` for the peaks of `own`."""
    is_better = peaks["rank"][other] < peaks["rank"][own]
    counts = (peaks["casts"][np.where(is_better, other, own)] > 0) & (peaks["peptide"][own] != peaks["peptide"][other])
    counts &= peaks["volts"][own] == peaks["volts"][other]
    counts &= np.abs(peaks["mobility"][own] - peaks["mobility"][other]) < reach.mobility
    own, other, is_better = own[counts], other[counts], is_better[counts]

    mz, evidence = peaks["mz"][own][:, :, None], peaks["evidence"]
    is_same = np.abs(mz - peaks["mz"][other][:, None]) < mz * reach.fragment_share + reach.fragment_mz
    is_same &= (evidence[own] > 0)[:, :, None] & (evidence[other] > 0)[:, None]
    of_own, of_other = is_same.any(axis=2), is_same.any(axis=1)
    is_other_sequence = peaks["family"][own] != peaks["family"][other]
    is_unlike = is_other_sequence & (np.abs(precursor_mz[own] - precursor_mz[other]) >= ISOMER_MZ)
    for share, is_counted in ((found.share, is_better), (found.unlike_share, is_better & is_unlike)):
        pair, fragment = np.nonzero(of_own & is_counted[:, None])
        shared = np.unique(own[pair] * PLACES + fragment)
        np.add.at(share, shared // PLACES, evidence[np.divmod(shared, PLACES)])

    least_shared = np.minimum((of_own * evidence[own]).sum(axis=1), (of_other * evidence[other]).sum(axis=1))
    rivals = np.flatnonzero((least_shared > rival_share) & is_other_sequence)
    rivals = rivals[np.argsort(peaks["rank"][other[rivals]])]
    rivalled, best = np.unique(own[rivals], return_index=True)
    found.rival[rivalled] = other[rivals[best]]
