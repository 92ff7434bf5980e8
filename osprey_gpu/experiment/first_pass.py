"""The first pass: each entry's best peak in a run, and its q-values there."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from osprey_gpu.engine.choice import choose_peaks
from osprey_gpu.experiment.confidence import Confidence, compete
from osprey_gpu.experiment.model import Model
from osprey_gpu.workers import cache
from osprey_gpu.workers.worker import ScoredRun, Worker, Workers


@dataclass(frozen=True)
class FirstPass(Confidence):
    peak: np.ndarray  # into the run's Peaks
    apex_rt: np.ndarray
    start_rt: np.ndarray
    end_rt: np.ndarray
    faims_volts: np.ndarray
    apex_intensity: np.ndarray
    candidate_score: np.ndarray  # of every row of the run's Peaks


@dataclass(frozen=True)
class RankedRun(ScoredRun):
    key: str

    def columns(self, *names: str) -> list[np.ndarray]:
        """Some fields of the run's FirstPass, from disk."""
        return list(cache.load(self.files.first_pass, self.key, names).values())

    def first_pass(self) -> FirstPass:
        return FirstPass(*self.columns(*(field.name for field in fields(FirstPass))))


def rank_runs(workers: Workers, runs: Sequence[ScoredRun], model: Model, model_key: str) -> list[RankedRun]:
    ranked = [RankedRun(run.files, run.footer, cache.fingerprint(model_key, run.footer.content_hash)) for run in runs]
    workers.map(rank_run, [run for run in ranked if not cache.holds(run.files.first_pass, run.key)], model)
    return ranked


def rank_run(worker: Worker, run: RankedRun, model: Model) -> None:
    with worker.progress.stage("classify", run.files.name):
        peaks, catalogue, threads = worker.peaks(run), worker.catalogue, worker.config.threads
        scores = model.score(peaks, catalogue, threads)
        best, scores = choose_peaks(peaks, scores, catalogue, run.calibration, threads)
        first = FirstPass(
            **vars(compete(peaks.entry[best], scores[best], catalogue)),
            peak=best,
            apex_rt=peaks.apex_rt[best],
            start_rt=peaks.start_rt[best],
            end_rt=peaks.end_rt[best],
            faims_volts=peaks.faims_volts[best],
            apex_intensity=peaks.apex_intensity[best],
            candidate_score=scores,
        )
        cache.save(run.files.first_pass, run.key, vars(first))
