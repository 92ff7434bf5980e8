"""osprey-gpu plot"""

import argparse
import re
from pathlib import Path

from osprey_gpu.config import available_cores
from osprey_gpu.configure.paths import list_runs
from osprey_gpu.errors import OspreyError


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="osprey-gpu plot",
        description="Draw one peptide's fragment chromatograms and peak boundaries across runs, as an HTML page.",
    )
    add = parser.add_argument
    add("blib", type=Path, help="the results of a search")
    add("peptide", help="a sequence (all its modified forms), or one form, as in 'PEPC[+57.02146]K'")
    add(
        "-i",
        "--input",
        nargs="+",
        action="extend",
        default=[],
        type=Path,
        metavar="RUN",
        help="the runs to draw: files or .d folders, wildcards, or folders of runs "
        "(default: all, from where they were searched or from beside the blib)",
    )
    add("-o", "--output", type=Path, metavar="FILE", help="the page to write (default: PEPTIDE.html)")
    add("--charge", type=int, metavar="Z", help="only this precursor charge (default: all)")
    add("--same-scale", action="store_true", help="give all runs the same intensity axis")
    add("--threads", type=int, default=available_cores(), metavar="N", help="for reading runs (default: all cores)")
    return parser


def main(argv: list[str]) -> int:
    args = _parser().parse_args(argv)
    from osprey_gpu.output.peptide_plot import plot_peptide  # only now, so that --help is quick

    output = args.output or Path(re.sub(r"[^A-Z0-9+-]+", "_", args.peptide.upper()).strip("_") + ".html")
    if output.suffix.lower() not in (".html", ".htm"):
        raise OspreyError(f"{output}: the plot is a web page, so its name must end with .html")
    plot_peptide(
        args.blib,
        args.peptide,
        output,
        mzml=list_runs(args.input),
        charge=args.charge,
        same_scale=args.same_scale,
        threads=max(args.threads, 1),
    )
    print(f"Wrote {output}")
    return 0
