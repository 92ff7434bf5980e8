"""Gathering the runs' final tables into the Results, one run at a time."""

from collections.abc import Sequence
from dataclasses import fields, replace
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from osprey_gpu.catalogue.catalogue import Catalogue
from osprey_gpu.catalogue.table import assay_table
from osprey_gpu.config import Config
from osprey_gpu.entrapment.catalogue import is_entrapment, real_targets
from osprey_gpu.experiment.confidence import find
from osprey_gpu.experiment.consensus import Consensus
from osprey_gpu.experiment.evidence import Evidence
from osprey_gpu.experiment.findings import Channels, Findings
from osprey_gpu.experiment.model import Model
from osprey_gpu.experiment.second_pass import ReconciledRun
from osprey_gpu.results.areas import Observe, with_areas
from osprey_gpu.results.channel_areas import with_channel_areas
from osprey_gpu.results.diagnosis import run_warnings
from osprey_gpu.results.entrapment import measure_entrapment
from osprey_gpu.results.homologues import protein_evidence
from osprey_gpu.results.kept import kept_in_memory
from osprey_gpu.results.proteins import Proteins, infer_proteins
from osprey_gpu.results.tables import Diagnostics, Observations, Precursors, Results, RunSummary

MAX_PLOTTED_SCORES = 100_000


def report_precursors(findings: Findings, searched: Catalogue, config: Config) -> tuple[Precursors, Proteins]:
    """The shortlisted targets that are detected or transferred in some run, and the proteins behind them.

    Their entries are still those of the catalogue.
    """
    runs, consensus, catalogue = findings.runs, findings.consensus, findings.catalogue
    best_score, best_run = np.full(len(consensus.entry), -np.inf), np.full(len(consensus.entry), -1, np.int32)
    for index, run in enumerate(runs):
        entry, score, evidence = run.final("entry", "score", "evidence")
        row = np.searchsorted(consensus.entry, entry)
        better = (evidence != Evidence.INTEGRATED) & (score > best_score[row])
        best_score[row[better]], best_run[row[better]] = score[better], index
    if findings.is_rejected is not None:
        best_run[findings.is_rejected[consensus.entry]] = -1
    twins = findings.shortlist.entry[is_entrapment(searched, findings.searched_entry)]
    best_run[np.searchsorted(consensus.entry, twins)] = -1
    rows = np.flatnonzero(best_run >= 0)
    proteins = infer_proteins(consensus.entry[rows], protein_evidence(consensus, rows, catalogue), catalogue, config)
    kept = np.flatnonzero(proteins.q <= (config.protein_fdr if config.fdr_level == "protein" else 1))
    rows = rows[~catalogue.is_decoy[consensus.entry[rows]]][kept]
    precursors = Precursors(
        **{name: getattr(consensus, name)[rows] for name in ("entry", "score", "precursor_q", "peptide_q", "pep")},
        protein_q=proteins.q[kept],
        best_run=best_run[rows],
        protein_groups=proteins.names.take(kept),
    )
    return precursors, proteins


def gather_results(searched: Findings, findings: Findings, model: Model, config: Config) -> tuple[Results, np.ndarray]:
    """The results, and each reported precursor's row of the shortlist.

    `findings` are the `searched` ones, or what became of those when their forms were told apart.
    """
    runs, shortlist, catalogue = findings.runs, findings.shortlist, findings.catalogue
    precursors, proteins = report_precursors(findings, searched.catalogue, config)
    channels = findings.channels and findings.channels.take(precursors.entry)
    listed = np.searchsorted(shortlist.entry, precursors.entry)
    fragments, no_mobility = shortlist.fragments.take(listed), np.zeros(len(listed), np.float32)
    results = Results(
        assays=assay_table(catalogue, precursors.entry, fragments, shortlist.library_rt[listed], no_mobility),
        runs=_summarise_runs(runs, precursors, catalogue, searched.catalogue, config),
        precursors=replace(precursors, entry=np.arange(len(listed), dtype=np.int32)),
        observations=_with_areas(runs, precursors, channels),
        protein_groups=_described(proteins.table, config),
        run_fdr=config.run_fdr,
        experiment_fdr=config.experiment_fdr,
        diagnostics=_diagnostics(runs, searched.consensus, precursors, model, searched.catalogue),
        searched_precursors=real_targets(searched.catalogue),
        sites=findings.sites and findings.sites.take(precursors.entry),
        channels=channels,
        entrapment=measure_entrapment(searched, config) if config.entrapment else (),
    )
    return results, listed


