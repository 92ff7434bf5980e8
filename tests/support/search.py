"""Searching one simulated run, and judging it against its truth."""

import numpy as np

from osprey_gpu.backend.host import numpy_backend
from osprey_gpu.backend.select import select_backend
from osprey_gpu.demo.synthetic import write_experiment
from osprey_gpu.engine.ranking import choose_peaks, likely_borrowers, train
from osprey_gpu.engine.run_search import RunSearch
from osprey_gpu.engine.settings import SearchSettings
from osprey_gpu.fdr.qvalues import competition_q_values
from osprey_gpu.library.load import load_library
from osprey_gpu.library.settings import LibrarySettings
from osprey_gpu.spectra.reader import read_run


class Simulated:
    def __init__(self, folder, **design):
        self.experiment = write_experiment(folder, runs=1, **design)
        self.library = load_library(self.experiment.library, LibrarySettings())
        self.run = read_run(self.experiment.runs[0], 1)
        truth = self.experiment.truth.to_pydict()
        apex = dict(zip(zip(truth["sequence"], truth["charge"], strict=True), truth["apex_rt"], strict=True))
        keys = zip(self.library.sequence.to_pylist(), self.library.charge.tolist(), strict=True)
        self.apex_rt = np.array([apex.get(key, np.nan) for key in keys])
        self.present = len(apex)

    def search(self, run=None, backend="fastest", threads=2, library=None, **settings):
        chosen = numpy_backend(threads) if backend == "numpy" else select_backend("auto", threads)
        return RunSearch(run or self.run, library or self.library, SearchSettings(**settings), chosen)

    def detect(self, search, method="auto", level=0.01):
        """The peaks of the targets that pass."""
        calibration = search.calibrate()
        peaks = search.score(calibration)
        left_out = likely_borrowers(peaks, self.library, calibration, 2)
        scores = train([peaks], self.library, method, 1, 2, left_out).score(peaks, self.library)
        rows = choose_peaks(peaks, scores, self.library, calibration)
        entry = peaks.entry[rows]
        q = competition_q_values(scores[rows], self.library.is_decoy[entry], self.library.target[entry])
        return peaks.take(rows[(q <= level) & ~self.library.is_decoy[entry]])

    def judge(self, found):
        """The share of what is present that was found, and the share of what was found that is false."""
        reach = 3 * self.experiment.design.peak_sigma_seconds / 60
        true = np.abs(found.apex_rt - self.apex_rt[found.entry]) <= reach
        return true.sum() / self.present, (~true).sum() / max(len(true), 1)
