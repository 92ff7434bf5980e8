"""What the CUDA backend asks of the device, and what it does when memory runs out."""

from dataclasses import replace

import numpy as np
import pytest

from osprey_gpu.backend.batching import map_batches
from osprey_gpu.backend.check import STAGES
from osprey_gpu.backend.cuda import CudaBackend
from osprey_gpu.backend.stages import assay_bytes, score_assays
from osprey_gpu.demo.synthetic import write_experiment
from osprey_gpu.engine.run_search import RunSearch
from osprey_gpu.engine.settings import SearchSettings
from osprey_gpu.errors import InputError, OspreyError
from osprey_gpu.kernels.layout import TYPES
from osprey_gpu.library.load import load_library
from osprey_gpu.library.settings import LibrarySettings
from osprey_gpu.spectra.reader import read_run
from support.emulation import CUDARuntimeError, Stream


def score_in_batches(backend, batch, before=lambda: None):
    """The peaks found, as bytes, and the number of batches."""
    resident = {name: backend.upload(array) for name, array in batch.resident.items()}
    before()

    def work(queue, rows):
        results = score_assays(queue, resident, batch.assays[rows], batch.detection)
        return results[results["found"] > 0].tobytes()

    size = assay_bytes(int(batch.assays["scans"].max()), int(batch.assays["half_rows"].max()), batch.detection.slots)
    parts = map_batches(backend, len(batch.assays), size, work)
    return b"".join(parts), len(parts)


@pytest.fixture
def expected(emulate, batch):
    emulate()
    return score_in_batches(CudaBackend(1), batch)[0]


@pytest.fixture(scope="module")
def run_and_library(tmp_path_factory):
    experiment = write_experiment(tmp_path_factory.mktemp("run"), runs=1, peptides=30, gradient_minutes=3)
    return read_run(experiment.runs[0], 1), load_library(experiment.library, LibrarySettings())


def tight_bytes(batch):
    return sum(array.nbytes for array in batch.resident.values()) + 700_000


@pytest.mark.parametrize("limited_by", ["memory_bytes", "pool_limit"])
def test_batches_are_sized_from_free_memory(emulate, batch, expected, limited_by):
    gpu = emulate()
    setattr(gpu, limited_by, tight_bytes(batch))
    found, batches = score_in_batches(CudaBackend(4), batch)
    assert found == expected
    assert batches > 6 and gpu.counts["failed_allocations"] == 0


def test_a_batch_is_retried_smaller_when_free_memory_cannot_be_had(emulate, batch, expected):
    gpu = emulate(memory_bytes=tight_bytes(batch) + 800_000)
    gpu.reported_free = 1 << 30
    assert score_in_batches(CudaBackend(2), batch)[0] == expected
    assert gpu.counts["releases"] == gpu.counts["failed_allocations"] > 0


def test_a_batch_is_retried_smaller_when_pinned_memory_runs_out(emulate, batch, expected):
    gpu = emulate()
    gpu.pinned_limit = 10_000  # the assays fit but the results do not, so kernels are in flight
    assert score_in_batches(CudaBackend(2), batch)[0] == expected
    assert gpu.counts["failed_allocations"] > 0


def test_no_memory_for_one_precursor_is_a_clear_error(emulate, batch):
    gpu = emulate()
    with pytest.raises(OspreyError, match="cuda backend has no memory left"):
        score_in_batches(CudaBackend(2), batch, before=lambda: setattr(gpu, "memory_bytes", gpu.used + 1000))


def test_a_run_too_large_for_the_device_is_a_clear_error(emulate, run_and_library):
    emulate(memory_bytes=10_000)
    with pytest.raises(InputError, match=r"run01.mzML: needs .* GPU memory.*--backend native"):
        RunSearch(*run_and_library, SearchSettings(), CudaBackend(2))


def test_a_failure_of_the_device_is_a_clear_error(emulate, batch, monkeypatch):
    def fail(stream):
        raise CUDARuntimeError(700)

    emulate()
    with pytest.raises(OspreyError, match=r"GPU failed \(cudaErrorIllegalAddress\).*doctor"):
        score_in_batches(CudaBackend(2), batch, before=lambda: monkeypatch.setattr(Stream, "synchronize", fail))


def test_a_run_is_uploaded_once_and_each_batch_waits_once(emulate, run_and_library):
    gpu = emulate()
    backend = CudaBackend(4)
    search = RunSearch(*run_and_library, SearchSettings(), backend)
    run_uploads = len(gpu.uploads)
    search.score(search.calibrate())
    batches = gpu.launches["extract_xics"]
    assert set(gpu.uploads[run_uploads:]) == {TYPES["Tolerances"].itemsize}
    assert gpu.launches == dict.fromkeys(STAGES, batches) and batches > backend.queues
    assert gpu.counts["copies_in"] == gpu.counts["copies_out"] == batches
    assert gpu.counts["synchronisations"] == batches + len(gpu.uploads)
    assert gpu.counts["streams"] <= backend.queues + 1
    del search
    backend.release()
    assert gpu.used == 0


def test_a_queue_reuses_its_buffers(emulate, batch):
    gpu = emulate()
    backend = CudaBackend(1)
    queue, resident = backend.open_queue(), {name: backend.upload(array) for name, array in batch.resident.items()}
    score_assays(queue, resident, batch.assays[:12], batch.detection)
    allocations = gpu.counts["allocations"]
    score_assays(queue, resident, batch.assays[:9], replace(batch.detection, slots=2))
    assert gpu.counts["allocations"] == allocations


def test_a_second_send_does_not_overwrite_the_first_on_its_way(emulate, batch):
    emulate()
    queue = CudaBackend(1).open_queue()
    first = queue.send("numbers", np.arange(4))
    queue.buffer("numbers", 100, first.dtype)  # the name now has other device memory, but the same pinned memory
    second = queue.send("numbers", np.arange(4) + 10)
    assert queue.fetch(first).tolist() == [0, 1, 2, 3]
    assert queue.fetch(second).tolist() == [10, 11, 12, 13]
