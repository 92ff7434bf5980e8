"""The report: a row for every reported precursor in every run that has a peak for it."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa

from osprey_gpu.experiment.evidence import Evidence
from osprey_gpu.experiment.profiles import PROFILE_COLUMNS
from osprey_gpu.output.sites import site_columns
from osprey_gpu.output.tables import coded, repeated, write_table
from osprey_gpu.results.tables import Observations, Results

EVIDENCE_NAMES = tuple(evidence.name.lower() for evidence in Evidence)


def report_tables(results: Results) -> Iterator[pa.Table]:
    """One table for each run."""
    for number, run in enumerate(results.runs):
        yield _run_table(results, run.name, results.observations(number))


def write_report(results: Results, path: Path) -> None:
    """Parquet, CSV or TSV, by the extension."""
    write_table(report_tables(results), path)


def _run_table(results: Results, run_name: str, seen: Observations) -> pa.Table:
    assays, precursors, rows = results.assays, results.precursors, seen.precursor
    entry = precursors.entry[rows]
    text = {
        "run": repeated(run_name, len(rows)),
        "modified_sequence": assays.modified_sequence.take(entry),
        "sequence": assays.sequence.take(entry),
        "proteins": assays.proteins.take(entry),
        "genes": assays.genes.take(entry),
        "protein_groups": precursors.protein_groups.take(rows),
        "evidence": coded(seen.evidence, EVIDENCE_NAMES),
    }
    measures = {
        "apex_rt_minutes": seen.apex_rt,
        "start_rt_minutes": seen.start_rt,
        "end_rt_minutes": seen.end_rt,
        "apex_intensity": seen.apex_intensity,
        "area_intensity_minutes": seen.area,
        "run_score": seen.score,
        "run_precursor_q": seen.precursor_q,
        "run_peptide_q": seen.peptide_q,
        "run_pep": seen.pep,
        "peptidoform_q": seen.peptidoform_q,
        "experiment_score": precursors.score[rows],
        "experiment_precursor_q": precursors.precursor_q[rows],
        "experiment_peptide_q": precursors.peptide_q[rows],
        "experiment_protein_q": precursors.protein_q[rows],
        "experiment_pep": precursors.pep[rows],
        "quantity_quality": seen.quality,
        "ms1_area_intensity_minutes": seen.ms1_area,
        "faims_volts": np.where(seen.faims_volts != 0, seen.faims_volts, np.nan),
        "mobility_inverse_k0": np.where(seen.mobility > 0, seen.mobility, np.nan),
    }
    if seen.profile is not None and seen.profile.shape[1]:
        measures |= {f"model_{name}": column for name, column in zip(PROFILE_COLUMNS, seen.profile.T, strict=True)}
        measures["model_area_intensity_minutes"] = seen.area * measures.pop("model_area_factor")
    forms = site_columns(results, seen) if results.sites else {}
    if results.channels and seen.channel_q is not None:
        names = (*results.channels.names, "")
        forms["channel"] = coded(results.channels.channel[entry] % len(names), names).cast(pa.string())
        measures["run_channel_q"] = seen.channel_q
    return pa.table(
        {name: column.cast(pa.string()) for name, column in text.items()}
        | {"charge": assays.charge[entry], "precursor_mz": assays.precursor_mz[entry].round(6)}
        | {name: pa.array(values.astype("float32"), from_pandas=True) for name, values in measures.items()}
        | forms
    )
