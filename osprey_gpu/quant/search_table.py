"""What a search's transition table knows beyond a Skyline report: which peaks count, and their quantities."""

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from osprey_gpu.errors import InputError
from osprey_gpu.quant import blocks, stats
from osprey_gpu.quant.columns import SAMPLE_ID, Merged, quoted
from osprey_gpu.quant.database import fetch, stream
from osprey_gpu.quant.peptide_rollup import PeptideQuantities
from osprey_gpu.quant.transitions import Transitions
from osprey_gpu.results.measurements import QUALITY, QUANTITY
from osprey_gpu.results.rollup import roll_up


def has_quantities(merged: Merged) -> bool:
    """Whether every row comes from a search that wrote its precursors' quantities. Such rows all have a quality."""
    with pq.ParquetFile(merged.path) as file:
        if "evidence" not in merged.columns or not {QUANTITY, QUALITY} <= set(file.schema_arrow.names):
            return False
        return not any(batch[0].null_count for batch in file.iter_batches(columns=[QUALITY]))


def keep_measurements(database: Any, merged: Merged) -> None:
    """Narrow `source` to the rows that a search would quantify. Rows of other reports all stay."""
    if "evidence" not in merged.columns:
        return
    counts = f"{merged.sql('evidence')} IS DISTINCT FROM 'integrated'"
    if {QUANTITY, QUALITY} <= set(pq.read_schema(merged.path).names):
        counts += f" AND ({quoted(QUANTITY)} IS NOT NULL OR {quoted(QUALITY)} IS NULL)"
    database.execute(f"ALTER VIEW source RENAME TO every_row; CREATE VIEW source AS FROM every_row WHERE {counts}")
    if not len(fetch(database, "SELECT 1 FROM source LIMIT 1")):
        raise InputError(merged.path, "has no detected peak of a protein that passes the FDR, so nothing to quantify")


def roll_up_precursors(
    database: Any, merged: Merged, transitions: Transitions, sample_ids: np.ndarray
) -> PeptideQuantities:
    """Peptides from the search's precursor quantities. `transitions.area` is overwritten by the residuals."""
    precursors = np.unique(np.column_stack([transitions.peptide, transitions.charge]), axis=0)
    peptide, charge = precursors.T
    about = {"peptide": transitions.peptides.take(peptide), "charge": charge, "number": np.arange(len(peptide))}
    log2, quality = _read_precursors(database, merged, pa.table(about), sample_ids)
    levels, summed = roll_up(log2, quality, np.arange(len(peptide)), peptide, len(transitions.peptides))
    levels = levels.astype(float)
    area, uncertainty = transitions.area, np.full(levels.shape, np.nan)

    def work(peptides: np.ndarray, rows: np.ndarray) -> None:
        block = area[rows]
        logs = np.log2(np.where(block > 0, block, np.nan))
        uncertainty[peptides] = stats.standard_error(logs)
        area[rows] = stats.residuals(logs, levels[peptides])

    blocks.for_each_block(transitions.offsets, len(sample_ids), work)
    return PeptideQuantities(levels, uncertainty, np.diff(transitions.offsets), np.ones(len(area)), area, summed)


def _read_precursors(
    database: Any, merged: Merged, precursors: pa.Table, sample_ids: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The log2 quantity and its quality, as [precursor, sample]. Of a sample's fractions, the most intense counts."""
    database.register("precursors", precursors)
    database.register("places", pa.table({"sample": sample_ids.tolist(), "place": np.arange(len(sample_ids))}))
    query = f"""
        SELECT number, place, max(quantity) AS quantity, arg_max(quality, quantity) AS quality
        FROM (SELECT {merged.sql("peptide")} AS peptide, coalesce({merged.sql("charge", "BIGINT")}, 0) AS charge,
                {quoted(SAMPLE_ID)} AS sample, {quoted(QUANTITY)}::FLOAT AS quantity,
                {quoted(QUALITY)}::FLOAT AS quality
            FROM source) JOIN precursors USING (peptide, charge) JOIN places USING (sample)
        WHERE quantity > 0 GROUP BY number, place"""
    log2 = np.full((len(precursors), len(sample_ids)), np.nan, np.float32)
    quality = np.zeros(log2.shape, np.float16)
    for batch in stream(database, query):
        cell = batch["number"].to_numpy(), batch["place"].to_numpy()
        log2[cell], quality[cell] = np.log2(batch["quantity"].to_numpy()), batch["quality"].to_numpy()
    return log2, quality
