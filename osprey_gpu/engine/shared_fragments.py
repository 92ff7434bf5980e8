"""Finding shadows, which are peaks whose evidence is mostly the fragments of a better peak, and rivals.

A peptide that shares ions with a real one (a homologue, a missed cleavage, another site of a modification) scores
well where the real one elutes. Reversed decoys seldom do, so the FDR cannot see these errors. Only scores decide which
peaks are compared, so decoys are treated as targets are.
"""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from osprey_gpu.arrays import map_chunks
from osprey_gpu.catalogue.catalogue import Catalogue
from osprey_gpu.catalogue.table import MAX_FRAGMENTS
from osprey_gpu.engine.calibration import Calibration
from osprey_gpu.engine.halves import widen
from osprey_gpu.engine.peak_model import CHUNK
from osprey_gpu.engine.peak_pairs import COMPARED, Overlaps, Reach, compare_peaks
from osprey_gpu.engine.peaks import Peaks
from osprey_gpu.engine.start_weights import start_weights
from osprey_gpu.fdr.qvalues import best_of_groups, competition_q_values

SAME_APEX_SIGMAS = 1.25
SAME_MASS_TOLERANCES = 0.6
ISOTOPE_REACH_MZ = 1.0  # a precursor's isotopes reach into the next window
MIN_EVIDENCE = 0.05  # of a fragment, for it to count at all
MAX_SHARED = 0.4  # of a peak's evidence
RELATIVE_SHARED = 0.6  # with a precursor of another mass: beyond this, 1 peak in 100 is real in simulations


@dataclass(frozen=True)
class Levels:
    """The q-values up to which a peak can cast a shadow, and up to which it is tested for being one."""

    casting_q: float
    tested_q: float


FINAL_LEVELS = Levels(casting_q=0.02, tested_q=0.15)
TRAINING_LEVELS = Levels(casting_q=0.05, tested_q=0.25)  # looser, as the scores are rougher


class Use(IntEnum):
    """Of a peak, in training the classifier."""

    EXAMPLE = 0
    NONE = 1  # a shadow, which would be removed whatever its score
    RELATIVE = 2  # a shadow that is surely false, and shows how the relatives of a peptide that is not found look


def training_uses(peaks: Peaks, catalogue: Catalogue, calibration: Calibration, threads: int) -> np.ndarray:
    """The Use of each peak. No fitted model finds the shadows, so that none learns from the fold that it scores."""
    weights, rows = start_weights().astype(np.float32), np.arange(len(peaks))
    scores = np.concatenate(map_chunks(lambda part: peaks.feature_matrix(rows[part]) @ weights, len(peaks), size=CHUNK))
    found = find_overlaps(peaks, scores, catalogue, calibration, threads, TRAINING_LEVELS)
    is_relative = found.unlike_share > RELATIVE_SHARED
    return np.select([is_relative, is_shadow(found)], [Use.RELATIVE, Use.NONE], Use.EXAMPLE).astype(np.uint8)


def is_shadow(found: Overlaps) -> np.ndarray:
    return found.share > MAX_SHARED


def find_overlaps(
    peaks: Peaks, scores: np.ndarray, catalogue: Catalogue, calibration: Calibration, threads: int, levels: Levels
) -> Overlaps:
    """Of all peaks with the confident ones."""
    best = best_of_groups(scores, peaks.entry)
    entry = peaks.entry[best]
    q = competition_q_values(scores[best], catalogue.is_decoy[entry], catalogue.target[entry])
    casts = np.zeros(len(peaks), bool)
    casts[best] = scores[best] >= scores[best[q <= levels.casting_q]].min(initial=np.inf)
    tested = np.flatnonzero(scores >= scores[best[q <= levels.tested_q]].min(initial=np.inf))
    return _compare(peaks, tested, casts, scores, catalogue, calibration, threads)


def shared_evidence(
    peaks: Peaks,
    rows: np.ndarray,
    casts: np.ndarray,
    scores: np.ndarray,
    catalogue: Catalogue,
    calibration: Calibration,
    threads: int = 1,
) -> np.ndarray:
    """For each of `rows`: the share of its evidence that is also a fragment of a better one of them that `casts`, at
    the same time and mobility and in the same isolation window."""
    return _compare(peaks, rows, casts, scores, catalogue, calibration, threads).share[rows]


def _compare(
    peaks: Peaks,
    rows: np.ndarray,
    casts: np.ndarray,
    scores: np.ndarray,
    catalogue: Catalogue,
    calibration: Calibration,
    threads: int,
) -> Overlaps:
    """For all peaks, of which only `rows` are compared."""
    rank = np.empty(len(rows), np.int32)
    rank[np.argsort(-scores[rows], kind="stable")] = np.arange(len(rows))
    by_time = np.argsort(peaks.apex_rt[rows])
    rows = rows[by_time]
    compared = np.zeros(len(rows), COMPARED)
    compared["rank"], compared["casts"] = rank[by_time], casts[rows]
    map_chunks(lambda part: _describe(peaks, rows[part], catalogue, compared[part]), len(rows), threads)

    ms2 = calibration.ms2
    same_mass = ms2.tolerance * SAME_MASS_TOLERANCES
    reach = Reach(
        minutes=SAME_APEX_SIGMAS * calibration.peak_sigma_minutes,
        precursor_mz=calibration.isolation_width_mz + ISOTOPE_REACH_MZ,
        mobility=calibration.mobility.focus,
        fragment_share=same_mass * 1e-6 if ms2.unit == "ppm" else 0.0,
        fragment_mz=0.0 if ms2.unit == "ppm" else same_mass,
    )
    precursor_mz = catalogue.precursor_mz[peaks.entry[rows]].astype(np.float32)
    found = compare_peaks(compared, peaks.apex_rt[rows], precursor_mz, reach, MAX_SHARED, threads)
    of_all = Overlaps(np.zeros(len(peaks)), np.zeros(len(peaks)), np.full(len(peaks), -1))
    of_all.share[rows], of_all.unlike_share[rows] = found.share, found.unlike_share
    of_all.rival[rows] = np.where(found.rival >= 0, rows[found.rival], -1)
    return of_all


def _describe(peaks: Peaks, rows: np.ndarray, catalogue: Catalogue, compared: np.ndarray) -> None:
    """A fragment's evidence is its squared coelution times the fourth root of its expected relative intensity."""
    weight = widen(peaks.fragment_weight, rows)
    coelution = np.maximum(widen(peaks.fragment_correlation, rows), 0)
    evidence = coelution**2 * np.sqrt(weight / (weight.max(axis=1, keepdims=True) + 1e-9))
    evidence *= evidence > MIN_EVIDENCE
    compared["evidence"][:, :MAX_FRAGMENTS] = evidence / (evidence.sum(axis=1, keepdims=True) + 1e-6)
    compared["mz"][:, :MAX_FRAGMENTS] = peaks.fragment_mz.take(rows, axis=0) * (evidence > 0)
    compared["volts"], compared["mobility"] = peaks.faims_volts[rows], peaks.mobility[rows]
    compared["peptide"], compared["family"] = catalogue.peptide[peaks.entry[rows]], catalogue.family[peaks.entry[rows]]
