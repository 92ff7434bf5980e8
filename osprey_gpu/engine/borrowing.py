"""Finding peaks that only borrow the fragments of a better one.

A peptide that shares ions with a real one (a homologue, a missed cleavage, another site of a modification) scores
well where the real one elutes. Reversed decoys seldom do, so the FDR cannot see these errors.
"""

import numpy as np

from osprey_gpu.arrays import map_chunks
from osprey_gpu.catalogue.table import AssayTable
from osprey_gpu.cpu_fallback.index import expand
from osprey_gpu.engine.calibration import Calibration
from osprey_gpu.engine.halves import widen
from osprey_gpu.engine.peaks import Peaks
from osprey_gpu.fdr.qvalues import best_of_groups, competition_q_values

SAME_APEX_SIGMAS = 1.25
SAME_MASS_TOLERANCES = 0.6
ISOTOPE_REACH_MZ = 1.0  # a precursor's isotopes reach into the next window
MIN_SUPPORT = 0.05
MAX_BORROWED = 0.4


def find_borrowers(
    peaks: Peaks,
    scores: np.ndarray,
    library: AssayTable,
    calibration: Calibration,
    threads: int,
    lending_q: float,
    tested_q: float,
) -> np.ndarray:
    """Whether each peak is one. Only scores decide who lends and who is tested, so decoys are treated as targets."""
    best = best_of_groups(scores, peaks.entry)
    entry = peaks.entry[best]
    q = competition_q_values(scores[best], library.is_decoy[entry], library.target[entry])
    lending, tested = (scores[best[q <= level]].min(initial=np.inf) for level in (lending_q, tested_q))
    rows = np.flatnonzero(scores >= tested)
    lends = np.isin(rows, best) & (scores[rows] >= lending)
    borrows = np.zeros(len(peaks), bool)
    borrows[rows] = borrowed_share(peaks, rows, lends, scores, library, calibration, threads) > MAX_BORROWED
    return borrows


def borrowed_share(
    peaks: Peaks,
    rows: np.ndarray,
    lends: np.ndarray,
    scores: np.ndarray,
    library: AssayTable,
    calibration: Calibration,
    threads: int = 1,
) -> np.ndarray:
    """For each of `rows`: the share of its evidence that is also a fragment of a better peak among rows[lends],
    at the same time and in the same isolation window."""
    by_time = np.argsort(peaks.apex_rt[rows], kind="stable")
    rt, share = peaks.apex_rt[rows[by_time]], np.empty(len(rows))
    margin = 1.01 * SAME_APEX_SIGMAS * calibration.peak_sigma_minutes

    def of_stretch(own: slice) -> None:
        near = np.sort(
            by_time[rt.searchsorted(rt[own.start] - margin) : rt.searchsorted(rt[own.stop - 1] + margin, "right")]
        )
        found = _shares(peaks, rows[near], lends[near], scores, library, calibration)
        share[by_time[own]] = found[near.searchsorted(by_time[own])]

    if len(rows):
        map_chunks(of_stretch, len(rows), threads)
    return share


def _shares(
    peaks: Peaks, rows: np.ndarray, lends: np.ndarray, scores: np.ndarray, library: AssayTable, calibration: Calibration
) -> np.ndarray:
    entry, score, volts = peaks.entry[rows], scores[rows], peaks.faims_volts[rows]
    coelution = np.maximum(widen(peaks.fragment_correlation, rows), 0)
    support = coelution**2 * np.sqrt(np.sqrt(library.fragment_intensity.take(entry, axis=0)))
    cells = np.flatnonzero(support > MIN_SUPPORT)
    row, support = cells // support.shape[1], support.ravel()[cells]
    mz = library.fragment_mz.take(entry, axis=0).ravel()[cells].astype(np.float64)

    # In these units, two fragments are the same if they differ by less than 1 in both mass and time.
    ms2 = calibration.ms2
    mass = (np.log(mz) * 1e6 if ms2.unit == "ppm" else mz) / (ms2.tolerance * SAME_MASS_TOLERANCES)
    time = peaks.apex_rt[rows] / (calibration.peak_sigma_minutes * SAME_APEX_SIGMAS)
    precursor_mz = library.precursor_mz[entry]
    reach = calibration.isolation_width_mz + ISOTOPE_REACH_MZ

    # Slices of time are 2 wide. A lender stands in both slices that it can reach, so a borrower looks in one.
    stride = mass.max(initial=0) + 4
    lender = np.tile(np.flatnonzero(lends[row]), 2)
    keys = np.floor((time[row[lender]] + np.repeat([-1, 1], len(lender) // 2)) / 2) * stride + mass[lender]
    order = np.argsort(keys)
    keys, lender = keys[order], row[lender[order]]
    wanted = np.floor(time / 2)[row] * stride + mass
    fragment = np.argsort(wanted)
    begin = np.searchsorted(keys, wanted[fragment] - 1)
    count = np.searchsorted(keys, wanted[fragment] + 1) - begin

    taken = np.zeros(len(row), bool)
    for part in np.array_split(np.arange(len(row)), 1 + count.sum() // 2_000_000):  # bounds the pairs in memory
        which, match = expand(begin[part], count[part])
        own = fragment[part[which]]
        a, b = row[own], lender[match]
        near = np.flatnonzero((np.abs(precursor_mz[a] - precursor_mz[b]) < reach) & (a != b))
        own, a, b = own[near], a[near], b[near]
        better = (score[b] > score[a]) | ((score[b] == score[a]) & (b < a))
        other = library.peptide[entry[a]] != library.peptide[entry[b]]
        taken[own[better & other & (np.abs(time[a] - time[b]) < 1) & (volts[a] == volts[b])]] = True
    return np.bincount(row, support * taken, len(rows)) / (np.bincount(row, support, len(rows)) + 1e-6)
