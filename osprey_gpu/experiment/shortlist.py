"""The shortlist: the precursors that the second pass looks for in every run, with the time and assay of each."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from osprey_gpu.catalogue.catalogue import Catalogue
from osprey_gpu.config import Config
from osprey_gpu.experiment.alignment import Alignment
from osprey_gpu.experiment.confidence import find
from osprey_gpu.experiment.consensus import Consensus
from osprey_gpu.experiment.first_pass import RankedRun
from osprey_gpu.fdr.qvalues import best_of_groups
from osprey_gpu.workers.worker import Worker

PLOTTED_RUNS = 3


@dataclass(frozen=True)
class Shortlist:
    """The entries that pass the experiment's filter, ascending. Decoys that pass are treated as targets are."""

    entry: np.ndarray
    decoy: np.ndarray  # a target's decoy, or -1
    common_rt: np.ndarray  # the same for the charges of a peptide, as are the widths
    minutes_before: np.ndarray
    minutes_after: np.ndarray
    # Areas are taken from the same fragments, at the same FAIMS voltage, in every run.
    fragments: np.ndarray  # Fragments records
    faims_volts: np.ndarray
    library_rt: np.ndarray
    library_mobility: np.ndarray
    alignments: dict[str, Alignment]  # by run name
    across_runs: bool  # False: only the charges of a peptide are reconciled
    plotted_runs: tuple[str, ...]


def make_shortlist(
    worker: Worker, consensus: Consensus, runs: Sequence[RankedRun], alignments: Sequence[Alignment]
) -> Shortlist:
    catalogue, config = worker.catalogue, worker.config
    rows = np.flatnonzero(passes(consensus, catalogue, config))
    entry = consensus.entry[rows]
    best_charge = rows[best_of_peptide(consensus.score[rows], catalogue.peptide[entry])]
    # Each run tunes the predictor for itself. The one that had the most to learn from speaks for all.
    best_run = max(runs, key=lambda run: run.calibration.calibrants)
    source = worker.source(None if config.library else best_run)
    names = [run.files.name for run in runs]
    return Shortlist(
        entry=entry,
        decoy=np.where(catalogue.is_decoy[entry], -1, catalogue.decoy.take(entry, mode="clip")),
        common_rt=consensus.common_rt[best_charge],
        minutes_before=consensus.minutes_before[best_charge],
        minutes_after=consensus.minutes_after[best_charge],
        fragments=source.fragments(entry, best_run.calibration.fragment_mz_range),
        faims_volts=_strongest_voltage(entry, runs),
        library_rt=source.times(entry),
        library_mobility=source.mobilities(entry),
        alignments=dict(zip(names, alignments, strict=True)),
        across_runs=config.reconciliation and len(runs) > 1,
        plotted_runs=tuple(names[:PLOTTED_RUNS]),
    )


def _strongest_voltage(entry: np.ndarray, runs: Sequence[RankedRun]) -> np.ndarray:
    """The FAIMS voltage at which each entry's peaks are the most intense, each counted as far as it is believed."""
    signal: dict[float, np.ndarray] = {}
    for run in runs:
        own, volts, intensity, pep = run.columns("entry", "faims_volts", "apex_intensity", "pep")
        row = find(entry, own)
        for voltage in np.unique(volts[row >= 0]).tolist():
            at = (row >= 0) & (volts == voltage)
            signal.setdefault(voltage, np.zeros(len(entry)))[row[at]] += (intensity[at] + 1) * (1.001 - pep[at])
    if not signal:
        return np.zeros(len(entry), np.float32)
    voltages = sorted(signal)
    return np.array(voltages, np.float32)[np.argmax([signal[voltage] for voltage in voltages], axis=0)]


def passes(consensus: Consensus, catalogue: Catalogue, config: Config) -> np.ndarray:
    """The filter of --fdr-level. The protein level starts from that of precursors, and narrows it later."""
    precursor = consensus.precursor_q <= config.experiment_fdr
    if config.fdr_level in ("precursor", "protein"):
        return precursor
    peptide = consensus.peptide_q <= config.experiment_fdr
    if config.fdr_level == "both":
        return precursor & peptide
    best_charge = best_of_peptide(consensus.score, catalogue.peptide[consensus.entry]) == np.arange(len(peptide))
    return peptide & (precursor | (best_charge & (consensus.precursor_q < 1)))


def best_of_peptide(score: np.ndarray, peptide: np.ndarray) -> np.ndarray:
    """For each row, the row of its peptide's best charge."""
    best = best_of_groups(score, peptide)
    return best[np.searchsorted(peptide[best], peptide)]
