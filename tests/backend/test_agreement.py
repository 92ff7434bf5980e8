"""Each stage, and a whole search, gives numpy's answers in every backend."""

from dataclasses import replace

import numpy as np
import pytest

import osprey_gpu
from osprey_gpu import compiled
from osprey_gpu.backend.check import STAGES, disagreements, stage_states
from osprey_gpu.backend.check_descent import descent_disagreements, sample_descents
from osprey_gpu.backend.features import FEATURE_NAMES
from osprey_gpu.backend.host import HostBackend, numpy_backend
from osprey_gpu.backend.stages import SCORING, Detection, run_stages
from osprey_gpu.config import Config
from osprey_gpu.demo.synthetic import write_experiment
from osprey_gpu.engine.calibrate import calibrate
from osprey_gpu.engine.device_run import DeviceRun
from osprey_gpu.engine.extraction import Extractor
from osprey_gpu.engine.settings import SearchSettings
from osprey_gpu.engine.sources import DeviceCatalogue, open_source
from osprey_gpu.kernels.layout import KERNELS
from osprey_gpu.progress import Progress
from osprey_gpu.spectra.reader import read_run
from osprey_gpu.workers.search_space import open_search_space

SMALL = {"runs": 1, "peptides": 120, "mz_range": (500, 530), "gradient_minutes": 5, "present_fraction": 0.9}
ACQUISITIONS = {
    "plain": {},
    "staggered": {"staggered": True},
    "unit resolution": {"unit_resolution": True},
    "no MS1": {"ms1": False},
}
SETTINGS = SearchSettings(min_calibration_points=30)
DESCENT_KERNELS = sorted({kernel for descent in sample_descents() for kernel in descent.launches})
DETECTION = Detection(slots=3, min_hits=3, min_score=0.5)


def test_the_check_covers_every_kernel():
    assert {"sort_blocks", *STAGES, *DESCENT_KERNELS} == set(KERNELS)


def test_each_kernel_of_a_descent_agrees_with_numpy(backend):
    assert descent_disagreements(backend, numpy_backend(1)) == []


@pytest.mark.parametrize("idle", DESCENT_KERNELS)
def test_a_kernel_of_a_descent_that_does_nothing_is_named(idle):
    honest = numpy_backend(1).open_queue()
    faulty = HostBackend("faulty", "", 1, lambda kernel, values: kernel == idle or honest.call(kernel, values), 1 << 20)
    assert {line.partition(":")[0] for line in descent_disagreements(faulty, numpy_backend(1))} == {idle}


def test_whole_descents_agree_with_numpy(backend):
    for ours, theirs in zip(*(each.descend(sample_descents()) for each in (backend, numpy_backend(1))), strict=True):
        assert np.isclose(ours, theirs, atol=1e-3).mean() > 0.999  # Adam magnifies the rounding of a slope near 0


