"""Two quantifications of the same samples compared by their peptides' CVs, with the evidence for the extremes."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq

from osprey_gpu import charts
from osprey_gpu.charts import GREY, PALETTE, Bars, Chart, Html, Line, Mark, Points
from osprey_gpu.charts.markup import INK, tag
from osprey_gpu.errors import InputError, OspreyError
from osprey_gpu.quant import library_assist, outputs, plots, stats
from osprey_gpu.quant.columns import Merged, assign_parts
from osprey_gpu.quant.database import open_database
from osprey_gpu.quant.finished_run import FinishedRun, cells_of
from osprey_gpu.quant.peptide_rollup import impute_zeros
from osprey_gpu.quant.report import Gallery
from osprey_gpu.quant.samples import Samples
from osprey_gpu.quant.settings import LibraryAssist
from osprey_gpu.quant.transitions import Transitions, read_transitions

log = logging.getLogger(__name__)

RANKINGS = ("most_improved", "most_worsened", "highest_cv", "largest_difference")
UNCHANGED = 0.01  # a smaller relative change of a CV is none


@dataclass(frozen=True)
class _Evidence:
    """The second run's transitions in the compared samples, and the library's pattern if it used one."""

    transitions: Transitions
    samples: Samples
    expected: np.ndarray | None
    settings: LibraryAssist


def compare_runs(
    first: Path,
    second: Path,
    output: Path,
    sample_type: str = "reference",
    top_n: int = 100,
    ranking: str = "most_improved",
    save_plots: bool = False,
) -> None:
    runs = [FinishedRun.open(folder) for folder in (first, second)]
    tables = [run.corrected("peptides") for run in runs]
    peptides = sorted(set(tables[0].about[0].to_pylist()) & set(tables[1].about[0].to_pylist()))
    every = runs[1].samples(tables[1].samples)
    samples = every.take(
        np.isin(every.ids, tables[0].samples) & ((every.types == sample_type) | (sample_type == "all"))
    )
    if not peptides or len(samples) < 2:
        shared = f"{len(peptides)} peptides and {len(samples)} samples of type {sample_type}"
        raise OspreyError(f"{first} and {second} share {shared}; CVs need two samples (see --sample-type)")
    stages = {
        f"{number}: {run.provenance.settings.transition_rollup.method}": cells_of(table, peptides, samples.ids)
        for number, (run, table) in enumerate(zip(runs, tables, strict=True), 1)
    }
    old, new = (100 * stats.cv(np.exp2(values)) for values in stages.values())
    gain = 1 - stats.ratio(new, old)
    scores = dict(zip(RANKINGS, (gain, -gain, old, np.abs(old - new)), strict=True))[ranking]
    top = np.argsort(-scores, kind="stable")[: min(top_n, stats.counts(scores))].tolist()
    gallery = Gallery(output.with_name(f"{output.stem}_plots"), save_plots)
    evidence = _evidence(runs[1], every, samples)
    rows = [(peptides[row], old[row], new[row], 100 * gain[row]) for row in top]
    order = f"{ranking.replace('_', ' ').capitalize().replace('cv', 'CV')} first."
    header = ["Peptide", *(f"CV of {name} (%)" for name in stages), "Improvement (%)"]
    parts = [*_overview(stages, old, new, gallery), charts.section("Ranking", order, charts.table(header, rows))]
    for rank, row in enumerate(top, 1):
        figures, fits = _details(peptides[row], {name: values[row] for name, values in stages.items()}, evidence)
        drawn = gallery.grid({f"peptide_{rank:03d}_{number}": figure for number, figure in enumerate(figures, 1)})
        parts.append(charts.section(peptides[row], f"CV {old[row]:.1f}% to {new[row]:.1f}%", drawn, *fits))
    charts.write_page(output, "Comparison of roll-ups", f"{first} and {second}, {len(samples)} samples", parts)
    log.info("Median CV %.1f%% to %.1f%%; wrote %s", stats.median(old), stats.median(new), output)


def _overview(stages: dict[str, np.ndarray], old: np.ndarray, new: np.ndarray, gallery: Gallery) -> Iterator[Html]:
    names, samples = list(stages), next(iter(stages.values())).shape[1]
    medians = {f"median CV of {name}": f"{stats.median(cv):.1f}%" for name, cv in zip(names, (old, new), strict=True)}
    changed = {"improved": (new < old * (1 - UNCHANGED)).sum(), "worsened": (new > old * (1 + UNCHANGED)).sum()}
    yield charts.tiles({"peptides": len(old)} | medians | changed)
    diagonal = [0, np.fmax.reduce([old, new], axis=None)]
    marks: list[Mark] = [Points(old, new), Line(diagonal, diagonal, colour=GREY, dashed=True)]
    figures: dict[str, Chart | Html] = {
        "cv_distribution": plots.plot_cv_distribution(stages, np.ones(samples, bool)),
        "cv_scatter": Chart("Each peptide", marks, *(f"CV of {name} (%)" for name in names)),
    }
    yield charts.section("Variation", "Peptides below the diagonal vary less in the second run.", gallery.grid(figures))


def _evidence(run: FinishedRun, every: Samples, samples: Samples) -> _Evidence:
    path, settings = run.folder / outputs.MERGED, run.provenance.settings
    if not path.is_file():
        raise InputError(path, "there is no such file; the comparison draws its transitions")
    with open_database(path, settings.processing) as database:
        merged = Merged(path, assign_parts({path: pq.read_schema(path).names}, settings.data))
        transitions = read_transitions(database, merged, every.ids, settings.transition_rollup)
    rollup = settings.transition_rollup
    impute_zeros(transitions, rollup.impute_missing)  # over all samples, as the run did
    chosen = replace(transitions, area=transitions.area[:, np.isin(every.ids, samples.ids)])
    fitted = rollup.method == "library_assist"
    expected = library_assist.library_intensities(transitions, rollup.library_assist) if fitted else None
    return _Evidence(chosen, samples, expected, rollup.library_assist)


def _details(peptide: str, values: dict[str, np.ndarray], evidence: _Evidence) -> tuple[list[Chart], list[Html]]:
    """A peptide's charts, and the tables of its library fits."""
    transitions, names = evidence.transitions, evidence.samples.names.tolist()
    rows = np.flatnonzero(transitions.peptide == transitions.peptides.index(peptide).as_py())
    places = np.arange(len(names))
    ions = np.array([name or "total" for name in transitions.names.take(rows).to_pylist()])
    profiles = [Line(places, log2 - stats.median(log2), name) for name, log2 in values.items()]
    traces = [Line(places, np.log2(transitions.area[row]), ion) for row, ion in zip(rows, ions, strict=True)]
    figures = [
        Chart("Corrected abundance", profiles, y_label="log2 from the median", categories=names),
        Chart("Transitions", traces, y_label="log2 area", categories=names),
    ]
    tables = []
    if evidence.expected is not None:
        matched = evidence.expected[rows] > 0
        for charge in np.unique(transitions.charge[rows[matched]]):
            own = matched & (transitions.charge[rows] == charge)
            figure, table = _fit(transitions.area[rows[own]], evidence.expected[rows[own]], ions[own], evidence)
            figures.append(figure)
            tables.append(tag("details", tag("summary", f"Library fit of charge {charge} in each sample"), table))
    return figures, tables


