"""The merged report as a [transition, sample] matrix, filled in one streaming pass with no sorting of its rows."""

import logging
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from osprey_gpu.errors import InputError
from osprey_gpu.quant import blocks, stats
from osprey_gpu.quant.columns import SAMPLE_ID, Merged, quoted
from osprey_gpu.quant.database import fetch, stream
from osprey_gpu.quant.settings import TransitionRollup

log = logging.getLogger(__name__)

RT_STEPS = 1e10  # times are summed as integers, so that the order of the rows cannot change their mean


@dataclass(frozen=True)
class Transitions:
    """Sorted by peptide, then by name."""

    peptides: pa.Array
    mean_rt: np.ndarray  # per peptide, in minutes
    peptide: np.ndarray  # per transition, into `peptides`
    names: pa.Array  # ion, precursor charge and product charge, as in y7_z2_1; null in a report of whole precursors
    charge: np.ndarray  # of the precursor
    product_mz: np.ndarray
    library_intensity: np.ndarray  # as the report gives it
    area: np.ndarray  # [transition, sample]; NaN where there is none
    shape: np.ndarray | None  # [transition, sample] correlations, if the roll-up needs them and the report has them

    @property
    def offsets(self) -> np.ndarray:
        return blocks.owner_offsets(self.peptide, len(self.peptides))


def read_transitions(database: Any, merged: Merged, sample_ids: np.ndarray, settings: TransitionRollup) -> Transitions:
    """A transition that is repeated in a sample, as under each protein of a shared peptide, keeps its largest area."""
    _define_rows(database, merged, settings.use_ms1)
    catalogue = fetch(database, "FROM catalogue ORDER BY number")
    if not len(catalogue):
        raise InputError(merged.path, "has no fragment areas; for precursor areas set transition_rollup.use_ms1")
    peptides = catalogue["peptide"].combine_chunks().dictionary_encode()
    peptide = peptides.indices.to_numpy()
    rt_sum, rt_count = (np.bincount(peptide, catalogue[name].to_numpy()) for name in ("rt_sum", "rt_count"))
    needs_shape = settings.method in ("topn", "adaptive") and "shape" in merged.columns
    names = ["area", "shape"] if needs_shape else ["area"]
    matrices = {name: blocks.missing_matrix(len(catalogue), len(sample_ids), merged.path.parent) for name in names}
    database.register("samples", pa.table({"sample": sample_ids.tolist(), "place": np.arange(len(sample_ids))}))
    query = f"""SELECT number * {len(sample_ids)} + place AS cell, {", ".join(names)}
        FROM measured JOIN catalogue USING (peptide, ion, charge, product_charge) JOIN samples USING (sample)"""
    for batch in stream(database, query):
        for name, matrix in matrices.items():
            np.fmax.at(matrix.reshape(-1), batch["cell"].to_numpy(), pc.fill_null(batch[name], np.nan).to_numpy())
    return Transitions(
        peptides=peptides.dictionary,
        mean_rt=stats.ratio(rt_sum / RT_STEPS, rt_count),
        peptide=peptide,
        names=catalogue["name"].combine_chunks(),
        charge=catalogue["charge"].to_numpy(),
        product_mz=catalogue["product_mz"].to_numpy(),
        library_intensity=catalogue["library_intensity"].to_numpy(),
        area=matrices["area"],
        shape=matrices.get("shape"),
    )


def _define_rows(database: Any, merged: Merged, use_ms1: bool) -> None:
    """The view `measured`, with the rows that count, and the table `catalogue`, with their distinct transitions."""
    numbers = ("area", "shape", "rt", "product_mz", "library_intensity")
    finite = (
        f"CASE WHEN isfinite({merged.sql(p, 'DOUBLE')}) THEN {merged.sql(p, 'DOUBLE')} END AS {p}" for p in numbers
    )
    charges = (f"coalesce({merged.sql(part, 'BIGINT')}, 0) AS {part}" for part in ("charge", "product_charge"))
    ion = f"coalesce({merged.sql('ion')}, '')"
    database.execute(f"""
        CREATE VIEW measured AS
        SELECT {merged.sql("peptide")} AS peptide, {ion} AS ion, {quoted(SAMPLE_ID)} AS sample,
            {", ".join([*charges, *finite])}
        FROM source
        WHERE {merged.sql("peptide")} IS NOT NULL AND ({use_ms1} OR NOT starts_with({ion}, 'precursor'))
            AND coalesce(lower({merged.sql("label")}), 'light') = 'light'""")
    database.execute(f"""
        CREATE TABLE catalogue AS
        SELECT row_number() OVER (ORDER BY peptide, name, charge) - 1 AS number, * FROM (
            SELECT peptide, ion, charge, product_charge,
                nullif(ion, '') || '_z' || charge || '_' || product_charge AS name,
                min(product_mz) AS product_mz, max(library_intensity) AS library_intensity,
                coalesce(sum((rt * {RT_STEPS})::BIGINT), 0)::DOUBLE AS rt_sum, count(rt) AS rt_count
            FROM measured GROUP BY peptide, ion, charge, product_charge HAVING count(area) > 0)""")
