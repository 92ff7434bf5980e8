"""`osprey-gpu [search]`: from flags and a configuration file to results and a summary."""

import logging
import time
from contextlib import nullcontext
from typing import TYPE_CHECKING

from osprey_gpu.cli.log import be_verbose, is_verbose, without_repeats
from osprey_gpu.cli.process import is_fresh, tuned_for_search
from osprey_gpu.cli.search_parser import parse_arguments
from osprey_gpu.cli.stages import shown_progress
from osprey_gpu.config import Config
from osprey_gpu.configure.build import build_config
from osprey_gpu.configure.options import OPTIONS
from osprey_gpu.configure.template import write_template
from osprey_gpu.version import __version__

if TYPE_CHECKING:
    from osprey_gpu.results.tables import Results

log = logging.getLogger(__name__)


def main(argv: list[str]) -> int:
    arguments = parse_arguments(argv)
    if arguments.generate_config:
        write_template(arguments.generate_config)
        print(f"Wrote {arguments.generate_config}. Edit it, then run: osprey-gpu --config {arguments.generate_config}")
        return 0
    if arguments.verbose:
        be_verbose()
    is_own_process = is_fresh()
    config = build_config({name: getattr(arguments, name, None) for name in OPTIONS}, arguments.config)
    with tuned_for_search(config) if is_own_process else nullcontext():
        run_search(config)
    return 0


def run_search(config: Config) -> "Results | None":
    """Search with progress on standard error, and print the summary on standard output."""
    start = time.perf_counter()
    log.info("osprey-gpu %s, %d thread%s", __version__, config.threads, "s" * (config.threads > 1))
    log.debug("Settings: %s", config)
    from osprey_gpu.cli.summary import summary
    from osprey_gpu.pipeline import run_pipeline
    from osprey_gpu.workers.runs import list_runs

    try:
        with without_repeats(), shown_progress([run.name for run in list_runs(config)]) as progress:
            results = run_pipeline(config, progress)
    except KeyboardInterrupt as stop:
        stop.add_note("The runs that were scored are kept: the same command goes on from there")
        raise
    print(summary(config, results, progress.seconds if is_verbose() else {}, time.perf_counter() - start))
    return results
