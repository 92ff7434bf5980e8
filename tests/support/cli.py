"""Running the command in this process, and reading what it wrote with nothing of the product's."""

import csv
import io
import json
import shlex
import sqlite3
from contextlib import chdir, closing, redirect_stderr, redirect_stdout
from dataclasses import dataclass
from pathlib import Path

from pyteomics import mass

from osprey_gpu.cli import main
from osprey_gpu.demo.design import CROWDED

# Just enough to calibrate, and for q-values under 1%.
SMALL = CROWDED | {"runs": 2, "peptides": 900, "mz_range": (500, 530), "window_width_mz": 15}


def read_rows(path):
    with Path(path).open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file, delimiter="\t"))


def write_rows(path, rows):
    with Path(path).open("w", encoding="utf-8", newline="") as file:
        writer = csv.DictWriter(file, list(rows[0]), delimiter="\t")
        writer.writeheader()
        writer.writerows(rows)


@dataclass
class Outcome:
    folder: Path
    status: int
    out: str
    log: str

    def rows(self, name="results.tsv"):
        return read_rows(self.folder / name)

    def column(self, column, name="results.tsv"):
        return [float(row[column]) for row in self.rows(name)]

    def query(self, sql, name="results.blib"):
        with closing(sqlite3.connect(f"{(self.folder / name).as_uri()}?mode=ro", uri=True)) as database:
            return database.execute(sql).fetchall()

    @property
    def calibration(self):
        return json.loads((self.folder / "cache/run01.calibration.json").read_text())


def run(folder, command):
    with chdir(folder), redirect_stdout(io.StringIO()) as out, redirect_stderr(io.StringIO()) as log:
        try:
            status = main(shlex.split(command))
        except SystemExit as stop:
            status = stop.code
    return Outcome(folder, status, out.getvalue(), log.getvalue())


def decoy_sequence(sequence, keep_composition):
    return ("" if keep_composition else "G") + sequence[-2::-1] + sequence[-1]


def decoy_rows(rows, prefix, keep_composition=True):
    """A reversed decoy for each row of a simulated library."""
    masses = mass.std_aa_mass | {"C": mass.std_aa_mass["C"] + 57.021464}
    for row in rows:
        sequence = decoy_sequence(row["StrippedPeptide"], keep_composition)
        kind, number = row["FragmentType"], int(row["FragmentNumber"])
        part = sequence[:number] if kind == "b" else sequence[-number:]
        yield row | {
            "StrippedPeptide": sequence,
            "ModifiedPeptide": sequence.replace("C", "C(UniMod:4)"),
            "PrecursorMz": mass.fast_mass(sequence, charge=int(row["PrecursorCharge"]), aa_mass=masses),
            "FragmentMz": mass.fast_mass(part, kind, 1, aa_mass=masses),
            "ProteinID": ";".join(prefix + name for name in row["ProteinID"].split(";")),
        }
