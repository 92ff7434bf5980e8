"""The search report's section on what each run detected."""

import numpy as np

from osprey_gpu import charts
from osprey_gpu.charts import Chart, Html
from osprey_gpu.output.html_axis import InjectionAxis
from osprey_gpu.results.quantities import SampleQuantities
from osprey_gpu.results.tables import Results


def detections_section(results: Results, quantities: SampleQuantities) -> Html:
    runs = InjectionAxis.of_runs(quantities.design, results.runs)
    precursors = np.array([run.precursors for run in results.runs])
    transferred = np.array([run.transferred for run in results.runs])
    proteins = values_per_sample(quantities.proteins)
    figures: list[Chart] = []
    if len(results.runs) > 1:
        samples = InjectionAxis.of_samples(quantities.design)
        percent_transferred = 100 * transferred / np.where(precursors > 0, precursors, np.nan)
        figures = [
            runs.chart("Precursors per run", precursors, "Precursors", (0, 1)),
            samples.chart("Protein groups per sample", proteins, "Groups with a quantity", (0, 1)),
            runs.chart("Transferred precursors", percent_transferred, "% of the run's precursors", (0, 10)),
        ]
    columns = {
        "Run": runs.names.tolist(),
        "Condition": runs.conditions.tolist(),
        "Batch": quantities.design.batches[quantities.design.sample_of_run].tolist(),
        "Precursors": precursors.tolist(),
        "Of them transferred": transferred.tolist(),
        "Peptides": [run.peptides for run in results.runs],
        "Protein groups in its sample": proteins[quantities.design.sample_of_run].tolist(),
        "Warnings": [" · ".join(run.warnings) for run in results.runs],
    }
    columns = {name: cells for name, cells in columns.items() if any(cell != "" for cell in cells)}
    rows = [[cells[run] for cells in columns.values()] for run in runs.order]
    explanation = "A precursor passes in the run on its own, or is transferred: with help from other runs or charges."
    return charts.section("Detections", explanation, charts.grid(figures), charts.table(list(columns), rows))


def values_per_sample(log2: np.ndarray) -> np.ndarray:
    """A column at a time, which needs no second matrix."""
    return np.array([np.count_nonzero(~np.isnan(column)) for column in log2.T])
