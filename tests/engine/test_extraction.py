import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from osprey_gpu.backend.features import COLUMN
from osprey_gpu.backend.host import cpu_backend, numpy_backend
from osprey_gpu.backend.select import select_backend
from osprey_gpu.backend.stages import Detection
from osprey_gpu.config import Config
from osprey_gpu.demo.synthetic import write_experiment
from osprey_gpu.engine import requests
from osprey_gpu.engine.calibrate import calibrate
from osprey_gpu.engine.calibration import MassCalibration
from osprey_gpu.engine.device_run import DeviceRun
from osprey_gpu.engine.extraction import Extractor
from osprey_gpu.engine.halves import widen
from osprey_gpu.engine.index import index_peaks
from osprey_gpu.engine.settings import SearchSettings, Tolerance
from osprey_gpu.engine.sources import DeviceCatalogue, open_source
from osprey_gpu.progress import Progress
from osprey_gpu.spectra.reader import read_run
from osprey_gpu.spectra.run import Run, Windows
from osprey_gpu.workers.search_space import open_search_space


@pytest.fixture(scope="module")
def extractor(tmp_path_factory):
    experiment = write_experiment(tmp_path_factory.mktemp("run"), runs=1, peptides=300, gradient_minutes=5)
    space, backend = open_search_space(Config(experiment.library), Progress()), cpu_backend(2)
    source = open_source(DeviceCatalogue(space.catalogue, backend), space.library, None)
    targets = np.arange(space.catalogue.targets, dtype=np.int32)
    return calibrate(
        DeviceRun(read_run(experiment.runs[0], 1), backend), source, targets, SearchSettings(), None
    ).extractor


def packed_run(scans, low_mz, high_mz, window, rt):
    """MS2 scans only, each an array of (m/z, intensity) rows."""
    counts = np.array([len(scan) for scan in scans], np.int32)
    peaks = np.concatenate(scans).astype(np.float32)
    windows = Windows(np.full(len(low_mz), 2, np.int8), low_mz, high_mz, np.zeros(len(low_mz), np.float32))
    return Run(Path("made.mzML"), windows, window, rt, np.cumsum(counts) - counts, counts, peaks, False)


@pytest.mark.parametrize("backend", [numpy_backend(1), select_backend("auto", 2)], ids=lambda backend: backend.name)
@pytest.mark.parametrize("tolerance", [Tolerance(300, "ppm"), Tolerance(0.4, "mz")], ids=lambda each: each.unit)
@pytest.mark.parametrize(("windows", "width"), [(3, 21), (1600, 1.5)])
def test_xics_equal_a_search_of_every_scan_that_isolates_the_precursor(backend, tolerance, windows, width):
    rng = np.random.default_rng(5)
    low_mz = rng.uniform(480, 500, windows)  # they overlap, and are scanned in no cycle
    window, rt = rng.integers(0, windows, 2000).astype(np.int32), np.sort(rng.uniform(0, 20, 2000))
    scans = [np.c_[np.sort(rng.uniform(250, 262, n)), rng.uniform(1, 1e4, n)] for n in rng.integers(0, 30, len(rt))]
    run = packed_run(scans, low_mz, low_mz + width, window, rt)
    device = DeviceRun(run, backend)
    precursors = np.array([500.2, low_mz.min() + 1, low_mz.max() + width / 2])
    timeline = device.timelines.segments[0].timeline_of(precursors)
    mz = rng.uniform(249, 263, (3, 12)).astype(np.float32)
    traces = device.traces(timeline, mz, np.full(3, 2.0), np.full(3, 17.0), tolerance)
    if windows > 1000:  # so many edges are thinned, which moves them by a hundredth of an m/z
        edges = device.timelines.segments[0].edges
        precursors = np.convolve(edges, [0.5, 0.5], "valid")[np.searchsorted(edges, precursors) - 1]
    for precursor, wanted, trace in zip(precursors, mz, traces, strict=True):
        own = np.flatnonzero(
            (low_mz[window] <= precursor) & (precursor < low_mz[window] + width) & (rt >= 2) & (rt <= 17)
        )
        reach = wanted * 300e-6 if tolerance.unit == "ppm" else 0.4
        near = (np.abs(scans[i][:, :1] - wanted) <= reach for i in own)
        expected = np.array([(scans[i][:, 1:] * hit).max(axis=0, initial=0) for i, hit in zip(own, near, strict=True)])
        np.testing.assert_allclose(trace.rt_minutes, rt[own], atol=1e-5)
        assert expected.any() and np.mean(~np.isclose(trace.intensity, expected.T, rtol=1e-4)) < 1e-3


