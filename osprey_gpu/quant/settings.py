"""The settings of a quantification, under skyline-prism's YAML keys and with its defaults.

This is the one list of them: loading, checking and the template are all derived from these classes.
"""

# ruff: noqa: RUF009 (`option` and `section` return dataclass fields)

import math
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

from osprey_gpu.errors import OspreyError
from osprey_gpu.fasta.settings import ENZYME_RULES

_ENZYMES = [name for name in ENZYME_RULES if name != "unspecific"]


def option(default: Any, text: str, *choices: str, low: float = -math.inf, high: float = math.inf) -> Any:
    return field(default=default, metadata={"text": text, "choices": choices, "low": low, "high": high})


def section(kind: type, text: str) -> Any:
    return field(default_factory=kind, metadata={"text": text})


@dataclass(frozen=True)
class Section:
    def __post_init__(self) -> None:
        for item in fields(self):
            value, rule = getattr(self, item.name), item.metadata
            if rule.get("choices") and value not in rule["choices"]:
                raise OspreyError(f"{item.name} must be one of {', '.join(rule['choices'])}, not {value!r}")
            if isinstance(value, int | float) and not rule["low"] <= value <= rule["high"]:
                limits = (
                    f"from {rule['low']} to {rule['high']}" if rule["high"] < math.inf else f"{rule['low']} or more"
                )
                raise OspreyError(f"{item.name} must be {limits}, not {value}")


@dataclass(frozen=True)
class Data(Section):
    abundance_column: str = option("Area", "The quantity of a row.")
    rt_column: str = option("Retention Time", "In minutes.")
    peptide_column: str = option("Peptide Modified Sequence Unimod Ids", "Rows that agree here are one peptide.")
    protein_column: str = option("Protein Accession", "Accessions, joined by ';' where there are several.")
    protein_name_column: str = option("Protein", "Such as sp|P02768|ALBU_HUMAN.")
    sample_column: str = option("Replicate Name", "The name of the sample.")
    transition_column: str = option("Fragment Ion", "Such as y7 or precursor.")
    batch_column: str = option("Batch", "Used where the metadata gives no batch.")
    sample_type_column: str = option("Sample Type", "Used where the metadata gives no type.")


@dataclass(frozen=True)
class Annotations(Section):
    reference_pattern: tuple[str, ...] = option(("-Pool", "_Pool"), "A name with one of these is a reference.")
    qc_pattern: tuple[str, ...] = option(("-Carl", "_QC", "-QC"), "A name with one of these is a QC sample.")


@dataclass(frozen=True)
class BatchEstimation(Section):
    method: str = option("auto", "auto tries gaps in time, then n_batches.", "auto", "gap", "fixed", "source", "none")
    n_batches: int | None = option(None, "Equal batches in the order of acquisition.", low=1)
    gap_iqr_multiplier: float = option(1.5, "A pause above Q3 + this x IQR of all pauses starts a batch.", low=0)
    min_samples_per_batch: int = option(3, "Gaps that would leave a smaller batch are passed over.", low=2)


@dataclass(frozen=True)
class Outliers(Section):
    enabled: bool = option(True, "Look for samples whose median peptide is low, on the linear scale.")
    action: str = option("report", "What to do with them.", "report", "exclude")
    method: str = option("iqr", "How low is too low.", "iqr", "fold_median")
    iqr_multiplier: float = option(1.5, "iqr: below Q1 - this x IQR.", low=0)
    fold_threshold: float = option(0.1, "fold_median: below this share of the median sample.", low=0, high=1)


@dataclass(frozen=True)
class Processing(Section):
    n_workers: int = option(0, "Threads for the roll-ups; 0 is every core.", low=0)
    memory_limit_mb: int = option(2000, "For merging and sorting; what does not fit goes to disk.", low=200)


@dataclass(frozen=True)
class Adaptive(Section):
    beta_mz: float = option(0.0, "Weight of m/z, scaled to 0..1. The betas apply when none are learned.")
    beta_shape_corr_outlier: float = option(0.0, "Weight of the share of samples with a low shape correlation.")
    beta_shape_corr: float = option(0.0, "Weight of the median shape correlation.")
    mz_min: float = option(0.0, "The m/z that is scaled to 0 when nothing is learned.", low=0)
    mz_max: float = option(2000.0, "The m/z that is scaled to 1.", low=0)
    shape_corr_low_threshold: float = option(0.5, "A lower correlation counts as interference.", low=-1, high=1)
    min_improvement_pct: float = option(5.0, "By how much learned weights must lower the CV of the plain sum.")


