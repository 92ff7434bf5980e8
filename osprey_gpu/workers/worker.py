"""What one process holds while it works through runs, one at a time."""

from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Protocol, TypeVar

from osprey_gpu.backend.interface import Backend
from osprey_gpu.backend.select import select_backend
from osprey_gpu.catalogue.table import AssayTable
from osprey_gpu.config import Config
from osprey_gpu.engine.calibration import Calibration
from osprey_gpu.engine.peaks import Peaks
from osprey_gpu.engine.run_search import RunSearch
from osprey_gpu.library.load import load_library
from osprey_gpu.progress import Progress
from osprey_gpu.spectra.reader import read_run
from osprey_gpu.spectra.run import Run
from osprey_gpu.workers.runs import RunFiles
from osprey_gpu.workers.scores_file import Footer, read_peaks, write_scores

T = TypeVar("T")


@dataclass(frozen=True)
class ScoredRun:
    files: RunFiles
    footer: Footer

    @property
    def calibration(self) -> Calibration:
        return Calibration.from_json(self.footer.calibration)


class Workers(Protocol):
    """This process, or a cluster."""

    def map(self, stage: Callable[..., T], runs: Sequence[RunFiles] | Sequence[ScoredRun], *shared: Any) -> list[T]:
        """`stage(worker, run, *shared)` of each run, in order."""


class Worker:
    """Keeps the last run's index and peaks, so that a search of one run reads nothing twice."""

    def __init__(self, config: Config, progress: Progress) -> None:
        self.config, self.progress = config, progress
        self._reader, self._writer = ThreadPoolExecutor(1), ThreadPoolExecutor(1)
        self._reading: dict[Path, Future[Run]] = {}
        self._writing: Future[None] | None = None
        self._next_mzml: Path | None = None
        self._search: dict[str, RunSearch] = {}  # by run name; one at most
        self._peaks: dict[str, Peaks] = {}

    def __enter__(self) -> "Worker":
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        self._reader.shutdown(wait=False, cancel_futures=True)
        self._writer.shutdown()  # finished scores are kept, even after Ctrl-C
        self.release()
        if kind is None:
            self.finish_writing()

    @cached_property
    def library(self) -> AssayTable:
        with self.progress.stage("library", self.config.library.name):
            return load_library(self.config.library, self.config.library_settings, self.config.threads)

    @cached_property
    def backend(self) -> Backend:
        return select_backend(self.config.backend, self.config.threads)

    def map(self, stage: Callable[..., T], runs: Sequence[RunFiles] | Sequence[ScoredRun], *shared: Any) -> list[T]:
        results = []
        for run, following in zip(runs, [*runs[1:], None], strict=False):
            files = following.files if isinstance(following, ScoredRun) else following
            self._next_mzml = files.mzml if files else None
            results.append(stage(self, run, *shared))
        self._reading.clear()
        return results

    def read_ahead(self, mzml: Path | None) -> None:
        if mzml and mzml not in self._reading:
            self._reading[mzml] = self._reader.submit(read_run, mzml, self.config.threads)

    def search(self, run: RunFiles) -> RunSearch:
        """The run, read and indexed. The next run is read while the caller works on this one."""
        assert run.mzml is not None
        if run.name not in self._search:
            backend = self.backend
            self._search.clear()
            with self.progress.stage("read", run.name):
                self.read_ahead(run.mzml)
                reading = self._reading[run.mzml]
                self._reading.clear()
                spectra = reading.result()
            with self.progress.stage("index", run.name):
                self._search[run.name] = RunSearch(spectra, self.library, self.config.search, backend, consume=True)
            del spectra, reading
            self.read_ahead(self._next_mzml)
        return self._search[run.name]

    def peaks(self, run: ScoredRun) -> Peaks:
        if run.footer.content_hash not in self._peaks:
            self.forget_peaks()
            self._peaks[run.footer.content_hash] = read_peaks(run.files.scores, run.footer.content_hash)
        return self._peaks[run.footer.content_hash]

    def save_peaks(self, run: ScoredRun, peaks: Peaks) -> None:
        """Write the scores file in the background."""
        self.forget_peaks()
        self._peaks[run.footer.content_hash] = peaks
        compression = self.config.parquet_compression
        self._writing = self._writer.submit(write_scores, run.files.scores, peaks, run.footer, compression)

    def forget_peaks(self) -> None:
        self.finish_writing()
        self._peaks.clear()

    def finish_writing(self) -> None:
        writing, self._writing = self._writing, None
        if writing:
            writing.result()

    def release(self) -> None:
        """Give back the memory of the last run."""
        self._search.clear()
        self._peaks.clear()
        self._reading.clear()
