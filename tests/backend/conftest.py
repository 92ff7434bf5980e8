import sys

import pytest

from osprey_gpu import compiled
from osprey_gpu.backend.cuda import CudaBackend
from osprey_gpu.backend.cuda_setup import load_cupy
from osprey_gpu.backend.host import native_backend
from osprey_gpu.backend.sample import sample_batch
from osprey_gpu.errors import OspreyError
from support.emulation import Gpu
from support.emulation_kernels import IS_AVAILABLE


@pytest.fixture(scope="session")
def batch():
    return sample_batch()


@pytest.fixture
def emulate(monkeypatch):
    """Makes `import cupy` give an emulated GPU with the given options, and returns that GPU."""
    if not IS_AVAILABLE:
        pytest.skip("the emulation needs Linux and g++")

    def install(*arguments, **options):
        gpu = Gpu(*arguments, **options)
        monkeypatch.setitem(sys.modules, "cupy", gpu.module())
        return gpu

    return install


@pytest.fixture(params=["emulated", "gpu"])
def cuda(request):
    return _backend(request)


@pytest.fixture(params=[*compiled.instruction_sets(), "emulated", "gpu"])
def backend(request):
    """Each backend that has to agree with numpy."""
    return _backend(request)


def _backend(request):
    if request.param == "emulated":
        request.getfixturevalue("emulate")()
    elif request.param == "gpu":
        try:
            load_cupy()
        except OspreyError as error:
            pytest.skip(f"needs a GPU: {error}")
    else:
        return native_backend(2, request.param)
    return CudaBackend(2)
