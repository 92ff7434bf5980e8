"""`osprey-gpu quant`: peptide and protein quantities, with skyline-prism's commands and flags."""

import argparse
import sys
from dataclasses import replace
from pathlib import Path

from osprey_gpu.cli.log import be_verbose
from osprey_gpu.configure.template import write_settings
from osprey_gpu.errors import InputError, OspreyError
from osprey_gpu.quant import outputs
from osprey_gpu.quant.compare import RANKINGS, compare_runs
from osprey_gpu.quant.config_file import config_template, load_settings
from osprey_gpu.quant.finished_run import FinishedRun
from osprey_gpu.quant.pipeline import quantify, write_merged
from osprey_gpu.quant.provenance import read_provenance
from osprey_gpu.quant.report import write_qc_report
from osprey_gpu.quant.settings import QuantSettings

REPORTS = "Skyline transition reports (CSV, TSV, Parquet) or a search's transitions table; each file is a batch"


def main(argv: list[str]) -> int:
    parser = _parser()
    if argv and argv[0] in ("-i", "--input", "-o", "--output-dir"):
        parser.error("a command comes first, as in: osprey-gpu quant run -i FILE -o DIR")
    arguments = parser.parse_args(_attach_patterns(argv))
    if arguments.verbose:
        be_verbose()
    arguments.act(arguments)
    return 0


def _attach_patterns(argv: list[str]) -> list[str]:
    """argparse would take a pattern such as -Pool_ for an option, unless it is written as --flag=-Pool_."""
    words: list[str] = []
    flag = ""
    for word in argv:
        if word.startswith("--") or word in ("-i", "-o", "-c", "-m", "-v", "-h"):
            flag = word if word in ("--reference-pattern", "--qc-pattern") else ""
        elif flag:
            words = words[:-1] if words[-1] == flag else words
            word = f"{flag}={word}"
        words.append(word)
    return words


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser("osprey-gpu quant", description="From transition areas to protein quantities.")
    parser.add_argument("-v", "--verbose", action="store_true", help="log more")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    def command(name: str, act: object, text: str) -> argparse.ArgumentParser:
        added = commands.add_parser(name, help=text, description=f"{text[0].upper()}{text[1:]}.")
        added.add_argument("-v", "--verbose", action="store_true", default=argparse.SUPPRESS, help="log more")
        added.set_defaults(act=act)
        return added

    run = command("run", _run, "roll up, normalise and correct; write the tables and the report").add_argument
    run("-i", "--input", nargs="+", action="extend", type=Path, metavar="FILE", help=REPORTS)
    run("-o", "--output-dir", required=True, type=Path, metavar="DIR", help="where the results go")
    run("-c", "--config", type=Path, metavar="YAML", help="settings; see config-template")
    run("-m", "--metadata", nargs="+", action="extend", type=Path, metavar="FILE", help="sample types and batches")
    for kind, example in (("reference", "-Pool_"), ("qc", "-QC_")):
        text = f"parts of the names of {kind} samples, such as {example}"
        run(f"--{kind}-pattern", nargs="+", action="extend", metavar="TEXT", help=text)
    run("--from-provenance", type=Path, metavar="JSON", help="repeat the run of this metadata.json; -i, -m and -c win")
    run("--force-reprocess", action="store_true", help="merge the reports again even if they have not changed")

    merge = command("merge", _merge, "merge reports into one sorted Parquet file").add_argument
    merge("reports", nargs="+", type=Path, help=REPORTS)
    merge("-o", "--output", required=True, type=Path, metavar="PARQUET", help="the merged file")
    merge("-m", "--metadata", nargs="+", default=[], type=Path, metavar="FILE", help="sample types and batches to add")
    merge(
        "--no-partition", action="store_true", help="accepted for skyline-prism's sake: the output is always one file"
    )

    qc = command("qc", _qc, "draw the report again from an output folder").add_argument
    qc("-d", "--dir", required=True, type=Path, help="the output folder of a run")
    qc("-o", "--output", default="qc_report.html", metavar="NAME", help="in that folder (default: %(default)s)")
    qc("--no-save-plots", action="store_true", help="do not save the charts in qc_plots/")
    qc("--no-embed", action="store_true", help="link to the charts in qc_plots/")

    compare = command("compare", _compare, "compare the peptide CVs of two runs").add_argument
    compare("-1", "--run1", required=True, type=Path, metavar="DIR", help="the baseline, such as a run with sum")
    compare("-2", "--run2", required=True, type=Path, metavar="DIR", help="the other, such as one with library_assist")
    compare("-o", "--output", default=Path("comparison_report.html"), type=Path, help="default: %(default)s")
    compare("-s", "--sample-type", default="reference", choices=("reference", "qc", "all"), help="default: %(default)s")
    compare("-n", "--top-n", default=100, type=int, metavar="N", help="peptides shown in detail (default: %(default)s)")
    compare("-r", "--ranking", default=RANKINGS[0], choices=RANKINGS, help="default: %(default)s")
    compare("--save-plots", action="store_true", help="also save each chart beside the report, as SVG")

    template = command("config-template", _template, "print the settings with their defaults, as YAML").add_argument
    template("-o", "--output", type=Path, metavar="YAML", help="write them here")
    template("--minimal", action="store_true", help="only the common ones")
    return parser


def _run(arguments: argparse.Namespace) -> None:
    settings, inputs, metadata = QuantSettings(), arguments.input, arguments.metadata
    if arguments.from_provenance:
        earlier = read_provenance(arguments.from_provenance)
        settings, inputs = earlier.settings, inputs or earlier.texts("source_files")
        if not metadata and not arguments.input:  # the earlier metadata describes the earlier samples
            metadata = earlier.texts("metadata_files")
            if not all(Path(name).exists() for name in metadata):
                metadata = [arguments.from_provenance.with_name(outputs.SAMPLES)]
    if not inputs:
        raise OspreyError("no reports were given: name them with -i")
    if arguments.config:
        settings = load_settings(arguments.config, settings)
    patterns = {name: tuple(given) for name in ("reference_pattern", "qc_pattern") if (given := vars(arguments)[name])}
    settings = replace(settings, sample_annotations=replace(settings.sample_annotations, **patterns))
    quantify(inputs, arguments.output_dir, settings, metadata or (), arguments.force_reprocess)


def _merge(arguments: argparse.Namespace) -> None:
    if arguments.output.suffix.lower() in (".csv", ".tsv", ".txt", ".xlsx"):
        raise InputError(arguments.output, "the merged file is Parquet, so its name must end with .parquet")
    write_merged(arguments.reports, arguments.output, arguments.metadata)


def _qc(arguments: argparse.Namespace) -> None:
    settings = FinishedRun.open(arguments.dir).provenance.settings.qc_report
    save, embed = not arguments.no_save_plots, not arguments.no_embed
    write_qc_report(arguments.dir, replace(settings, filename=arguments.output, save_plots=save, embed_plots=embed))


def _compare(arguments: argparse.Namespace) -> None:
    if arguments.top_n < 0:
        raise OspreyError("--top-n must be 0 or more")
    options = {name: vars(arguments)[name] for name in ("sample_type", "top_n", "ranking", "save_plots")}
    compare_runs(arguments.run1, arguments.run2, arguments.output, **options)


def _template(arguments: argparse.Namespace) -> None:
    if not arguments.output:
        sys.stdout.write(config_template(arguments.minimal))
        return
    write_settings(arguments.output, config_template(arguments.minimal))
    print(f"Wrote {arguments.output}. Edit it, then give it to quant run with -c, or to a search with --quant-config")
