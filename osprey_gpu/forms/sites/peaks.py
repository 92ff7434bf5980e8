"""The peaks of one run at which a composition is identified, by whichever of its placements."""

from dataclasses import dataclass, replace

import numpy as np

from osprey_gpu.engine.shared_fragments import MAX_SHARED, SAME_APEX_SIGMAS, shared_evidence
from osprey_gpu.experiment.confidence import find
from osprey_gpu.experiment.evidence import Evidence
from osprey_gpu.experiment.second_pass import ReconciledRun
from osprey_gpu.fdr.qvalues import best_of_groups
from osprey_gpu.forms.sites.isomers import Isomers
from osprey_gpu.workers.worker import Worker

_TIMES = ("apex_rt", "start_rt", "end_rt")
_CONFIDENCE = ("precursor_q", "peptide_q", "pep")


@dataclass(frozen=True)
class SitePeaks:
    """A row for each variant that is identified at a peak, by ascending peak. A peak's rows have the same times."""

    peak: np.ndarray
    member: np.ndarray  # whose assay scored best there
    apex_rt: np.ndarray
    start_rt: np.ndarray
    end_rt: np.ndarray
    apex_intensity: np.ndarray
    faims_volts: np.ndarray
    mobility: np.ndarray
    evidence: np.ndarray
    score: np.ndarray
    precursor_q: np.ndarray
    peptide_q: np.ndarray
    pep: np.ndarray

    def take(self, rows: np.ndarray) -> "SitePeaks":
        return SitePeaks(*(column[rows] for column in vars(self).values()))


def identified_peaks(worker: Worker, run: ReconciledRun, isomers: Isomers) -> SitePeaks:
    """The search keeps one peak of an entry, and one entry at a peak. Here every peak that passes counts."""
    parts = _first_pass_peaks(worker, run, isomers), _transferred_peaks(run, isomers)
    found = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    variant = isomers.variant[found["member"]]
    leader = _leaders(found, isomers.composition[variant], SAME_APEX_SIGMAS * run.calibration.peak_sigma_minutes)
    # Of one variant's rows at a peak, the best stays; a detection on its own comes before a transfer.
    rank = found["score"] + np.ptp(np.append(found["score"], 0)) * (found["evidence"] == Evidence.DETECTED)
    rows = best_of_groups(rank, leader.astype(np.int64) * len(isomers.composition) + variant)
    peak = np.unique(leader[rows], return_inverse=True)[1]
    return SitePeaks(peak, **{name: column[leader[rows] if name in _TIMES else rows] for name, column in found.items()})


def _first_pass_peaks(worker: Worker, run: ReconciledRun, isomers: Isomers) -> dict[str, np.ndarray]:
    """Any peak of a member that scores like a detection, and is no shadow of a peptide of another composition."""
    peaks, first, catalogue = worker.peaks(run), run.first_pass(), worker.catalogue
    detections = np.flatnonzero(first.precursor_q <= worker.config.run_fdr)
    detections = detections[np.argsort(first.score[detections], kind="stable")]
    passing = np.flatnonzero(first.candidate_score >= first.score[detections].min(initial=np.inf))
    is_detection = np.zeros(len(peaks), bool)
    is_detection[first.peak[detections]] = True

    relative = catalogue.peptide.copy()  # the placements of a composition do not shadow each other
    relative[isomers.entry] = len(catalogue.peptides) + isomers.composition[isomers.variant]
    shared = shared_evidence(
        peaks, passing, is_detection, first.candidate_score, replace(catalogue, peptide=relative), run.calibration
    )
    member = find(isomers.entry, peaks.entry[passing])
    kept = (member >= 0) & (is_detection[passing] | (shared <= MAX_SHARED))
    rows, score = passing[kept], first.candidate_score[passing[kept]]
    as_good = detections[np.searchsorted(first.score[detections], score, "right") - 1]
    return {
        "member": member[kept],
        **{name: getattr(peaks, name)[rows] for name in (*_TIMES, "apex_intensity", "faims_volts", "mobility")},
        "evidence": np.full(len(rows), Evidence.DETECTED, np.uint8),
        "score": score,
        "precursor_q": first.precursor_q[as_good],
        "peptide_q": np.minimum(first.peptide_q[as_good], first.precursor_q[as_good]),
        "pep": first.pep[as_good],
    }


def _transferred_peaks(run: ReconciledRun, isomers: Isomers) -> dict[str, np.ndarray]:
    names = (*_TIMES, "apex_intensity", "faims_volts", "mobility", "evidence", "score", *_CONFIDENCE)
    entry, *columns = run.final("entry", *names)
    table = dict(zip(names, columns, strict=True)) | {"member": find(isomers.entry, entry)}
    kept = (table["member"] >= 0) & (table["evidence"] == Evidence.TRANSFERRED)
    return {name: column[kept] for name, column in table.items()}


def _leaders(found: dict[str, np.ndarray], composition: np.ndarray, same_apex_minutes: float) -> np.ndarray:
    """For each row, the row that leads its peak. The best that is left takes those whose apex is within its bounds."""
    apex, start, end = (found[name] for name in _TIMES)
    leader, waiting = np.zeros(len(apex), np.intp), np.arange(len(apex))
    while len(waiting):
        best = waiting[best_of_groups(found["score"][waiting], composition[waiting])]
        own = best[np.searchsorted(composition[best], composition[waiting])]
        is_within = (apex[waiting] > start[own]) & (apex[waiting] < end[own])
        joins = is_within | (np.abs(apex[waiting] - apex[own]) <= same_apex_minutes)
        leader[waiting[joins]] = own[joins]
        waiting = waiting[~joins]
    return leader