def _fit(area: np.ndarray, expected: np.ndarray, ions: np.ndarray, evidence: _Evidence) -> tuple[Chart, Html]:
    """The sample that the library explains worst as a chart, and every sample as a table."""
    fit, names = library_assist.fit_library(area[None], expected[None], evidence.settings), evidence.samples.names
    predicted, dropped = expected[:, None] * fit.scale, fit.dropped[0]
    worst = int(np.nan_to_num(area / predicted).max(0).argmax())
    marks: list[Mark] = [
        Bars(np.where(dropped[:, worst], np.nan, area[:, worst]), "kept", PALETTE[0]),
        Bars(np.where(dropped[:, worst], area[:, worst], np.nan), "dropped", PALETTE[3]),
        Points(np.arange(len(ions)), predicted[:, worst], "scaled library", INK),
    ]
    steps = [", ".join(ions[np.argsort(order)[(order == 0).sum() :]]) for order in dropped.T]
    quality = library_assist.r_squared(np.where(dropped, np.nan, area), predicted)
    rows = list(zip(names.tolist(), stats.total(area, 0), predicted.sum(0), quality, steps, strict=True))
    table = charts.table(["Sample", "Sum", "Library fit", "R²", "Dropped, in order"], rows)
    return Chart(f"Library fit in {names[worst]}", marks, y_label="Area", categories=ions.tolist()), table
