"""The error of an experiment's lists, as its entrapment twins measure it."""

import logging
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
import pyarrow.compute as pc

from osprey_gpu.catalogue.catalogue import Catalogue
from osprey_gpu.config import Config
from osprey_gpu.entrapment.catalogue import TWIN_SUFFIX, originals, real_targets
from osprey_gpu.entrapment.estimates import MeasuredError, Ranked, measure_error
from osprey_gpu.experiment.consensus import Consensus
from osprey_gpu.experiment.evidence import Evidence
from osprey_gpu.experiment.findings import Findings
from osprey_gpu.experiment.second_pass import ReconciledRun
from osprey_gpu.fdr.qvalues import best_of_groups
from osprey_gpu.results.homologues import protein_evidence
from osprey_gpu.results.proteins import infer_proteins

STEPS = 50  # of a curve
PLOTTED_FDR = 0.05  # a curve goes this far if its list does

log = logging.getLogger(__name__)


def measure_entrapment(searched: Findings, config: Config) -> list[MeasuredError]:
    """Of the precursors in the runs (pooled), and of the experiment's precursors, peptides and protein groups."""
    runs, consensus, catalogue = searched.runs, searched.consensus, searched.catalogue
    real = real_targets(catalogue)
    measure = partial(measure_error, twins_per_target=(catalogue.targets - real) / real)
    precursors = _ranked(consensus.entry, consensus.precursor_q, consensus.score, catalogue)
    loose = _up_to(max(PLOTTED_FDR, config.experiment_fdr))
    groups = _protein_groups(runs, consensus, catalogue, config)
    # Runs and proteins are built from what passes the experiment's filter, so their lists end sooner.
    protein_end = min(max(groups.q[groups.q < 1].max(initial=0), config.protein_fdr), PLOTTED_FDR)
    errors = [
        measure("precursors in a run", _in_runs(runs, catalogue), config.run_fdr, _up_to(config.run_fdr)),
        measure("precursors in the experiment", [precursors], config.experiment_fdr, loose),
        measure("peptides", [_peptides(consensus, catalogue)], config.experiment_fdr, loose),
        measure("protein groups", [groups], config.protein_fdr, _up_to(protein_end)),
    ]
    for error in errors:
        if error.exceeds_claim:
            log.warning("%s", error.warning)
    return errors


def _up_to(fdr: float) -> np.ndarray:
    return np.linspace(0, fdr, STEPS + 1)[1:]


def _ranked(entry: np.ndarray, q: np.ndarray, score: np.ndarray, catalogue: Catalogue) -> Ranked:
    rows = np.flatnonzero(~catalogue.is_decoy[entry])
    original = originals(catalogue, entry[rows])
    return Ranked(original, original != entry[rows], q[rows], score[rows])


def _in_runs(runs: Sequence[ReconciledRun], catalogue: Catalogue) -> Iterator[Ranked]:
    for run in runs:
        entry, q, score, evidence = run.final("entry", "precursor_q", "score", "evidence")
        yield _ranked(entry, np.where(evidence == Evidence.INTEGRATED, np.inf, q), score, catalogue)


def _peptides(consensus: Consensus, catalogue: Catalogue) -> Ranked:
    best = best_of_groups(consensus.score, catalogue.peptide[consensus.entry])
    charges = _ranked(consensus.entry[best], consensus.peptide_q[best], consensus.score[best], catalogue)
    return Ranked(catalogue.peptide[charges.pair], charges.is_twin, charges.q, charges.score)


def _protein_groups(
    runs: Sequence[ReconciledRun], consensus: Consensus, catalogue: Catalogue, config: Config
) -> Ranked:
    """A twin group is paired with the real group that has its first protein's original."""
    is_found = np.zeros(len(consensus.entry), bool)
    for run in runs:
        entry, evidence = run.final("entry", "evidence")
        is_found[np.searchsorted(consensus.entry, entry[evidence != Evidence.INTEGRATED])] = True
    rows = np.flatnonzero(is_found)
    table = infer_proteins(consensus.entry[rows], protein_evidence(consensus, rows, catalogue), catalogue, config).table
    members = pc.split_pattern(table["accessions"].combine_chunks(), ";")
    first = pc.list_element(members, 0)
    is_twin = pc.ends_with(first, TWIN_SUFFIX).to_numpy(zero_copy_only=False)
    original = pc.replace_substring_regex(first, f"{TWIN_SUFFIX}$", "")
    member = pc.index_in(original, value_set=members.flatten()).fill_null(-1).to_numpy()
    pair = np.where(member >= 0, pc.list_parent_indices(members).to_numpy()[member], np.arange(len(table)))
    return Ranked(pair, is_twin, table["q_value"].to_numpy(), table["score"].to_numpy())
