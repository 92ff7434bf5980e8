# Settings for `osprey-gpu quant run -c`. These are the defaults; leave out what you do not change.

# Columns of the reports. Case, spaces and underscores do not matter.
data:
  # The quantity of a row.
  abundance_column: "Area"
  # In minutes.
  rt_column: "Retention Time"
  # Rows that agree here are one peptide.
  peptide_column: "Peptide Modified Sequence Unimod Ids"
  # Accessions, joined by ';' where there are several.
  protein_column: "Protein Accession"
  # Such as sp|P02768|ALBU_HUMAN.
  protein_name_column: "Protein"
  # The name of the sample.
  sample_column: "Replicate Name"
  # Such as y7 or precursor.
  transition_column: "Fragment Ion"
  # Used where the metadata gives no batch.
  batch_column: "Batch"
  # Used where the metadata gives no type.
  sample_type_column: "Sample Type"

# Sample types, where metadata and reports give none.
sample_annotations:
  # A name with one of these is a reference.
  reference_pattern: ["-Pool", "_Pool"]
  # A name with one of these is a QC sample.
  qc_pattern: ["-Carl", "_QC", "-QC"]

# Batches from Acquired Time, where none are given.
batch_estimation:
  # auto tries gaps in time, then n_batches. One of: auto, gap, fixed, source, none.
  method: "auto"
  # Equal batches in the order of acquisition.
  n_batches: null
  # A pause above Q3 + this x IQR of all pauses starts a batch.
  gap_iqr_multiplier: 1.5
  # Gaps that would leave a smaller batch are passed over.
  min_samples_per_batch: 3

# Failed injections.
sample_outlier_detection:
  # Look for samples whose median peptide is low, on the linear scale.
  enabled: true
  # What to do with them. One of: report, exclude.
  action: "report"
  # How low is too low. One of: iqr, fold_median.
  method: "iqr"
  # iqr: below Q1 - this x IQR.
  iqr_multiplier: 1.5
  # fold_median: below this share of the median sample.
  fold_threshold: 0.1

# Cores and memory.
processing:
  # Threads for the roll-ups; 0 is every core.
  n_workers: 0
  # For merging and sorting; what does not fit goes to disk.
  memory_limit_mb: 2000

# From transitions to peptides.
transition_rollup:
  # The roll-up. One of: sum, median_polish, topn, consensus, adaptive, library_assist.
  method: "median_polish"
  # A peptide with fewer is left out.
  min_transitions: 3
  # Count the precursor's isotopes as transitions.
  use_ms1: false
  # Treat an absent area as a zero; false leaves it missing.
  impute_missing: true
  # topn: how many transitions.
  topn_count: 3
  # topn: which are best. One of: correlation, intensity.
  topn_selection: "correlation"
  # topn: sqrt favours the intense ones. One of: sqrt, sum.
  topn_weighting: "sqrt"
  # adaptive: learn on reference samples, check on QC samples.
  learn_adaptive_weights: true
  # adaptive: weight = exp(sum of beta x property).
  adaptive_rollup:
    # Weight of m/z, scaled to 0..1. The betas apply when none are learned.
    beta_mz: 0.0
    # Weight of the share of samples with a low shape correlation.
    beta_shape_corr_outlier: 0.0
    # Weight of the median shape correlation.
    beta_shape_corr: 0.0
    # The m/z that is scaled to 0 when nothing is learned.
    mz_min: 0.0
    # The m/z that is scaled to 1.
    mz_max: 2000.0
    # A lower correlation counts as interference.
    shape_corr_low_threshold: 0.5
    # By how much learned weights must lower the CV of the plain sum.
    min_improvement_pct: 5.0
  # library_assist: fit the library's fragment pattern.
  library_assist:
    # Any library that the search reads.
    library_path: null
    # How the library is scaled. One of: median_polish, least_squares.
    fitting_method: "median_polish"
    # Between a transition and a library fragment, in m/z.
    mz_tolerance: 0.02
    # A precursor with fewer is not quantified.
    min_matched_fragments: 3
    # 1.0 drops a fragment above twice its prediction.
    outlier_threshold: 1.0
    # Drop the worst fragment and fit again, up to five times.
    remove_outliers: true

