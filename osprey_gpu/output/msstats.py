"""The long table that MSstats' `dataProcess` takes, with a feature for each precursor."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa

from osprey_gpu.output.labels import Labels
from osprey_gpu.output.tables import repeated, write_table
from osprey_gpu.results.design import Design
from osprey_gpu.results.measurements import Measurements

NO_CONDITION = "unspecified"  # MSstats stops at an empty one


def write_msstats(measurements: Measurements, labels: Labels, design: Design, left_out: np.ndarray, path: Path) -> None:
    """Not normalised: MSstats does that, and adds the missing rows. `left_out` marks samples that would upset it."""
    write_table(_run_tables(measurements, labels, design, left_out), path)


def _run_tables(measurements: Measurements, labels: Labels, design: Design, left_out: np.ndarray) -> Iterator[pa.Table]:
    results = measurements.results
    fraction_number = np.unique(design.fraction_of_run, return_inverse=True)[1] + 1
    for number, (run, sample) in enumerate(zip(results.runs, design.sample_of_run, strict=True)):
        seen = results.observations(number)
        quantity = measurements.quantities(seen)
        rows = np.flatnonzero(~np.isnan(quantity) & labels.counts_for_group[seen.precursor] & ~left_out[sample])
        named = labels.table.take(seen.precursor[rows])
        constant = {
            "FragmentIon": "NA",
            "ProductCharge": "NA",
            "IsotopeLabelType": "L",
            "Condition": design.conditions[sample] or NO_CONDITION,
            "BioReplicate": design.replicates[sample],
            "Run": run.name,
            "Fraction": str(fraction_number[number]),
        }
        yield pa.table(
            {
                "ProteinName": named["Protein.Group"],
                "PeptideSequence": named["Modified.Sequence"],
                "PrecursorCharge": named["Precursor.Charge"],
                **{name: repeated(text, len(rows)) for name, text in constant.items()},
                "Intensity": quantity[rows],
            }
        )
