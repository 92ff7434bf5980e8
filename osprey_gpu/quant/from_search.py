"""From a finished search to its folder of quantities: skyline-prism's tables, and those for the next tool."""

import logging
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from osprey_gpu.config import Config
from osprey_gpu.output.diann_report import write_diann_report
from osprey_gpu.output.labels import Labels, label_precursors
from osprey_gpu.output.matrices import write_matrix
from osprey_gpu.output.msstats import write_msstats
from osprey_gpu.quant.config_file import load_settings
from osprey_gpu.quant.pipeline import Quantification, quantify
from osprey_gpu.quant.settings import QuantSettings
from osprey_gpu.results.design import read_design
from osprey_gpu.results.measurements import Measurements
from osprey_gpu.results.quantities import SampleQuantities, quantify_results
from osprey_gpu.results.rollup import prefer_unique, roll_up
from osprey_gpu.results.tables import Results

MSSTATS = "msstats.csv"
DIANN_REPORT = "diann_report"

log = logging.getLogger(__name__)


def quantify_search(results: Results, config: Config, quantities: SampleQuantities | None = None) -> None:
    """Write `config.quant_dir`. The search's transition table, `config.transitions`, must be written already."""
    assert config.quant_dir and config.transitions
    folder = config.quant_dir
    if quantities is None:
        design = read_design([run.name for run in results.runs], config.quant_metadata, config.fraction_marker)
        quantities = quantify_results(results, design)
    if all(np.isnan(sample).all() for sample in quantities.precursors.T):
        log.warning("Nothing was detected that passes the precursor and protein FDR, so there are no quantities")
        return
    settings = load_settings(config.quant_config) if config.quant_config else QuantSettings()
    measurements = Measurements(results)
    labels = label_precursors(measurements)
    design, fillable = quantities.design, ~quantities.is_failed if config.impute else None

    suffix = "parquet" if settings.output.format == "parquet" else "tsv"
    write_diann_report(measurements, labels, quantities, folder / f"{DIANN_REPORT}.{suffix}")
    write_msstats(measurements, labels, design, quantities.is_failed, folder / MSSTATS)
    write_matrix(labels.table, design.names.tolist(), quantities.precursors, _matrix(folder, "precursor"), fillable)
    if not len(measurements.link_group) and not settings.parsimony.fasta_path:
        log.warning("The library names no proteins, so only precursors are quantified; see parsimony.fasta_path")
        return

    corrected = quantify([config.transitions], folder, settings, config.quant_metadata)
    names = corrected.samples.names
    if fillable is not None:
        fillable = np.isin(names, design.names[fillable])
    for level, (about, log2) in _corrected_levels(corrected, measurements, labels).items():
        write_matrix(about, names.tolist(), log2, _matrix(folder, level), fillable)
    log.info("Wrote the matrices, %s.%s and %s in %s", DIANN_REPORT, suffix, MSSTATS, folder)


def _matrix(folder: Path, level: str) -> Path:
    return folder / f"{level}_matrix.tsv"


def _corrected_levels(
    corrected: Quantification, measurements: Measurements, labels: Labels
) -> dict[str, tuple[pa.Table, np.ndarray]]:
    """The labels and log2 values of the peptides, proteins and genes."""
    results = measurements.results
    sequences = results.assays.modified_sequence.take(results.precursors.entry).cast(pa.string())
    quantified = corrected.peptides.about[0].combine_chunks().cast(pa.string())
    peptides = labels.table.drop_columns(["Precursor.Charge", "Precursor.Id"]).take(pc.index_in(quantified, sequences))
    peptide_of_precursor = pc.index_in(sequences, quantified).fill_null(-1).to_numpy()
    return {
        "peptide": (peptides, corrected.peptides.log2),
        "protein": (_protein_labels(corrected, results), corrected.proteins.log2),
        "gene": _genes(corrected, measurements, peptide_of_precursor),
    }


def _protein_labels(corrected: Quantification, results: Results) -> pa.Table:
    about, searched = corrected.proteins.about, results.protein_groups
    members = corrected.groups["MemberProteins"].take(pc.index_in(about["protein_group"], corrected.groups["GroupID"]))
    genes = searched["genes"].take(pc.index_in(members, searched["group"].cast(members.type))).cast(pa.string())
    # Groups that were inferred from a FASTA need not be the search's.
    leading_gene = pc.replace_substring_regex(about["leading_gene_name"], "^NA$", "")
    columns = {"Protein.Group": members, "Genes": pc.coalesce(genes, leading_gene), "N.Sequences": about["n_peptides"]}
    return pa.table(columns)


def _genes(
    corrected: Quantification, measurements: Measurements, peptide_of_precursor: np.ndarray
) -> tuple[pa.Table, np.ndarray]:
    """Protein groups of the same genes are one row, so a peptide that isoforms share counts for their gene."""
    named = measurements.results.protein_groups["genes"].cast(pa.string()).fill_null("").take(measurements.link_group)
    names = pc.unique(named.filter(pc.not_equal(named, ""))).sort()
    gene = pc.index_in(named, names).fill_null(-1).to_numpy()
    links = np.column_stack([peptide_of_precursor[measurements.link_precursor], gene])
    peptide, gene = np.unique(links[(links >= 0).all(axis=1)], axis=0).T
    counts = prefer_unique(peptide, gene)
    values = corrected.peptides.log2
    weights = np.ones(values.shape, np.float16) if corrected.peptide_quality is None else corrected.peptide_quality
    log2, _ = roll_up(values, weights, peptide[counts], gene[counts], len(names))
    return pa.table({"Genes": names, "N.Sequences": np.bincount(gene[counts], minlength=len(names))}), log2
