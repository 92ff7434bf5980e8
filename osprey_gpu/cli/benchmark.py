"""`osprey-gpu benchmark`: the same search on the GPU and on the CPU, as a Markdown table to send."""

import argparse
import logging
import tempfile
import time
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any

from osprey_gpu.cli.benchmark_agreement import Measurement, compare
from osprey_gpu.cli.log import be_verbose
from osprey_gpu.cli.process import is_fresh, tuned_for_search
from osprey_gpu.cli.search_parser import parse_arguments
from osprey_gpu.cli.stages import shown_progress
from osprey_gpu.config import Config
from osprey_gpu.configure.build import build_config
from osprey_gpu.configure.options import OPTIONS
from osprey_gpu.demo.design import CROWDED
from osprey_gpu.errors import OspreyError

log = logging.getLogger(__name__)

SIMULATED: dict[str, Any] = CROWDED | {"runs": 1, "peptides": 20_000, "mz_range": (400, 900), "gradient_minutes": 20}
_WARM_UP: dict[str, Any] = {"runs": 1, "peptides": 300, "mz_range": (500, 530), "gradient_minutes": 3}

_FILES_WRITTEN = ("report", "html", "proteins", "out_library", "transitions", "fdrbench", "quant_dir")
_REFUSED = ("backend", "output", "no_join", "join_only", "input_scores", "scheduler", "devices", *_FILES_WRITTEN)
_DESCRIPTION = """Search on the GPU and on the CPU with nothing cached, check that the results agree, and print a
Markdown table of the hardware, the stages' times and the detections. It names no file and keeps no result. Without
-i or --config it searches a simulated run. Without a GPU it measures the CPU alone. The exit status is 1 if the
results disagree."""
_EPILOG = """It takes the options of a search (osprey-gpu --help), but for those that choose outputs or machines.
Temporary files go under --work-dir, if given. Example: osprey-gpu benchmark -i run.mzML -l library.tsv > table.md"""


def main(argv: list[str]) -> int:
    is_own_process = is_fresh()
    options, config_file = _parse(argv)
    if options["work_dir"]:
        options["work_dir"].mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix="osprey-benchmark-", dir=options["work_dir"]) as name:
        folder = Path(name)
        is_simulated = not (config_file or options["inputs"] or options["library"] or options.get("fasta"))
        with tuned_for_search(Config(threads=options["threads"] or 2)) if is_own_process else nullcontext():
            if is_simulated:
                log.info("Simulating a run and its library")
                options |= _simulate(folder / "simulated", SIMULATED)
            config = build_config(options | {"output": folder / "results.blib"}, config_file)
            if config.join_only:
                raise OspreyError(f"{config_file} joins stored scores, but a benchmark needs runs: give them with -i")
            return _benchmark(config, folder, is_simulated)


def _parse(argv: list[str]) -> tuple[dict[str, Any], Path | None]:
    argparse.ArgumentParser(
        prog="osprey-gpu benchmark",
        usage="%(prog)s [-i RUN... (-l LIBRARY | --fasta FASTA)] [options]",
        description=_DESCRIPTION,
        epilog=_EPILOG,
        allow_abbrev=False,
    ).parse_known_args(argv)
    if not argv:
        return dict.fromkeys(OPTIONS), None
    arguments = parse_arguments(argv)
    if arguments.verbose:
        be_verbose()
    options = {name: getattr(arguments, name, None) for name in OPTIONS}
    refused = [OPTIONS[name].flags[-1] for name in _REFUSED if options.get(name)]
    refused += ["--generate-config"] * bool(arguments.generate_config)
    if refused:
        raise OspreyError(f"benchmark does not take {refused[0]}: it runs whole searches here, and keeps no result")
    return options, arguments.config


def _benchmark(config: Config, folder: Path, is_simulated: bool) -> int:
    from osprey_gpu import compiled
    from osprey_gpu.backend.select import select_backend
    from osprey_gpu.cli.benchmark_table import markdown

    backends = ["native" if compiled.instruction_sets() else "numpy"]
    try:
        select_backend("cuda")  # compiles the kernels, which a user waits for only once
        backends.append("cuda")
        no_gpu = None
    except OspreyError as error:
        no_gpu = str(error)
        log.warning("measuring the CPU alone, because %s", no_gpu)
    _warm_up(config, folder / "warm-up", backends[0])
    # The GPU goes first: if either search finds the files in the system's cache, it is the CPU's.
    measured = [_measure(config, folder / backend, backend) for backend in reversed(backends)][::-1]
    agreement = None if no_gpu else compare(*measured)
    print(markdown(config, is_simulated, measured, agreement, no_gpu))
    return int(agreement is not None and not agreement.is_close)


def _simulate(folder: Path, design: dict[str, Any]) -> dict[str, Any]:
    from osprey_gpu.demo.synthetic import write_experiment

    folder.mkdir()
    experiment = write_experiment(folder, **design)
    return {"inputs": experiment.runs, "library": experiment.library}


def _warm_up(config: Config, folder: Path, backend: str) -> None:
    """A tiny search, so that neither of the timed ones pays for Python's imports."""
    from osprey_gpu.pipeline import run_pipeline
    from osprey_gpu.progress import Progress

    options = _simulate(folder, _WARM_UP) | {"output": folder / "results.blib", "html": False}
    logging.disable(logging.WARNING)
    try:
        run_pipeline(build_config(options | {"backend": backend, "threads": config.threads}), Progress())
    finally:
        logging.disable(logging.NOTSET)


def _measure(config: Config, folder: Path, backend: str) -> Measurement:
    import numpy as np

    from osprey_gpu.pipeline import run_pipeline

    folder.mkdir()
    own: dict[str, Any] = {"backend": backend, "work_dir": folder, "output": folder / "results.blib"}
    # A configuration file may ask for these.
    own |= dict.fromkeys((*_FILES_WRITTEN, "scheduler")) | {"devices": (), "no_join": False}
    start = time.perf_counter()
    with shown_progress() as progress:
        results = run_pipeline(replace(config, **own), progress)
    seconds = time.perf_counter() - start
    assert results is not None

    entries = results.precursors.entry
    areas = np.zeros(len(entries))
    for observed in map(results.observations, range(len(results.runs))):
        np.add.at(areas, observed.precursor, np.nan_to_num(observed.area))
    sequences, charges = results.assays.modified_sequence.take(entries), results.assays.charge[entries]
    precursors = zip(sequences.to_pylist(), charges.tolist(), strict=True)
    groups = sum(results.protein_groups["passes"].to_pylist())
    return Measurement(backend, progress.seconds, seconds, groups, dict(zip(precursors, areas.tolist(), strict=True)))
