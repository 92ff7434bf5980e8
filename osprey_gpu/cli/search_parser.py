"""The flags of a search, made from the table of options. It imports nothing heavy, so that --help is instant."""

import argparse
import difflib
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NoReturn

from osprey_gpu.cli.diann_flags import DIANN_CURES
from osprey_gpu.cli.dispatch import COMMANDS
from osprey_gpu.configure.options import GROUPS, OPTIONS, Option
from osprey_gpu.version import __version__

_USAGE = """%(prog)s -i RUN... --fasta PROTEINS.fasta -o RESULTS.blib [options]
       %(prog)s -i RUN... -l LIBRARY -o RESULTS.blib [options]
       %(prog)s --config SETTINGS.yaml [options]
       %(prog)s COMMAND ..."""

_DESCRIPTION = """Find peptides in DIA runs from a FASTA or a spectral library, and write the results for Skyline.

commands (each has its own --help):
""" + "\n".join(f"  {name:<11}{summary}" for name, summary in COMMANDS.items())

_EXAMPLES = """examples:
  Try it on simulated data:
    osprey-gpu demo
  Search an experiment:
    osprey-gpu -i *.mzML --fasta proteins.fasta -o results.blib --report results.tsv
  Also look for oxidised methionine and acetylated protein N-termini:
    osprey-gpu -i *.raw --fasta proteins.fasta -o results.blib --var-mod Oxidation@M Acetyl@Protein-N-term
  Search a library, and go on to protein quantities, with caches away from the data:
    osprey-gpu -i *.mzML -l library.tsv -o results.blib --quant quant --work-dir cache
  Keep the settings in a file:
    osprey-gpu --generate-config search.yaml
    osprey-gpu --config search.yaml --run-fdr 0.005
  Score each run in a cluster job of its own, then join:
    osprey-gpu --no-join -i run01.mzML -l library.tsv --work-dir scores
    osprey-gpu --join-only --input-scores scores -l library.tsv -o results.blib"""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"error: {message}\nosprey-gpu --help lists the options.\n")


class _Parsed(argparse.Action):
    """Stores what the option's parser makes of the words; a flag that takes several may also be repeated."""

    def __call__(self, parser: Any, namespace: argparse.Namespace, words: Any, flag: str | None = None) -> None:
        try:
            value = OPTIONS[self.dest].parse(words)
        except ValueError as error:
            parser.error(f"{flag} cannot be '{' '.join(words) if self.nargs else words}': {error}")
        earlier = getattr(namespace, self.dest)
        setattr(namespace, self.dest, earlier + value if self.nargs and earlier else value)


def parse_arguments(argv: list[str]) -> argparse.Namespace:
    """Each option under its name, None if not given; and `config`, `generate_config` and `verbose`."""
    parser = _parser()
    if not argv:
        parser.print_help(sys.stderr)
        parser.exit(2)
    arguments, unknown = parser.parse_known_args(argv)
    if unknown:
        parser.error(f"unknown argument '{unknown[0]}'{_cure(unknown[0])}")
    return arguments


def _cure(word: str) -> str:
    if word in COMMANDS:
        return "; a command comes first, before any option"
    typed = word.partition("=")[0]
    if typed in DIANN_CURES:
        return f"; {DIANN_CURES[typed]}"
    flags = [flag for option in OPTIONS.values() for flag in option.flags]
    flags += ["--config", "--generate-config", "--no-html", "--verbose", "--version"]
    nearest = difflib.get_close_matches(typed, flags, n=1)
    return f"; did you mean {nearest[0]}?" if nearest and typed.startswith("-") else ""


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="osprey-gpu",
        usage=_USAGE,
        description=_DESCRIPTION,
        epilog=_EXAMPLES,
        formatter_class=lambda prog: argparse.RawDescriptionHelpFormatter(prog, max_help_position=32),
        allow_abbrev=False,  # a new flag must not break a script that shortened an old one
    )
    parser.add_argument("-V", "--version", action="version", version=f"osprey-gpu {__version__}")
    parser.add_argument("-v", "--verbose", action="store_true", help="log the settings and more of each stage")
    parser.add_argument(
        "-c", "--config", type=Path, metavar="YAML", help="read settings from a file; flags override it"
    )
    parser.add_argument(
        "--generate-config", type=Path, metavar="YAML", help="write a file with every setting, and exit"
    )
    for title, options in GROUPS.items():
        add_options(parser, title, options)
    return parser


def add_options(parser: argparse.ArgumentParser, title: str, options: Iterable[Option]) -> None:
    """Each is parsed into the attribute of its name, which is None if it is not given."""
    group = parser.add_argument_group(title)
    for option in options:
        if option.flags:
            group.add_argument(*option.flags, dest=option.name, **_behaviour(option))
        if option.name == "html":
            group.add_argument("--no-html", dest="html", action="store_const", const=False, help="write no such report")


def _behaviour(option: Option) -> dict[str, Any]:
    if option.metavar is None:
        turns_off = option.default is True
        return {"action": "store_const", "const": not turns_off, "help": "do not " * turns_off + option.help}
    return {
        "action": _Parsed,
        "nargs": "+" if option.metavar.endswith("...") else None,
        "metavar": option.metavar.removesuffix("..."),
        "help": option.help + (f" (default: {_as_typed(option.default)})" if option.default else ""),
    }


def _as_typed(value: Any) -> str:
    return " ".join(value) if isinstance(value, tuple) else str(value).removesuffix(".0")
