"""The warnings of each run. Where little is found, they name the likely cause and the evidence for it."""

import logging
from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from osprey_gpu.catalogue.catalogue import Catalogue
from osprey_gpu.config import Config
from osprey_gpu.entrapment.catalogue import real_targets
from osprey_gpu.experiment.second_pass import ReconciledRun
from osprey_gpu.results.causes import (
    LOOSE_FDR,
    Clues,
    likely_cause,
    missing_cysteines,
    sampled_targets,
    why_unlike_best,
)
from osprey_gpu.workers.describe import describe_calibration

BLANK_SHARE = 0.05  # of the median run's detections
# Conserved peptides give a FASTA of a distant species this many, but they are a tiny share of it.
FEW_PRECURSORS, FEW_SHARE = 200, 0.002
MAX_NAMED_RUNS = 3

log = logging.getLogger(__name__)


def run_warnings(
    runs: Sequence[ReconciledRun], precursors: Sequence[int], catalogue: Catalogue, config: Config
) -> list[tuple[str, ...]]:
    """`precursors` counts each run's detections. A warning that several runs have is logged once."""
    best = runs[int(np.argmax(precursors))]
    usual = float(np.quantile(precursors, 0.5, method="higher"))
    few = max(min(FEW_PRECURSORS, FEW_SHARE * real_targets(catalogue)), 1)
    if max(precursors) < few:  # one cause is likelier than one for each run
        shared = [_diagnosis(runs, max(precursors), catalogue, config)]
        own: list[list[str]] = [[] for _ in runs]
    else:
        shared = list(missing_cysteines(_passing(best, config.run_fdr, catalogue), catalogue, config))
        own = [
            [_poor_run(run, count, best, usual)] if count < max(BLANK_SHARE * usual, 1) else []
            for run, count in zip(runs, precursors, strict=True)
        ]
    warnings = [(*of_run, *shared, *_troubles(run, config)) for run, of_run in zip(runs, own, strict=True)]
    for line in grouped_warnings([run.files.name for run in runs], warnings):
        log.warning("%s", line)
    return warnings


def grouped_warnings(names: Sequence[str], warnings: Sequence[Sequence[str]]) -> list[str]:
    """Each distinct warning, after the names of the runs that have it."""
    runs_of = defaultdict(list)
    for name, of_run in zip(names, warnings, strict=True):
        for warning in of_run:
            runs_of[warning].append(name)
    return [f"{_some_names(runs)}: {warning}" for warning, runs in runs_of.items()]


def _some_names(names: Sequence[str]) -> str:
    others = f" and {len(names) - MAX_NAMED_RUNS:,} more" if len(names) > MAX_NAMED_RUNS else ""
    return ", ".join(names[:MAX_NAMED_RUNS]) + others


def _passing(run: ReconciledRun, fdr: float, catalogue: Catalogue) -> np.ndarray:
    """The real targets that pass in the run on their own."""
    entry, q = run.columns("entry", "precursor_q")
    return entry[(q <= fdr) & (entry < real_targets(catalogue))]


def _detected(precursors: int) -> str:
    return f"only {precursors:,} precursors were detected" if precursors else "no precursor was detected"


def _diagnosis(runs: Sequence[ReconciledRun], precursors: int, catalogue: Catalogue, config: Config) -> str:
    """From the run with the most signal."""
    run = max(runs, key=lambda run: run.calibration.survey.get("eluting_share", 0))
    loosely = max(len(_passing(each, LOOSE_FDR, catalogue)) for each in runs)
    clues = Clues(run.calibration, precursors, loosely, sampled_targets(catalogue), real_targets(catalogue), config)
    return f"{_detected(precursors)}. {likely_cause(clues)}"


def _poor_run(run: ReconciledRun, precursors: int, best: ReconciledRun, usual: float) -> str:
    """The other runs show that the search's settings are right, so the cause lies in this run."""
    against = f", against {usual:,.0f} in the median run" if usual else ""
    return f"{_detected(precursors)}{against}. {why_unlike_best(run.calibration.survey, best.calibration.survey)}"


def _troubles(run: ReconciledRun, config: Config) -> Iterator[str]:
    if config.search.rt_calibration and not run.calibration.calibrated:
        yield describe_calibration(run.calibration)
    if run.files.spectra is None:
        yield f"{run.footer.mzml} is out of reach or has changed, so gaps were not filled"