# Normalisation of peptides.
global_normalization:
  # auto is median_ratio for a search's transitions and median for Skyline's. One of: auto, median, median_ratio, rt_lowess, quantile, vsn, none.
  method: "auto"
  # rt_lowess: move each sample's curve along RT onto the median curve.
  rt_lowess:
    # The share of peptides in each local fit.
    frac: 0.3
    # Retention times at which the curves are kept.
    n_grid_points: 100
  # vsn: arcsinh(area / the sample's median); the results are no longer areas.
  vsn_params:
    # Choose each sample's scale to even out the variance.
    optimize_params: false

# Drift along RT, learned from the reference samples.
rt_correction:
  # Needs reference samples.
  enabled: false
  # A cubic spline. One of: spline.
  method: "spline"
  # Its degrees of freedom.
  spline_df: 5
  # One curve for each batch; false gives each sample its own.
  per_batch: true

# ComBat, on peptides and again on proteins.
batch_correction:
  # Skipped when there is one batch.
  enabled: true
  # Empirical Bayes. One of: combat.
  method: "combat"
  # Learn the batch effects from the reference samples alone.
  reference_anchored: false
  # The sample type that anchors. One of: reference, qc.
  reference_type: "reference"
  # false uses the slower non-parametric prior.
  par_prior: true
  # Shift the batches but leave their spread.
  mean_only: false
  # Keep this batch as it is and move the others to it.
  ref_batch: null
  # Metadata columns whose effects must be kept, such as a condition.
  covariates: []
  # Undo a correction that fails the check on the controls.
  fallback_on_failure: false

# Protein groups.
parsimony:
  # Which groups a shared peptide counts for. One of: all_groups, unique_only, razor.
  shared_peptide_handling: "all_groups"
  # Map peptides to these proteins, not to those in the reports.
  fasta_path: null
  # For the FASTA. One of: trypsin, trypsin/p, lysc, lysn, argc, aspn, gluc, chymotrypsin, nonspecific.
  enzyme: "trypsin"
  # Ends of a peptide that the enzyme must explain. One of: full, semi, none.
  enzyme_specificity: "full"

# From peptides to proteins.
protein_rollup:
  # The roll-up. One of: sum, median_polish, topn, ibaq, maxlfq.
  method: "median_polish"
  # A protein with fewer is summed, and marked low_confidence.
  min_peptides: 3
  # topn: the mean log2 of the best peptides.
  topn:
    # How many peptides.
    n: 3
    # Which are best. One of: median_abundance, frequency.
    selection: "median_abundance"
  # ibaq: the sum, divided by the number of peptides in the protein's digest.
  ibaq:
    # By default that of parsimony.
    fasta_path: null
    # For the digest. One of: trypsin, trypsin/p, lysc, lysn, argc, aspn, gluc, chymotrypsin.
    enzyme: "trypsin"
    # At most.
    missed_cleavages: 0
    # In residues.
    min_peptide_length: 6
    # In residues.
    max_peptide_length: 30
  # median_polish: when to stop.
  median_polish:
    # Sweeps of rows and columns.
    max_iterations: 20
    # In log2.
    convergence_tolerance: 0.0001

# Normalisation of proteins.
protein_normalization:
  # auto is median, or median_ratio if the peptides had that. One of: auto, median, median_ratio, none.
  method: "auto"

# Tables.
output:
  # Of corrected_peptides and corrected_proteins. One of: parquet, csv, tsv.
  format: "parquet"
  # Write the residuals of median polish and consensus.
  include_residuals: true
  # Also write a row for each sample, with uncertainties and flags.
  long_tables: true

# The report.
qc_report:
  # Write the HTML report.
  enabled: true
  # In the output folder.
  filename: "qc_report.html"
  # Also save each chart in qc_plots/, as SVG.
  save_plots: true
  # false links to the files in qc_plots/ instead.
  embed_plots: true
  # What to draw.
  plots:
    # Box plots of each sample.
    intensity_distribution: true
    # Principal components.
    pca_comparison: true
    # Heat maps of reference and QC samples.
    control_correlation: true
    # CVs of reference and QC samples.
    cv_distribution: true
    # Deviations along the gradient.
    rt_correction: true
