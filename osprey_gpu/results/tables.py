"""What an experiment hands to the writers. Per-run rows stay on disk until a writer asks for them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, fields, replace
from pathlib import Path

import numpy as np
import pyarrow as pa

from osprey_gpu.catalogue.table import AssayTable
from osprey_gpu.engine.calibration import Calibration
from osprey_gpu.engine.chromatogram import Chromatogram
from osprey_gpu.entrapment.estimates import MeasuredError
from osprey_gpu.experiment.findings import Channels, Sites


def _no_values() -> np.ndarray:
    return np.empty(0, np.float32)


@dataclass(frozen=True)
class Precursors:
    """The targets that pass the experiment's filter, in the catalogue's order."""

    entry: np.ndarray  # int32, into Results.assays
    score: np.ndarray
    precursor_q: np.ndarray
    peptide_q: np.ndarray
    protein_q: np.ndarray  # of its best protein group; 1 without one
    pep: np.ndarray
    best_run: np.ndarray  # int32, into Results.runs: a run where it is detected
    protein_groups: pa.Array  # names of its groups, joined by ';'


@dataclass(frozen=True)
class Observations:
    """The reported precursors in one run, by ascending `precursor`. Charges of a peptide share their boundaries."""

    precursor: np.ndarray  # int32, into Precursors
    evidence: np.ndarray  # uint8 Evidence
    apex_rt: np.ndarray  # minutes
    start_rt: np.ndarray
    end_rt: np.ndarray
    score: np.ndarray
    precursor_q: np.ndarray  # run level
    peptide_q: np.ndarray  # run level
    pep: np.ndarray
    apex_intensity: np.ndarray
    area: np.ndarray  # intensity x minutes, by one pattern of fragments and MS1 for all runs
    fragment_area: np.ndarray  # [row, MAX_FRAGMENTS]
    fragment_correlation: np.ndarray  # [row, MAX_FRAGMENTS]
    profile: np.ndarray | None = None  # [row, PROFILE_COLUMNS]; None or without columns if no elution model is fitted
    # Each is 0 where the run has none.
    ms1_area: np.ndarray = field(default_factory=_no_values)  # of the first three isotopes, less the background
    ms1_correlation: np.ndarray = field(
        default_factory=_no_values
    )  # of the monoisotopic trace with the elution profile
    faims_volts: np.ndarray = field(
        default_factory=_no_values
    )  # the same for a precursor in every run that has that voltage
    mobility: np.ndarray = field(default_factory=_no_values)  # 1/K0
    heavy_area: np.ndarray = field(default_factory=_no_values)  # of the top fragments' M+1 isotopes together
    heavy_correlation: np.ndarray = field(default_factory=_no_values)
    quality: np.ndarray = field(default_factory=_no_values)  # of the area, from 0 to 1
    peptidoform_q: np.ndarray = field(default_factory=_no_values)  # of the form as written; else `precursor_q`
    site_probability: np.ndarray | None = None  # [row, site of Results.sites]; NaN where nothing was identified
    channel_q: np.ndarray | None = None  # that the channel is at its partners' peak; NaN without partners

    def take(self, rows: np.ndarray) -> "Observations":
        return replace(self, **{name: column[rows] for name, column in vars(self).items() if column is not None})

    def __post_init__(self) -> None:
        if not len(self.peptidoform_q):
            object.__setattr__(self, "peptidoform_q", self.precursor_q)
        for column in fields(self):
            if column.default_factory is _no_values and not len(getattr(self, column.name)):
                object.__setattr__(self, column.name, np.zeros(len(self.precursor), np.float32))


@dataclass(frozen=True)
class RunSummary:
    name: str  # base name without extensions
    path: Path  # of the run
    calibration: Calibration
    warnings: tuple[str, ...]  # blank, not calibrated, out of reach ...
    precursors: int  # reported rows that are detected or transferred
    peptides: int
    transferred: int


@dataclass(frozen=True)
class Diagnostics:
    """Bounded samples for the HTML report."""

    classifier: str
    feature_weights: dict[str, float]
    target_scores: np.ndarray
    decoy_scores: np.ndarray
    chromatograms: Sequence[tuple[int, Chromatogram]]  # (run, traces) of a few reported precursors


@dataclass(frozen=True)
class Results:
    assays: AssayTable  # of the reported precursors
    runs: Sequence[RunSummary]  # sorted by name
    precursors: Precursors
    observations: Callable[[int], Observations]  # by run
    protein_groups: pa.Table  # group, accessions, genes, peptides, unique_peptides, score, q_value, passes
    run_fdr: float
    experiment_fdr: float
    diagnostics: Diagnostics
    searched_precursors: int = 0  # the catalogue's targets
    sites: Sites | None = None  # by row of `assays`; None if nothing has a variable modification
    channels: Channels | None = None  # likewise; None without labelled partners
    entrapment: Sequence[MeasuredError] = ()  # with --entrapment: the error of each kind of list
