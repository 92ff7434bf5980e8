"""Run `osprey-gpu rescore` and mokapot in turn on one PIN file, and print their detections at 1% and their times.

python benchmarks/rescore.py FILE.pin[.gz] --mokapot PATH
"""

import argparse
import csv
import os
import statistics
import tempfile
from pathlib import Path

from measuring import OSPREY_GPU, run_or_exit

from osprey_gpu.text.files import read_text


def plain_pin(source: Path, folder: Path) -> Path:
    """A copy for both programs: unpacked, with each row's proteins in one column."""
    header, *lines = read_text(source).splitlines()
    columns = header.count("\t")
    rows = (line.split("\t", columns) for line in lines)
    path = folder / "input.pin"
    path.write_text("\n".join([header, *("\t".join(cell.replace("\t", ";") for cell in row) for row in rows)]) + "\n")
    return path


def detections(path: Path, q_column: str) -> int:
    with path.open(encoding="utf-8", newline="") as file:
        return sum(float(row[q_column]) <= 0.01 for row in csv.DictReader(file, delimiter="\t"))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pin", type=Path)
    parser.add_argument("--mokapot", type=Path, required=True, help="the executable of mokapot 0.10")
    parser.add_argument("--repeats", type=int, default=3, help="runs of each program, with seeds from 1")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        pin = plain_pin(args.pin, folder)
        ours: list[str | Path] = [*OSPREY_GPU, "rescore", pin, "-o", folder]
        mokapot: list[str | Path] = [args.mokapot, pin, "-d", folder, "--max_workers", str(os.cpu_count())]
        programs = {
            "osprey-gpu": (ours, "{}.tsv", "q-value"),
            "mokapot": (mokapot, "mokapot.{}.txt", "mokapot q-value"),
        }
        times: dict[str, list[float]] = {program: [] for program in programs}
        print(f"{'program':<12}{'seed':>5}{'PSMs':>8}{'peptides':>10}{'seconds':>9}")
        for seed in range(1, args.repeats + 1):
            for program, (command, table, q_column) in programs.items():
                times[program].append(run_or_exit([*command, "--seed", str(seed)]).seconds)
                psms, peptides = (detections(folder / table.format(level), q_column) for level in ("psms", "peptides"))
                print(f"{program:<12}{seed:>5}{psms:>8}{peptides:>10}{times[program][-1]:>9.2f}", flush=True)
    print("median seconds: " + ", ".join(f"{program} {statistics.median(t):.2f}" for program, t in times.items()))


if __name__ == "__main__":
    main()
