"""The predictor stands in for a library only where the run shows it to be better."""

from dataclasses import replace

import numpy as np
import pytest

from osprey_gpu.backend.host import cpu_backend
from osprey_gpu.demo.design import DEMO
from osprey_gpu.demo.synthetic import write_experiment
from osprey_gpu.engine.device_run import DeviceRun
from osprey_gpu.engine.run_search import search_run
from osprey_gpu.engine.settings import SearchSettings
from osprey_gpu.engine.sources import DeviceCatalogue, LibrarySource
from osprey_gpu.library.load import open_library
from osprey_gpu.library.settings import LibrarySettings
from osprey_gpu.progress import Progress
from osprey_gpu.spectra.reader import read_run


class Flat(LibrarySource):
    def put_fragments(self, *arguments, **options):
        fragments = super().put_fragments(*arguments, **options)
        fragments["intensity"] = fragments["mz"] > 0
        return fragments


@pytest.fixture(scope="module")
def calibration_of(tmp_path_factory):
    experiment = write_experiment(tmp_path_factory.mktemp("tuning"), **DEMO | {"runs": 1, "peptides": 900})
    catalogue, library = open_library(experiment.library, LibrarySettings())
    run = DeviceRun(read_run(experiment.runs[0], 1), cpu_backend(2))
    device = DeviceCatalogue(catalogue, run.backend)

    def calibration_of(kind=LibrarySource, rt_error=0.0, **settings):
        error = np.random.default_rng(0).normal(0, rt_error, len(catalogue))[catalogue.target]
        source = kind(device, replace(library, rt=(library.rt + error).astype(np.float32)))
        return search_run(run, source, SearchSettings(**settings), Progress(), "run").calibration

    return calibration_of


def test_a_library_with_good_times_keeps_them(calibration_of):
    assert "times" not in calibration_of().predicted


def test_poor_times_are_replaced_and_the_tolerance_narrows(calibration_of):
    tuned, own = (calibration_of(rt_error=20.0, library_tuning=is_on) for is_on in (True, False))
    assert "times" in tuned.predicted and own.predicted == []
    assert tuned.rt_tolerance_minutes < 0.5 * own.rt_tolerance_minutes


def test_intensities_that_say_nothing_are_replaced(calibration_of):
    assert "fragments" in calibration_of(Flat).predicted