def _described(groups: pa.Table, config: Config) -> pa.Table:
    """With what the FASTA says of each group's first protein, if there is a FASTA."""
    if not config.fasta:
        return groups
    from osprey_gpu.fasta.positions import describe_proteins
    from osprey_gpu.fasta.proteome import read_proteome

    first = pc.list_element(pc.split_pattern(groups["accessions"].combine_chunks().cast(pa.string()), ";"), 0)
    described = describe_proteins(read_proteome(config.fasta, config.library_settings.decoy_prefixes), first)
    return groups.append_column("description", described["description"])


def _with_areas(runs: Sequence[ReconciledRun], precursors: Precursors, channels: Channels | None) -> Observe:
    count = len(precursors.entry)
    observe = kept_in_memory(lambda index: _observations(runs[index], precursors), count, len(runs))
    measure = with_channel_areas(channels, len(runs), observe) if channels else with_areas(count, len(runs), observe)
    return kept_in_memory(measure, count, len(runs))


def _reported(run: ReconciledRun, precursors: Precursors, *names: str) -> list[np.ndarray]:
    """The run's rows of reported precursors: which precursor each is, then the named columns."""
    entry, *columns = run.final("entry", *names)
    precursor = find(precursors.entry, entry).astype(np.int32)
    return [column[precursor >= 0] for column in (precursor, *columns)]


def _observations(run: ReconciledRun, precursors: Precursors) -> Observations:
    """`with_areas` fills in the area and its quality."""
    table = run.final_table()
    precursor = find(precursors.entry, table["entry"]).astype(np.int32)
    rows = np.flatnonzero(precursor >= 0)
    names = (field.name for field in fields(Observations) if field.name in table)
    columns = {name: table[name].take(rows, axis=0) for name in names}
    return Observations(precursor[rows], **columns, area=np.zeros_like(columns["apex_intensity"]))


def _summarise_runs(
    runs: Sequence[ReconciledRun], precursors: Precursors, catalogue: Catalogue, searched: Catalogue, config: Config
) -> list[RunSummary]:
    counts = []
    for run in runs:
        precursor, evidence = _reported(run, precursors, "evidence")
        peptide = catalogue.peptide[precursors.entry[precursor[evidence != Evidence.INTEGRATED]]]
        transferred = int(np.count_nonzero(evidence == Evidence.TRANSFERRED))
        counts.append((len(peptide), int(np.count_nonzero(np.diff(peptide, prepend=-1))), transferred))
    of_runs = run_warnings(runs, [count[0] for count in counts], searched, config)
    summaries = []
    for run, count, warnings in zip(runs, counts, of_runs, strict=True):
        path = run.files.spectra or Path(run.footer.mzml)
        summaries.append(RunSummary(run.files.name, path, run.calibration, warnings, *count))
    return summaries


def _diagnostics(
    runs: Sequence[ReconciledRun], consensus: Consensus, precursors: Precursors, model: Model, catalogue: Catalogue
) -> Diagnostics:
    sample = np.arange(0, len(consensus.entry), len(consensus.entry) // MAX_PLOTTED_SCORES + 1)
    is_decoy = catalogue.is_decoy[consensus.entry[sample]]
    traces = [
        (index, replace(trace, entry=int(np.searchsorted(precursors.entry, trace.entry))))
        for index, run in enumerate(runs)
        for trace in run.chromatograms()
        if trace.entry in precursors.entry
    ]
    return Diagnostics(
        classifier=model.name,
        feature_weights=model.feature_weights(),
        target_scores=consensus.score[sample[~is_decoy]],
        decoy_scores=consensus.score[sample[is_decoy]],
        chromatograms=traces,
    )
