"""Run osprey-gpu and other DIA search programs in turn on the same files; print time, memory and detections.

Each attempt starts in a new folder with its own links to the inputs, so that no program finds a cache, and the
folder is kept with the program's log and results. A peer is a name, the result file that it writes (a blib, a
DIA-NN report or alphaDIA's precursors.parquet) and its command line, in which these are filled in:

  {runs}       all runs            {runs:--f}   each run after the flag --f
  {library}    the library         {threads}    the thread count
  {folder}     the attempt's folder, which is also the working directory

example:
  python benchmarks/compare.py -i data/*.mzML -l library.tsv --out comparison \\
      --peer DIA-NN out.tsv 'diann {runs:--f} --lib {library} --out out.tsv --threads {threads}' \\
      --peer Osprey out.blib 'osprey -i {runs} -l {library} -o out.blib --threads {threads}'
"""

import argparse
import json
import os
import re
import shlex
import shutil
import sqlite3
import sys
from contextlib import closing
from dataclasses import asdict, dataclass
from pathlib import Path
from statistics import median

from measuring import OSPREY_GPU, run_logged

Q_VALUE = 0.01
BLIB_DETECTIONS = f"""SELECT count(*), count(DISTINCT RefSpectraID) FROM RetentionTimes
    WHERE retentionTime IS NOT NULL AND score <= {Q_VALUE}"""
# The columns that name a precursor, by the column of the run-level q-value: DIA-NN, then alphaDIA.
TABLE_LAYOUTS = {
    "Q.Value": '"Precursor.Id"',
    "precursor.qval": '("precursor.sequence", "precursor.mods", "precursor.mod_sites", "precursor.charge")',
}


@dataclass(frozen=True)
class Program:
    name: str
    result: str
    words: list[str]


@dataclass
class Attempt:
    program: str
    result: str
    exit_status: int
    seconds: float
    cpu_seconds: float | None  # None on Windows
    peak_mb: float | None
    detections_per_run: float | None = None
    precursors: int | None = None  # detected in any run


def main() -> int:
    arguments = parse_arguments()
    programs = [osprey_gpu(arguments.options), *(peer(*words) for words in arguments.peer)]
    if len({folder_name(program) for program in programs}) < len(programs):
        sys.exit("error: give each peer a name of its own")
    for path in (arguments.library, *arguments.input):
        read_into_page_cache(path)
    attempts = []
    for repeat in range(1, arguments.repeats + 1):
        for program in programs:
            folder = arguments.out.absolute() / f"{folder_name(program)}-{repeat}"
            attempt = run(fill_in(program, folder, arguments), program, folder)
            outcome = f"failed, see {folder / 'log.txt'}" if attempt.exit_status else f"{attempt.seconds:.1f} s"
            print(f"{program.name}, attempt {repeat}: {outcome}", file=sys.stderr)
            attempts.append(attempt)
    # Only now: a child's peak memory starts at this process's, which reading the results raises.
    for attempt in attempts:
        count_detections(attempt, len(arguments.input))
    record = {"format_version": 1, "threads": arguments.threads, "attempts": list(map(asdict, attempts))}
    (arguments.out / "comparison.json").write_text(json.dumps(record, indent=1), encoding="utf-8")
    print(table(programs, attempts))
    return int(any(attempt.precursors is None for attempt in attempts))


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("-i", "--input", nargs="+", type=Path, required=True, metavar="MZML")
    parser.add_argument("-l", "--library", type=Path, required=True)
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="a new folder for logs and results")
    parser.add_argument("--peer", nargs=3, action="append", default=[], metavar=("NAME", "RESULT", "COMMAND"))
    parser.add_argument("--options", default="", help="more flags for osprey-gpu: --options='--backend cuda'")
    parser.add_argument("--repeats", type=int, default=3, metavar="N", help="attempts of each program (default: 3)")
    parser.add_argument("--threads", type=int, default=os.cpu_count(), metavar="N", help="default: all cores")
    arguments = parser.parse_args()
    inputs = [arguments.library, *arguments.input]
    if missing := [path for path in inputs if not path.is_file()]:
        parser.error(f"{missing[0]}: no such file")
    if len({path.name for path in inputs}) < len(inputs):
        parser.error("two inputs have the same name")
    if arguments.out.exists() and (not arguments.out.is_dir() or any(arguments.out.iterdir())):
        parser.error(f"{arguments.out} is not an empty folder; name a new one")
    if arguments.repeats < 1:
        parser.error("--repeats must be at least 1")
    return arguments


def osprey_gpu(options: str) -> Program:
    flags = "-i {runs} -l {library} -o results.blib --work-dir {folder}/cache --threads {threads}"
    return Program("osprey-gpu", "results.blib", [*OSPREY_GPU, *split(f"{flags} {options}")])


