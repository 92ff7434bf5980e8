"""The experiment's findings, with each peak given to the placement that wins it."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from pathlib import Path

import numpy as np

from osprey_gpu.catalogue.forms import fragment_sums, moved_fragments, only_fragments, repeats_earlier
from osprey_gpu.chemistry.masses import LOSS_MASS
from osprey_gpu.chemistry.peptides import Peptides
from osprey_gpu.experiment.alignment import Alignment
from osprey_gpu.experiment.confidence import find
from osprey_gpu.experiment.findings import Findings
from osprey_gpu.experiment.second_pass import ReconciledRun
from osprey_gpu.fdr.qvalues import best_of_groups
from osprey_gpu.forms.final_table import FormMeasurer, final_table
from osprey_gpu.forms.findings import Forms, Renumbering, next_tables, with_forms
from osprey_gpu.forms.sites.isomers import Isomers
from osprey_gpu.forms.sites.movable import Movable, has_letter, kinds_of_residues
from osprey_gpu.forms.sites.peaks import SitePeaks
from osprey_gpu.forms.sites.rows import WonForms, form_rows, with_site_columns
from osprey_gpu.forms.sites.scoring import score_placements
from osprey_gpu.forms.sites.table import sites_of
from osprey_gpu.forms.sites.winners import Contest, Support
from osprey_gpu.workers import cache
from osprey_gpu.workers.worker import Worker, Workers

METHOD_VERSION = 1  # part of the caches' keys

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class _Contests:
    """Reads each run's scored placements, from any worker."""

    isomers: Isomers
    alignments: dict[str, Alignment]
    support: Support | None = None

    def of(self, run: ReconciledRun) -> Contest:
        names = [field.name for field in fields(SitePeaks)]
        *columns, probability = cache.load(_path(run), _key(run, self.isomers), [*names, "probability"]).values()
        number, alignment = list(self.alignments).index(run.files.name), self.alignments[run.files.name]
        contest = Contest.of(number, SitePeaks(*columns), probability, self.isomers, alignment)
        return replace(contest, favour=contest.favour * self.support.favour(contest)) if self.support else contest


def localise(worker: Worker, workers: Workers, findings: Findings, isomers: Isomers) -> Findings:
    """Each run is read twice: to score its peaks' placements, and to measure the forms that won in any run."""
    runs = findings.runs
    workers.map(localise_run, [run for run in runs if not cache.holds(_path(run), _key(run, isomers))], isomers)
    contests = _Contests(isomers, findings.shortlist.alignments)
    if findings.shortlist.across_runs:
        support = Support(len(isomers.placements.kinds))
        for run in runs:
            support.add(contests.of(run))
        contests = replace(contests, support=support)

    won = _won_forms(contests, runs)
    member = find(isomers.entry, findings.shortlist.entry)
    is_replaced = (member >= 0) & isomers.is_contested[isomers.variant[member]]
    localised, renumbering = with_forms(findings, is_replaced, _forms(worker, findings, isomers, won))
    localised = replace(localised, sites=sites_of(localised.catalogue, isomers))
    shared_key = cache.fingerprint([_key(run, isomers) for run in runs])
    final = next_tables(runs, "sites", [shared_key] * len(runs))
    stale = [old for old, new in zip(runs, final, strict=True) if not cache.holds(new.final_path, shared_key)]
    workers.map(measure_run, stale, contests, won, localised, renumbering, shared_key)
    return replace(localised, runs=final)


def localise_run(worker: Worker, run: ReconciledRun, isomers: Isomers) -> None:
    worker.device_run(run.files)  # reading now keeps its time out of this stage's
    with worker.progress.stage("localise", run.files.name):
        peaks, probability = score_placements(worker, run, isomers)
        cache.save(_path(run), _key(run, isomers), vars(peaks) | {"probability": probability})


