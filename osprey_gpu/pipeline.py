"""A whole search, from runs and a FASTA or a library to the blib and the tables."""

import logging
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path

from osprey_gpu.catalogue.catalogue import Catalogue
from osprey_gpu.config import Config
from osprey_gpu.experiment.alignment import align
from osprey_gpu.experiment.consensus import Consensus, weigh_runs
from osprey_gpu.experiment.findings import Findings
from osprey_gpu.experiment.first_pass import RankedRun, rank_runs
from osprey_gpu.experiment.model import train_model
from osprey_gpu.experiment.mokapot import find_mokapot
from osprey_gpu.experiment.second_pass import reconcile_runs
from osprey_gpu.experiment.shortlist import make_shortlist
from osprey_gpu.library.write import check_library_name
from osprey_gpu.output.blib import write_blib
from osprey_gpu.output.empirical import write_empirical_library
from osprey_gpu.output.fdrbench import Ranking, write_fdrbench, write_protein_fdrbench
from osprey_gpu.output.html import write_html
from osprey_gpu.output.pin import write_pin
from osprey_gpu.output.proteins import write_proteins
from osprey_gpu.output.ratios import write_ratios
from osprey_gpu.output.report import write_report
from osprey_gpu.output.sites import write_sites
from osprey_gpu.output.transitions import write_transitions
from osprey_gpu.progress import Advance, Progress
from osprey_gpu.results.design import read_design
from osprey_gpu.results.gather import gather_results
from osprey_gpu.results.quantities import SampleQuantities, quantify_results
from osprey_gpu.results.tables import Observations, Results
from osprey_gpu.results.trace import trace_peptides
from osprey_gpu.workers.cluster import connect, is_clustered
from osprey_gpu.workers.describe import describe_calibration
from osprey_gpu.workers.runs import list_runs
from osprey_gpu.workers.scoring import open_scores, score_runs
from osprey_gpu.workers.worker import ScoredRun, Worker, Workers

log = logging.getLogger(__name__)


def run_pipeline(config: Config, progress: Progress) -> Results | None:
    """Search the runs and write the outputs. With `no_join`, stop once the scores are on disk and return None."""
    runs = list_runs(config)
    # What the join needs is checked before hours of scoring, not after.
    sheets = () if config.no_join else config.quant_metadata
    design = read_design([run.name for run in runs], sheets, config.fraction_marker)
    if config.fdr_method == "mokapot" and not config.no_join:
        find_mokapot()
    if config.out_library:
        check_library_name(config.out_library)
    with Worker(config, progress, searches=not is_clustered(config)) as worker, connect(worker) as workers:
        scored = open_scores(worker, runs) if config.join_only else score_runs(worker, workers, runs)
        if config.write_pin:
            _write_pins(worker, scored)
        if config.no_join:
            _warn_of_uncalibrated(scored)
            return None
        catalogue = worker.catalogue
        model, model_key = train_model(worker, scored)
        ranked = rank_runs(workers, scored, model, model_key)
        with progress.stage("q-values"):
            alignments = align(ranked, catalogue, config.consensus_fdr)
            consensus = weigh_runs(ranked, alignments, catalogue)
            shortlist = make_shortlist(worker, consensus, ranked, alignments)
        reconciled = reconcile_runs(workers, ranked, shortlist, model, config)
        searched = Findings.of_search(catalogue, consensus, shortlist, reconciled)
        findings = _resolve_forms(worker, workers, searched)
        with progress.stage("proteins"):
            results, reported = gather_results(searched, findings, model, config)
        trace_peptides(worker, reconciled, consensus, findings.searched_entry[reported])
    with progress.stage("quantities") as advance:
        quantities = quantify_results(_watched(results, advance), design)
    _write_results(results, quantities, config, progress)
    if config.out_library:
        with progress.stage("write", config.out_library.name):
            write_empirical_library(results, config.out_library, findings.shortlist.common_rt[reported])
    if config.fdrbench:
        with progress.stage("write", config.fdrbench.name):
            _write_fdrbench(results, ranked, consensus, catalogue, config, config.fdrbench)
    if config.quant_dir:
        from osprey_gpu.quant.from_search import quantify_search

        with progress.stage("quantify"):
            quantify_search(results, config, quantities)
    return results


def _resolve_forms(worker: Worker, workers: Workers, findings: Findings) -> Findings:
    if not (findings.may_have_forms or worker.config.site_mods):
        return findings
    from osprey_gpu.forms.resolve import resolve_forms

    return resolve_forms(worker, workers, findings)


def _write_results(results: Results, quantities: SampleQuantities, config: Config, progress: Progress) -> None:
    writers: list[tuple[Callable[[Results, Path], None], Path | None]] = [
        (write_report, config.report),
        (partial(write_proteins, quantities=quantities), config.proteins),
        (partial(write_sites, quantities=quantities, config=config), config.sites if results.sites else None),
        (write_ratios, config.ratios if results.channels else None),
        (partial(write_transitions, design=quantities.design), config.transitions),
        (partial(write_html, quantities=quantities), config.html),
    ]
    # The blib takes as long as all the others, so it is written beside them and shows the progress.
    with progress.stage("write", config.output.name) as advance, ThreadPoolExecutor(1) as pool:
        others = [pool.submit(write, results, path) for write, path in writers if path]
        write_blib(_watched(results, advance), config.output)
        for other in others:
            other.result()


def _watched(results: Results, advance: Advance) -> Results:
    """Long work on the results goes run by run, so the run that it asks for tells how far it is."""

    def observations(run: int) -> Observations:
        advance(run / len(results.runs))
        return results.observations(run)

    return replace(results, observations=observations)


def _warn_of_uncalibrated(runs: Sequence[ScoredRun]) -> None:
    for run in runs:
        if not run.calibration.calibrated:
            log.warning("%s: %s", run.files.name, describe_calibration(run.calibration))


def _write_pins(worker: Worker, runs: Sequence[ScoredRun]) -> None:
    """Beside the blib, or beside the scores if there is to be none."""
    config = worker.config
    for run in runs:
        path = (run.files.scores if config.no_join else config.output).with_name(f"{run.files.name}.pin")
        with worker.progress.stage("write", path.name):
            write_pin(worker.peaks(run), worker.catalogue, run.files.name, path)
        log.debug("Wrote %s", path)
    log.info("Wrote a .pin file for each run in %s", path.parent)


def _write_fdrbench(
    results: Results, runs: Sequence[RankedRun], consensus: Consensus, catalogue: Catalogue, config: Config, path: Path
) -> None:
    if config.fdr_level == "protein":
        write_protein_fdrbench(results.protein_groups, path)
        return
    by_peptide = config.fdr_level == "peptide"
    q_name = "peptide_q" if by_peptide else "precursor_q"

    def rankings() -> Iterator[Ranking]:
        if not config.fdrbench_per_run:
            yield Ranking(consensus.entry, consensus.score, getattr(consensus, q_name))
            return
        for run in runs:
            entry, score, q = run.columns("entry", "score", q_name)
            yield Ranking(entry, score, q, run.files.name)

    write_fdrbench(rankings(), catalogue, path, by_peptide)
