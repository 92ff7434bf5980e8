"""Placing each shortlisted precursor in one run: keep its peak, switch to another candidate, or integrate."""

from dataclasses import dataclass, fields, replace

import numpy as np

from osprey_gpu.cpu_fallback.index import members_of_ranges
from osprey_gpu.engine.peaks import Peaks
from osprey_gpu.experiment.confidence import find, pick
from osprey_gpu.experiment.first_pass import FirstPass
from osprey_gpu.experiment.shortlist import Shortlist, best_of_peptide
from osprey_gpu.fdr.qvalues import best_of_groups

DETECTION_LEEWAY = 2.0  # tolerances: a peak that passes on its own is given up less readily
_ABOVE_ANY_SCORE = 1e6


@dataclass(frozen=True)
class Placement:
    """One row per entry, ascending."""

    entry: np.ndarray
    listed: np.ndarray  # into the Shortlist; for a target's decoy, the target's row
    peak: np.ndarray  # into the run's Peaks; -1 where there is no candidate, and the run must be integrated
    expected_rt: np.ndarray
    apex_rt: np.ndarray
    start_rt: np.ndarray
    end_rt: np.ndarray

    def take(self, rows: np.ndarray) -> "Placement":
        return Placement(*(getattr(self, field.name)[rows] for field in fields(self)))


@dataclass(frozen=True)
class Candidates:
    """What one run offers."""

    peaks: Peaks
    first: FirstPass
    tolerance_minutes: float

    def best_near(self, entry: np.ndarray, rt_minutes: np.ndarray) -> np.ndarray:
        """The best peak of each entry within the tolerance of its time, or -1."""
        start = np.searchsorted(self.peaks.entry, entry)
        count = np.searchsorted(self.peaks.entry, entry, "right") - start
        owner, peak = members_of_ranges(start, count)
        near = np.abs(self.peaks.apex_rt[peak] - rt_minutes[owner]) <= self.tolerance_minutes
        owner, peak = owner[near], peak[near]
        best = best_of_groups(self.first.candidate_score[peak], owner)
        chosen = np.full(len(entry), -1)
        chosen[owner[best]] = peak[best]
        return chosen


def place(
    shortlist: Shortlist, run_name: str, candidates: Candidates, peptide: np.ndarray, run_fdr: float
) -> Placement:
    """`peptide` is that of each shortlisted entry. Without other runs, only this one's detections are placed."""
    first = candidates.first
    own = find(first.entry, shortlist.entry)
    detected = pick(first.precursor_q, own, 1) <= run_fdr
    own_rt = pick(first.apex_rt, own, np.nan)
    if shortlist.across_runs:
        expected = shortlist.alignments[run_name].to_run(shortlist.common_rt)
    else:
        leader = best_of_peptide(np.where(detected, pick(first.score, own, 0), -np.inf), peptide)
        expected = np.where(detected[leader], own_rt[leader], np.nan)
    kept = detected & (np.abs(own_rt - expected) <= DETECTION_LEEWAY * candidates.tolerance_minutes)
    peak = pick(first.peak, own, -1)
    peak[~kept] = candidates.best_near(shortlist.entry[~kept], expected[~kept])
    bounds = expected, expected - shortlist.minutes_before, expected + shortlist.minutes_after
    placed = Placement(shortlist.entry, np.arange(len(peak)), peak, expected, *bounds)
    return _share_peaks(placed, candidates, kept, peptide).take(~np.isnan(expected))


def place_decoys(targets: Placement, shortlist: Shortlist, candidates: Candidates) -> Placement:
    """Look for the decoy of each target where the target was looked for, in the same way."""
    decoy = shortlist.decoy[targets.listed]
    rows = np.flatnonzero(decoy >= 0)
    rows = rows[np.argsort(decoy[rows])]
    targets = targets.take(rows)
    return replace(targets, entry=decoy[rows], peak=candidates.best_near(decoy[rows], targets.expected_rt))


def _share_peaks(placed: Placement, candidates: Candidates, kept: np.ndarray, peptide: np.ndarray) -> Placement:
    """Give all charges of a peptide the boundaries of its best one. A charge whose apex lies elsewhere loses it."""
    peaks = candidates.peaks
    score = pick(candidates.first.candidate_score, placed.peak, -np.inf).astype(np.float64)
    leader_peak = placed.peak[best_of_peptide(score + _ABOVE_ANY_SCORE * kept, peptide)]
    apex, start, end = (
        np.where(leader_peak >= 0, pick(getattr(peaks, name), leader_peak, 0), getattr(placed, name)).astype(np.float32)
        for name in ("apex_rt", "start_rt", "end_rt")
    )
    own_apex = pick(peaks.apex_rt, placed.peak, np.nan)
    agrees = ((own_apex >= start) & (own_apex <= end)) | (np.abs(own_apex - apex) <= candidates.tolerance_minutes)
    apex = np.where(agrees, np.clip(own_apex, start, end), apex)
    return replace(placed, peak=np.where(agrees, placed.peak, -1), apex_rt=apex, start_rt=start, end_rt=end)
