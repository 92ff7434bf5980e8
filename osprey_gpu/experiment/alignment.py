"""Aligning the runs' retention times to a common scale: that of the average run, in minutes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from osprey_gpu.catalogue.catalogue import Catalogue
from osprey_gpu.experiment.first_pass import RankedRun
from osprey_gpu.fdr.qvalues import best_of_groups

MAX_KNOTS = 50
PEPTIDES_PER_KNOT = 40
MIN_PEPTIDES = 20
ROUNDS = 2
TOLERANCE_SDS = 3.0
MIN_TOLERANCE_PEAK_SIGMAS = 1.5  # an apex is found no more exactly than this
_SD_PER_MAD = 1.4826


@dataclass(frozen=True)
class Alignment:
    """One run's times against the common scale. Beyond the last knot the shift stays as it is."""

    run_rt: np.ndarray  # knots, ascending
    common_rt: np.ndarray
    tolerance_minutes: float  # how far from the expected time a peptide's apex may be

    def to_common(self, rt_minutes: np.ndarray) -> np.ndarray:
        return rt_minutes + np.interp(rt_minutes, self.run_rt, self.common_rt - self.run_rt)

    def to_run(self, common_rt: np.ndarray) -> np.ndarray:
        return common_rt + np.interp(common_rt, self.common_rt, self.run_rt - self.common_rt)


def align(runs: Sequence[RankedRun], catalogue: Catalogue, consensus_fdr: float) -> list[Alignment]:
    """Start from the calibrations, then refit each run to the peptides that it shares with others."""
    alignments = _from_calibrations(runs)
    peptides = len(catalogue.peptides)
    for _ in range(ROUNDS if len(runs) > 1 else 0):
        total, count = np.zeros(peptides), np.zeros(peptides, np.int32)
        for run, alignment in zip(runs, alignments, strict=True):
            peptide, rt = _anchors(run, catalogue, consensus_fdr)
            total[peptide] += alignment.to_common(rt)
            count[peptide] += 1
        for index, run in enumerate(runs):
            peptide, rt = _anchors(run, catalogue, consensus_fdr)
            peptide, rt = peptide[count[peptide] > 1], rt[count[peptide] > 1]
            if len(peptide) >= MIN_PEPTIDES:
                floor = MIN_TOLERANCE_PEAK_SIGMAS * run.calibration.peak_sigma_minutes
                alignments[index] = refit(rt, total[peptide] / count[peptide], count[peptide], floor)
    return alignments


def refit(run_rt: np.ndarray, consensus_rt: np.ndarray, runs: np.ndarray, min_tolerance: float) -> Alignment:
    """Medians of the shift in bins of time. Each consensus is a mean over `runs` runs, this one among them."""
    order = np.argsort(run_rt, kind="stable")
    bins = np.array_split(order, np.clip(len(order) // PEPTIDES_PER_KNOT, 2, MAX_KNOTS))
    knots = np.array([np.median(run_rt[rows]) for rows in bins], np.float64)
    shift = np.array([np.median(consensus_rt[rows] - run_rt[rows]) for rows in bins])
    alignment = Alignment(knots, np.maximum.accumulate(knots + shift), min_tolerance)
    # A mean that includes the run is closer to it than a mean of the other runs would be.
    residual = (alignment.to_run(consensus_rt) - run_rt) * runs / (runs - 1)
    sd = _SD_PER_MAD * float(np.median(np.abs(residual)))
    return replace(alignment, tolerance_minutes=max(TOLERANCE_SDS * sd, min_tolerance))


def _from_calibrations(runs: Sequence[RankedRun]) -> list[Alignment]:
    calibrations = [run.calibration for run in runs]
    best = max(calibrations, key=lambda each: each.calibrants)
    # Predicted times and a library's own are on different scales.
    calibrated = [
        each.calibrated and ("times" in each.predicted) == ("times" in best.predicted) for each in calibrations
    ]
    trusted_ones = list(compress(calibrations, calibrated)) or calibrations
    grid = np.quantile(np.concatenate([each.library_rt for each in trusted_ones]), np.linspace(0.03, 0.97, MAX_KNOTS))
    curves, tolerances = [], []
    for calibration in calibrations:
        curves.append(calibration.to_run_rt(grid))
        # Two calibrations of one gradient differ by less than the library's error, which they share.
        # Of a run without one, no more is known than where it was searched.
        reach_minutes = calibration.rt_sd_minutes if calibration.calibrated else calibration.rt_tolerance_minutes
        tolerances.append(max(reach_minutes, MIN_TOLERANCE_PEAK_SIGMAS * calibration.peak_sigma_minutes))
    common = np.mean(np.array(curves)[np.array(calibrated) | (not any(calibrated))], axis=0)
    return [
        Alignment(curve if trusted else common, common, tolerance)
        for curve, trusted, tolerance in zip(curves, calibrated, tolerances, strict=True)
    ]


def _anchors(run: RankedRun, catalogue: Catalogue, consensus_fdr: float) -> tuple[np.ndarray, np.ndarray]:
    """The peptides that the run detects, and the apex of the best charge of each."""
    entry, score, q, apex_rt = run.columns("entry", "score", "precursor_q", "apex_rt")
    rows = np.flatnonzero((q <= consensus_fdr) & ~catalogue.is_decoy[entry])
    rows = rows[best_of_groups(score[rows], catalogue.peptide[entry[rows]])]
    return catalogue.peptide[entry[rows]], apex_rt[rows]
