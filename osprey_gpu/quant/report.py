"""The QC report of a quantification: every view before and after correction, for peptides and proteins."""

import logging
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import quote

import numpy as np

from osprey_gpu import charts
from osprey_gpu.charts import Figure, Html
from osprey_gpu.charts.markup import tag
from osprey_gpu.files import atomic_path
from osprey_gpu.quant import plots, retention, stats
from osprey_gpu.quant.finished_run import FinishedRun
from osprey_gpu.quant.samples import Samples
from osprey_gpu.quant.settings import QcReport
from osprey_gpu.quant.validation import CONTROL_TYPES, cvs, validate_correction

log = logging.getLogger(__name__)

TYPE_NAMES = {"reference": "reference", "qc": "QC"}
Levels = dict[str, dict[str, np.ndarray]]  # log2 values by level, then by 'before' and 'after'


@dataclass(frozen=True)
class Gallery:
    """Places charts in a page, and saves them as files if asked to."""

    folder: Path
    save: bool
    embed: bool = True

    def grid(self, figures: Mapping[str, Figure | Html]) -> Html:
        """`figures` by the stems of their files: charts, or the SVG of charts."""
        if self.save or not self.embed:
            for name, figure in figures.items():
                svg = figure if isinstance(figure, Html) else charts.to_svg(figure)
                with atomic_path(self.folder / f"{name}.svg") as temporary:
                    temporary.write_text(svg, encoding="utf-8")
        if self.embed:
            return charts.grid(figures.values())
        return tag("ul", *(tag("li", tag("a", name, href=quote(f"{self.folder.name}/{name}.svg"))) for name in figures))


def write_qc_report(output_dir: Path | str, settings: QcReport | None = None) -> Path:
    """Draw the report from the tables in an output folder, and return its path."""
    run = FinishedRun.open(Path(output_dir))
    settings = settings or run.provenance.settings.qc_report
    corrected = {level: run.corrected(level) for level in ("peptides", "proteins")}
    levels = {level: {"before": run.raw(level, after), "after": after.log2} for level, after in corrected.items()}
    samples, about = run.samples(corrected["peptides"].samples), corrected["peptides"].about
    rt = about["mean_rt"].to_numpy().astype(float) if "mean_rt" in about.column_names else np.array([])
    path = run.folder / settings.filename
    gallery = Gallery(path.parent / "qc_plots", settings.save_plots, settings.embed_plots)
    batches = len(set(samples.batches))
    sizes = {"samples": len(samples), "batch" if batches == 1 else "batches": batches}
    steps = [(step,) for step in run.provenance.texts("method_log")]
    parts = [
        charts.tiles(sizes | {level: len(values.log2) for level, values in corrected.items()}),
        *map(charts.warning, run.provenance.texts("warnings")),
        _controls(levels, samples),
        *(
            charts.section(title, explanation, gallery.grid(figures))
            for key, title, explanation, draw in _views(levels, samples, rt)
            if getattr(settings.plots, key) and (figures := dict(draw))
        ),
        _sample_table(levels, samples),
        charts.section("Processing", "Every setting is in metadata.json.", charts.table(["Step"], steps)),
    ]
    sources = ", ".join(Path(name).name for name in run.provenance.texts("source_files"))
    charts.write_page(path, "Quantification report", sources, parts)
    log.info("Wrote %s", path)
    return path


def _views(levels: Levels, samples: Samples, rt: np.ndarray) -> list[tuple[str, str, str, Iterator[tuple[str, Html]]]]:
    """The key among the settings, the title, the explanation and the charts of each section."""
    return [
        (
            "intensity_distribution",
            "Intensities",
            "Quartiles and the 5th and 95th percentiles of each sample. Proteins are rolled up from corrected "
            "peptides, so 'before' is before their own normalisation and ComBat.",
            _intensities(levels, samples),
        ),
        (
            "pca_comparison",
            "Principal components",
            "After correction the batches should mix, and each kind of control should form one tight cluster.",
            _components(levels, samples),
        ),
        (
            "control_correlation",
            "Correlation of the controls",
            "Pearson correlations of log2 abundances, on one colour scale for before and after.",
            _correlations(levels, samples),
        ),
        (
            "cv_distribution",
            "Variation of the controls",
            "CVs on the linear scale, with their medians.",
            _variation(levels, samples),
        ),
        (
            "rt_correction",
            "Along the gradient",
            "Each line is a sample's median deviation from the mean sample. A line that is not flat shows a bias "
            "that depends on retention time. An RT correction is fitted on the references; QC samples are held out.",
            _gradient(levels["peptides"], samples, rt),
        ),
    ]


