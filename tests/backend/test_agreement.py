"""Each stage, and a whole search, gives numpy's answers in every backend."""

from dataclasses import replace

import numpy as np
import pytest

from osprey_gpu.backend.check import STAGES, disagreements, stage_states
from osprey_gpu.backend.features import FEATURE_NAMES
from osprey_gpu.backend.host import HostBackend, numpy_backend
from osprey_gpu.backend.stages import Detection, score_assays
from osprey_gpu.demo.synthetic import write_experiment
from osprey_gpu.engine.run_search import RunSearch
from osprey_gpu.engine.settings import SearchSettings
from osprey_gpu.kernels.layout import KERNELS
from osprey_gpu.library.load import load_library
from osprey_gpu.library.settings import LibrarySettings
from osprey_gpu.spectra.reader import read_run

SMALL = {"runs": 1, "peptides": 120, "mz_range": (500, 530), "gradient_minutes": 5, "present_fraction": 0.9}
ACQUISITIONS = {
    "plain": {},
    "staggered": {"staggered": True},
    "unit resolution": {"unit_resolution": True},
    "no MS1": {"ms1": False},
}
SETTINGS = SearchSettings(min_calibration_points=30)


def test_the_check_covers_every_kernel():
    assert set(STAGES) == set(KERNELS)


def test_the_built_in_batch_exercises_every_feature_and_kind_of_slot(batch):
    results = score_assays(numpy_backend(1).open_queue(), batch.resident, batch.assays, batch.detection)
    assert {0, 1, 2} <= set(results["found"].sum(axis=1))
    spread = np.ptp(results["features"][results["found"] > 0], axis=0)
    assert [name for name, each in zip(FEATURE_NAMES, spread, strict=True) if not each > 0] == []


@pytest.mark.parametrize("detection", [None, Detection(slots=2)], ids=["prefiltered", "unfiltered"])
def test_each_stage_agrees_with_numpy(backend, batch, detection):
    assert disagreements(backend, replace(batch, detection=detection or batch.detection)) == []


@pytest.mark.filterwarnings("ignore::RuntimeWarning")  # later stages work on what the faulty one left
@pytest.mark.parametrize("stage", STAGES)
def test_a_stage_that_skips_some_items_is_named(batch, stage):
    honest = numpy_backend(1).open_queue()

    def call(kernel, arguments):
        honest.call(kernel, arguments)
        for parameter, value in zip(KERNELS[kernel], arguments, strict=True):
            if kernel == stage and parameter.is_output:
                value[: len(value) // 5] = before[parameter.name][: len(value) // 5]

    before = next(values for name, values, _ in stage_states(numpy_backend(1), batch) if name == stage)
    found = disagreements(HostBackend("faulty", "", 1, call, 1 << 20), batch)
    assert {line.partition(":")[0] for line in found} - {"all stages together"} == {stage}


@pytest.fixture(scope="module", params=ACQUISITIONS)
def searched(request, tmp_path_factory):
    """A run, its library, and numpy's calibration and peaks."""
    experiment = write_experiment(tmp_path_factory.mktemp("run"), **SMALL, **ACQUISITIONS[request.param])
    run, library = read_run(experiment.runs[0], 1), load_library(experiment.library, LibrarySettings())
    search = RunSearch(run, library, SETTINGS, numpy_backend(1))
    calibration = search.calibrate()
    assert calibration.calibrated and calibration.unit_resolution == experiment.design.unit_resolution
    return run, library, search, calibration, search.score(calibration)


def share_alike(peaks, expected):
    """Of all peaks that either has: those that both have, with the same bounds, features and areas."""
    keys = (each.entry + 1j * each.start_rt + 1e3j * each.end_rt for each in (peaks, expected))
    _, ours, theirs = np.intersect1d(*keys, return_indices=True)
    areas = expected.fragment_area[theirs]
    alike = np.isclose(peaks.feature_matrix(ours), expected.feature_matrix(theirs), rtol=0.01, atol=0.01).all(axis=1)
    alike &= (np.abs(peaks.fragment_area[ours] - areas) <= 0.01 * areas.max(axis=1, keepdims=True) + 0.01).all(axis=1)
    return alike.sum() / max(len(peaks), len(expected))


def test_a_run_is_scored_integrated_and_traced_as_numpy_does(backend, searched):
    run, library, reference, calibration, expected = searched
    search = RunSearch(run, library, SETTINGS, backend)
    assert len(expected) > 80
    assert share_alike(search.score(calibration), expected) > 0.97

    some = expected.take(np.unique(expected.entry, return_index=True)[1][:80])
    bounds = some.entry, some.apex_rt + 0.03, some.start_rt - 0.05, some.end_rt + 0.1
    assert share_alike(search.integrate(calibration, *bounds), reference.integrate(calibration, *bounds)) > 0.97

    ranges = some.entry, some.apex_rt - 0.5, some.apex_rt + 0.5
    traces = search.chromatograms(calibration, *ranges), reference.chromatograms(calibration, *ranges)
    for ours, theirs in zip(*traces, strict=True):
        assert theirs.intensity.any()
        np.testing.assert_array_equal(ours.intensity, theirs.intensity)