def test_the_built_in_batch_exercises_every_feature_and_kind_of_slot(batch):
    backend = numpy_backend(1)
    queue = backend.open_queue()
    survivors = run_stages(queue, SCORING, batch.count, batch.values(backend, queue))
    assert {0, 1, 2} <= set(np.bincount(survivors["item"] // batch.shape.slots))
    spread = np.ptp(survivors["features"].view(np.float16), axis=0)
    assert [name for name, each in zip(FEATURE_NAMES, spread, strict=True) if not each > 0] == []


@pytest.mark.parametrize("detection", [None, Detection(slots=3)], ids=["prefiltered", "unfiltered"])
def test_each_stage_agrees_with_numpy(backend, batch, detection):
    assert disagreements(backend, replace(batch, detection=detection or batch.detection)) == []


def test_the_ladders_of_peptides_longer_than_a_warp_agree_with_numpy(backend, batch):
    """The batch's peptides are joined in threes, which gives 24 to 72 residues."""
    values = next(before for stage, before, _ in stage_states(numpy_backend(1), batch) if stage == "match_ladders")
    offsets, entries = values["offsets"][::3].copy(), values["entries"].copy()
    entries["peptide"] %= len(offsets) - 1
    items, sites = len(values["windows"]), 63
    ladder = np.zeros(items * 4 * sites, values["ladder"].dtype)
    values = values | {"offsets": offsets, "entries": entries, "ladder_sites": sites, "ladder": ladder}

    def ions(queue):
        names = (each.name for each in KERNELS["match_ladders"] if each.is_array)
        arrays = {name: queue.send(name, values[name].copy()) for name in names}
        queue.launch("match_ladders", items, values | arrays)
        return queue.fetch(arrays["ladder"])["mz"].reshape(-1, sites).copy()

    expected = ions(numpy_backend(1).open_queue())
    assert expected[:, 32:].any()
    np.testing.assert_allclose(ions(backend.open_queue()), expected, rtol=1e-6)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")  # later stages work on what the faulty one left
@pytest.mark.parametrize("stage", ["sort_blocks", *STAGES])
def test_a_stage_that_skips_some_items_is_named(batch, stage):
    honest = numpy_backend(1).open_queue()

    def call(kernel, arguments):
        honest.call(kernel, arguments)
        for parameter, value in zip(KERNELS[kernel], arguments, strict=True):
            if kernel == stage and parameter.is_output and parameter.name != "count":
                spoiled = value[: len(value) // 3]
                spoiled[:] = before[parameter.name][: len(spoiled)] if before else 0

    before = next((values for name, values, _ in stage_states(numpy_backend(1), batch) if name == stage), None)
    found = disagreements(HostBackend("faulty", "", 1, call, 1 << 20), batch)
    assert {line.partition(":")[0] for line in found} - {"all stages together"} == {stage}


def on_backend(run, space, backend):
    return DeviceRun(run, backend), open_source(DeviceCatalogue(space.catalogue, backend), space.library, None)


@pytest.fixture(scope="module", params=ACQUISITIONS)
def searched(request, tmp_path_factory):
    """A run, its search space, and numpy's extractor and peaks."""
    experiment = write_experiment(tmp_path_factory.mktemp("run"), **SMALL, **ACQUISITIONS[request.param])
    run, space = read_run(experiment.runs[0], 1), open_search_space(Config(experiment.library), Progress())
    targets = np.arange(space.catalogue.targets, dtype=np.int32)
    extractor = calibrate(*on_backend(run, space, numpy_backend(1)), targets, SETTINGS, None).extractor
    calibration = extractor.calibration
    assert calibration.calibrated and calibration.unit_resolution == experiment.design.unit_resolution
    return run, space, extractor, extractor.detect(np.arange(len(space.catalogue)), DETECTION)


def share_alike(peaks, expected):
    """Of all peaks that either has: those that both have, with the same bounds, features and areas."""
    keys = (each.entry + 1j * each.start_rt + 1e3j * each.end_rt for each in (peaks, expected))
    _, ours, theirs = np.intersect1d(*keys, return_indices=True)
    areas = expected.fragment_area[theirs]
    alike = np.isclose(peaks.feature_matrix(ours), expected.feature_matrix(theirs), rtol=0.01, atol=0.01).all(axis=1)
    alike &= (np.abs(peaks.fragment_area[ours] - areas) <= 0.01 * areas.max(axis=1, keepdims=True) + 0.01).all(axis=1)
    return alike.sum() / max(len(peaks), len(expected))


def test_a_run_is_screened_scored_integrated_and_traced_as_numpy_does(backend, searched):
    run, space, reference, expected = searched
    extractor = Extractor(*on_backend(run, space, backend), reference.calibration)
    entries = np.arange(len(space.catalogue))
    assert len(expected) > 80
    assert share_alike(extractor.detect(entries, DETECTION), expected) > 0.97

    (passed, scores), (due, due_scores) = (each.screen(entries, Detection(1, 3)) for each in (extractor, reference))
    _, ours, theirs = np.intersect1d(passed, due, return_indices=True)
    assert np.isclose(scores[ours], due_scores[theirs], rtol=0.005, atol=0.005).sum() > 0.98 * max(
        len(passed), len(due)
    )

    some = expected.take(np.unique(expected.entry, return_index=True)[1][:80])
    given = some.entry, np.c_[some.apex_rt + 0.03, some.start_rt - 0.05, some.end_rt + 0.1], some.faims_volts
    assert share_alike(extractor.integrate(*given), reference.integrate(*given)) > 0.97

    ranges = some.entry, some.apex_rt - 0.5, some.apex_rt + 0.5
    for ours, theirs in zip(extractor.chromatograms(*ranges), reference.chromatograms(*ranges), strict=True):
        assert theirs.intensity.any()
        np.testing.assert_array_equal(ours.intensity, theirs.intensity)


@pytest.mark.skipif(compiled.library() is None, reason="needs the native kernels")
def test_a_fasta_search_finds_what_numpy_finds(tmp_path):
    experiment = write_experiment(tmp_path, **SMALL | {"peptides": 500}, from_fasta=True)
    found = {}
    for name in ("native", "numpy"):
        options = {"output": tmp_path / f"{name}.blib", "backend": name, "work_dir": tmp_path / name}
        table = osprey_gpu.search(experiment.runs, fasta=experiment.fasta, **options).precursors
        found[name] = set(zip(table["sequence"].to_pylist(), table["charge"].to_pylist(), strict=True))
    assert len(found["numpy"]) > 0.6 * len(experiment.truth)
    # Which few false ones pass at the threshold is chance, so the true ones are compared.
    present = set(zip(*(experiment.truth[name].to_pylist() for name in ("sequence", "charge")), strict=True))
    assert len((found["native"] ^ found["numpy"]) & present) <= 0.01 * len(found["numpy"])
