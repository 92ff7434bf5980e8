"""The second pass: the final peak, evidence, q-values and areas of each shortlisted precursor in each run."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum
from pathlib import Path

import numpy as np

from osprey_gpu.config import Config
from osprey_gpu.engine.chromatogram import Chromatogram
from osprey_gpu.engine.peaks import Peaks
from osprey_gpu.engine.shared_fragments import MAX_SHARED, SAME_APEX_SIGMAS, shared_evidence
from osprey_gpu.experiment.confidence import find, pick
from osprey_gpu.experiment.evidence import Evidence
from osprey_gpu.experiment.first_pass import RankedRun
from osprey_gpu.experiment.measuring import Measured, Measurer
from osprey_gpu.experiment.model import Model
from osprey_gpu.experiment.placement import Candidates, place, place_decoys
from osprey_gpu.experiment.shortlist import Shortlist, best_of_peptide
from osprey_gpu.experiment.transfers import needs_decoy, transfer_confidence
from osprey_gpu.workers import cache
from osprey_gpu.workers.worker import Worker, Workers

TESTED_DECOY_SHARE = 0.1  # a peak that scores under these best decoys cannot pass, so it is not tested as a shadow


class Action(IntEnum):
    KEEP = 0  # the first pass's peak
    SWITCH = 1  # to another candidate
    INTEGRATE = 2  # at the time that the other runs give


@dataclass(frozen=True)
class ReconciledRun(RankedRun):
    final_key: str
    stage: str = "second-pass"  # whose table is the final one; sites and channels each make another

    @property
    def final_path(self) -> Path:
        return self.files.second_pass.with_name(f"{self.files.name}.{self.stage}.npz")

    def final_table(self) -> dict[str, np.ndarray]:
        return cache.load(self.final_path, self.final_key)

    def final(self, *names: str) -> list[np.ndarray]:
        """Columns of the run's final table: entry, action, expected_rt, and the Observations but for their area."""
        return list(cache.load(self.final_path, self.final_key, names).values())

    def chromatograms(self) -> list[Chromatogram]:
        entry, rt, intensity = self.final("trace_entry", "trace_rt", "trace_intensity")
        return [Chromatogram(int(one), rt[entry == one], intensity[:, entry == one]) for one in dict.fromkeys(entry)]


def reconcile_runs(
    workers: Workers, runs: Sequence[RankedRun], shortlist: Shortlist, model: Model, config: Config
) -> list[ReconciledRun]:
    for_all = (value for name, value in vars(shortlist).items() if name != "alignments")
    shared_key = cache.fingerprint(*for_all, config.run_fdr, config.elution_model)
    reconciled = []
    for run in runs:
        alignment = vars(shortlist.alignments[run.files.name]).values()
        key = cache.fingerprint(shared_key, run.key, run.files.spectra is None, *alignment)
        reconciled.append(ReconciledRun(run.files, run.footer, run.key, key))
    stale = [run for run in reconciled if not cache.holds(run.files.second_pass, run.final_key)]
    workers.map(reconcile_run, stale, shortlist, model)
    return reconciled


def reconcile_run(worker: Worker, run: ReconciledRun, shortlist: Shortlist, model: Model) -> None:
    if shortlist.across_runs and run.files.spectra and len(shortlist.entry):
        worker.device_run(run.files)  # there are always gaps to fill; reading now keeps its time out of this stage's
    with worker.progress.stage("reconcile", run.files.name):
        cache.save(run.files.second_pass, run.final_key, _final_table(worker, run, shortlist, model))


