"""The tables of an output folder, under skyline-prism's names."""

import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from osprey_gpu.output.tables import write_table
from osprey_gpu.quant import blocks, stats
from osprey_gpu.quant.database import open_database, stream
from osprey_gpu.quant.peptide_rollup import PeptideQuantities
from osprey_gpu.quant.protein_rollup import ProteinQuantities
from osprey_gpu.quant.samples import Samples
from osprey_gpu.quant.settings import QuantSettings
from osprey_gpu.quant.tables import Quantities, long, wide
from osprey_gpu.quant.transitions import Transitions

MERGED = "merged_data.parquet"
SAMPLES = "sample_metadata.csv"
GROUPS = "protein_groups.csv"
PROVENANCE = "metadata.json"
RAW = {"peptides": "peptides_rollup.parquet", "proteins": "proteins_raw.parquet"}
# Which of these a run writes depends on its settings.
OPTIONAL = (
    *("peptides_rollup_residuals.parquet", "consensus_diagnostics.csv", "proteins_raw_residuals.parquet"),
    *("peptide_residuals.parquet", "peptides_long.parquet", "proteins_long.parquet"),
    *(f"corrected_{level}.{suffix}" for level in RAW for suffix in ("parquet", "csv", "tsv")),
)


@dataclass(frozen=True)
class Outputs:
    folder: Path
    settings: QuantSettings

    def clear(self) -> None:
        """Remove what an earlier run wrote and this one might not replace."""
        for name in (PROVENANCE, *OPTIONAL):
            (self.folder / name).unlink(missing_ok=True)

    def corrected_path(self, level: str) -> Path:
        return self.folder / f"corrected_{level}.{self.settings.output.format}"

    def raw(self, level: str, raw: Quantities) -> None:
        self._write(RAW[level], wide(raw.about, raw.samples, raw.log2))

    def corrected(self, level: str, corrected: Quantities) -> None:
        self._write(self.corrected_path(level).name, wide(corrected.about, corrected.samples, np.exp2(corrected.log2)))

    def long_peptides(self, raw: np.ndarray, corrected: Quantities, uncertainty: np.ndarray, samples: Samples) -> None:
        if self.settings.output.long_tables:
            cells = {"abundance": np.exp2(corrected.log2), "abundance_raw": np.exp2(raw), "uncertainty": uncertainty}
            self._write("peptides_long.parquet", long(corrected.about, _labels(samples), cells))

    def long_proteins(
        self, rollup: ProteinQuantities, corrected: Quantities, uncertainty: np.ndarray, samples: Samples
    ) -> None:
        if not self.settings.output.long_tables:
            return
        cells = {
            "abundance": np.exp2(corrected.log2),
            "abundance_raw": np.exp2(rollup.log2),
            "uncertainty": uncertainty,
        }
        cells |= {"cv_peptides": rollup.cv_peptides, "n_peptides": rollup.n_peptides}
        about = corrected.about.select(["protein_group", "leading_protein", "leading_name", "leading_gene_name"])
        few = range(self.settings.protein_rollup.min_peptides)
        flags = pa.array(
            ["not_measured", "single_peptide_in_sample", *(f"low_peptide_count({n})" for n in few[2:]), ""]
        )
        flagged = (
            part.append_column("qc_flag", flags.take(pc.min_element_wise(part["n_peptides"], len(flags) - 1)))
            for part in long(about, _labels(samples), cells)
        )
        self._write("proteins_long.parquet", flagged)

    def transition_residuals(
        self, transitions: Transitions, rollup: PeptideQuantities, names: list[str], samples: Samples
    ) -> None:
        """`names` are those of the peptide and transition columns."""
        if rollup.residuals is None or not self.settings.output.include_residuals:
            return
        rows = np.flatnonzero((stats.counts(rollup.log2) > 0)[transitions.peptide])
        about = pa.table([transitions.peptides.take(transitions.peptide), transitions.names], names).take(rows)
        if self.settings.transition_rollup.method != "consensus":
            self._write("peptides_rollup_residuals.parquet", wide(about, samples.ids, rollup.residuals, rows))
        else:
            self._consensus_diagnostics(about, rows, rollup.residuals, rollup.weights, samples)

    def peptide_residuals(self, about: pa.Table, peptides: np.ndarray, residuals: np.ndarray, samples: Samples) -> None:
        """`about` has the group and the peptide of each row of `peptides`, which were polished into `residuals`."""
        rows = np.flatnonzero(stats.counts(residuals) > 0)
        if not len(rows):
            return
        about, residuals = about.take(rows), residuals[rows]
        self._write("proteins_raw_residuals.parquet", wide(about, samples.ids, residuals))
        level = stats.mean(peptides[rows] - residuals)
        group = about[0].combine_chunks().dictionary_encode().indices.to_numpy()
        summary = {
            "protein_group_id": about[0],
            "peptide": about[1],
            "row_effect": level - _group_medians(level, group)[group],
            "residual_mean": stats.mean(residuals),
            "residual_std": np.sqrt(stats.variance(residuals, ddof=0)),
            "residual_mad": stats.median(np.abs(residuals - stats.median(residuals)[:, None])),
            "residual_max_abs": np.fmax.reduce(np.abs(residuals), 1),
        }
        labels = {"sample_id": samples.ids, "replicate_name": samples.names}
        self._write("peptide_residuals.parquet", long(pa.table(summary), labels, {"residual": residuals}))

    def _consensus_diagnostics(
        self, about: pa.Table, rows: np.ndarray, residuals: np.ndarray, weights: np.ndarray, samples: Samples
    ) -> None:
        """Every residual, the largest first."""
        variance = np.concatenate(
            [stats.variance(residuals[part], ddof=0) for part in blocks.row_slices(*residuals.shape)]
        )
        about = pa.table([*about.columns, weights[rows], variance[rows]], ["p", "t", "w", "v"])
        query = """SELECT p AS peptide, t AS transition, s AS sample, residual, abs(residual) AS abs_residual,
                w AS transition_weight, v AS transition_variance
            FROM source WHERE residual IS NOT NULL ORDER BY abs_residual DESC, peptide, transition, sample"""
        with tempfile.TemporaryDirectory(prefix=".unsorted", dir=self.folder) as folder:
            unsorted = Path(folder) / "residuals.parquet"
            write_table(long(about, {"s": samples.ids}, {"residual": residuals}, rows), unsorted)
            with open_database(unsorted, self.settings.processing) as database:
                self._write("consensus_diagnostics.csv", map(pa.table, stream(database, query)))

    def _write(self, name: str, parts: Iterator[pa.Table]) -> None:
        write_table(parts, self.folder / name)


def _labels(samples: Samples) -> dict[str, np.ndarray]:
    return {"sample_id": samples.ids, "sample": samples.names, "sample_type": samples.types, "batch": samples.batches}


def _group_medians(values: np.ndarray, group: np.ndarray) -> np.ndarray:
    ordered, offsets = values[np.lexsort((values, group))], blocks.owner_offsets(group, group.max(initial=-1) + 1)
    middle = offsets[:-1] + offsets[1:] - 1
    return (ordered[middle // 2] + ordered[(middle + 1) // 2]) / 2