@dataclass(frozen=True)
class LibraryAssist(Section):
    library_path: Path | None = option(None, "Any library that the search reads.")
    fitting_method: str = option("median_polish", "How the library is scaled.", "median_polish", "least_squares")
    mz_tolerance: float = option(0.02, "Between a transition and a library fragment, in m/z.", low=0)
    min_matched_fragments: int = option(3, "A precursor with fewer is not quantified.", low=1)
    outlier_threshold: float = option(1.0, "1.0 drops a fragment above twice its prediction.", low=0)
    remove_outliers: bool = option(True, "Drop the worst fragment and fit again, up to five times.")


@dataclass(frozen=True)
class TransitionRollup(Section):
    method: str = option(
        "auto",
        "The roll-up. auto is search for a search's transitions and median_polish for Skyline's.",
        *("auto", "search", "sum", "median_polish", "topn", "consensus", "adaptive", "library_assist"),
    )
    min_transitions: int = option(3, "A peptide with fewer is left out, unless the method is search.", low=1)
    use_ms1: bool = option(False, "Count the precursor's isotopes as transitions.")
    impute_missing: bool = option(True, "Treat an area that Skyline lacks as a zero; false leaves it missing.")
    topn_count: int = option(3, "topn: how many transitions.", low=1)
    topn_selection: str = option("correlation", "topn: which are best.", "correlation", "intensity")
    topn_weighting: str = option("sqrt", "topn: sqrt favours the intense ones.", "sqrt", "sum")
    learn_adaptive_weights: bool = option(True, "adaptive: learn on reference samples, check on QC samples.")
    adaptive_rollup: Adaptive = section(Adaptive, "adaptive: weight = exp(sum of beta x property).")
    library_assist: LibraryAssist = section(LibraryAssist, "library_assist: fit the library's fragment pattern.")


@dataclass(frozen=True)
class Lowess(Section):
    frac: float = option(0.3, "The share of peptides in each local fit.", low=0.01, high=1)
    n_grid_points: int = option(100, "Retention times at which the curves are kept.", low=2)


@dataclass(frozen=True)
class Vsn(Section):
    optimize_params: bool = option(False, "Choose each sample's scale to even out the variance.")


@dataclass(frozen=True)
class Normalization(Section):
    method: str = option(
        "auto",
        "auto is median_ratio for a search's transitions and median for Skyline's.",
        *("auto", "median", "median_ratio", "rt_lowess", "quantile", "vsn", "none"),
    )
    rt_lowess: Lowess = section(Lowess, "rt_lowess: move each sample's curve along RT onto the median curve.")
    vsn_params: Vsn = section(Vsn, "vsn: arcsinh(area / the sample's median); the results are no longer areas.")


@dataclass(frozen=True)
class RtCorrection(Section):
    enabled: bool = option(False, "Needs reference samples.")
    method: str = option("spline", "A cubic spline.", "spline")
    spline_df: int = option(5, "Its degrees of freedom.", low=4, high=100)
    per_batch: bool = option(True, "One curve for each batch; false gives each sample its own.")


@dataclass(frozen=True)
class BatchCorrection(Section):
    enabled: bool = option(True, "Skipped when there is one batch.")
    method: str = option("combat", "Empirical Bayes.", "combat")
    reference_anchored: bool = option(False, "Learn the batch effects from the reference samples alone.")
    reference_type: str = option("reference", "The sample type that anchors.", "reference", "qc")
    par_prior: bool = option(True, "false uses the slower non-parametric prior.")
    mean_only: bool = option(False, "Shift the batches but leave their spread.")
    ref_batch: str | None = option(None, "Keep this batch as it is and move the others to it.")
    covariates: tuple[str, ...] = option((), "Metadata columns whose effects must be kept, such as a condition.")
    fallback_on_failure: bool = option(False, "Undo a correction that fails the check on the controls.")


@dataclass(frozen=True)
class Parsimony(Section):
    shared_peptide_handling: str = option(
        "auto",
        "Which groups a shared peptide counts for. auto is unique_first after a search, and else all_groups.",
        *("auto", "all_groups", "unique_first", "unique_only", "razor"),
    )
    fasta_path: Path | None = option(None, "Map peptides to these proteins, not to those in the reports.")
    enzyme: str = option("trypsin", "For the FASTA.", *_ENZYMES, "nonspecific")
    enzyme_specificity: str = option("full", "Ends of a peptide that the enzyme must explain.", "full", "semi", "none")