def test_a_noiseless_peak_has_its_closed_form_area_and_perfect_scores(extractor):
    source, calibration = extractor.source, extractor.calibration
    calibration = replace(calibration, ms2=MassCalibration("ppm", 10), peak_sigma_minutes=0.04)
    entry, rt, sigma, height, background = np.array([0]), np.arange(0, 4, 0.02), 0.04, 1e6, 3e3
    (fragments,) = source.fragments(entry, calibration.fragment_mz_range)
    order = np.argsort(fragments["mz"])[np.count_nonzero(fragments["mz"] == 0) :]
    mz, share = fragments["mz"][order], fragments["intensity"][order]
    scans = [np.c_[mz, background + height * share * np.exp(-0.5 * ((t - 2.005) / sigma) ** 2)] for t in rt]
    window = source.catalogue.precursor_mz[entry] + np.array([[-5], [5]])
    run = DeviceRun(packed_run(scans, *window, np.zeros(len(rt), np.int32), rt), extractor.run.backend)
    peak = Extractor(run, source, calibration).integrate(entry, np.array([[2.0, 1.86, 2.14]]), np.zeros(1))
    np.testing.assert_allclose(peak.fragment_area[0, order], height * share * sigma * np.sqrt(2 * np.pi), rtol=0.005)
    assert peak.apex_rt[0] == pytest.approx(2.005, abs=0.002)
    feature = {name: float(peak.features[0, column]) for name, column in COLUMN.items()}
    assert feature["fragment_coelution_sum"] == pytest.approx(15, abs=0.05)
    assert feature["n_coeluting_fragments"] == 6
    assert abs(feature["mass_accuracy_deviation_mean"]) < 0.02
    for name in ("library_cosine", "median_polish_cosine", "sg_weighted_cosine", "best_correlation", "presence"):
        assert feature[name] == pytest.approx(1, abs=0.01), name


def test_halves_have_the_bits_that_numpy_gives():
    halves = np.arange(1 << 16, dtype=np.uint16).view(np.float16)
    halves = halves[np.isfinite(halves)].reshape(-1, 31)
    rows = np.arange(len(halves))[::-1]
    assert widen(halves, rows).tobytes() == halves[rows].astype(np.float32).tobytes()


@pytest.mark.parametrize("threads", [1, 3])
def test_an_index_written_over_the_run_equals_one_written_beside_it(monkeypatch, threads):
    monkeypatch.setattr(sys.modules[index_peaks.__module__], "PART_PEAKS", 500)
    rng = np.random.default_rng(1)
    window = rng.choice(5, 3000, p=[0.6, 0.25, 0.1, 0.045, 0.005]).astype(np.int32)
    scans = [np.c_[np.sort(rng.uniform(200, 900, n)), rng.uniform(1, 1e4, n)] for n in rng.integers(0, 30, len(window))]
    run = packed_run(scans, np.arange(5.0), np.arange(5.0) + 1, window, rng.uniform(0, 20, len(window)))
    kept = rng.random(len(window)) < 0.95  # scans are out of order, and there are gaps between their peaks
    run = replace(
        run, **{name: getattr(run, name)[kept] for name in ("window", "rt_minutes", "first_peak", "peak_count")}
    )
    beside, over = index_peaks(run, cpu_backend(1)), index_peaks(run, cpu_backend(threads), consume=True)
    assert np.shares_memory(over.peaks, run.peaks) and len(over.peaks) == run.peak_count.sum()
    for name, array in vars(beside).items():
        np.testing.assert_array_equal(getattr(over, name), array)


def test_the_screen_gives_the_wavelet_score_of_each_entrys_best_peak(extractor):
    entries, detection = np.arange(len(extractor.catalogue)), Detection(1, 3, 1.0)
    peaks, (passed, scores) = extractor.detect(entries, detection), extractor.screen(entries, detection)
    assert 100 < len(passed) < len(entries)
    np.testing.assert_array_equal(passed, peaks.entry)
    np.testing.assert_array_equal(scores.astype(np.float16), peaks.features[:, COLUMN["cwt_score"]])


def test_peaks_do_not_depend_on_the_size_of_the_blocks(extractor, monkeypatch):
    entries, detection, shares = np.arange(len(extractor.catalogue)), Detection(3, 3), []
    whole = extractor.detect(entries, detection)
    monkeypatch.setattr(requests, "BLOCK_ENTRIES", len(entries) // 4)
    in_blocks = extractor.detect(entries, detection, shares.append)
    assert len(shares) > 3 and shares == sorted(shares) and shares[-1] == 1
    for name, array in vars(whole).items():
        np.testing.assert_array_equal(getattr(in_blocks, name), array)
