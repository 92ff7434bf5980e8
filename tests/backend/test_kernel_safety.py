"""The kernels have no races and read nothing undefined, and their arguments are checked."""

import numpy as np
import pytest

from osprey_gpu.backend.check import check_backend
from osprey_gpu.backend.cuda import CudaBackend
from osprey_gpu.errors import OspreyError
from osprey_gpu.kernels.layout import KERNELS
from support.sample_batch import part, record_values, stage_values, survivors, uploaded

# They scatter peaks into the index, or look up m/z ranges in it.
GATHERING = {"sort_blocks", "extract_xics", "focus_mobility", "extract_peak_traces", "match_ladders"}
GATHERING |= {"slope_of_spectra"}  # it reads four of a row's 32 outputs


def score(batch, count=None):
    backend = CudaBackend(1)
    return survivors(backend.open_queue(), uploaded(backend, batch), part(batch, slice(count)))


def test_results_depend_on_neither_the_lanes_order_nor_what_memory_held(stand_in, batch):
    found = set()
    for lane_stride, poison in ((1, 0xFF), (31, 0x7E), (13, 0xFE), (31, 0)):
        stand_in(lane_stride=lane_stride, poison=poison)
        found.add(record_values(score(batch)))
    assert len(found) == 1 and found != {b""}


def test_ignoring_a_needed_sync_fails(stand_in, batch):
    """The first of each kernel's syncs, then the second, and so on. A few are there only for safety."""
    faults = []
    for sync in range(1, 9):
        stand_in(ignored_sync=sync)
        try:
            score(batch, 8)
        except OspreyError as error:
            faults.append(str(error))
    assert len(faults) > 4
    assert all("race with another lane" in fault for fault in faults)


def test_the_check_runs_every_kernel_without_float64_and_with_busy_lanes_and_orderly_accesses(stand_in):
    gpu = stand_in(count_requests=True)
    check_backend(CudaBackend(1))
    counts = {kernel: gpu.kernels[kernel] for kernel in KERNELS}
    assert [kernel for kernel, each in counts.items() if not each.launches or each.float64_instructions] == []
    assert {kernel for kernel, each in counts.items() if each.sectors > 1.5 * each.fewest_sectors} <= GATHERING
    assert [kernel for kernel, each in counts.items() if each.lane_instructions < 16 * each.instructions] == []
    assert [kernel for kernel, each in counts.items() if each.bank_passes > 1.1 * each.fewest_bank_passes] == []


def test_a_buffer_one_element_short_is_caught(stand_in, batch):
    backend = CudaBackend(1)
    queue = backend.open_queue()
    values = stage_values(queue, uploaded(backend, batch), batch)
    values["assays"] = queue.head(values["assays"], batch.count - 1)
    queue.launch("place_assays", batch.count, values)
    with pytest.raises(OspreyError, match=r"out of bounds at byte \d+ of assays"):
        queue.fetch(values["assays"])


def test_a_wrong_argument_is_refused_before_the_launch(backend, batch):
    queue = backend.open_queue()
    values = batch.values(backend, queue)
    wrong = [
        ("rt", backend.upload(batch.resident["rt"].astype(np.float64))),
        ("assays", values["windows"]),  # one record for another
        ("rt", batch.resident["rt"].tolist()),
        ("stride", float(values["stride"])),
        ("min_score", np.float64(1)),
    ]
    if backend.name == "cuda":
        wrong.append(("tolerances", batch.resident["tolerances"]))  # CuPy would pass it by value
    for name, value in wrong:
        with pytest.raises(TypeError, match=f"detect_peaks: {name} must be"):
            queue.launch("detect_peaks", 1, values | {name: value})
    with pytest.raises(OverflowError):
        queue.launch("detect_peaks", 2**31, values)


def test_device_arrays_refuse_host_access(cuda, batch):
    with pytest.raises(TypeError, match="Implicit conversion"):
        np.asarray(cuda.upload(batch.resident["rt"]).raw)
