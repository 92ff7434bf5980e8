import pytest

import stand_in_driver
from osprey_gpu import compiled
from osprey_gpu.backend.cuda import CudaBackend
from osprey_gpu.backend.cuda_setup import load_cupy
from osprey_gpu.backend.host import native_backend
from osprey_gpu.backend.sample import sample_batch
from osprey_gpu.errors import OspreyError


@pytest.fixture(scope="session")
def batch():
    return sample_batch()


@pytest.fixture
def stand_in():
    """Gives the process a stand-in GPU with the given settings, and returns that GPU."""
    if reason := stand_in_driver.why_unavailable():
        pytest.skip(reason)
    with stand_in_driver.plugged_in() as gpu:
        yield gpu.reset


@pytest.fixture(params=["stand-in", "gpu"])
def cuda(request):
    return _backend(request)


@pytest.fixture(params=[*compiled.instruction_sets(), "stand-in", "gpu"])
def backend(request):
    """Each backend that has to agree with numpy."""
    return _backend(request)


def _backend(request):
    if request.param == "stand-in":
        request.getfixturevalue("stand_in")
    elif request.param == "gpu":
        try:
            load_cupy()
        except OspreyError as error:
            pytest.skip(f"needs a GPU: {error}")
    else:
        return native_backend(2, request.param)
    return CudaBackend(2)
