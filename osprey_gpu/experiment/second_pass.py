"""The second pass: the final peak, evidence and q-values of each planned precursor in each run."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from enum import IntEnum

import numpy as np

from osprey_gpu.catalogue.table import MAX_FRAGMENTS
from osprey_gpu.config import Config
from osprey_gpu.engine.borrowing import MAX_BORROWED, SAME_APEX_SIGMAS, borrowed_share
from osprey_gpu.engine.chromatogram import Chromatogram
from osprey_gpu.engine.peaks import Peaks
from osprey_gpu.experiment.confidence import find, pick
from osprey_gpu.experiment.evidence import Evidence
from osprey_gpu.experiment.first_pass import RankedRun
from osprey_gpu.experiment.model import Model
from osprey_gpu.experiment.placement import Candidates, Placement, place, place_decoys
from osprey_gpu.experiment.plan import PLOTTED_PRECURSORS, Plan, best_of_peptide
from osprey_gpu.experiment.profiles import PROFILE_COLUMNS, fit_profiles
from osprey_gpu.experiment.transfers import needs_decoy, transfer_confidence
from osprey_gpu.workers import cache
from osprey_gpu.workers.worker import Worker, Workers


class Action(IntEnum):
    KEEP = 0
    SWITCH = 1
    INTEGRATE = 2


@dataclass(frozen=True)
class ReconciledRun(RankedRun):
    final_key: str

    def final(self, *names: str) -> list[np.ndarray]:
        """Columns of the run's final table: entry, action, expected_rt, and the Observations but for their area."""
        return list(cache.load(self.files.second_pass, self.final_key, names).values())

    def chromatograms(self) -> list[Chromatogram]:
        entry, rt, intensity = self.final("trace_entry", "trace_rt", "trace_intensity")
        return [Chromatogram(int(one), rt[entry == one], intensity[:, entry == one]) for one in dict.fromkeys(entry)]


def reconcile_runs(
    workers: Workers, runs: Sequence[RankedRun], plan: Plan, model: Model, config: Config
) -> list[ReconciledRun]:
    times = plan.common_rt, plan.minutes_before, plan.minutes_after
    shared = cache.fingerprint(
        plan.entry, *times, plan.across_runs, plan.plotted_runs, config.run_fdr, config.elution_model
    )
    reconciled = []
    for run in runs:
        alignment = vars(plan.alignments[run.files.name]).values()
        key = cache.fingerprint(shared, run.key, run.files.mzml is None, *alignment)
        reconciled.append(ReconciledRun(run.files, run.footer, run.key, key))
    stale = [run for run in reconciled if not cache.holds(run.files.second_pass, run.final_key)]
    workers.map(reconcile_run, stale, plan, model)
    return reconciled


def reconcile_run(worker: Worker, run: ReconciledRun, plan: Plan, model: Model) -> None:
    if plan.across_runs and run.files.mzml and len(plan.entry):
        worker.search(run.files)  # there are always gaps to fill; reading now keeps its time out of this stage's
    with worker.progress.stage("reconcile", run.files.name):
        cache.save(run.files.second_pass, run.final_key, _SecondPass(worker, run, plan, model).table())


