"""Getting each run's scores: from a file that still holds, or by searching the run."""

import glob
import logging
import os
from collections.abc import Sequence
from dataclasses import asdict, fields, replace
from pathlib import Path, PureWindowsPath

import xxhash

from osprey_gpu.backend.features import FEATURE_NAMES
from osprey_gpu.errors import InputError, OspreyError
from osprey_gpu.files import atomic_path
from osprey_gpu.version import __version__
from osprey_gpu.workers.cache import fingerprint
from osprey_gpu.workers.runs import RunFiles
from osprey_gpu.workers.scores_file import Footer, read_footer
from osprey_gpu.workers.worker import ScoredRun, Worker, Workers

_SAMPLE_BYTES = 1 << 18

log = logging.getLogger(__name__)


def score_runs(worker: Worker, workers: Workers, runs: Sequence[RunFiles]) -> list[ScoredRun]:
    """Search the runs that have no valid scores. An unreadable one is an error, raised after the others are done."""
    if workers is worker and worker.config.backend != "auto":
        _ = worker.backend  # one that was asked for and cannot work is an error at once, whatever is cached
    if workers is worker and not runs[0].scores.exists():
        worker.read_ahead(runs[0].mzml)  # while the library loads
    scored = {run.name: ScoredRun(run, footer) for run in runs if (footer := _reusable_footer(worker, run))}
    missing = [run for run in runs if run.name not in scored]
    if scored:
        log.info("Reusing the scores of %d of %d runs", len(scored), len(runs))
    for folder in {run.scores.parent for run in missing}:
        if folder.is_dir() and not os.access(folder, os.W_OK):
            raise OspreyError(f"{folder}: scores cannot be written here; choose another folder with --work-dir")
    outcomes = workers.map(score_run, missing)
    scored |= {outcome.files.name: outcome for outcome in outcomes if isinstance(outcome, ScoredRun)}
    if failures := [outcome for outcome in outcomes if isinstance(outcome, InputError)]:
        worker.finish_writing()
        if len(runs) == 1:
            raise failures[0]
        advice = f"The scores of {len(scored)} of {len(runs)} runs are kept: replace or leave out the rest, and rerun."
        raise OspreyError("\n".join([*map(str, failures), advice]))
    return [scored[run.name] for run in runs]


def score_run(worker: Worker, run: RunFiles) -> ScoredRun | InputError:
    """Calibrate and score one run. An unreadable file's error is returned, so that the other runs go on."""
    assert run.mzml is not None
    library = worker.library
    try:
        search, mzml_hash = worker.search(run), _mzml_hash(run.mzml)
    except InputError as error:
        log.debug("Skipping %s", error)
        return InputError(error.path, error.cause)  # without the traceback, which holds the file's bytes
    with worker.progress.stage("calibrate", run.name):
        calibration = search.calibrate()
        text = calibration.to_json()
        with atomic_path(run.calibration) as temporary:
            temporary.write_text(text, encoding="utf-8")
    with worker.progress.stage("score", run.name) as advance:
        worker.forget_peaks()
        peaks = search.score(calibration, advance)
        content = fingerprint(library.content_hash, text, *(getattr(peaks, field.name) for field in fields(peaks)))
    footer = Footer(__version__, _settings_hash(worker), library.content_hash, str(run.mzml), mzml_hash, content, text)
    for left_by_a_kill in run.scores.parent.glob(f".{glob.escape(run.scores.name)}.*.tmp"):
        left_by_a_kill.unlink(missing_ok=True)
    worker.save_peaks(ScoredRun(run, footer), peaks)
    return ScoredRun(run, footer)


def open_scores(worker: Worker, runs: Sequence[RunFiles]) -> list[ScoredRun]:
    """The runs of a join. Any scores file that does not fit is an error."""
    _ = worker.library  # its errors are not a scores file's
    scored = []
    for run in runs:
        try:
            footer = _checked_footer(worker, run.scores)
        except InputError as error:
            cure = "give the join the library and settings of --no-join, or score the run again"
            raise InputError(error.path, f"{error.cause}; {cure}") from error
        scored.append(ScoredRun(replace(run, mzml=_find_mzml(run.scores, footer)), footer))
    return scored


def _reusable_footer(worker: Worker, run: RunFiles) -> Footer | None:
    assert run.mzml is not None
    if not run.scores.exists():
        return None
    _ = worker.library  # its errors are not the scores file's
    try:
        footer = _checked_footer(worker, run.scores)
        if footer.mzml_hash != _mzml_hash(run.mzml):
            raise InputError(run.mzml, "not the file that was scored before")
    except InputError as error:
        log.info("%s; scoring the run again", error)
        return None
    return footer


def _checked_footer(worker: Worker, path: Path) -> Footer:
    footer = read_footer(path)
    if footer.library_hash != worker.library.content_hash:
        raise InputError(path, "scored with another library or other decoys")
    if footer.settings_hash != _settings_hash(worker):
        raise InputError(path, "scored with other search settings")
    return footer


def _settings_hash(worker: Worker) -> str:
    return fingerprint(asdict(worker.config.search), list(FEATURE_NAMES))


def _find_mzml(scores: Path, footer: Footer) -> Path | None:
    """Where it was when scored, or beside the scores file."""
    for path in (Path(footer.mzml), scores.with_name(PureWindowsPath(footer.mzml).name)):
        if os.access(path, os.R_OK) and path.is_file() and _mzml_hash(path) == footer.mzml_hash:
            return path
    return None


def _mzml_hash(path: Path) -> str:
    """Of the size and of samples from start to end: unlike a time stamp, it survives a copy."""
    try:
        size = path.stat().st_size
        digest = xxhash.xxh3_128(str(size).encode())
        with path.open("rb") as file:
            for fraction in (0, 0.5, 1):
                file.seek(int(fraction * max(size - _SAMPLE_BYTES, 0)))
                digest.update(file.read(_SAMPLE_BYTES))
    except OSError as error:
        raise InputError(path, f"cannot be read: {error.strerror}") from error
    return digest.hexdigest()