@dataclass(frozen=True)
class TopN(Section):
    n: int = option(3, "How many peptides.", low=1)
    selection: str = option("median_abundance", "Which are best.", "median_abundance", "frequency")


@dataclass(frozen=True)
class Ibaq(Section):
    fasta_path: Path | None = option(None, "By default that of parsimony.")
    enzyme: str = option("trypsin", "For the digest.", *_ENZYMES)
    missed_cleavages: int = option(0, "At most.", low=0)
    min_peptide_length: int = option(6, "In residues.", low=1)
    max_peptide_length: int = option(30, "In residues.", low=1)


@dataclass(frozen=True)
class MedianPolish(Section):
    max_iterations: int = option(20, "Sweeps of rows and columns.", low=1)
    convergence_tolerance: float = option(1e-4, "In log2.", low=0)


@dataclass(frozen=True)
class ProteinRollup(Section):
    method: str = option(
        "auto",
        "The roll-up. auto is weighted after a search, and else median_polish.",
        *("sum", "median_polish", "topn", "ibaq", "maxlfq", "weighted", "auto"),
    )
    min_peptides: int = option(3, "A protein with fewer is low_confidence, and summed unless weighted.", low=1)
    topn: TopN = section(TopN, "topn: the mean log2 of the best peptides.")
    ibaq: Ibaq = section(Ibaq, "ibaq: the sum, divided by the number of peptides in the protein's digest.")
    median_polish: MedianPolish = section(MedianPolish, "median_polish: when to stop.")


@dataclass(frozen=True)
class ProteinNormalization(Section):
    method: str = option(
        "auto",
        "auto is median. After median_ratio of the peptides it is that too, or none if the roll-up is weighted.",
        *("auto", "median", "median_ratio", "none"),
    )


@dataclass(frozen=True)
class Output(Section):
    format: str = option("parquet", "Of corrected_peptides and corrected_proteins.", "parquet", "csv", "tsv")
    include_residuals: bool = option(True, "Write the residuals of median polish and consensus.")
    long_tables: bool = option(True, "Also write a row for each sample, with uncertainties and flags.")


@dataclass(frozen=True)
class Plots(Section):
    intensity_distribution: bool = option(True, "Box plots of each sample.")
    pca_comparison: bool = option(True, "Principal components.")
    control_correlation: bool = option(True, "Heat maps of reference and QC samples.")
    cv_distribution: bool = option(True, "CVs of reference and QC samples.")
    rt_correction: bool = option(True, "Deviations along the gradient.")


@dataclass(frozen=True)
class QcReport(Section):
    enabled: bool = option(True, "Write the HTML report.")
    filename: str = option("qc_report.html", "In the output folder.")
    save_plots: bool = option(True, "Also save each chart in qc_plots/, as SVG.")
    embed_plots: bool = option(True, "false links to the files in qc_plots/ instead.")
    plots: Plots = section(Plots, "What to draw.")


@dataclass(frozen=True)
class QuantSettings(Section):
    data: Data = section(Data, "Columns of the reports. Case, spaces and underscores do not matter.")
    sample_annotations: Annotations = section(Annotations, "Sample types, where metadata and reports give none.")
    batch_estimation: BatchEstimation = section(BatchEstimation, "Batches from Acquired Time, where none are given.")
    sample_outlier_detection: Outliers = section(Outliers, "Failed injections.")
    processing: Processing = section(Processing, "Cores and memory.")
    transition_rollup: TransitionRollup = section(TransitionRollup, "From transitions to peptides.")
    global_normalization: Normalization = section(Normalization, "Normalisation of peptides.")
    rt_correction: RtCorrection = section(RtCorrection, "Drift along RT, learned from the reference samples.")
    batch_correction: BatchCorrection = section(BatchCorrection, "ComBat, on peptides and again on proteins.")
    parsimony: Parsimony = section(Parsimony, "Protein groups.")
    protein_rollup: ProteinRollup = section(ProteinRollup, "From peptides to proteins.")
    protein_normalization: ProteinNormalization = section(ProteinNormalization, "Normalisation of proteins.")
    output: Output = section(Output, "Tables.")
    qc_report: QcReport = section(QcReport, "The report.")
