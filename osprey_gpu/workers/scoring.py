"""Getting each run's scores: from a file that still holds, or by searching the run."""

import glob
import logging
import os
from collections.abc import Sequence
from dataclasses import asdict, replace
from pathlib import Path, PureWindowsPath

from osprey_gpu.engine.run_search import search_run
from osprey_gpu.engine.settings import SearchSettings
from osprey_gpu.errors import InputError, OspreyError
from osprey_gpu.files import atomic_path
from osprey_gpu.spectra.sniff import content_hash
from osprey_gpu.version import __version__
from osprey_gpu.workers.cache import fingerprint
from osprey_gpu.workers.describe import describe_calibration
from osprey_gpu.workers.runs import RunFiles
from osprey_gpu.workers.scores_file import Footer, read_footer
from osprey_gpu.workers.worker import ScoredRun, Worker, Workers

MAX_NAMED_RUNS = 5  # in a line of the log

log = logging.getLogger(__name__)


def score_runs(worker: Worker, workers: Workers, runs: Sequence[RunFiles]) -> list[ScoredRun]:
    """Search the runs that have no valid scores. An unreadable one is an error, raised after the others are done."""
    if workers is worker and worker.config.backend != "auto":
        _ = worker.backend  # one that was asked for and cannot work is an error at once, whatever is cached
    if workers is worker and not runs[0].scores.exists():
        worker.read_ahead(runs[0].spectra)  # while the catalogue is made
    scored = {run.name: ScoredRun(run, footer) for run in runs if (footer := _reusable_footer(worker, run))}
    missing = [run for run in runs if run.name not in scored]
    if scored:
        to_search = f"; searching {_some_names(missing)}" if missing else ""
        log.info("Reusing the scores of %d of %d runs%s", len(scored), len(runs), to_search)
    for folder in {run.scores.parent for run in missing}:
        if folder.is_dir() and not os.access(folder, os.W_OK):
            raise OspreyError(f"{folder}: scores cannot be written here; choose another folder with --work-dir")
    outcomes = _search(worker, workers, missing)
    scored |= {outcome.files.name: outcome for outcome in outcomes if isinstance(outcome, ScoredRun)}
    if failures := [outcome for outcome in outcomes if isinstance(outcome, InputError)]:
        worker.finish_writing()
        if len(runs) == 1:
            raise failures[0]
        advice = f"The scores of {len(scored)} of {len(runs)} runs are kept: replace or leave out the rest, and rerun."
        raise OspreyError("\n".join([*map(str, failures), advice]))
    return _with_poor_runs_helped(worker, workers, [scored[run.name] for run in runs])


def _search(
    worker: Worker, workers: Workers, runs: Sequence[RunFiles], start: ScoredRun | None = None
) -> list[ScoredRun | InputError]:
    outcomes = workers.map(score_run, runs, start)
    for outcome in outcomes:
        if workers is not worker and isinstance(outcome, ScoredRun):  # a cluster's own log is not shown
            _log_calibration(outcome)
    return outcomes


def _log_calibration(run: ScoredRun) -> None:
    """A run that is not calibrated may yet be helped by another. If it stays so, the results warn of it."""
    level = logging.INFO if run.calibration.calibrated else logging.DEBUG
    log.log(level, "%s: %s", run.files.name, describe_calibration(run.calibration))


def _some_names(runs: Sequence[RunFiles]) -> str:
    others = f" and {len(runs) - MAX_NAMED_RUNS} more" if len(runs) > MAX_NAMED_RUNS else ""
    return ", ".join(run.name for run in runs[:MAX_NAMED_RUNS]) + others


def _with_poor_runs_helped(worker: Worker, workers: Workers, runs: list[ScoredRun]) -> list[ScoredRun]:
    """A run that could not be calibrated alone is searched again, starting from the run with the most calibrants."""
    best = max(runs, key=lambda run: run.calibration.calibrants)
    poor = [run.files for run in runs if not run.calibration.calibrated and not run.footer.started_from]
    if not poor or not best.calibration.calibrated:
        return runs
    log.info("Starting %s from the calibration of %s", _some_names(poor), best.files.name)
    worker.finish_writing()
    helped = {run.files.name: run for run in _search(worker, workers, poor, best) if isinstance(run, ScoredRun)}
    return [helped.get(run.files.name, run) for run in runs]


