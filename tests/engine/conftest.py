import pytest

from support.search import Simulated


@pytest.fixture(scope="session")
def simulated(tmp_path_factory):
    return Simulated(tmp_path_factory.mktemp("search"), peptides=1200)