class _SecondPass:
    def __init__(self, worker: Worker, run: RankedRun, plan: Plan, model: Model) -> None:
        self.worker, self.run, self.plan, self.model = worker, run, plan, model
        self.library, self.run_fdr, self.calibration = worker.library, worker.config.run_fdr, run.calibration
        self.first = run.first_pass()
        self.candidates = Candidates(worker.peaks(run), self.first, plan.alignments[run.files.name].tolerance_minutes)

    def table(self) -> dict[str, np.ndarray]:
        first, peptide = self.first, self.library.peptide
        placed = place(self.plan, self.run.files.name, self.candidates, peptide[self.plan.entry], self.run_fdr)
        placed, peaks, score = self._measure(placed)
        peaks = self._on_shared_boundaries(peaks, placed)
        own = find(first.entry, placed.entry)
        kept = (placed.peak >= 0) & (placed.peak == pick(first.peak, own, -1))
        first_q = pick(first.precursor_q, own, 1)
        detected = kept & (first_q <= self.run_fdr)
        q, pep = self._transfer_confidence(placed, peaks, score, detected)
        q, pep = np.where(detected, first_q, q), np.where(detected, pick(first.pep, own, 1), pep)
        peptide_q = np.where(detected, pick(first.peptide_q, own, 1), q)
        helped = np.where(q <= self.run_fdr, Evidence.TRANSFERRED, Evidence.INTEGRATED)
        return {
            "entry": placed.entry,
            "action": np.select([kept, placed.peak >= 0], [Action.KEEP, Action.SWITCH], Action.INTEGRATE).astype("u1"),
            "evidence": np.where(detected, Evidence.DETECTED, helped).astype(np.uint8),
            "score": score,
            "precursor_q": q,
            "peptide_q": peptide_q[best_of_peptide(-peptide_q, peptide[placed.entry])],
            "pep": pep,
            **{name: getattr(placed, name) for name in ("expected_rt", "apex_rt", "start_rt", "end_rt")},
            **{name: getattr(peaks, name) for name in ("apex_intensity", "fragment_area", "fragment_correlation")},
            "profile": self._profiles(placed, peaks),
            **self._chromatograms(placed, score, detected),
        }

    def _integrate(self, placed: Placement) -> Peaks:
        search = self.worker.search(self.run.files)
        return search.integrate(self.calibration, placed.entry, placed.apex_rt, placed.start_rt, placed.end_rt)

    def _can_integrate(self, placed: Placement, wanted: np.ndarray) -> np.ndarray:
        """Of the wanted rows, those that the run isolated at their time. None, if the mzML is out of reach."""
        possible = np.zeros_like(wanted)
        if self.run.files.mzml and wanted.any():
            possible[wanted] = self.worker.search(self.run.files).covers(placed.entry[wanted], placed.apex_rt[wanted])
        return possible

    def _measure(self, placed: Placement) -> tuple[Placement, Peaks, np.ndarray]:
        """The rows that have a candidate or can be integrated, with the peak and score of each."""
        placed = placed.take((placed.peak >= 0) | self._can_integrate(placed, placed.peak < 0))
        gaps = placed.peak < 0
        peaks = Peaks(*(pick(getattr(self.candidates.peaks, f.name), placed.peak, 0) for f in fields(Peaks)))
        score = pick(self.first.candidate_score, placed.peak, 0)
        if gaps.any():
            filled = self._integrate(placed.take(gaps))
            score[gaps] = self.model.score(filled, self.library)
            for field in fields(Peaks):
                getattr(peaks, field.name)[gaps] = getattr(filled, field.name)
        return placed, peaks, score

    def _on_shared_boundaries(self, peaks: Peaks, placed: Placement) -> Peaks:
        """Take the areas again where a charge was given another's boundaries. Its score stays its own."""
        moved = (placed.peak >= 0) & ((peaks.start_rt != placed.start_rt) | (peaks.end_rt != placed.end_rt))
        moved = self._can_integrate(placed, moved)
        if not moved.any():
            return peaks
        area = peaks.fragment_area.copy()
        area[moved] = self._integrate(placed.take(moved)).fragment_area
        return replace(peaks, fragment_area=area)

    def _transfer_confidence(
        self, placed: Placement, peaks: Peaks, score: np.ndarray, detected: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        if detected.all():
            return np.ones(len(score)), np.ones(len(score))
        wanted = place_decoys(placed.take(needs_decoy(score, detected)), self.plan, self.candidates)
        decoys, decoy_peaks, decoy_score = self._measure(wanted)
        score, decoy_score = self._without_borrowers(peaks, score, detected, decoy_peaks, decoy_score)
        owner = np.searchsorted(placed.planned, decoys.planned)
        return transfer_confidence(score, self.library.is_decoy[placed.entry], decoy_score, owner)

    def _without_borrowers(
        self, peaks: Peaks, score: np.ndarray, detected: np.ndarray, decoy_peaks: Peaks, decoy_score: np.ndarray
    ) -> list[np.ndarray]:
        """Both sets of scores. As in the first pass, a peak made of a detection's fragments is no evidence."""
        scores, lends = np.concatenate([score, decoy_score]), np.pad(detected, (0, len(decoy_score)))
        rt = np.concatenate([peaks.apex_rt, decoy_peaks.apex_rt])
        # Only a peak among the best tenth of the decoys can matter, and only detections at its time can lend to it.
        tested = ~lends & (scores >= np.sort(decoy_score)[len(decoy_score) * 9 // 10 :].min(initial=np.inf))
        times, reach = np.sort(rt[tested]), SAME_APEX_SIGMAS * self.calibration.peak_sigma_minutes
        rows = np.flatnonzero(tested | (lends & (times.searchsorted(rt + reach) > times.searchsorted(rt - reach))))
        of_targets, of_decoys = rows[rows < len(score)], rows[rows >= len(score)] - len(score)
        near = Peaks.concatenate([peaks.take(of_targets), decoy_peaks.take(of_decoys)])
        share = borrowed_share(near, np.arange(len(rows)), lends[rows], scores[rows], self.library, self.calibration)
        scores[rows[tested[rows] & (share > MAX_BORROWED)]] = -np.inf
        return np.split(scores, [len(score)])

    def _profiles(self, placed: Placement, peaks: Peaks) -> np.ndarray:
        """The elution model of each target, in PROFILE_COLUMNS; no columns unless one is asked for."""
        model = self.worker.config.elution_model
        if model == "none":
            return np.empty((len(placed.entry), 0), np.float32)
        profile = np.full((len(placed.entry), len(PROFILE_COLUMNS)), np.nan, np.float32)
        rows = self._can_integrate(placed, ~self.library.is_decoy[placed.entry])
        if rows.any():
            search, correlation = self.worker.search(self.run.files), peaks.fragment_correlation[rows]
            profile[rows] = fit_profiles(search, self.calibration, placed.take(rows), correlation, model)
        return profile

    def _chromatograms(self, placed: Placement, score: np.ndarray, detected: np.ndarray) -> dict[str, np.ndarray]:
        """Traces of a few detections, from the best to the weakest, laid end to end."""
        traces = [Chromatogram(0, np.empty(0), np.empty((MAX_FRAGMENTS, 0), np.float32))]
        rows = np.flatnonzero(detected & ~self.library.is_decoy[placed.entry])
        if len(rows) and self.run.files.mzml and self.run.files.name in self.plan.plotted_runs:
            ranks = np.unique(np.linspace(0, len(rows) - 1, PLOTTED_PRECURSORS).astype(int))
            shown = placed.take(rows[np.argsort(-score[rows], kind="stable")[ranks]])
            width = shown.end_rt - shown.start_rt
            search = self.worker.search(self.run.files)
            traces += search.chromatograms(self.calibration, shown.entry, shown.start_rt - width, shown.end_rt + width)
        return {
            "trace_entry": np.concatenate([np.full(len(trace.rt_minutes), trace.entry) for trace in traces]),
            "trace_rt": np.concatenate([trace.rt_minutes for trace in traces]),
            "trace_intensity": np.concatenate([trace.intensity for trace in traces], axis=1),
        }
