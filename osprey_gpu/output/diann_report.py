"""The measurements under the column names of DIA-NN's main report, for the scripts that read it."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from osprey_gpu.output.labels import Labels
from osprey_gpu.output.tables import repeated, write_table
from osprey_gpu.results.measurements import SECONDS_PER_MINUTE, Measurements
from osprey_gpu.results.quantities import SampleQuantities


def write_diann_report(measurements: Measurements, labels: Labels, quantities: SampleQuantities, path: Path) -> None:
    """Parquet, CSV or TSV, by the extension."""
    write_table(_run_tables(measurements, labels, quantities), path)


def _run_tables(measurements: Measurements, labels: Labels, quantities: SampleQuantities) -> Iterator[pa.Table]:
    results = measurements.results
    assays, precursors = results.assays, results.precursors
    # One more row at the end, for the group -1.
    group_q = np.append(results.protein_groups["q_value"].to_numpy(), 1)[labels.group]
    for number, (run, sample) in enumerate(zip(results.runs, quantities.design.sample_of_run, strict=True)):
        seen = results.observations(number)
        quantity = measurements.quantities(seen)
        rows = np.flatnonzero(~np.isnan(quantity))
        precursor = seen.precursor[rows]
        entry = precursors.entry[precursor]
        protein = np.exp2(np.append(quantities.proteins[:, sample], np.nan)[labels.group[precursor]])
        measures = {
            "Precursor.Mz": assays.precursor_mz[entry],
            "Q.Value": seen.precursor_q[rows],
            "PEP": seen.pep[rows],
            "Global.Q.Value": precursors.precursor_q[precursor],
            "Lib.Q.Value": precursors.precursor_q[precursor],
            **dict.fromkeys(
                ("Protein.Q.Value", "PG.Q.Value", "Global.PG.Q.Value", "Lib.PG.Q.Value"), group_q[precursor]
            ),
            "Precursor.Quantity": quantity[rows],
            "Precursor.Normalised": quantity[rows] / np.exp2(quantities.loading_log2[sample]),
            "Quantity.Quality": seen.quality[rows],
            "PG.MaxLFQ": protein,
            "Ms1.Area": seen.ms1_area[rows] * SECONDS_PER_MINUTE,
            "Ms1.Profile.Corr": seen.ms1_correlation[rows],
            "RT": seen.apex_rt[rows],
            "RT.Start": seen.start_rt[rows],
            "RT.Stop": seen.end_rt[rows],
            "IM": seen.mobility[rows],
        }
        named = labels.table.take(precursor)
        fragments = _joined(seen.fragment_area[rows] * SECONDS_PER_MINUTE, assays.fragment_mz[entry] > 0)
        yield pa.table(
            {"File.Name": repeated(str(run.path), len(rows)), "Run": repeated(run.name, len(rows))}
            | dict(zip(named.column_names, named.columns, strict=True))
            | {"Protein.Names": named["Protein.Group"]}
            | {name: pa.array(values.astype(np.float32), from_pandas=True) for name, values in measures.items()}
            | {"Fragment.Quant.Raw": fragments, "Fragment.Quant.Corrected": fragments}
        )


def _joined(areas: np.ndarray, exists: np.ndarray) -> pa.Array:
    """Each row's areas as `120.5;0;33.1;`."""
    texts = pa.array(areas[exists].round(1)).cast(pa.string())
    offsets = np.append(0, np.cumsum(exists.sum(axis=1))).astype(np.int32)
    return pc.binary_join_element_wise(pc.binary_join(pa.ListArray.from_arrays(offsets, texts), ";"), "", ";")
