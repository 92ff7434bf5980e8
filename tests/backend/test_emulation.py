"""The kernels have no races and read nothing undefined; and the emulation would show it if they did."""

import numpy as np
import pytest

from osprey_gpu.backend.cuda import CudaBackend
from osprey_gpu.backend.stages import batch_values, score_assays
from osprey_gpu.kernels.layout import SOURCE
from support.emulation_kernels import BACKWARD, FORWARD, SHUFFLED, KernelFault, Lanes, build


def uploaded(batch):
    backend = CudaBackend(1)
    return backend.open_queue(), {name: backend.upload(array) for name, array in batch.resident.items()}


def score(batch, count=None):
    return score_assays(*uploaded(batch), batch.assays[:count], batch.detection)


def test_results_depend_on_neither_the_lanes_order_nor_what_memory_held(emulate, batch):
    found = set()
    for order, poison in ((FORWARD, 0xFF), (BACKWARD, 0x7E), (SHUFFLED, 0xFE), (BACKWARD, 0)):
        emulate(Lanes(order, poison))
        results = score(batch)
        found.add(results["found"].tobytes() + results[results["found"] > 0].tobytes())
    assert len(found) == 1


def test_removing_a_needed_sync_fails(emulate, batch, monkeypatch):
    """One build in which any one sync can be turned off. A few are there only for safety, but most are needed."""
    lines = [number for number, line in enumerate(SOURCE.splitlines(), start=1) if "sync_team();" in line]
    switch = "int removed; __attribute__((no_sanitize_thread, noinline)) bool is_kept(int n) { return n != removed; }"
    switch += ' extern "C" __attribute__((no_sanitize_thread)) void remove_sync(int line) { removed = line; }'
    mutant = switch + SOURCE.replace("sync_team();", "(is_kept(__LINE__) ? sync_team() : void());")
    monkeypatch.setattr("osprey_gpu.backend.cuda.SOURCE", mutant)
    emulate()
    score(batch, 8)
    faults = []
    for line in lines:
        build(mutant).remove_sync(line)
        try:
            score(batch, 8)
        except KernelFault as fault:
            faults.append(str(fault))
    assert len(faults) > len(lines) / 2
    assert all("race with another lane" in fault for fault in faults)
    assert {fault.partition(":")[0] for fault in faults} >= {"extract_xics", "detect_peaks", "measure_elution"}


FAULTY = (
    SOURCE.partition("\nKERNEL ")[0]
    + """
KERNEL overrun(float* values) { values[lane()] = values[lane() + 33]; }
KERNEL share(float* values) { TEAM_SCRATCH(float, own); own = values[lane()]; sync_team(); values[lane()] = own; }
KERNEL diverge(float* values) { if (lane() < 16) sync_team(); }
KERNEL spaced(float* values, int step) { values[256 + lane()] = values[lane() * step]; }
KERNEL collide(float* values) { values[lane()] = 1; }
KERNEL trust_a_shuffle(float* values) { values[lane()] = 1; values[32 + lane()] = exchange(1, 1) + values[lane() ^ 1]; }
"""
)


@pytest.mark.parametrize(
    ("kernel", "fault"),
    [
        ("overrun", "out of bounds at byte 256 of values"),
        ("share", "race with another lane's write at byte 0 of shared memory"),
        ("diverge", "lanes diverge"),
        ("collide", "race between warps"),
        ("trust_a_shuffle", "race with another lane's write"),
    ],
)
@pytest.mark.usefixtures("emulate")
def test_the_emulation_reports_each_kind_of_fault(kernel, fault):
    with pytest.raises(KernelFault, match=fault):
        Lanes().load(FAULTY, kernel)(1, 64, [np.zeros(256, np.uint8)])


@pytest.mark.parametrize(("step", "read", "fewest"), [(0, 1, 1), (1, 4, 4), (2, 8, 4), (8, 32, 4)])
@pytest.mark.usefixtures("emulate")
def test_the_emulation_counts_the_sectors_of_a_read(step, read, fewest):
    lanes = Lanes(count_sectors=True)
    lanes.load(FAULTY, "spaced")(1, 32, [np.zeros(2048, np.uint8), np.int32(step)])
    assert lanes.sectors["spaced"][0].tolist() == [read, fewest]


def test_reads_coalesce_in_all_kernels_but_those_that_gather_from_the_index(emulate, batch):
    emulate(lanes := Lanes(count_sectors=True))
    score(batch, 8)
    scattered = {kernel for kernel, counts in lanes.sectors.items() if counts[:, 0].sum() > 1.5 * counts[:, 1].sum()}
    assert len(lanes.sectors) == 9 and scattered <= {"extract_xics", "extract_peak_traces"}


def test_a_buffer_one_element_short_is_caught(emulate, batch):
    emulate()
    queue, resident = uploaded(batch)
    values = batch_values(queue, resident, batch.assays, batch.detection)
    values["cells"] = queue.buffer("short", values["cells"].raw.nbytes // 4 - 1, np.dtype("u4"))
    queue.launch("extract_xics", len(batch.assays), values)
    with pytest.raises(KernelFault, match=r"out of bounds at byte \d+ of cells"):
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
