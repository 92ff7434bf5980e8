"""Searching one simulated run, and judging it against its truth."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from osprey_gpu.backend.host import cpu_backend, numpy_backend
from osprey_gpu.backend.select import select_backend
from osprey_gpu.config import Config
from osprey_gpu.demo.synthetic import write_experiment
from osprey_gpu.engine.calibrate import calibrate
from osprey_gpu.engine.choice import choose_peaks
from osprey_gpu.engine.device_run import DeviceRun
from osprey_gpu.engine.extraction import Extractor
from osprey_gpu.engine.ranking import train
from osprey_gpu.engine.run_search import search_run
from osprey_gpu.engine.settings import SearchSettings
from osprey_gpu.engine.shared_fragments import training_uses
from osprey_gpu.engine.sources import DeviceCatalogue, open_source
from osprey_gpu.fdr.qvalues import competition_q_values
from osprey_gpu.progress import Progress
from osprey_gpu.spectra.reader import read_run
from osprey_gpu.spectra.run import Windows
from osprey_gpu.workers.search_space import open_search_space


class Simulated:
    """With `from_fasta` the FASTA is searched, and otherwise the library."""

    def __init__(self, folder, **design):
        self.experiment = experiment = write_experiment(folder, runs=1, **design)
        config = Config(fasta=(experiment.fasta,)) if experiment.fasta else Config(experiment.library)
        space = open_search_space(config, Progress())
        self.catalogue, self.library = space.catalogue, space.library
        self.run = read_run(experiment.runs[0], 1)
        truth, entries = experiment.truth.to_pydict(), np.arange(len(self.catalogue))
        apex = dict(zip(zip(truth["sequence"], truth["charge"], strict=True), truth["apex_rt"], strict=True))
        keys = zip(self.catalogue.sequences(entries).to_pylist(), self.catalogue.charge.tolist(), strict=True)
        self.apex_rt = np.array([apex.get(key, np.nan) for key in keys])
        self.present = len(apex)

    def on_device(self, run=None, backend="fastest", threads=2, library=None):
        """The run and the source of its assays."""
        chosen = numpy_backend(threads) if backend == "numpy" else select_backend("auto", threads)
        source = open_source(DeviceCatalogue(self.catalogue, chosen), library or self.library, None)
        return DeviceRun(run or self.run, chosen), source

    def calibrate(self, run=None, library=None, **settings):
        targets = np.arange(self.catalogue.targets, dtype=np.int32)
        return calibrate(*self.on_device(run, library=library), targets, SearchSettings(**settings), None)

    def search(self, run=None, backend="fastest", threads=2, start=None, **settings):
        device = self.on_device(run, backend, threads)
        return search_run(*device, SearchSettings(**settings), Progress(), "run", start)

    def extractor(self, calibration, run=None):
        return Extractor(*self.on_device(run), calibration)

    @cached_property
    def scores(self):
        """Of the search with default settings."""
        return self.search()

    @cached_property
    def found(self):
        return self.detect(self.scores)

    def detect(self, scores, method="auto", level=0.01):
        """The peaks of the targets that pass."""
        peaks, catalogue = scores.peaks, self.catalogue
        use = training_uses(peaks, catalogue, scores.calibration, 2)
        score = train([peaks], catalogue, method, 1, cpu_backend(2), use).score(peaks, catalogue)
        rows, score = choose_peaks(peaks, score, catalogue, scores.calibration)
        entry = peaks.entry[rows]
        q = competition_q_values(score[rows], catalogue.is_decoy[entry], catalogue.target[entry])
        return peaks.take(rows[(q <= level) & ~catalogue.is_decoy[entry]])

    def judge(self, found):
        """The share of what is present that was found, and the share of what was found that is false."""
        reach = 3 * self.experiment.design.peak_sigma_seconds / 60
        true = np.abs(found.apex_rt - self.apex_rt[found.entry]) <= reach
        return true.sum() / self.present, (~true).sum() / max(len(true), 1)


def with_mass_error(run, ppm_of_scan):
    peaks = run.peaks.copy()
    for first, count, ppm in zip(run.first_peak, run.peak_count, ppm_of_scan, strict=True):
        peaks[first : first + count, 0] *= np.float64(1 + ppm * 1e-6)
    return replace(run, peaks=peaks)


def with_copied_scans(run, scans, gain, **window_changes):
    """These scans once more, a moment later and `gain` times as intense, in copies of their windows."""
    copies = replace(run.windows, **window_changes)
    windows = Windows(*map(np.concatenate, zip(vars(run.windows).values(), vars(copies).values(), strict=True)))
    return replace(
        run,
        windows=windows,
        window=np.r_[run.window, run.window[scans] + len(copies.ms_level)],
        rt_minutes=np.r_[run.rt_minutes, run.rt_minutes[scans] + 1e-3],
        first_peak=np.r_[run.first_peak, run.first_peak[scans] + len(run.peaks)],
        peak_count=np.r_[run.peak_count, run.peak_count[scans]],
        peaks=np.r_[run.peaks, run.peaks * np.float32([1, gain])],
    )


def at_two_voltages(run, gain):
    """As it is at -45 V, and `gain` times as intense at -65 V."""
    volts = np.ones(len(run.windows.ms_level), np.float32)
    first = replace(run, windows=replace(run.windows, faims_volts=-45 * volts))
    return with_copied_scans(first, np.arange(len(run.window)), gain, faims_volts=-65 * volts)