def measure_run(
    worker: Worker,
    run: ReconciledRun,
    contests: _Contests,
    won: WonForms,
    localised: Findings,
    renumbering: Renumbering,
    key: str,
) -> None:
    measurer = FormMeasurer(worker, run, localised)
    with worker.progress.stage("measure sites", run.files.name):
        alignment = localised.shortlist.alignments[run.files.name]
        rows = form_rows(contests.of(run), contests.isomers, won, renumbering.of_form, localised, alignment)
        old = with_site_columns(run.final_table(), renumbering, localised, contests.isomers)
        cache.save(replace(run, stage="sites").final_path, key, final_table(measurer, old, renumbering, rows))


def _path(run: ReconciledRun) -> Path:
    return replace(run, stage="placements").final_path


def _key(run: ReconciledRun, isomers: Isomers) -> str:
    settings = repr(isomers.placements.compositions.movable), repr(isomers.scheme.rules)
    return cache.fingerprint(METHOD_VERSION, run.final_key, *settings)


def _won_forms(contests: _Contests, runs: Sequence[ReconciledRun]) -> WonForms:
    """Each placement's time is that of the peak that it won most clearly."""
    isomers = contests.isomers
    variants, placements = len(isomers.composition), len(isomers.placements.kinds)
    keys, clearest, common_rt = np.empty(0, np.int64), np.full(placements, -np.inf), np.zeros(placements, np.float32)
    for contest in map(contests.of, runs):
        winner, peaks = contest.winners(), contest.peaks
        placement, clarity = contest.placement[winner], contest.clarity(winner)
        keys = np.union1d(keys, placement[peaks.peak] * variants + isomers.variant[peaks.member])
        peak = best_of_groups(clarity, placement)
        peak = peak[clarity[peak] > clearest[placement[peak]]]
        clearest[placement[peak]], common_rt[placement[peak]] = clarity[peak], contest.common_rt[peak]
    placement, variant = np.divmod(keys, variants)
    return WonForms(placement, variant, common_rt[placement])


def _forms(worker: Worker, findings: Findings, isomers: Isomers, won: WonForms) -> Forms:
    """A form that the catalogue has keeps its own assay. Any other takes its best isomer's, with the ions moved."""
    variants, parent = len(isomers.composition), isomers.parent[won.variant]
    member_key = isomers.placement * variants + isomers.variant
    by_key = np.argsort(member_key)
    member = find(member_key[by_key], won.placement * variants + won.variant)
    template = np.where(member >= 0, isomers.entry[by_key[member]], findings.shortlist.entry[parent])
    best_run = max(findings.runs, key=lambda run: run.calibration.calibrants)
    fragments = worker.source(best_run).fragments(template, best_run.calibration.fragment_mz_range)

    old, new = findings.catalogue.peptides_of(template), isomers.peptides(won.placement, won.variant)
    fragments, made = moved_fragments(fragments, old, new), np.flatnonzero(member < 0)
    fragments[made] = _without_stale_losses(fragments[made], new.take(made), isomers.placements.compositions.movable)
    log.debug("%d of %d localised precursors are not in the search space", len(made), len(member))
    return Forms(new, parent, fragments, won.common_rt)


def _without_stale_losses(fragments: np.ndarray, peptides: Peptides, movable: tuple[Movable, ...]) -> np.ndarray:
    """A fragment that no longer holds a labile modification cannot lose it: it becomes the whole ion, once."""
    kinds = kinds_of_residues(peptides, movable)
    for number, kind in enumerate(movable, start=1):
        if kind.loss:
            is_labile = (kinds == number) & has_letter(peptides.residues, kind.losing_letters)
            is_stale = (fragments["loss"] == kind.loss) & (fragment_sums(fragments, peptides, is_labile) == 0)
            fragments["mz"] += is_stale * LOSS_MASS[kind.loss] / np.maximum(fragments["charge"], 1)
            fragments["loss"][is_stale] = 0
    return only_fragments(fragments, ~repeats_earlier(fragments))
