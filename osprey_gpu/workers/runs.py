"""The runs of an experiment, and where the files of each are kept."""

from dataclasses import dataclass
from pathlib import Path

from osprey_gpu.config import Config
from osprey_gpu.spectra.sniff import run_name

SCORES_SUFFIX = ".scores.parquet"
CACHE_FOLDER = "osprey-gpu-cache"


@dataclass(frozen=True)
class RunFiles:
    """Paths are absolute, since a worker on another machine has another current folder."""

    name: str
    spectra: Path | None  # the run itself; None if a join cannot reach it
    scores: Path
    cache_folder: Path  # for what depends on the other runs too

    @property
    def calibration(self) -> Path:
        return self.scores.with_name(f"{self.name}.calibration.json")

    @property
    def first_pass(self) -> Path:
        return self.cache_folder / f"{self.name}.first-pass.npz"

    @property
    def second_pass(self) -> Path:
        return self.cache_folder / f"{self.name}.second-pass.npz"


def cache_folder(config: Config) -> Path:
    return (config.work_dir or config.output.parent).absolute() / CACHE_FOLDER


def list_runs(config: Config) -> list[RunFiles]:
    """The runs by name, so that the order of the inputs changes nothing."""
    cache = cache_folder(config)
    scores = config.input_scores if config.join_only else ()
    runs = [RunFiles(path.name.removesuffix(SCORES_SUFFIX), None, path.absolute(), cache) for path in scores]
    for path in config.inputs:
        name, folder = run_name(path), (config.work_dir or path.parent).absolute()
        runs.append(RunFiles(name, path.absolute(), folder / f"{name}{SCORES_SUFFIX}", cache))
    return sorted(runs, key=lambda run: run.name)
