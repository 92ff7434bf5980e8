"""Offsets past 2^31, in sparse mappings of which only the far end is touched."""

import ctypes
import mmap
import sys
from dataclasses import replace

import numpy as np
import pytest

from osprey_gpu import compiled
from osprey_gpu.backend.cuda import CudaBackend
from osprey_gpu.backend.host import native_backend, numpy_backend
from osprey_gpu.backend.stages import SCORING, Detection, stage_items
from osprey_gpu.kernels.layout import CONSTANTS
from support.sample_batch import part, record_values, stage_values, survivors, uploaded

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's sparse mappings")


SPARSE = 0x4000  # MAP_NORESERVE
HUGE_GPU = {"memory_bytes": 1 << 42, "find_races": False}


def at_the_end(array, before):
    """The array after that many elements."""
    try:
        memory = mmap.mmap(-1, (before + len(array)) * array.itemsize, mmap.MAP_PRIVATE | mmap.MAP_ANONYMOUS | SPARSE)
    except OSError:
        pytest.skip("this machine does not allow large sparse mappings")
    large = np.frombuffer(memory, array.dtype)
    large[before:] = array
    return large


def at_the_end_on_device(backend, array, before):
    """The stand-in's memory is the host's, and sparse. An upload would touch every page."""
    try:
        large = backend.open_queue().buffer("large", before + len(array), array.dtype)
    except MemoryError:
        pytest.skip("this machine does not allow large sparse mappings")
    ctypes.memmove(large.raw.data.ptr + before * array.itemsize, array.ctypes.data, array.nbytes)
    return large


@pytest.mark.parametrize("name", ["numpy", *compiled.instruction_sets()[:1], "stand-in"])
def test_a_run_of_more_than_four_billion_peaks_is_read(request, batch, name):
    offset, blocks = 2**32 + 5, batch.resident["blocks"].copy()
    blocks["first_peak"] += offset
    blocks["first_bin"] += offset
    if name == "stand-in":
        request.getfixturevalue("stand_in")(**HUGE_GPU)
        backend = CudaBackend(1)
        far = {key: at_the_end_on_device(backend, batch.resident[key], offset) for key in ("peaks", "bins")}
    else:
        backend = numpy_backend(1) if name == "numpy" else native_backend(1, name)
        far = {key: at_the_end(batch.resident[key], offset) for key in ("peaks", "bins")}
    far["blocks"] = backend.upload(blocks)
    near = uploaded(backend, batch)
    expected, found = (survivors(backend.open_queue(), each, batch) for each in (near, near | far))
    assert len(expected) and record_values(found) == record_values(expected)


def test_the_last_items_of_a_batch_with_huge_buffers_are_scored(stand_in, batch):
    """Only the grid's last block runs. Its items lie more than 2^31 elements into the largest buffers."""
    teams, skipped = CONSTANTS["TEAMS_PER_BLOCK"], 2**23
    small = replace(part(batch, slice(20, 20 + teams)), shape=replace(batch.shape, slots=1), detection=Detection(1))
    stand_in(last_block_only=True, **HUGE_GPU)
    backend = CudaBackend(1)
    queue, resident = backend.open_queue(), uploaded(backend, batch)
    expected = survivors(queue, resident, small)
    expected["item"] += skipped

    values = stage_values(queue, resident, small)
    for name in values.keys() - resident.keys() - {"count", "gate_weights"}:
        if queue.holds(values[name]):
            own = queue.fetch(values[name])
            values[name] = at_the_end_on_device(backend, own, len(own) // teams * skipped)
    assert min(values[name].raw.nbytes // 4 for name in ("xic_work", "work", "signal", "error")) > 2**31
    for stage in SCORING:
        queue.launch(stage, stage_items(stage, skipped + teams, slots=1), values)
    found = queue.fetch(queue.head(values["survivors"], queue.fetch(values["count"])[0]))
    assert len(expected) and record_values(np.sort(found, order="item")) == record_values(expected)