def score_run(worker: Worker, run: RunFiles, start: ScoredRun | None = None) -> ScoredRun | InputError:
    """Calibrate and score one run. An unreadable file's error is returned, so that the other runs go on."""
    assert run.spectra is not None
    catalogue = worker.catalogue
    try:
        device_run, run_hash = worker.device_run(run), content_hash(run.spectra)
    except InputError as error:
        log.debug("Skipping %s", error)
        return InputError(error.path, error.cause)  # without the traceback, which holds the file's bytes
    source = worker.source(start)
    worker.forget_peaks()
    scores = search_run(
        device_run, source, worker.config.search, worker.progress, run.name, start.calibration if start else None
    )
    text = scores.calibration.to_json()
    with atomic_path(run.calibration) as temporary:
        temporary.write_text(text, encoding="utf-8")
    footer = Footer(
        version=__version__,
        settings_hash=_settings_hash(worker.config.search),
        library_hash=catalogue.content_hash,
        mzml=str(run.spectra),
        mzml_hash=run_hash,
        content_hash=fingerprint(catalogue.content_hash, text, *vars(scores.peaks).values()),
        calibration=text,
        started_from=start.files.name if start else "",
    )
    for left_by_a_kill in run.scores.parent.glob(f".{glob.escape(run.scores.name)}.*.tmp"):
        left_by_a_kill.unlink(missing_ok=True)
    scored = ScoredRun(run, footer)
    worker.save_scores(scored, scores)
    _log_calibration(scored)
    return scored


def open_scores(worker: Worker, runs: Sequence[RunFiles]) -> list[ScoredRun]:
    """The runs of a join. Any scores file that does not fit is an error."""
    _ = worker.catalogue  # its errors are not a scores file's
    scored = []
    for run in runs:
        try:
            footer = _checked_footer(worker, run.scores)
        except InputError as error:
            cure = "give the join the library or FASTA and the settings of --no-join, or score the run again"
            raise InputError(error.path, f"{error.cause}; {cure}") from error
        scored.append(ScoredRun(replace(run, spectra=_find_spectra(run.scores, footer)), footer))
    return scored


def _reusable_footer(worker: Worker, run: RunFiles) -> Footer | None:
    assert run.spectra is not None
    if not run.scores.exists():
        return None
    _ = worker.catalogue  # its errors are not the scores file's
    try:
        footer = _checked_footer(worker, run.scores)
        if footer.mzml_hash != content_hash(run.spectra):
            raise InputError(run.spectra, "not the file that was scored before")
    except InputError as error:
        log.info("%s; scoring the run again", error)
        return None
    return footer


def _checked_footer(worker: Worker, path: Path) -> Footer:
    footer = read_footer(path)
    if footer.format_version == 1:
        catalogue_hash, settings_hash = worker.format_1.hashes()
    else:
        catalogue_hash, settings_hash = worker.catalogue.content_hash, _settings_hash(worker.config.search)
    if footer.library_hash != catalogue_hash:
        raise InputError(path, "scored with another library, FASTA or digest, or with other decoys or --entrapment")
    if footer.settings_hash != settings_hash:
        raise InputError(path, "scored with other search settings")
    return footer


def _settings_hash(settings: SearchSettings) -> str:
    """Of those that are not at their default, so that a new setting voids no stored scores."""
    defaults = asdict(SearchSettings())
    return fingerprint({name: value for name, value in asdict(settings).items() if value != defaults[name]})


def _find_spectra(scores: Path, footer: Footer) -> Path | None:
    """Where it was when scored, or beside the scores file."""
    for path in (Path(footer.mzml), scores.with_name(PureWindowsPath(footer.mzml).name)):
        if os.access(path, os.R_OK) and content_hash(path) == footer.mzml_hash:
            return path
    return None
