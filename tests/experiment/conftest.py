from types import SimpleNamespace

import pytest

from osprey_gpu.demo.synthetic import write_experiment
from support.experiment import DESIGN, blib_content, copy_caches, search


@pytest.fixture(scope="session")
def experiment(tmp_path_factory):
    return write_experiment(tmp_path_factory.mktemp("data"), runs=3, missing_fraction=0.1, **DESIGN)


@pytest.fixture(scope="session")
def searched(experiment, tmp_path_factory):
    folder = tmp_path_factory.mktemp("searched")
    results = search(experiment, folder)
    return SimpleNamespace(folder=folder, results=results, blib=blib_content(folder))


@pytest.fixture
def warm(searched, tmp_path):
    """A folder with the caches and the blib of a finished search."""
    return copy_caches(searched.folder, tmp_path / "work")
