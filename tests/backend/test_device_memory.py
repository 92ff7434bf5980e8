"""What the CUDA backend asks of the device, and what it does when memory runs out."""

import gc

import numpy as np
import pytest

from osprey_gpu.backend import cuda_transfers
from osprey_gpu.backend.batching import map_batches
from osprey_gpu.backend.cuda import CudaBackend
from osprey_gpu.demo.synthetic import write_experiment
from osprey_gpu.engine.device_run import DeviceRun
from osprey_gpu.errors import InputError, OspreyError
from osprey_gpu.spectra.reader import read_run
from support.sample_batch import part, record_values, stage_values, survivors, uploaded


def score_in_batches(backend, batch, before=lambda: None):
    """The peaks found, as bytes, and the number of batches."""
    resident = uploaded(backend, batch)
    before()

    def work(queue, rows):
        found = survivors(queue, resident, part(batch, rows))
        found["item"] += rows.start * batch.shape.slots
        return found

    parts = map_batches(backend, batch.count, batch.shape.assay_bytes, work)
    return record_values(np.concatenate(parts)), len(parts)


@pytest.fixture
def expected(stand_in, batch):
    return score_in_batches(CudaBackend(1), batch)[0]


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    experiment = write_experiment(tmp_path_factory.mktemp("run"), runs=1, peptides=30, gradient_minutes=3)
    return read_run(experiment.runs[0], 1)


def tight_bytes(batch):
    return sum(getattr(each, "nbytes", 0) for each in batch.resident.values()) + 700_000


@pytest.mark.parametrize("limited_by", ["the card", "the user"])
def test_batches_are_sized_from_free_memory(stand_in, batch, expected, limited_by, monkeypatch):
    gpu = stand_in()
    if limited_by == "the card":
        gpu.settings.memory_bytes = tight_bytes(batch)
    else:
        monkeypatch.setenv("CUPY_GPU_MEMORY_LIMIT", str(tight_bytes(batch)))
    found, batches = score_in_batches(CudaBackend(4), batch)
    assert found == expected
    assert batches > 6 and gpu.counts.failed_allocations == 0 and gpu.counts.peak <= tight_bytes(batch)


def test_the_queues_of_a_4_gb_card_leave_room_beside_what_it_holds(stand_in):
    stand_in(memory_bytes=4 * 10**9)
    backend = CudaBackend(4)
    held = backend.open_queue().buffer("index", 3 * 10**9, np.dtype("u1"))
    assert 10**8 < backend.queues * backend.batch_bytes() < 0.7 * (4 * 10**9 - held.raw.nbytes)


def test_a_batch_is_retried_smaller_when_free_memory_cannot_be_had(stand_in, batch, expected):
    gpu = stand_in(memory_bytes=tight_bytes(batch) + 800_000, reported_free=1 << 30)
    assert score_in_batches(CudaBackend(2), batch)[0] == expected
    assert gpu.counts.failed_allocations > 0


def test_a_batch_is_retried_smaller_when_pinned_memory_runs_out(stand_in, batch, expected):
    gpu = stand_in()
    backend = CudaBackend(2)

    def limit_pinned_memory():
        backend.release()
        gpu.settings.pinned_bytes = 16_000  # the requests fit but the survivors do not, so kernels are in flight

    assert score_in_batches(backend, batch, before=limit_pinned_memory)[0] == expected
    assert gpu.counts.failed_allocations > 0


def test_no_memory_for_one_precursor_is_a_clear_error(stand_in, batch):
    gpu = stand_in()
    with pytest.raises(OspreyError, match="cuda backend has no memory left"):
        score_in_batches(CudaBackend(2), batch, lambda: setattr(gpu.settings, "memory_bytes", gpu.counts.used + 1000))


def test_a_run_too_large_for_the_device_is_a_clear_error(stand_in, run):
    stand_in(memory_bytes=10_000)
    with pytest.raises(InputError, match=r"run01.mzML: needs .* GPU memory.*--backend native"):
        DeviceRun(run, CudaBackend(2))


def test_a_failure_of_the_device_is_a_clear_error(stand_in, batch):
    gpu = stand_in()
    with pytest.raises(OspreyError, match=r"GPU failed \(cudaErrorIllegalAddress.*doctor"):
        score_in_batches(CudaBackend(2), batch, before=lambda: gpu.fail("an illegal memory access"))


def test_batches_share_one_upload_and_a_few_streams_and_give_all_memory_back(stand_in, batch):
    gpu = stand_in(memory_bytes=tight_bytes(batch))
    backend = CudaBackend(4)
    assert score_in_batches(backend, batch)[1] > backend.queues
    assert gpu.counts.bytes_in < tight_bytes(batch) - 600_000 and gpu.counts.pageable_bytes == 0
    assert gpu.counts.streams <= backend.queues + 1
    del backend
    gc.collect()
    assert gpu.counts.used == gpu.counts.pinned == 0


def test_a_batch_waits_only_to_fetch_its_survivors_and_the_next_reuses_its_buffers(stand_in, batch):
    gpu = stand_in()
    backend = CudaBackend(1)
    queue, resident = backend.open_queue(), uploaded(backend, batch)
    survivors(queue, resident, part(batch, slice(12)))
    gpu.clear_counts()
    found = survivors(queue, resident, part(batch, slice(12)))
    assert gpu.counts.copies_out == gpu.counts.synchronisations == 2  # their number, then they
    assert gpu.counts.bytes_out == 4 + found.nbytes and gpu.counts.allocations == 0
    used = gpu.counts.used
    survivors(queue, resident, part(batch, slice(9)))
    assert gpu.counts.peak == used


def test_a_large_array_goes_both_ways_in_pieces(stand_in, monkeypatch):
    monkeypatch.setattr(cuda_transfers, "PIECE_BYTES", 4096)
    gpu, numbers = stand_in(), np.arange(10_001)
    backend = CudaBackend(1)
    np.testing.assert_array_equal(backend.open_queue().fetch(backend.upload(numbers)), numbers)
    assert gpu.counts.copies_in == gpu.counts.copies_out == 20
    assert gpu.counts.pageable_bytes == 0 and gpu.counts.pinned_peak <= 3 * 4096


def test_an_upload_does_not_wait_for_the_queues_kernels(stand_in, batch):
    gpu = stand_in()
    backend = CudaBackend(1)
    queue = backend.open_queue()
    queue.launch("place_assays", 4, stage_values(queue, uploaded(backend, batch), batch))
    backend.upload(np.arange(1000))
    assert gpu.kernels["place_assays"].instructions == 0
    del queue  # which must finish its work, since its memory goes to others
    assert gpu.kernels["place_assays"].instructions > 0


def test_neither_sends_nor_fetches_overwrite_each_other(cuda):
    queue = cuda.open_queue()
    first = queue.send("numbers", np.arange(4))
    queue.buffer("numbers", 1000, first.dtype)  # the name now has other device memory
    second = queue.send("numbers", np.arange(4) + 10)
    assert [each.tolist() for each in (queue.fetch(first), queue.fetch(second))] == [[0, 1, 2, 3], [10, 11, 12, 13]]


@pytest.mark.parametrize("count", [0, 3, 1000])
def test_arrays_can_be_empty_and_can_be_cut_short(cuda, count):
    queue = cuda.open_queue()
    assert queue.fetch(queue.head(cuda.upload(np.arange(1000)), count)).tolist() == list(range(count))
    assert queue.fetch(queue.send("numbers", np.arange(count))).tolist() == list(range(count))
