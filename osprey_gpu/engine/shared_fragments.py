"""Finding shadows, which are peaks whose evidence is mostly the fragments of a better peak, and rivals.

A peptide that shares ions with a real one (a homologue, a missed cleavage, another site of a modification) scores
well where the real one elutes. Reversed decoys seldom do, so the FDR cannot see these errors. Only scores decide which
peaks are compared, so decoys are treated as targets are.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from osprey_gpu.arrays import map_chunks
from osprey_gpu.catalogue.catalogue import Catalogue
from osprey_gpu.cpu_fallback.index import members_of_ranges
from osprey_gpu.engine.calibration import Calibration
from osprey_gpu.engine.halves import widen
from osprey_gpu.engine.peak_model import CHUNK
from osprey_gpu.engine.peaks import Peaks
from osprey_gpu.engine.start_weights import start_weights
from osprey_gpu.fdr.qvalues import best_of_groups, competition_q_values

SAME_APEX_SIGMAS = 1.25
SAME_MASS_TOLERANCES = 0.6
ISOTOPE_REACH_MZ = 1.0  # a precursor's isotopes reach into the next window
MIN_EVIDENCE = 0.05  # of a fragment, for it to count at all
MAX_SHARED = 0.4  # of a peak's evidence
MAX_PAIRS = 2_000_000  # of fragments, in memory at once


@dataclass(frozen=True)
class Levels:
    """The q-values up to which a peak can cast a shadow, and up to which it is tested for being one."""

    casting_q: float
    tested_q: float


FINAL_LEVELS = Levels(casting_q=0.02, tested_q=0.15)
TRAINING_LEVELS = Levels(casting_q=0.05, tested_q=0.25)  # looser, as the scores are rougher


def likely_shadows(peaks: Peaks, catalogue: Catalogue, calibration: Calibration, threads: int) -> np.ndarray:
    """Peaks that would be removed whatever their score, and so are bad examples of either class.

    No fitted model finds them, so that none learns anything from the fold that it scores.
    """
    weights, rows = start_weights().astype(np.float32), np.arange(len(peaks))
    scores = np.concatenate(map_chunks(lambda part: peaks.feature_matrix(rows[part]) @ weights, len(peaks), size=CHUNK))
    return find_shadows(peaks, scores, catalogue, calibration, threads, TRAINING_LEVELS)[0]


def find_shadows(
    peaks: Peaks, scores: np.ndarray, catalogue: Catalogue, calibration: Calibration, threads: int, levels: Levels
) -> tuple[np.ndarray, np.ndarray]:
    """Whether each peak is one, and the score of each peak's best rival; minus infinity where it has none."""
    best = best_of_groups(scores, peaks.entry)
    entry = peaks.entry[best]
    q = competition_q_values(scores[best], catalogue.is_decoy[entry], catalogue.target[entry])
    casts = np.zeros(len(peaks), bool)
    casts[best] = scores[best] >= scores[best[q <= levels.casting_q]].min(initial=np.inf)
    tested = np.flatnonzero(scores >= scores[best[q <= levels.tested_q]].min(initial=np.inf))
    share, rival_score = np.zeros(len(peaks)), np.full(len(peaks), -np.inf, scores.dtype)
    share[tested], rival_score[tested] = _compare(peaks, tested, casts, scores, catalogue, calibration, threads)
    return share > MAX_SHARED, rival_score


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
    return _compare(peaks, rows, casts, scores, catalogue, calibration, threads)[0]


def _compare(
    peaks: Peaks,
    rows: np.ndarray,
    casts: np.ndarray,
    scores: np.ndarray,
    catalogue: Catalogue,
    calibration: Calibration,
    threads: int,
) -> tuple[np.ndarray, np.ndarray]:
    """The shared evidence and the rival's score for each of `rows`, a stretch of time at a time."""
    by_time = np.argsort(peaks.apex_rt[rows], kind="stable")
    rt, share, rival_score = peaks.apex_rt[rows[by_time]], np.empty(len(rows)), np.empty(len(rows))
    margin_minutes = 1.01 * SAME_APEX_SIGMAS * calibration.peak_sigma_minutes

    def of_stretch(own: slice) -> None:
        first = rt.searchsorted(rt[own.start] - margin_minutes)
        end = rt.searchsorted(rt[own.stop - 1] + margin_minutes, "right")
        near = np.sort(by_time[first:end])
        place, compared = near.searchsorted(by_time[own]), rows[near]
        shared = _shared_fragments(peaks, compared, casts[compared], scores[compared], catalogue, calibration)
        share[by_time[own]] = _shares(shared, len(near))[place]
        rival_score[by_time[own]] = _rival_scores(shared, scores[compared], catalogue.family[peaks.entry[compared]])[
            place
        ]

    if len(rows):
        map_chunks(of_stretch, len(rows), threads)
    return share, rival_score


