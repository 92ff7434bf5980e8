"""The search as a Python function. The heavy imports wait for its first call."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from osprey_gpu.errors import OspreyError

if TYPE_CHECKING:
    import pyarrow as pa

StrPath = str | PathLike[str]


@dataclass(frozen=True)
class SearchResult:
    """The tables of a search, in memory."""

    precursors: pa.Table
    """A row for each reported precursor and run, with the columns of `--report`."""
    proteins: pa.Table
    """The protein groups that pass, with the columns of the protein table."""
    runs: pa.Table
    """A row for each run: run, precursors, transferred, peptides and warnings."""
    blib: Path


def search(
    inputs: StrPath | Iterable[StrPath] | None = None,
    library: StrPath | None = None,
    output: StrPath | None = None,
    *,
    fasta: StrPath | Iterable[StrPath] | None = None,
    config: StrPath | None = None,
    **options: Any,
) -> SearchResult:
    """Search DIA runs for a FASTA's or a library's peptides, write what the command writes, and return the tables.

    `inputs` are runs, wildcards or folders, and `output` is the blib. With both `library` and `fasta`, the library is
    searched and the FASTA names its proteins. `config` names a YAML file, which the other arguments override.
    `options` are those of docs/configuration.md, such as `run_fdr=0.005` or `variable_mods=["Oxidation@M"]`.
    Raises OspreyError for bad settings or input.
    """
    import pyarrow as pa

    from osprey_gpu.configure.build import build_config
    from osprey_gpu.output.proteins import protein_table
    from osprey_gpu.output.report import report_tables
    from osprey_gpu.pipeline import run_pipeline
    from osprey_gpu.progress import Progress
    from osprey_gpu.results.design import read_design
    from osprey_gpu.results.quantities import quantify_results

    files = {"inputs": inputs, "library": library, "output": output, "fasta": fasta}
    settings = build_config(files | options, None if config is None else Path(config))
    if settings.no_join:
        raise OspreyError("no_join gives no tables to return: run osprey-gpu --no-join")
    results = run_pipeline(settings, Progress())
    assert results is not None
    runs = {
        "run": [run.name for run in results.runs],
        "precursors": [run.precursors for run in results.runs],
        "transferred": [run.transferred for run in results.runs],
        "peptides": [run.peptides for run in results.runs],
        "warnings": pa.array([run.warnings for run in results.runs], pa.list_(pa.string())),
    }
    design = read_design([run.name for run in results.runs], settings.quant_metadata, settings.fraction_marker)
    proteins = protein_table(results, quantify_results(results, design))
    return SearchResult(pa.concat_tables(report_tables(results)), proteins, pa.table(runs), settings.output)
