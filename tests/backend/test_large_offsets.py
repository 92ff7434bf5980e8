"""Offsets past 2^31, in sparse mappings of which only the far end is touched."""

import sys

import numpy as np
import pytest

from osprey_gpu import compiled
from osprey_gpu.backend.check import STAGES, stage_items
from osprey_gpu.backend.cuda import CudaArray, CudaBackend
from osprey_gpu.backend.host import native_backend, numpy_backend
from osprey_gpu.backend.sample import Batch
from osprey_gpu.backend.stages import Detection, batch_values, extract_intensities, score_assays
from osprey_gpu.kernels.layout import CONSTANTS
from support.emulation import DeviceArray, MemoryPointer, sparse
from support.emulation_kernels import Lanes

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's sparse mappings")


def at_the_end(array, before):
    """The array after that many elements."""
    try:
        large = sparse(before + len(array), array.dtype)
    except OSError:
        pytest.skip("this machine does not allow large sparse mappings")
    large[before:] = array
    return large


def on_device(gpu, array):
    """Without a copy, which would touch every page."""
    return CudaArray(DeviceArray((array.nbytes,), np.uint8, MemoryPointer(gpu, array.view(np.uint8))), array.dtype)


@pytest.mark.parametrize("name", ["numpy", *compiled.instruction_sets()[:1], "emulated"])
def test_a_run_of_more_than_four_billion_peaks_is_read(request, batch, name):
    offset, blocks = 2**32 + 5, batch.resident["blocks"].copy()
    blocks["first_peak"] += offset
    blocks["first_bin"] += offset
    far = {key: at_the_end(batch.resident[key], offset) for key in ("peaks", "bins")} | {"blocks": blocks}
    if name == "emulated":
        gpu, backend = request.getfixturevalue("emulate")(), CudaBackend(1)
        far = {key: on_device(gpu, array) for key, array in far.items()}
    else:
        backend = numpy_backend(1) if name == "numpy" else native_backend(1, name)
    near = {key: backend.upload(array) for key, array in batch.resident.items()}
    expected, found = (extract_intensities(backend.open_queue(), each, batch.assays) for each in (near, near | far))
    assert expected.any()
    np.testing.assert_array_equal(found, expected)


def test_the_last_items_of_a_batch_with_huge_buffers_are_scored(emulate, batch):
    """Only the grid's last block runs. Its items lie more than 2^31 elements into cells, work, signal and error."""
    teams, skipped = CONSTANTS["TEAMS_PER_BLOCK"], 2**23
    small = Batch(batch.resident, batch.assays[20 : 20 + teams], Detection(slots=1))
    gpu = emulate(Lanes(last_block_only=True))
    backend = CudaBackend(1)
    queue, resident = backend.open_queue(), {name: backend.upload(array) for name, array in batch.resident.items()}
    expected = score_assays(queue, resident, small.assays, small.detection).ravel().copy()

    values = batch_values(numpy_backend(1).open_queue(), {}, small.assays, small.detection)
    buffers = {name: value for name, value in values.items() if isinstance(value, np.ndarray)}
    large = {name: at_the_end(value, len(value) // teams * skipped) for name, value in buffers.items()}
    assert min(len(large[name]) for name in ("cells", "signal", "error")) > 2**31
    values |= resident | {name: on_device(gpu, array) for name, array in large.items()}
    for stage in STAGES:
        queue.launch(stage, skipped + stage_items(stage, small), values)
    queue.fetch(resident["tolerances"])
    found = expected["found"] > 0
    assert found.any()
    assert large["results"][skipped:][found].tobytes() == expected[found].tobytes()
