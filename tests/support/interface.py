"""What the installed osprey-gpu offers its users, as plain data. It has to run on earlier releases too."""

import argparse
import csv
import inspect
import sqlite3
from contextlib import closing, suppress
from importlib import import_module
from unittest import mock

import pyarrow.parquet as pq

from osprey_gpu.cli import main

MODULES = ("osprey_gpu", *(f"osprey_gpu.{name}" for name in ("quant", "rescore", "consensus", "features")))
TINY = {"runs": 2, "peptides": 160, "mz_range": (500, 530), "window_width_mz": 15, "gradient_minutes": 3, "seed": 5}
SEARCH_WITH_EVERY_TABLE = (
    "-i run01.mzML run02.mzML -l library.tsv -o out/results.blib --report out/report.tsv --quant out/quant "
    "--transitions out/transitions.parquet --fdrbench out/fdrbench.tsv --elution-model egh --no-html "
    "--run-fdr 0.05 --experiment-fdr 0.05 --protein-fdr 0.5 --fdr-method simple --work-dir cache --threads 1"
)


def functions():
    """The arguments of each public function, class and method; None for a name that is not called."""
    found = {}
    for module in map(import_module, MODULES):
        for name in module.__all__:
            value = getattr(module, name)
            found[f"{module.__name__}.{name}"] = _arguments(value)
            for member in vars(value) if inspect.isclass(value) else ():
                if not member.startswith("_") and member not in getattr(value, "__dataclass_fields__", ()):
                    found[f"{module.__name__}.{name}.{member}"] = _arguments(getattr(value, member))
    return found


def _arguments(value):
    """In order. `name=` has a default, and a leading `:` marks one that is given by keyword only."""
    with suppress(TypeError, ValueError):
        return [
            {p.KEYWORD_ONLY: ":", p.VAR_POSITIONAL: "*", p.VAR_KEYWORD: "**"}.get(p.kind, "")
            + p.name
            + "=" * (p.default is not p.empty)
            for p in inspect.signature(value).parameters.values()
        ]
    return None


class _CaughtError(Exception):
    pass


def flags(command):
    """For the command and each of its subcommands: how many values each flag takes, then its choices."""

    def catch(parser, *arguments, **options):
        raise _CaughtError(parser)

    with mock.patch.object(argparse.ArgumentParser, "parse_known_args", catch):
        try:
            main([command, "--help"])
        except _CaughtError as caught:
            return dict(_flags_of(command, caught.args[0]))
    return {}


def _flags_of(command, parser):
    own = {}
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for name, inner in action.choices.items():
                yield from _flags_of(f"{command} {name}", inner)
        else:
            count = "1" if action.nargs is None else str(action.nargs)
            own |= {key: [count, *map(str, action.choices or ())] for key in action.option_strings}
    yield command, own


def columns(folder):
    """Of every table in the folder, those inside a blib too."""
    found = {}
    for path in sorted(folder.rglob("*")):
        name = path.relative_to(folder).as_posix()
        if path.suffix == ".parquet":
            found[name] = pq.read_schema(path).names
        elif path.suffix in (".tsv", ".csv"):
            with path.open(encoding="utf-8-sig", newline="") as file:
                found[name] = next(csv.reader(file, delimiter="\t" if path.suffix == ".tsv" else ","))
        elif path.suffix == ".blib":
            with closing(sqlite3.connect(path)) as blib:
                for (table,) in blib.execute("SELECT name FROM sqlite_master WHERE type = 'table'").fetchall():
                    found[f"{name} {table}"] = [row[1] for row in blib.execute(f"PRAGMA table_info({table})")]
    return found
