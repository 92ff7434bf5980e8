"""The search report: one page that shows whether a search went well. It stays small for any number of runs.

A section is a function that returns or yields its markup; `write_html` lists them in the order of the page.
"""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow.compute as pc

from osprey_gpu import charts
from osprey_gpu.charts import Bars, Chart, Histogram, Html, grid, section
from osprey_gpu.output.fragments import fragment_names
from osprey_gpu.output.html_calibration import calibration_section
from osprey_gpu.output.html_detections import detections_section
from osprey_gpu.output.html_entrapment import entrapment_section
from osprey_gpu.output.html_peaks import drift_section, follow_peaks, peaks_section
from osprey_gpu.output.html_quantities import quantities_section
from osprey_gpu.output.report import EVIDENCE_NAMES
from osprey_gpu.output.traces import ion_label, trace_chart
from osprey_gpu.results.diagnosis import grouped_warnings
from osprey_gpu.results.quantities import SampleQuantities, quantify_results
from osprey_gpu.results.tables import Diagnostics, Observations, Results

MAX_WARNINGS = 10
MAX_WEIGHTS = 40
MAX_CHROMATOGRAMS = 6
MAX_PROTEINS = 10


def write_html(results: Results, path: Path, quantities: SampleQuantities | None = None) -> None:
    """Without `quantities`, every run is a sample and there are no conditions."""
    quantities = quantities or quantify_results(results)
    peaks = follow_peaks(results)
    sections = [
        detections_section(results, quantities),
        *entrapment_section(results.entrapment),
        *quantities_section(quantities),
        *drift_section(results.runs, peaks, quantities.design),
        calibration_section(results.runs),
        _scores(results.diagnostics),
        *peaks_section(peaks),
        *_chromatograms(results),
        *_proteins(results),
    ]
    subtitle = (
        f"Precursors are reported at {_percent(results.experiment_fdr)} FDR in the experiment, "
        f"and counted in a run at {_percent(results.run_fdr)} FDR in that run."
    )
    charts.write_page(path, "Search report", subtitle, [_headline(results), *_warnings(results), *sections])


def _percent(share: float) -> str:
    return f"{100 * share:g}%"


def _headline(results: Results) -> Html:
    entry = results.precursors.entry
    return charts.tiles(
        {
            "run" if len(results.runs) == 1 else "runs": len(results.runs),
            "precursors": len(entry),
            "peptides": np.count_nonzero(np.bincount(results.assays.peptide[entry])),
            "protein groups": pc.sum(results.protein_groups["passes"]).as_py() or 0,
            "precursors searched": results.searched_precursors,
        }
    )


def _warnings(results: Results) -> Iterator[Html]:
    if not len(results.precursors.entry):
        yield charts.warning("Nothing passes the FDR.")
    yield from (charts.warning(error.warning) for error in results.entrapment if error.exceeds_claim)
    of_runs = grouped_warnings([run.name for run in results.runs], [run.warnings for run in results.runs])
    yield from map(charts.warning, of_runs[:MAX_WARNINGS])
    if len(of_runs) > MAX_WARNINGS:
        yield charts.warning(f"There are {len(of_runs) - MAX_WARNINGS:,} more warnings: see the table of runs.")


def _scores(diagnostics: Diagnostics) -> Html:
    figures = [_score_chart("Target and decoy scores", diagnostics, -np.inf, columns=1)]
    if len(diagnostics.decoy_scores):  # most of a large library is absent, and its hump would hide the detections
        lowest = float(np.percentile(diagnostics.decoy_scores, 99, method="lower"))
        figures.append(_score_chart("Scores from the top 1% of decoys upwards", diagnostics, lowest, columns=2))
    if weights := diagnostics.feature_weights:
        names = sorted(weights, key=lambda name: -abs(weights[name]))[:MAX_WEIGHTS]
        choice = f", the largest {len(names)} of {len(weights)}" if len(weights) > len(names) else ""
        bars = [Bars([weights[name] for name in names])]
        figures.append(Chart(f"Feature weights{choice}", bars, "", "Weight", categories=names, columns=3, height=140))
    explanation = f"Classifier: {diagnostics.classifier}. The decoys should match the targets' low-scoring hump."
    return section("Scores", explanation, grid(figures))


def _score_chart(title: str, diagnostics: Diagnostics, lowest: float, columns: int) -> Chart:
    kinds = {"targets": diagnostics.target_scores, "decoys": diagnostics.decoy_scores}
    kinds = {name: scores[np.isfinite(scores) & (scores >= lowest)].astype(float) for name, scores in kinds.items()}
    bins = np.histogram_bin_edges(np.concatenate(list(kinds.values())), 60)
    histograms = [Histogram(scores, name, bins=bins) for name, scores in kinds.items()]
    return Chart(title, histograms, "Score", "Precursors (a sample)", columns=columns)


def _chromatograms(results: Results) -> Iterator[Html]:
    assays, figures = results.assays, []
    for run, traces in results.diagnostics.chromatograms[:MAX_CHROMATOGRAMS]:
        entry = traces.entry
        slots = np.flatnonzero(assays.fragment_mz[entry] > 0)
        names = fragment_names(assays, np.full(len(slots), entry), slots).to_pylist()
        labels = list(map(ion_label, names, assays.fragment_charge[entry].tolist()))
        boundaries, caption = _peak_of(results, results.observations(run), entry)
        title = f"{assays.modified_sequence[entry].as_py()} {assays.charge[entry]}+"
        figure = trace_chart(title, traces.rt_minutes, traces.intensity, labels, boundaries)
        figures.append(charts.captioned(figure, f"{results.runs[run].name}: {caption}"))
    if figures:
        explanation = "Fragment traces, with the reported boundaries shaded. osprey-gpu plot draws any other peptide."
        yield section("Example chromatograms", explanation, grid(figures))


def _peak_of(results: Results, seen: Observations, entry: int) -> tuple[tuple[float, float] | None, str]:
    rows = np.flatnonzero(results.precursors.entry[seen.precursor] == entry)
    if not len(rows):
        return None, "not reported"
    row = rows[0]
    caption = f"{EVIDENCE_NAMES[seen.evidence[row]]}, q = {seen.precursor_q[row]:.2g}"
    return (float(seen.start_rt[row]), float(seen.end_rt[row])), caption


def _proteins(results: Results) -> Iterator[Html]:
    groups = results.protein_groups.filter(results.protein_groups["passes"])
    if len(groups):
        best = groups.sort_by([("peptides", "descending"), ("score", "descending")]).slice(0, MAX_PROTEINS)
        columns = (best[name].to_pylist() for name in ("accessions", "genes", "peptides", "unique_peptides", "q_value"))
        table = charts.table(
            ["Accessions", "Genes", "Peptides", "Unique peptides", "q-value"], list(zip(*columns, strict=True))
        )
        yield section("Proteins", "The groups with the most peptides.", table)
