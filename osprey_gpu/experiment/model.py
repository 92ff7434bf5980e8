"""The one classifier of an experiment, trained on a sample of its runs."""

import logging
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from osprey_gpu.backend.features import FEATURE_NAMES
from osprey_gpu.engine.peak_model import PeakModel
from osprey_gpu.engine.peaks import Peaks
from osprey_gpu.engine.ranking import train, training_rows
from osprey_gpu.engine.shared_fragments import training_uses
from osprey_gpu.experiment.mokapot import MokapotModel, train_mokapot
from osprey_gpu.workers import cache
from osprey_gpu.workers.runs import cache_folder
from osprey_gpu.workers.worker import ScoredRun, Worker

MAX_TRAINING_RUNS = 12
MAX_REPEATS = 3  # runs that give the same precursor: more would cost memory and teach little

Model: TypeAlias = PeakModel | MokapotModel

log = logging.getLogger(__name__)


def train_model(worker: Worker, runs: Sequence[ScoredRun]) -> tuple[Model, str]:
    """The model and its key. It is read from the cache if the same runs trained it before."""
    features = [name for name in FEATURE_NAMES if all(name in run.footer.features for run in runs)]
    config, catalogue, runs = worker.config, worker.catalogue, _training_runs(runs)
    method = config.fdr_method
    path = cache_folder(config) / "model.npz"
    key = cache.fingerprint(method, config.seed, features, [run.footer.content_hash for run in runs])
    if cache.holds(path, key):
        log.info("Reusing the trained classifier")
        text = cache.load(path, key, ["json"])["json"].tobytes().decode()
        return (MokapotModel if method == "mokapot" else PeakModel).from_json(text), key
    with worker.progress.stage("train"):
        samples, uses = zip(*(_sample(worker, run, index, len(runs)) for index, run in enumerate(runs)), strict=True)
        model: Model
        if method == "mokapot":
            model = train_mokapot(samples, catalogue, config.seed, features)
        else:
            model = train(samples, catalogue, method, config.seed, worker.backend, np.concatenate(uses), features)
        cache.save(path, key, {"json": np.frombuffer(model.to_json().encode(), np.uint8)})
    return model, key


def _sample(worker: Worker, run: ScoredRun, index: int, runs: int) -> tuple[Peaks, np.ndarray]:
    """Some of the run's peaks, and the Use of each. Shadows are sought first, while what casts them is there."""
    peaks, catalogue = worker.peaks(run), worker.catalogue
    use = training_uses(peaks, catalogue, run.calibration, worker.config.threads)
    rows = np.flatnonzero((catalogue.target[peaks.entry] + index) % runs < MAX_REPEATS)
    rows = rows[training_rows(peaks.entry[rows], catalogue, runs)]
    return peaks if len(rows) == len(peaks) else peaks.take(rows), use[rows]


def _training_runs(runs: Sequence[ScoredRun]) -> list[ScoredRun]:
    """A few from all over the experiment; blanks would only dilute the sample."""
    runs = [run for run in runs if run.calibration.calibrated] or runs
    return [runs[i] for i in np.linspace(0, len(runs) - 1, min(len(runs), MAX_TRAINING_RUNS)).round().astype(int)]
