"""What one process holds while it works through runs, one at a time."""

from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import nullcontext
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Protocol, TypeVar

from osprey_gpu.backend.host import cpu_backend
from osprey_gpu.backend.interface import Backend
from osprey_gpu.backend.select import select_backend
from osprey_gpu.catalogue.catalogue import Catalogue
from osprey_gpu.config import Config
from osprey_gpu.engine.calibration import Calibration
from osprey_gpu.engine.device_run import DeviceRun
from osprey_gpu.engine.extraction import Extractor
from osprey_gpu.engine.library_tuning import with_predictor
from osprey_gpu.engine.peaks import Peaks
from osprey_gpu.engine.run_search import RunScores
from osprey_gpu.engine.sources import AssaySource, DeviceCatalogue, open_source
from osprey_gpu.predict.predictor import Predictor
from osprey_gpu.progress import Advance, Progress
from osprey_gpu.spectra.reader import read_run
from osprey_gpu.spectra.run import Run
from osprey_gpu.workers.format_1 import Format1
from osprey_gpu.workers.runs import RunFiles
from osprey_gpu.workers.scores_file import Footer, read_peaks, read_predictor, write_scores
from osprey_gpu.workers.search_space import SearchSpace, open_search_space

T = TypeVar("T")
LOOK_SECONDS = 0.5  # between reports of how far a run has been read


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


def title_of(stage: Callable) -> str:
    """`score_run` gives 'score all runs'."""
    return f"{stage.__name__.removesuffix('_run')} all runs"


class _Reading:
    """A run that is being read in the background."""

    def __init__(self, reader: ThreadPoolExecutor, path: Path, threads: int) -> None:
        self._shares_read = [0.0]  # after each batch
        self._run = reader.submit(read_run, path, threads, self._shares_read.append)

    def result(self, advance: Advance) -> Run:
        """Waits for it, and reports the progress through what was left to read."""
        before = self._shares_read[-1]
        while wait([self._run], LOOK_SECONDS).not_done:
            advance((self._shares_read[-1] - before) / max(1 - before, 1e-6))
        return self._run.result()


class Worker:
    """Keeps the last run's index and peaks, so that a search of one run reads nothing twice."""

    def __init__(self, config: Config, progress: Progress, searches: bool = True) -> None:
        """One that does not search, because a cluster does, needs no GPU."""
        self.config, self.progress, self._searches = config, progress, searches
        self._reader, self._writer = ThreadPoolExecutor(1), ThreadPoolExecutor(1)
        self._reading: dict[Path, _Reading] = {}
        self._writing: Future[None] | None = None
        self._next_spectra: Path | None = None
        self._runs: dict[str, DeviceRun] = {}  # by run name; one at most
        self._peaks: dict[str, Peaks] = {}  # by content hash; one at most
        self._predictors: dict[str, Predictor | None] = {}  # likewise

    def __enter__(self) -> "Worker":
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        self._reader.shutdown(wait=False, cancel_futures=True)
        self._writer.shutdown()  # finished scores are kept, even after Ctrl-C
        self.release()
        if kind is None:
            self.finish_writing()

    @cached_property
    def search_space(self) -> SearchSpace:
        return open_search_space(self.config, self.progress)

    @property
    def catalogue(self) -> Catalogue:
        return self.search_space.catalogue

    @cached_property
    def backend(self) -> Backend:
        config = self.config
        return select_backend(config.backend, config.threads) if self._searches else cpu_backend(config.threads)

    @cached_property
    def _device_catalogue(self) -> DeviceCatalogue:
        return DeviceCatalogue(self.catalogue, self.backend)

    @cached_property
    def format_1(self) -> Format1:
        return Format1(self.config)

    def source(self, tuned_on: ScoredRun | None = None) -> AssaySource:
        """The assays as they are before any run is searched, or as that run's search left them."""
        if tuned_on and tuned_on.footer.content_hash in self._predictors:
            predictor = self._predictors[tuned_on.footer.content_hash]
        else:
            predictor = read_predictor(tuned_on.files.scores) if tuned_on else None
        source = open_source(self._device_catalogue, self.search_space.library, None)
        return with_predictor(source, predictor, tuned_on.calibration) if tuned_on else source

    def map(self, stage: Callable[..., T], runs: Sequence[RunFiles] | Sequence[ScoredRun], *shared: Any) -> list[T]:
        results = []
        with self.progress.task(title_of(stage)) if len(runs) > 1 else nullcontext() as advance:
            for run, following in zip(runs, [*runs[1:], None], strict=False):
                files = following.files if isinstance(following, ScoredRun) else following
                self._next_spectra = files.spectra if files else None
                results.append(stage(self, run, *shared))
                if advance:
                    advance(len(results) / len(runs))
        self._reading.clear()
        return results

    def read_ahead(self, path: Path | None) -> None:
        if path and path not in self._reading:
            self._reading[path] = _Reading(self._reader, path, self.config.threads)

    def device_run(self, run: RunFiles) -> DeviceRun:
        """The run, read and indexed. The next run is read while the caller works on this one."""
        assert run.spectra is not None
        if run.name not in self._runs:
            backend = self.backend
            self._runs.clear()
            with self.progress.stage("read", run.name) as advance:
                self.read_ahead(run.spectra)
                reading = self._reading[run.spectra]
                self._reading.clear()
                spectra = reading.result(advance)
            with self.progress.stage("index", run.name):
                self._runs[run.name] = DeviceRun(spectra, backend, consume=True)
            del spectra, reading
            self.read_ahead(self._next_spectra)
        return self._runs[run.name]

    def extractor(self, run: ScoredRun) -> Extractor:
        """The run as its search left it."""
        return Extractor(self.device_run(run.files), self.source(run), run.calibration)

    def peaks(self, run: ScoredRun) -> Peaks:
        if run.footer.content_hash not in self._peaks:
            self.forget_peaks()
            peaks = read_peaks(run.files.scores, run.footer.content_hash)
            if run.footer.format_version == 1:
                peaks = self.format_1.migrated(peaks, self.source())
            self._peaks[run.footer.content_hash] = peaks
        return self._peaks[run.footer.content_hash]

    def save_scores(self, run: ScoredRun, scores: RunScores) -> None:
        """Write the scores file in the background."""
        self.forget_peaks()
        self._peaks[run.footer.content_hash] = scores.peaks
        self._predictors[run.footer.content_hash] = scores.predictor
        stored = scores.peaks, scores.predictor, run.footer, self.config.parquet_compression
        self._writing = self._writer.submit(write_scores, run.files.scores, *stored)

    def forget_peaks(self) -> None:
        self.finish_writing()
        self._peaks.clear()
        self._predictors.clear()

    def finish_writing(self) -> None:
        writing, self._writing = self._writing, None
        if writing:
            writing.result()

    def release(self) -> None:
        """Give back the memory of the last run."""
        self._runs.clear()
        self._peaks.clear()
        self._reading.clear()
