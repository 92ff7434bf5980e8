"""The normalised quantities of precursors, peptides and proteins in each sample, from a search's results."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from osprey_gpu.arrays import starts_run
from osprey_gpu.results.design import Design, read_design
from osprey_gpu.results.measurements import Measurements
from osprey_gpu.results.normalization import failed_samples, median_ratios
from osprey_gpu.results.rollup import prefer_unique, roll_up
from osprey_gpu.results.tables import Results


@dataclass(frozen=True)
class SampleQuantities:
    """The matrices hold log2 of intensity x seconds, normalised, as [row, sample]. NaN is missing."""

    design: Design
    precursors: np.ndarray  # rows as in Results.precursors
    proteins: np.ndarray  # rows as in Results.protein_groups
    loading_log2: np.ndarray  # by sample: what the normalisation subtracted
    is_failed: np.ndarray  # by sample: a blank or a failed run, which is not normalised


def quantify_results(results: Results, design: Design | None = None) -> SampleQuantities:
    """Without a design, every run is a sample."""
    design = design or read_design([run.name for run in results.runs])
    measurements = Measurements(results)
    precursors, quality = precursor_matrices(measurements, design)
    sequences = results.assays.modified_sequence.take(results.precursors.entry).cast(pa.string())
    peptide = sequences.dictionary_encode().indices.to_numpy()
    peptides, weight = roll_up(precursors, quality, np.arange(len(peptide)), peptide, peptide.max(initial=-1) + 1)
    del quality

    is_failed = failed_samples(peptides, design.types == "blank")
    loading = np.zeros(len(design), np.float32)
    loading[~is_failed] = median_ratios(peptides, np.flatnonzero(~is_failed))
    precursors -= loading
    peptides -= loading

    groups = len(results.protein_groups)
    links = np.sort(peptide[measurements.link_precursor].astype(np.int64) * groups + measurements.link_group)
    member, group = np.divmod(links[starts_run(links)], max(groups, 1))
    counts = prefer_unique(member, group)
    proteins, _ = roll_up(peptides, weight, member[counts], group[counts], groups)
    return SampleQuantities(design, precursors, proteins, loading, is_failed)


def precursor_matrices(measurements: Measurements, design: Design) -> tuple[np.ndarray, np.ndarray]:
    """The log2 quantity and its quality, as [precursor, sample]. Of a sample's fractions, the most intense counts."""
    results = measurements.results
    shape = len(results.precursors.entry), len(design)
    log2, quality = np.full(shape, np.nan, np.float32, order="F"), np.zeros(shape, np.float16, order="F")
    for run, sample in enumerate(design.sample_of_run):
        seen = results.observations(run)
        own = np.log2(measurements.quantities(seen))
        better = ~np.isnan(own) & ~(log2[seen.precursor, sample] >= own)
        log2[seen.precursor[better], sample] = own[better]
        quality[seen.precursor[better], sample] = seen.quality[better]
    return log2, quality
