"""The table of ratios: a row for each set of labelled partners in each run that identifies one of them."""

from pathlib import Path

import numpy as np
import pyarrow as pa

from osprey_gpu.experiment.evidence import Evidence
from osprey_gpu.output.tables import repeated, write_table
from osprey_gpu.results.tables import Results


def write_ratios(results: Results, path: Path) -> None:
    """CSV, TSV or Parquet, by the extension."""
    write_table((ratio_table(results, run) for run in range(len(results.runs))), path)


def ratio_table(results: Results, run: int) -> pa.Table:
    """A channel has an area only where it is identified. Ratios are to the first channel, and are not normalised."""
    assert results.channels is not None
    names, assays, seen = results.channels.names, results.assays, results.observations(run)
    labels = results.channels.take(results.precursors.entry[seen.precursor])
    rows = np.flatnonzero((labels.channel >= 0) & (seen.evidence != Evidence.INTEGRATED) & (seen.area > 0))
    rows = rows[np.argsort(labels.channel[rows], kind="stable")]
    _, first, partners = np.unique(labels.partners[rows], return_index=True, return_inverse=True)
    area, q = np.full((2, len(names), len(first)), np.nan, np.float32)
    area[labels.channel[rows], partners], q[labels.channel[rows], partners] = seen.area[rows], seen.precursor_q[rows]

    precursor = seen.precursor[rows[first]]
    entry, groups = results.precursors.entry[precursor], results.precursors.protein_groups.take(precursor)
    group = groups.cast(pa.string()).fill_null("").dictionary_encode()
    has_group = np.array([bool(name) for name in group.dictionary.to_pylist()], bool)[group.indices.to_numpy()]
    text = {
        "run": repeated(results.runs[run].name, len(first)),
        "protein_groups": groups,
        "genes": assays.genes.take(entry),
        "sequence": assays.sequence.take(entry),
        "modified_sequence": assays.modified_sequence.take(entry),  # of the first channel that is identified
    }
    values = {"apex_rt_minutes": seen.apex_rt[rows[first]]}
    for name, own_area, own_q in zip(names, area, q, strict=True):
        values |= {f"area_{name}": own_area, f"q_{name}": own_q}
    for name, own_area in zip(names[1:], area[1:], strict=True):
        log2 = values[f"log2_{name}_over_{names[0]}"] = np.log2(own_area / area[0])
        median = _medians(log2, group.indices.to_numpy())
        values[f"protein_log2_{name}_over_{names[0]}"] = np.where(has_group, median, np.nan)
    return pa.table(
        {name: column.cast(pa.string()) for name, column in text.items()}
        | {"charge": assays.charge[entry]}
        | {name: pa.array(column.astype(np.float32), from_pandas=True) for name, column in values.items()}
    )


def _medians(values: np.ndarray, group: np.ndarray) -> np.ndarray:
    """For each row, the median of its group's values that are not NaN."""
    ordered = values[np.lexsort((values, group))]  # NaN comes last
    sizes, count = np.bincount(group), np.bincount(group, ~np.isnan(values)).astype(int)
    start = np.cumsum(sizes) - sizes
    return ((ordered[start + np.maximum(count - 1, 0) // 2] + ordered[start + count // 2]) / 2)[group]
