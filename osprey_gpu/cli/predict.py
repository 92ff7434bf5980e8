"""`osprey-gpu predict`: a FASTA's digest as a predicted spectral library."""

import argparse
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from osprey_gpu.cli.search_parser import add_options
from osprey_gpu.cli.stages import shown_progress
from osprey_gpu.config import Config, available_cores
from osprey_gpu.configure.digest import digest_settings
from osprey_gpu.configure.options import GROUPS, OPTIONS
from osprey_gpu.errors import InputError
from osprey_gpu.progress import Advance

if TYPE_CHECKING:
    from osprey_gpu.catalogue.table import AssayTable
    from osprey_gpu.engine.sources import AssaySource

BLOCK_PRECURSORS = 1 << 16  # in memory at once, with their text


def main(argv: list[str]) -> int:
    config, output = _parse(argv)
    from osprey_gpu.library.write import check_library_name, write_library
    from osprey_gpu.workers.worker import Worker

    check_library_name(output)
    if output.exists() and any(path.exists() and output.samefile(path) for path in config.fasta):
        raise InputError(output, "--output would overwrite an input")
    with shown_progress() as progress, Worker(config, progress) as worker:
        source = worker.source()
        with progress.stage("predict", output.name) as advance:
            written = write_library(_predicted_blocks(source, advance), output)
    print(f"Wrote {written:,} precursors to {output}")
    return 0


def _parse(argv: list[str]) -> tuple[Config, Path]:
    parser = argparse.ArgumentParser(
        prog="osprey-gpu predict",
        usage="%(prog)s --fasta FASTA... -o LIBRARY [options]",
        description="Digest proteins, predict each precursor's fragments, retention time (iRT) and ion mobility, and "
        "write them as a library that osprey-gpu and DIA-NN read. A search needs no such library: give it the FASTA.",
        allow_abbrev=False,
    )
    parser.add_argument("--fasta", type=Path, nargs="+", action="extend", required=True, help="the proteins")
    parser.add_argument("-o", "--output", type=Path, required=True, metavar="LIBRARY", help=".parquet or .tsv")
    add_options(parser, "digest", GROUPS["digest"])
    add_options(parser, "machines", (OPTIONS["backend"], OPTIONS["threads"]))
    arguments = parser.parse_args(argv)
    given = {name: value for name, value in vars(arguments).items() if value is not None}
    config = Config(
        fasta=tuple(arguments.fasta),
        digest=digest_settings(given),
        backend=given.get("backend", "auto"),
        threads=arguments.threads or available_cores(),
    )
    return config, arguments.output


def _predicted_blocks(source: "AssaySource", advance: Advance) -> Iterator["AssayTable"]:
    """The targets alone: a search makes its own decoys."""
    import numpy as np

    from osprey_gpu.catalogue.table import assay_table
    from osprey_gpu.engine.calibrate import PREDICTED_MZ_RANGE

    targets = source.catalogue.targets
    for first in range(0, targets, BLOCK_PRECURSORS):
        advance(first / targets)
        entries = np.arange(first, min(first + BLOCK_PRECURSORS, targets), dtype=np.int32)
        fragments = source.fragments(entries, PREDICTED_MZ_RANGE)
        yield assay_table(source.catalogue, entries, fragments, source.times(entries), source.mobilities(entries))
