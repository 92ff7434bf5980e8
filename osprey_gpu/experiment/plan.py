"""Which precursors the second pass looks for in every run, and at what time."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from osprey_gpu.catalogue.table import AssayTable
from osprey_gpu.config import Config
from osprey_gpu.experiment.alignment import Alignment
from osprey_gpu.experiment.consensus import Consensus
from osprey_gpu.experiment.first_pass import RankedRun
from osprey_gpu.fdr.qvalues import best_of_groups

PLOTTED_RUNS = 3
PLOTTED_PRECURSORS = 4


@dataclass(frozen=True)
class Plan:
    """The entries that pass the experiment's filter, ascending. Decoys that pass are treated as targets are."""

    entry: np.ndarray
    decoy: np.ndarray  # a target's decoy, or -1
    common_rt: np.ndarray  # the same for the charges of a peptide, as are the widths
    minutes_before: np.ndarray
    minutes_after: np.ndarray
    alignments: dict[str, Alignment]  # by run name
    across_runs: bool  # False: only the charges of a peptide are reconciled
    plotted_runs: tuple[str, ...]


def plan_second_pass(
    consensus: Consensus,
    runs: Sequence[RankedRun],
    alignments: Sequence[Alignment],
    library: AssayTable,
    config: Config,
) -> Plan:
    rows = np.flatnonzero(passes(consensus, library, config))
    entry = consensus.entry[rows]
    leader = rows[best_of_peptide(consensus.score[rows], library.peptide[entry])]
    decoys = np.flatnonzero(library.is_decoy)
    decoy_of = np.full(len(library), -1, np.int32)
    decoy_of[library.target[decoys]] = decoys
    names = [run.files.name for run in runs]
    return Plan(
        entry=entry,
        decoy=np.where(library.is_decoy[entry], -1, decoy_of[entry]),
        common_rt=consensus.common_rt[leader],
        minutes_before=consensus.minutes_before[leader],
        minutes_after=consensus.minutes_after[leader],
        alignments=dict(zip(names, alignments, strict=True)),
        across_runs=config.reconciliation and len(runs) > 1,
        plotted_runs=tuple(names[:PLOTTED_RUNS]),
    )


def passes(consensus: Consensus, library: AssayTable, config: Config) -> np.ndarray:
    """The filter of --fdr-level. The protein level starts from that of precursors, and narrows it later."""
    precursor = consensus.precursor_q <= config.experiment_fdr
    if config.fdr_level in ("precursor", "protein"):
        return precursor
    peptide = consensus.peptide_q <= config.experiment_fdr
    if config.fdr_level == "both":
        return precursor & peptide
    best_charge = best_of_peptide(consensus.score, library.peptide[consensus.entry]) == np.arange(len(peptide))
    return peptide & (precursor | (best_charge & (consensus.precursor_q < 1)))


def best_of_peptide(score: np.ndarray, peptide: np.ndarray) -> np.ndarray:
    """For each row, the row of its peptide's best charge."""
    best = best_of_groups(score, peptide)
    return best[np.searchsorted(peptide[best], peptide)]
