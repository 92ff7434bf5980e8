"""Sending the per-run stages to Dask workers. They must see the same files under the same paths."""

import logging
import os
import pickle
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from typing import Any, TypeVar

from osprey_gpu.config import Config, available_cores
from osprey_gpu.errors import OspreyError
from osprey_gpu.progress import Progress
from osprey_gpu.version import __version__
from osprey_gpu.workers.runs import RunFiles
from osprey_gpu.workers.worker import ScoredRun, Worker, Workers, title_of

LOOPBACK = "127.0.0.1"
T = TypeVar("T")

log = logging.getLogger(__name__)


def is_clustered(config: Config) -> bool:
    return bool(config.scheduler or config.devices)


@contextmanager
def connect(worker: Worker) -> Iterator[Workers]:
    """The cluster that the settings ask for, or else `worker` itself."""
    config = worker.config
    if not is_clustered(config):
        yield worker
        return
    try:
        from distributed import Client
    except ImportError as error:
        raise OspreyError("--scheduler and --devices need Dask: pip install distributed") from error
    with ExitStack() as stack:
        address = config.scheduler or stack.enter_context(local_cluster(config.devices))
        try:
            client = stack.enter_context(Client(address, set_as_default=False))
        except (OSError, ValueError) as error:
            raise OspreyError(f"no Dask scheduler answers at {config.scheduler}: {error}") from error
        if not client.nthreads():
            log.info("Waiting for workers to join %s", config.scheduler)
        yield Cluster(client, worker)


def local_cluster(devices: Sequence[int]) -> Any:
    """A scheduler and one worker process for each device, reachable from this machine only."""
    from distributed import Nanny, Scheduler, SpecCluster

    # Without a dashboard Dask still serves health checks over HTTP, by default on a fixed port.
    private = {"host": LOOPBACK, "dashboard": False, "dashboard_address": f"{LOOPBACK}:0"}
    options = private | {"nthreads": 1, "memory_limit": 0, "silence_logs": logging.ERROR}
    workers = {
        f"device-{device}": {"cls": Nanny, "options": options | {"env": {"CUDA_VISIBLE_DEVICES": _visible(device)}}}
        for device in devices
    }
    return SpecCluster(workers, {"cls": Scheduler, "options": private | {"port": 0}}, silence_logs=logging.ERROR)


def _visible(device: int) -> str:
    """Devices are counted among those that this process may see: a job scheduler may have hidden others."""
    if not (allowed := os.environ.get("CUDA_VISIBLE_DEVICES")):
        return str(device)
    if device >= len(allowed.split(",")):
        raise OspreyError(f"--devices: there is no device {device} among CUDA_VISIBLE_DEVICES={allowed}")
    return allowed.split(",")[device]


class Cluster:
    """Every task leaves its result in a file, so Dask can repeat the task of a worker that dies."""

    def __init__(self, client: Any, worker: Worker) -> None:
        self._client, self._worker = client, worker
        self._backends: set[str] = set()

    def map(self, stage: Callable[..., T], runs: Sequence[RunFiles] | Sequence[ScoredRun], *shared: Any) -> list[T]:
        from distributed import KilledWorker, as_completed

        if not runs:
            return []
        job = __version__, _for_workers(self._worker.config), self._worker.catalogue.content_hash
        # Unlike scattered data, the result of a task survives the loss of the worker that holds it.
        common = self._client.submit(pickle.loads, pickle.dumps((job, stage, shared)), pure=False)
        futures = [self._client.submit(_run_stage, common, pickle.dumps(run), pure=False) for run in runs]
        with self._worker.progress.stage("cluster", title_of(stage)) as advance:
            for done, future in enumerate(as_completed(futures, loop=self._client.loop), 1):
                try:
                    future.result()
                except KilledWorker as error:
                    run = runs[futures.index(future)]
                    name = run.files.name if isinstance(run, ScoredRun) else run.name
                    raise OspreyError(f"{name}: every worker that took this run died; give them more memory") from error
                advance(done / len(runs))
        outcomes, backends = zip(*(future.result() for future in futures), strict=True)
        for backend in sorted(set(backends) - self._backends - {""}):  # a worker may have fallen back to the CPU
            log.info("Backend of a worker: %s", backend)
        self._backends.update(backends)
        return list(outcomes)


def _for_workers(config: Config) -> Config:
    manifest = config.library_settings.decoy_pairing_manifest
    settings = replace(config.library_settings, decoy_pairing_manifest=manifest and manifest.absolute())
    threads = max(config.threads // max(len(config.devices), 1), 1)
    library, fasta = config.library and config.library.absolute(), tuple(path.absolute() for path in config.fasta)
    return replace(config, library=library, fasta=fasta, library_settings=settings, threads=threads)


# A worker process keeps the catalogue between tasks, and works on one run at a time.
_lock = threading.Lock()
_resident: dict[str, Worker] = {}


def _run_stage(common: tuple, run: bytes) -> Any:
    job, stage, shared = common
    version, config, catalogue_hash = job
    if version != __version__:
        raise OspreyError(f"a worker has osprey-gpu {__version__}, not {version}")
    with _lock:
        if repr(job) not in _resident:
            _resident.clear()
            worker = Worker(replace(config, threads=min(config.threads, available_cores())), Progress())
            if worker.catalogue.content_hash != catalogue_hash:
                raise OspreyError(f"{config.library or config.fasta[0]}: a worker sees another file under this path")
            _resident[repr(job)] = worker
        worker = _resident[repr(job)]
        try:
            outcome = stage(worker, pickle.loads(run), *shared)
            backend = vars(worker).get("backend")  # only if a stage has needed one
            return outcome, f"{backend.name} ({backend.description})" if backend else ""
        finally:
            worker.release()
            worker.finish_writing()
