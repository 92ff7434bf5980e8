"""Search benchmark cases with this installation and with another release in turn; print time, memory and accuracy.

    python benchmarks/cases.py OUT CASES/orbitrap CASES/proteome:fasta --other OLD/bin/osprey-gpu --judge judge.py

A case is a folder with runs and library.tsv; with `:fasta` its proteins.fasta is searched instead, by this
installation alone. Every attempt starts with no cache. The judge is a script that takes a case's folder and a report,
and prints one JSON object.
"""

import argparse
import json
import shutil
import subprocess
import sys
from pathlib import Path
from statistics import median

from compare import read_into_page_cache
from measuring import OSPREY_GPU, Cost, run_or_exit

SHOWN = ("true_per_run", "false_percent", "human", "entrapment", "ratio_error_log2", "ratio_slope", "pairs_per_run")
SHOWN += ("label_ratio_error_log2", "heavy_false_percent")


def search(program: list[str], case: Path, from_fasta: bool, folder: Path) -> Cost:
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True)
    runs = sorted([*case.glob("*.mzML"), *case.glob("*.d")])
    source = ["--fasta", case / "proteins.fasta"] if from_fasta else ["-l", case / "library.tsv"]
    for path in (source[1], *runs):
        for file in path.iterdir() if path.is_dir() else [path]:
            read_into_page_cache(file)
    outputs = ["-o", folder / "results.blib", "--report", folder / "results.tsv", "--work-dir", folder]
    return run_or_exit([*program, "-i", *runs, *source, *outputs], folder / "log.txt")


def judged(judge: Path | None, case: Path, folder: Path) -> str:
    if judge is None:
        return ""
    output = subprocess.run([sys.executable, judge, case, folder / "results.tsv"], capture_output=True, check=True)
    figures = json.loads(output.stdout)
    return ", ".join(f"{name} {figures[name]}" for name in SHOWN if name in figures)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("out", type=Path)
    parser.add_argument("cases", nargs="+")
    parser.add_argument("--other", metavar="PROGRAM", help="the osprey-gpu command of another release")
    parser.add_argument("--judge", type=Path, metavar="SCRIPT")
    parser.add_argument("--repeats", type=int, default=3)
    args = parser.parse_args()
    print("| case | program | seconds | range | CPU seconds | peak MB | figures |\n|---|---|--:|--:|--:|--:|---|")
    for name in args.cases:
        from_fasta, case = name.endswith(":fasta"), Path(name.removesuffix(":fasta")).absolute()
        programs = {"this": list(OSPREY_GPU)} | ({"other": [args.other]} if args.other and not from_fasta else {})
        folders = {label: args.out / f"{case.name}{'-fasta' * from_fasta}-{label}" for label in programs}
        costs: dict[str, list[Cost]] = {label: [] for label in programs}
        for _ in range(args.repeats):
            for label, program in programs.items():
                costs[label].append(search(program, case, from_fasta, folders[label]))
        for label, attempts in costs.items():
            seconds, cpu_seconds, peak_mb = zip(*attempts, strict=True)
            cells = [f"{case.name}{', FASTA' * from_fasta}", label, f"{median(seconds):.1f}"]
            cells += [
                f"{min(seconds):.1f} to {max(seconds):.1f}",
                f"{median(cpu_seconds):.1f}",
                f"{median(peak_mb):,.0f}",
            ]
            print("| " + " | ".join([*cells, judged(args.judge, case, folders[label])]) + " |", flush=True)


if __name__ == "__main__":
    main()