def peer(name: str, result: str, command: str) -> Program:
    words = split(command)
    executable = shutil.which(words[0]) if words else None
    if executable is None:
        sys.exit(f"error: the program of {name} was not found: {command}")
    return Program(name, result, [str(Path(executable).absolute()), *words[1:]])


def split(command: str) -> list[str]:
    """As a shell would, though none runs; a backslash in a Windows path stays."""
    return shlex.split(command.replace("\\", "\\\\") if os.name == "nt" else command)


def folder_name(program: Program) -> str:
    return re.sub(r"[^\w.-]+", "-", program.name).lower()


def read_into_page_cache(path: Path) -> None:
    """So that the first program does not pay for the disk on behalf of all."""
    with path.open("rb") as file:
        while file.read(1 << 20):
            pass


def fill_in(program: Program, folder: Path, arguments: argparse.Namespace) -> list[str]:
    library, *runs = (link(path, folder / "inputs") for path in (arguments.library, *arguments.input))
    values = {"library": library, "threads": str(arguments.threads), "folder": str(folder)}
    words = []
    for word in program.words:
        if each := re.fullmatch(r"\{runs(?::(.+))?\}", word):
            words += [part for path in runs for part in (each[1], path) if part]
        else:
            words.append(re.sub(r"\{(library|threads|folder)\}", lambda name: values[name[1]], word))
    return words


def link(path: Path, folder: Path) -> str:
    folder.mkdir(parents=True, exist_ok=True)
    try:
        (folder / path.name).symlink_to(path.absolute())
    except OSError:  # Windows allows links only in developer mode
        shutil.copy(path, folder)
    return str(folder / path.name)


def run(words: list[str], program: Program, folder: Path) -> Attempt:
    with (folder / "log.txt").open("wb") as log:
        log.write(f"{shlex.join(words)}\n".encode())
        log.flush()
        status, cost = run_logged(words, log, cwd=folder)
    return Attempt(program.name, str(folder / program.result), status, *cost)


def count_detections(attempt: Attempt, runs: int) -> None:
    import duckdb

    path = Path(attempt.result)
    if attempt.exit_status:
        return
    try:
        rows, attempt.precursors = blib_detections(path) if path.suffix == ".blib" else table_detections(path)
        attempt.detections_per_run = rows / runs
    except (sqlite3.Error, duckdb.Error, ValueError) as error:
        print(f"{path}: cannot be read: {error}", file=sys.stderr)


def blib_detections(path: Path) -> tuple[int, int]:
    with closing(sqlite3.connect(f"{path.as_uri()}?mode=ro", uri=True)) as database:
        return database.execute(BLIB_DETECTIONS).fetchone()


def table_detections(path: Path) -> tuple[int, int]:
    import duckdb

    rows = duckdb.read_parquet(str(path)) if path.suffix == ".parquet" else duckdb.read_csv(str(path), sep="\t")
    for q_value, precursor in TABLE_LAYOUTS.items():
        if q_value in rows.columns:
            passing = rows.filter(f'"{q_value}"::DOUBLE <= {Q_VALUE}')
            return passing.aggregate(f"count(*), count(DISTINCT {precursor})").fetchall()[0]
    raise ValueError("it is neither a DIA-NN report nor alphaDIA's precursors")


def table(programs: list[Program], attempts: list[Attempt]) -> str:
    """Markdown: medians over the attempts that gave a result."""
    header = ["program", "seconds", "range", "time ratio", "CPU seconds", "peak MB", "detections per run", "precursors"]
    good = {p.name: [a for a in attempts if a.program == p.name and a.precursors is not None] for p in programs}
    ours = [attempt.seconds for attempt in good[programs[0].name]]
    rows = [[name, *cells(found, median(ours) if ours else None)] for name, found in good.items()]
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    lines = [header, ["-" * width for width in widths], *rows]
    return "\n".join("| " + " | ".join(map(str.ljust, line, widths)) + " |" for line in lines) + (
        f"\n\nDetections: run-level q-value up to {Q_VALUE}, as each program reports it. "
        "Peak MB: of all its processes together."
    )


def cells(attempts: list[Attempt], our_seconds: float | None) -> list[str]:
    if not attempts:
        return ["failed", *[""] * 6]

    def middle(name: str, style: str) -> str:
        values = [getattr(attempt, name) for attempt in attempts]
        return "n/a" if None in values else format(median(values), style)

    seconds = [attempt.seconds for attempt in attempts]
    return [
        middle("seconds", ".1f"),
        f"{min(seconds):.1f} to {max(seconds):.1f}",
        f"{median(seconds) / our_seconds:.1f}" if our_seconds else "n/a",
        middle("cpu_seconds", ".1f"),
        *(middle(name, ",.0f") for name in ("peak_mb", "detections_per_run", "precursors")),
    ]


if __name__ == "__main__":
    sys.exit(main())
