"""The kernels have no races and read nothing undefined, and their arguments are checked."""

import numpy as np
import pytest

from osprey_gpu.backend.cuda import CudaBackend
from osprey_gpu.backend.stages import batch_values, score_assays
from osprey_gpu.errors import OspreyError


def uploaded(batch):
    backend = CudaBackend(1)
    return backend.open_queue(), {name: backend.upload(array) for name, array in batch.resident.items()}


def score(batch, count=None):
    return score_assays(*uploaded(batch), batch.assays[:count], batch.detection)


def test_results_depend_on_neither_the_lanes_order_nor_what_memory_held(stand_in, batch):
    found = set()
    for lane_stride, poison in ((1, 0xFF), (31, 0x7E), (13, 0xFE), (31, 0)):
        stand_in(lane_stride=lane_stride, poison=poison)
        results = score(batch)
        found.add(results["found"].tobytes() + results[results["found"] > 0].tobytes())
        del results  # it holds pinned memory
    assert len(found) == 1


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


def test_accesses_coalesce_in_all_kernels_but_those_that_gather_from_the_index(stand_in, batch):
    gpu = stand_in(count_requests=True)
    score(batch, 8)
    launched = {kernel: counts for kernel, counts in gpu.kernels.items() if counts.launches}
    scattered = {kernel for kernel, counts in launched.items() if counts.sectors > 1.5 * counts.fewest_sectors}
    assert len(launched) >= 9 and scattered <= {"extract_xics", "extract_peak_traces"}
    assert [kernel for kernel, counts in launched.items() if counts.float64_instructions] == []


def test_a_buffer_one_element_short_is_caught(stand_in, batch):
    queue, resident = uploaded(batch)
    values = batch_values(queue, resident, batch.assays, batch.detection)
    values["cells"] = queue.head(values["cells"], values["cells"].raw.nbytes // 4 - 1)
    queue.launch("extract_xics", len(batch.assays), values)
    with pytest.raises(OspreyError, match=r"out of bounds at byte \d+ of cells"):
        queue.fetch(values["cells"])


def test_a_wrong_argument_is_refused_before_the_launch(backend, batch):
    queue = backend.open_queue()
    resident = {name: backend.upload(array) for name, array in batch.resident.items()}
    values = batch_values(queue, resident, batch.assays, batch.detection)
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