def _controls(levels: Levels, samples: Samples) -> Html:
    rows, counts = [], Counter(samples.types.tolist())
    for level, stages in levels.items():
        for kind in (kind for kind in CONTROL_TYPES if counts[kind] > 1):
            before, after = (100 * cvs(values, samples.types == kind) for values in stages.values())
            medians = [float(stats.median(values)) for values in (before, after)]
            rows.append([level, TYPE_NAMES[kind], counts[kind], *medians, int((after < 20).sum())])
    if not rows:
        advice = "Name them in a metadata file, or under sample_annotations in the settings."
        return charts.section("Controls", f"There are no replicated reference or QC samples to check against. {advice}")
    check = validate_correction(levels["peptides"]["before"], levels["peptides"]["after"], samples.types)
    header = ["Level", "Control", "Samples", "Median CV before (%)", "Median CV after (%)", "Under 20% after"]
    explanation = "Replicates of one material: a sound correction lowers the CVs of both kinds alike."
    warnings = (charts.warning(f"Over all corrections of the peptides, {text}.") for text in check.warnings)
    return charts.section("Controls", explanation, charts.table(header, rows), *warnings)


def _intensities(levels: Levels, samples: Samples) -> Iterator[tuple[str, Html]]:
    order = np.argsort(samples.batches, kind="stable")
    names, types = samples.names[order].tolist(), samples.types[order]
    for level, stages in levels.items():
        for stage, values in stages.items():
            title = f"{level.capitalize()} {stage}"
            yield f"intensity_{level}_{stage}", plots.plot_intensity_distribution(values[:, order], names, types, title)


def _components(levels: Levels, samples: Samples) -> Iterator[tuple[str, Html]]:
    views = [
        ("before", "batch", samples.batches),
        ("after", "batch", samples.batches),
        ("after", "type", samples.types),
    ]
    for level, stages in levels.items():
        for stage, kind, groups in views if len(samples) > 2 else []:
            title = f"{level.capitalize()} {stage}, by {kind}"
            yield f"pca_{level}_{stage}_{kind}", plots.plot_pca(stages[stage], samples.names.tolist(), groups, title)


def _correlations(levels: Levels, samples: Samples) -> Iterator[tuple[str, Html]]:
    order = np.lexsort((samples.batches, samples.types))
    order = order[np.isin(samples.types[order], CONTROL_TYPES)]
    if len(order) < 2:
        return
    views = [("peptides", "before"), ("peptides", "after"), ("proteins", "after")]
    matrices = [levels[level][stage][:, order] for level, stage in views]
    lowest = float(np.fmin.reduce([plots.sample_correlations(matrix) for matrix in matrices], axis=None))
    for (level, stage), matrix in zip(views, matrices, strict=True):
        names, title = samples.names[order].tolist(), f"{level.capitalize()} {stage}"
        yield f"correlation_{level}_{stage}", plots.plot_sample_correlation_matrix(matrix, names, title, lowest)


def _variation(levels: Levels, samples: Samples) -> Iterator[tuple[str, Html]]:
    for level, stages in levels.items():
        for kind in CONTROL_TYPES:
            if (chosen := samples.types == kind).sum() > 1:
                title = f"{level.capitalize()} in {TYPE_NAMES[kind]} samples"
                yield f"cv_{level}_{kind}", plots.plot_cv_distribution(stages, chosen, title)


def _gradient(stages: dict[str, np.ndarray], samples: Samples, rt: np.ndarray) -> Iterator[tuple[str, Html]]:
    if stats.counts(rt) < 2 * retention.MIN_PEPTIDES or len(samples) < 2:
        return
    curves = [plots.rt_deviations(values, rt)[1] for values in stages.values()]
    reach = 1.05 * float(np.fmax.reduce(np.abs(curves), axis=None))
    for stage, values in stages.items():
        yield f"rt_{stage}", plots.plot_rt_deviation(values, rt, samples.types, f"Peptides {stage}", reach)


def _sample_table(levels: Levels, samples: Samples) -> Html:
    before, after = (stats.median(values, 0) for values in levels["peptides"].values())
    found = (stats.counts(levels[level]["after"], 0) for level in levels)
    columns = [samples.names, samples.types, samples.batches, *found, before, after]
    header = ["Sample", "Type", "Batch", "Peptides", "Proteins", "Median log2 before", "Median log2 after"]
    rows = list(zip(*(column.tolist() for column in columns), strict=True))
    return charts.section(
        "Samples", "Counts are of values in the tables, imputed ones too.", charts.table(header, rows)
    )
