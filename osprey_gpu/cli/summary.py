"""The closing summary of a search: counts, the files written and, if asked for, the time of each stage."""

from collections.abc import Mapping, Sequence

import numpy as np

from osprey_gpu.cli.stages import duration
from osprey_gpu.config import Config
from osprey_gpu.entrapment.estimates import HEADINGS
from osprey_gpu.results.tables import Results


def summary(config: Config, results: Results | None, stage_seconds: Mapping[str, float], seconds: float) -> str:
    """Without `stage_seconds` there is no table of stages."""
    times = _times(stage_seconds, seconds) if stage_seconds else []
    if results is None:
        place = f"in {config.work_dir}" if config.work_dir else "beside each run"
        parts = [times, [f"The scores are {place}. Next: --join-only --input-scores FOLDER"]]
    else:
        parts = [
            _runs(results) + _experiment(config, results),
            _entrapment(results),
            times,
            _files(config, results, seconds),
        ]
    return "\n" + "\n\n".join("\n".join(lines) for lines in parts if lines)


def _runs(results: Results) -> list[str]:
    header = (f"Runs, at {100 * results.run_fdr:g}% FDR", "precursors", "transferred", "peptides")
    rows = [
        (f"  {run.name}", f"{run.precursors:,}", f"{run.transferred:,}", f"{run.peptides:,}") for run in results.runs
    ]
    marks = ["", *("  ! see the warning above" if run.warnings else "" for run in results.runs)]
    return [line + mark for line, mark in zip(_aligned([header, *rows]), marks, strict=True)]


def _experiment(config: Config, results: Results) -> list[str]:
    entries = results.precursors.entry
    peptides = np.count_nonzero(np.bincount(results.assays.peptide[entries]))
    groups = sum(results.protein_groups["passes"].to_pylist())
    return [
        f"Experiment: {len(entries):,} precursors and {peptides:,} peptides at {100 * results.experiment_fdr:g}% FDR; "
        f"{groups:,} protein groups at {100 * config.protein_fdr:g}% FDR",
        *_too_few_groups(config, results, groups),
    ]


def _too_few_groups(config: Config, results: Results, passing: int) -> list[str]:
    """A q-value is (decoys + 1) / targets, so a short list cannot pass however good it is."""
    found = len(results.protein_groups)
    if passing or not found:
        return []
    at_five_percent = np.count_nonzero(results.protein_groups["q_value"].to_numpy() <= 0.05)
    return [
        f"  ! {found:,} protein groups are too few for decoys to vouch for {100 * config.protein_fdr:g}%; "
        f"{at_five_percent:,} pass with --protein-fdr 0.05"
    ]


def _entrapment(results: Results) -> list[str]:
    rows = [(f"  {name}", *cells) for name, *cells in (error.cells() for error in results.entrapment)]
    return _aligned([("False share, by entrapment", *HEADINGS), *rows]) if rows else []


def _times(stage_seconds: Mapping[str, float], seconds: float) -> list[str]:
    rows = [(f"  {name}", f"{spent:.1f}") for name, spent in stage_seconds.items()]
    lines = _aligned([("Stages", "seconds"), *rows, ("  whole search", f"{seconds:.1f}")])
    if sum(stage_seconds.values()) > seconds + 0.1:
        lines[-1] += "  (stages overlap)"
    return lines


def _files(config: Config, results: Results, seconds: float) -> list[str]:
    files = {
        "for Skyline": config.output,
        "precursors": config.report,
        "proteins": config.proteins,
        "sites": config.sites if results.sites else None,
        "ratios": config.ratios if results.channels else None,
        "library": config.out_library,
        "transitions": config.transitions,
        "for FDRBench": config.fdrbench,
        "quantities": config.quant_dir,
        "plots": config.html,
    }
    written = (f"  {title:<14}{path}" for title, path in files.items() if path and path.exists())
    return [f"Written, after {duration(seconds)}", *written]


def _aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    """The first column to the left, the numbers to the right."""
    first, *others = (max(map(len, column)) for column in zip(*rows, strict=True))
    return ["  ".join([name.ljust(first), *map(str.rjust, cells, others)]) for name, *cells in rows]