def _final_table(worker: Worker, run: RankedRun, shortlist: Shortlist, model: Model) -> dict[str, np.ndarray]:
    first, peptide, run_fdr = run.first_pass(), worker.catalogue.peptide, worker.config.run_fdr
    candidates = Candidates(worker.peaks(run), first, shortlist.alignments[run.files.name].tolerance_minutes)
    measurer = Measurer(worker, run, shortlist, candidates, model)
    measured = measurer.measure(place(shortlist, run.files.name, candidates, peptide[shortlist.entry], run_fdr))
    placed = measured.placed

    first_row = find(first.entry, placed.entry)
    is_kept = (placed.peak >= 0) & (placed.peak == pick(first.peak, first_row, -1))
    first_q = pick(first.precursor_q, first_row, 1)
    is_detected = is_kept & (first_q <= run_fdr)

    transfer_q, transfer_pep = _transfer_confidence(measurer, measured, is_detected)
    peptide_q = np.where(is_detected, pick(first.peptide_q, first_row, 1), transfer_q)
    evidence = np.select(
        [is_detected, transfer_q <= run_fdr], [Evidence.DETECTED, Evidence.TRANSFERRED], Evidence.INTEGRATED
    )
    action = np.select([is_kept, placed.peak >= 0], [Action.KEEP, Action.SWITCH], Action.INTEGRATE)
    areas = measurer.areas(measured)
    return {
        "entry": placed.entry,
        "action": action.astype(np.uint8),
        "evidence": evidence.astype(np.uint8),
        "score": measured.score,
        "precursor_q": np.where(is_detected, first_q, transfer_q),
        "peptide_q": peptide_q[best_of_peptide(-peptide_q, peptide[placed.entry])],
        "pep": np.where(is_detected, pick(first.pep, first_row, 1), transfer_pep),
        **{name: getattr(placed, name) for name in ("expected_rt", "apex_rt", "start_rt", "end_rt")},
        **areas,
        "profile": measurer.profiles(placed, areas["fragment_correlation"]),
        **measurer.chromatograms(placed, measured.score, is_detected),
    }


def _transfer_confidence(
    measurer: Measurer, targets: Measured, is_detected: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The q-value and PEP of each peak as one that was found with the help of other runs or charges."""
    if is_detected.all():
        return np.ones(len(is_detected)), np.ones(len(is_detected))
    compared = targets.placed.take(needs_decoy(targets.score, is_detected))
    decoys = measurer.measure(place_decoys(compared, measurer.shortlist, measurer.candidates))
    score, decoy_score = _without_shadows(measurer, targets, is_detected, decoys)
    target_of_decoy = np.searchsorted(targets.placed.listed, decoys.placed.listed)
    return transfer_confidence(score, measurer.catalogue.is_decoy[targets.placed.entry], decoy_score, target_of_decoy)


def _without_shadows(
    measurer: Measurer, targets: Measured, is_detected: np.ndarray, decoys: Measured
) -> list[np.ndarray]:
    """The scores of both. As in the first pass, a peak made of a detection's fragments is no evidence."""
    calibration, count = measurer.run.calibration, len(targets.score)
    scores = np.concatenate([targets.score, decoys.score])
    rt = np.concatenate([targets.peaks.apex_rt, decoys.peaks.apex_rt])
    casts = np.pad(is_detected, (0, len(decoys.score)))
    lowest_tested = np.quantile(decoys.score, 1 - TESTED_DECOY_SHARE) if len(decoys.score) else np.inf
    is_tested = ~casts & (scores >= lowest_tested)

    # Only the detections at the time of a tested peak can matter.
    tested_rt, reach = np.sort(rt[is_tested]), SAME_APEX_SIGMAS * calibration.peak_sigma_minutes
    is_near_tested = tested_rt.searchsorted(rt + reach) > tested_rt.searchsorted(rt - reach)
    rows = np.flatnonzero(is_tested | (casts & is_near_tested))
    peaks = Peaks.concatenate([targets.peaks.take(rows[rows < count]), decoys.peaks.take(rows[rows >= count] - count)])
    share = shared_evidence(peaks, np.arange(len(rows)), casts[rows], scores[rows], measurer.catalogue, calibration)
    scores[rows[is_tested[rows] & (share > MAX_SHARED)]] = -np.inf
    return np.split(scores, [count])
