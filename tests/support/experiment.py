"""Searching simulated experiments, and comparing the results with their truth."""

import shutil
import sqlite3
from collections import defaultdict
from contextlib import closing, contextmanager
from dataclasses import dataclass

from osprey_gpu.config import Config
from osprey_gpu.experiment.evidence import Evidence
from osprey_gpu.pipeline import run_pipeline
from osprey_gpu.progress import Progress

# Small and faint, with two charges of many peptides.
DESIGN = {
    "peptides": 400,
    "proteins": 250,
    "mz_range": (400.0, 800.0),
    "window_width_mz": 100.0,
    "gradient_minutes": 2.5,
    "median_height": 700,
    "noise_peaks": 400,
    "background_fraction": 2,
}
RIGHT_PEAK_MINUTES = 0.15  # three sigma


class StageLog(Progress):
    """Records the subjects of each stage."""

    def __init__(self):
        super().__init__()
        self.subjects = defaultdict(list)

    @contextmanager
    def stage(self, name, subject=""):
        self.subjects[name].append(subject)
        with super().stage(name, subject) as advance:
            yield advance


def search(experiment, folder, progress=None, **settings):
    """With no learning unless asked for: it is quicker, and so few peptides train a classifier poorly."""
    defaults = {"library": experiment.library, "inputs": experiment.runs, "work_dir": folder, "threads": 1}
    config = Config(**defaults | {"output": folder / "results.blib", "fdr_method": "simple"} | settings)
    return run_pipeline(config, progress or Progress())


def copy_caches(source, folder):
    shutil.copytree(source, folder, dirs_exist_ok=True)
    return folder


@dataclass(frozen=True)
class Row:
    run: str
    sequence: str
    charge: int
    evidence: Evidence
    apex_rt: float
    bounds: tuple[float, float]
    area: float
    q: float

    @property
    def key(self):
        return self.run, self.sequence, self.charge


def rows(results):
    library, found = results.assays, []
    sequences = library.sequence.to_pylist()
    for index, run in enumerate(results.runs):
        seen = results.observations(index)
        for i, entry in enumerate(results.precursors.entry[seen.precursor]):
            peak = seen.apex_rt[i], (seen.start_rt[i], seen.end_rt[i]), seen.area[i], seen.precursor_q[i]
            found.append(Row(run.name, sequences[entry], library.charge[entry], Evidence(seen.evidence[i]), *peak))
    return found


def detections(results):
    return [row for row in rows(results) if row.evidence != Evidence.INTEGRATED]


def truth(experiment):
    return {(row["run"], row["sequence"], row["charge"]): row for row in experiment.truth.to_pylist()}


def on_true_peak(found, experiment):
    known = truth(experiment)
    return [r for r in found if r.key in known and abs(r.apex_rt - known[r.key]["apex_rt"]) <= RIGHT_PEAK_MINUTES]


def blib_content(folder):
    """Every table but those with time stamps and paths."""
    with closing(sqlite3.connect(folder / "results.blib")) as db:
        tables = ("RefSpectra", "RefSpectraPeaks", "RetentionTimes", "OspreyPeakBoundaries", "Proteins")
        return {table: db.execute(f"SELECT * FROM {table}").fetchall() for table in tables}
