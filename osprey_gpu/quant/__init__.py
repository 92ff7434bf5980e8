"""Peptide and protein quantities from transition reports, with the methods, settings and outputs of skyline-prism.

`quantify` runs everything. The other functions are its stages, on log2 [feature, sample] arrays with NaN for missing.
"""

from osprey_gpu.quant.batches import estimate_batches
from osprey_gpu.quant.combat import combat, combat_reference_anchored
from osprey_gpu.quant.config_file import load_settings
from osprey_gpu.quant.normalize import median_normalize, median_ratio_normalize, quantile_normalize, vsn_normalize
from osprey_gpu.quant.peptide_rollup import rollup_transitions_to_peptides
from osprey_gpu.quant.pipeline import load_transitions, quantify
from osprey_gpu.quant.plots import (
    plot_cv_distribution,
    plot_intensity_distribution,
    plot_pca,
    plot_rt_deviation,
    plot_sample_correlation_matrix,
)
from osprey_gpu.quant.polish import tukey_median_polish
from osprey_gpu.quant.protein_rollup import rollup_protein_matrix, rollup_to_proteins
from osprey_gpu.quant.report import write_qc_report
from osprey_gpu.quant.retention import rt_correction_from_reference, rt_lowess_normalize
from osprey_gpu.quant.settings import ProteinRollup, QuantSettings, TransitionRollup
from osprey_gpu.quant.validation import low_signal_samples, validate_correction

__all__ = [
    "ProteinRollup",
    "QuantSettings",
    "TransitionRollup",
    "combat",
    "combat_reference_anchored",
    "estimate_batches",
    "load_settings",
    "load_transitions",
    "low_signal_samples",
    "median_normalize",
    "median_ratio_normalize",
    "plot_cv_distribution",
    "plot_intensity_distribution",
    "plot_pca",
    "plot_rt_deviation",
    "plot_sample_correlation_matrix",
    "quantify",
    "quantile_normalize",
    "rollup_protein_matrix",
    "rollup_to_proteins",
    "rollup_transitions_to_peptides",
    "rt_correction_from_reference",
    "rt_lowess_normalize",
    "tukey_median_polish",
    "validate_correction",
    "vsn_normalize",
    "write_qc_report",
]
