"""osprey-gpu inspect"""

import argparse
import json
import logging
from pathlib import Path
from typing import Any

from osprey_gpu.cli.search_parser import add_options
from osprey_gpu.config import available_cores
from osprey_gpu.configure.digest import digest_settings
from osprey_gpu.configure.options import GROUPS
from osprey_gpu.errors import OspreyError
from osprey_gpu.fasta.reader import is_fasta
from osprey_gpu.library.settings import LibrarySettings
from osprey_gpu.spectra.describe import describe_run, is_run

log = logging.getLogger(__name__)

_LABELS = {
    "length_range": "peptide length",
    "catalogue_megabytes": "digest in memory (MB)",
    "precursor_mz_range": "precursor m/z",
    "rt_range": "retention time",
    "rt_minutes": "retention time (min)",
    "faims_volts": "FAIMS voltages",
    "ms1_spectra": "MS1 spectra",
    "ms2_spectra": "MS2 spectra",
    "ms2_resolution": "MS2 resolution",
}


def main(argv: list[str]) -> int:
    parser = argparse.ArgumentParser(
        prog="osprey-gpu inspect",
        usage="%(prog)s FILE [--json]\n       %(prog)s FASTA... [--json] [digest options]",
        description="Say what a run, a spectral library or a FASTA holds, and whether it can be searched. "
        "The exit status is 0 for any file that can be read.",
    )
    parser.add_argument(
        "files", type=Path, nargs="+", metavar="FILE", help="a run, a library, or FASTA files to digest together"
    )
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    add_options(parser, "digest of a FASTA", GROUPS["digest"])
    args = parser.parse_args(argv)
    digest_options = {option.name: getattr(args, option.name) for option in GROUPS["digest"]}
    description = _describe(args.files, {name: value for name, value in digest_options.items() if value is not None})
    title = ", ".join(map(str, args.files))
    print(json.dumps(description, indent=2) if args.json else _as_text(title, description))
    return 0


def _describe(paths: list[Path], digest_options: dict[str, Any]) -> dict[str, Any]:
    is_one_run = len(paths) == 1 and is_run(paths[0])
    if not is_one_run and any(map(is_fasta, paths)):
        from osprey_gpu.fasta.describe import describe_fasta

        return describe_fasta(paths, digest_settings(digest_options), LibrarySettings(), available_cores())
    if len(paths) > 1:
        raise OspreyError("give one run or library at a time; only FASTA files are described together")
    if digest_options:
        log.warning("The digest's options have no effect: %s is not a FASTA file", paths[0])
    if is_one_run:
        return {"kind": "run"} | describe_run(paths[0])
    from osprey_gpu.library.describe import describe_library

    return describe_library(paths[0], available_cores())


def _as_text(title: str, description: dict[str, Any]) -> str:
    facts = dict(description)
    lines = [f"{title}: {facts.pop('kind')}, {facts.pop('format')}"]
    reason, is_searchable = facts.pop("reason"), facts.pop("searchable")
    for key, value in facts.items():
        if value not in (None, [], {}):
            lines.append(f"  {_LABELS.get(key, key.replace('_', ' ')):<22}{_value(key, value)}")
    lines.append("It can be searched." if is_searchable else f"It cannot be searched: {reason}")
    return "\n".join(lines)


def _value(key: str, value: Any) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{name} ({count:,})" for name, count in value.items())
    if isinstance(value, list):
        return (" to " if key.endswith("_range") or key == "rt_minutes" else ", ").join(map(str, value))
    return f"{value:,}" if isinstance(value, int) else str(value)
