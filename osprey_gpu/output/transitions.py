"""Fragment areas with the column names and units of a Skyline transition report, for roll-ups to peptides."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa

from osprey_gpu.output.fragments import fragment_names
from osprey_gpu.output.report import EVIDENCE_NAMES
from osprey_gpu.output.tables import coded, repeated, write_table
from osprey_gpu.results.design import Design, read_design
from osprey_gpu.results.measurements import QUALITY, QUANTITY, SECONDS_PER_MINUTE, Measurements
from osprey_gpu.results.tables import Results


def write_transitions(results: Results, path: Path, design: Design | None = None) -> None:
    """A run's replicate is its sample in the `design`, or else its own name."""
    write_table(_transition_tables(results, design or read_design([run.name for run in results.runs])), path)


def _transition_tables(results: Results, design: Design) -> Iterator[pa.Table]:
    measurements = Measurements(results)
    assays, entries = results.assays, results.precursors.entry
    accessions = assays.proteins.take(entries)
    by_precursor = {
        "Protein": accessions,
        "Protein Accession": accessions,
        "Protein Gene": assays.genes.take(entries),
        "Peptide": assays.sequence.take(entries),
        "Peptide Modified Sequence": assays.modified_sequence.take(entries),
    }
    by_precursor = {name: text.cast(pa.string()).dictionary_encode() for name, text in by_precursor.items()}
    for number, run in enumerate(results.runs):
        replicate = design.names[design.sample_of_run[number]]
        seen = results.observations(number)
        row, slot = np.nonzero(assays.fragment_mz[entries[seen.precursor]] > 0)
        precursor = seen.precursor[row]
        entry = entries[precursor]
        yield pa.table(
            {name: text.take(precursor) for name, text in by_precursor.items()}
            | {
                "Precursor Charge": assays.charge[entry].astype(np.int32),
                "Precursor Mz": assays.precursor_mz[entry],
                "Fragment Ion": fragment_names(assays, entry, slot),
                "Product Charge": assays.fragment_charge[entry, slot].astype(np.int32),
                "Product Mz": assays.fragment_mz[entry, slot],
                "Library Intensity": assays.fragment_intensity[entry, slot],
                "Replicate Name": repeated(replicate, len(row)),
                "File Name": repeated(run.path.name, len(row)),
                "Area": seen.fragment_area[row, slot].astype(np.float64) * SECONDS_PER_MINUTE,
                "Shape Correlation": seen.fragment_correlation[row, slot].astype(np.float32),
                "Retention Time": seen.apex_rt[row].astype(np.float32),
                "Start Time": seen.start_rt[row].astype(np.float32),
                "End Time": seen.end_rt[row].astype(np.float32),
                "Detection Q Value": seen.precursor_q[row].astype(np.float32),
                "Evidence": coded(seen.evidence[row], EVIDENCE_NAMES),
                QUANTITY: pa.array(measurements.quantities(seen)[row], from_pandas=True),
                QUALITY: seen.quality[row].astype(np.float32),
            }
        )