@dataclass(frozen=True)
class _Shared:
    """The fragments of some peaks, and which of them are also a better peak's."""

    owner: np.ndarray  # of each fragment
    evidence: np.ndarray  # each fragment's share of its owner's
    fragment: np.ndarray  # of each pair: the worse peak's
    casting_fragment: np.ndarray


def _shared_fragments(
    peaks: Peaks, rows: np.ndarray, casts: np.ndarray, score: np.ndarray, catalogue: Catalogue, calibration: Calibration
) -> _Shared:
    """A fragment's evidence is its squared coelution times the fourth root of its expected relative intensity."""
    weight = widen(peaks.fragment_weight, rows)
    coelution = np.maximum(widen(peaks.fragment_correlation, rows), 0)
    evidence = coelution**2 * np.sqrt(weight / (weight.max(axis=1, keepdims=True) + 1e-9))
    owner, slot = np.nonzero(evidence > MIN_EVIDENCE)
    evidence, mz = evidence[owner, slot], peaks.fragment_mz[rows[owner], slot].astype(np.float64)

    # In these units, two fragments are the same if they differ by less than 1 in both mass and time.
    ms2 = calibration.ms2
    mass = (np.log(mz) * 1e6 if ms2.unit == "ppm" else mz) / (ms2.tolerance * SAME_MASS_TOLERANCES)
    time = peaks.apex_rt[rows] / (calibration.peak_sigma_minutes * SAME_APEX_SIGMAS)
    entry, volts, mobility = peaks.entry[rows], peaks.faims_volts[rows], peaks.mobility[rows]
    precursor_mz, peptide = catalogue.precursor_mz[entry], catalogue.peptide[entry]
    reach_mz = calibration.isolation_width_mz + ISOTOPE_REACH_MZ

    pairs = []
    for fragment, other_fragment in _near_pairs(mass, time[owner], np.flatnonzero(casts[owner])):
        own, other = owner[fragment], owner[other_fragment]
        kept = np.flatnonzero((np.abs(precursor_mz[own] - precursor_mz[other]) < reach_mz) & (own != other))
        own, other = own[kept], other[kept]
        is_better = (score[other] > score[own]) | ((score[other] == score[own]) & (other < own))
        is_together = (np.abs(time[own] - time[other]) < 1) & (volts[own] == volts[other])
        is_together &= np.abs(mobility[own] - mobility[other]) < calibration.mobility.focus
        kept = kept[is_better & is_together & (peptide[own] != peptide[other])]
        pairs.append((fragment[kept], other_fragment[kept]))
    return _Shared(owner, evidence / np.bincount(owner, evidence)[owner], *np.hstack(pairs))


def _shares(shared: _Shared, peaks: int) -> np.ndarray:
    fragments = np.unique(shared.fragment)
    return np.bincount(shared.owner[fragments], shared.evidence[fragments], peaks)


def _rival_scores(shared: _Shared, score: np.ndarray, family: np.ndarray) -> np.ndarray:
    """Two peaks are rivals if each would be the other's shadow. Forms of one sequence are not: their sites and labels
    are told apart later, by the ions that differ."""
    worse, better = shared.owner[shared.fragment], shared.owner[shared.casting_fragment]
    _, first, pair = np.unique(worse * len(score) + better, return_index=True, return_inverse=True)
    of_worse, of_better = (
        np.bincount(pair, shared.evidence[own]) for own in (shared.fragment, shared.casting_fragment)
    )
    rivals = first[(np.minimum(of_worse, of_better) > MAX_SHARED) & (family[worse[first]] != family[better[first]])]
    rival_score = np.full(len(score), -np.inf)
    np.maximum.at(rival_score, worse[rivals], score[better[rivals]])
    np.maximum.at(rival_score, better[rivals], score[worse[rivals]])
    return rival_score


def _near_pairs(mass: np.ndarray, time: np.ndarray, casting: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Batches of pairs of any fragment and a casting one: all that are within 1 in mass and time, and some others.

    Time is cut into slices 2 wide, laid end to end on the mass axis. A casting fragment stands in both slices that it
    can reach, so each fragment has to look in only one.
    """
    slice_length = mass.max(initial=0) + 4
    places = np.concatenate([np.floor((time[casting] + side) / 2) * slice_length + mass[casting] for side in (-1, 1)])
    order = np.argsort(places)
    places, standing = places[order], np.tile(casting, 2)[order]
    wanted = np.floor(time / 2) * slice_length + mass
    fragment = np.argsort(wanted)
    begin = np.searchsorted(places, wanted[fragment] - 1)
    count = np.searchsorted(places, wanted[fragment] + 1) - begin
    for part in np.array_split(np.arange(len(fragment)), 1 + count.sum() // MAX_PAIRS):
        which, match = members_of_ranges(begin[part], count[part])
        yield fragment[part[which]], standing[match]
