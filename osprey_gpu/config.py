"""Every setting of a search, as one frozen value. `osprey_gpu.configure` builds and checks it."""

import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from osprey_gpu.engine.settings import SearchSettings
from osprey_gpu.fasta.settings import DigestSettings
from osprey_gpu.library.settings import LibrarySettings


def available_cores() -> int:
    """The cores that this process may use, which under SLURM or taskset is fewer than the machine has."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@dataclass(frozen=True)
class Config:
    library: Path | None = None  # None: the digest of `fasta` is searched
    inputs: tuple[Path, ...] = ()  # runs; empty with join_only
    search: SearchSettings = field(default_factory=SearchSettings)
    library_settings: LibrarySettings = field(default_factory=LibrarySettings)
    fasta: tuple[Path, ...] = ()  # with a library, they give it its proteins and genes
    digest: DigestSettings = field(default_factory=DigestSettings)
    site_mods: tuple[str, ...] | None = None  # that are localised; None: the variable ones
    channels: tuple[str, ...] | None = None  # as `labels.scheme.read_scheme` reads them; None: the library's own

    # Outputs. None: not written.
    output: Path = Path("results.blib")
    report: Path | None = None
    html: Path | None = None
    proteins: Path | None = None
    sites: Path | None = None  # written only if the results have sites
    ratios: Path | None = None  # written only if they have channels
    out_library: Path | None = None  # the empirical library
    transitions: Path | None = None  # always set when quant_dir is
    fdrbench: Path | None = None
    fdrbench_per_run: bool = False
    write_pin: bool = False
    elution_model: Literal["none", "gaussian", "egh"] = "none"  # adds columns to the report
    quant_dir: Path | None = None
    quant_config: Path | None = None
    quant_metadata: tuple[Path, ...] = ()
    impute: bool = False
    fraction_marker: str | None = None  # a run's sample is its name up to this

    # Error control
    fdr_method: Literal["auto", "percolator", "simple", "mokapot"] = "auto"
    fdr_level: Literal["precursor", "peptide", "protein", "both"] = "precursor"
    run_fdr: float = 0.01
    experiment_fdr: float = 0.01
    protein_fdr: float = 0.01
    shared_peptides: Literal["all", "razor", "unique"] = "all"
    entrapment: bool = False  # search a shuffled twin of each target too, to measure the false share
    reconciliation: bool = True
    consensus_fdr: float = 0.01  # run-level q-value up to which a detection votes on a consensus RT

    # Caches and the split between scoring and joining
    work_dir: Path | None = None  # None: beside each run
    no_join: bool = False
    join_only: bool = False
    input_scores: tuple[Path, ...] = ()  # files: a folder has already been listed
    parquet_compression: Literal["zstd", "snappy"] = "zstd"

    # Machines
    backend: Literal["auto", "cuda", "native", "numpy"] = "auto"
    threads: int = field(default_factory=available_cores)  # at least 1
    scheduler: str | None = None
    devices: tuple[int, ...] = ()

    trace_peptides: tuple[str, ...] = ()

    @property
    def seed(self) -> int:
        return self.search.seed
