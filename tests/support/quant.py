"""Small Skyline reports with a known truth."""

import csv

import numpy as np
import pyarrow.parquet as pq

from osprey_gpu.cli.dispatch import main

PEPTIDE = "Peptide Modified Sequence"
PATTERN = np.array([1.0, 0.5, 0.25, 0.125])  # of the fragments y3 to y6
RESIDUES = "ADEFGHNQSTVWY"


def sequence(number):
    return f"PEPT{RESIDUES[number % 13]}{RESIDUES[number // 13]}DEK"


def report_rows(amounts, names, proteins=None, factors=1.0):
    """Peptide p in sample s has the areas amounts[p, s] x PATTERN x factors[p, fragment, s]; three to a protein."""
    areas = np.asarray(amounts, float)[:, None, :] * PATTERN[:, None] * factors
    return [
        {
            "Protein Accession": proteins[p] if proteins else f"P{p // 3:02d}",
            PEPTIDE: sequence(p),
            "Precursor Charge": 2,
            "Fragment Ion": f"y{f + 3}",
            "Product Charge": 1,
            "Product Mz": 300.5 + 100 * f,
            "Library Intensity": PATTERN[f],
            "Area": area,
            "Retention Time": 1.5 + p,
            "Replicate Name": names[s],
        }
        for (p, f, s), area in np.ndenumerate(areas)
    ]


def write_rows(path, rows, delimiter=",", encoding="utf-8"):
    path.parent.mkdir(exist_ok=True)
    with path.open("w", newline="", encoding=encoding) as file:
        writer = csv.DictWriter(file, list(rows[0]), delimiter=delimiter)
        writer.writeheader()
        writer.writerows(rows)
    return path


def write_plates(folder, peptides=45, proteins=None, prefix=""):
    """Two plates of three pools, three QCs and two donors. Each peptide is off by its own factor on each plate."""
    rng = np.random.default_rng(0)
    level, pool = rng.normal(16, 1.5, (2, peptides, 1))
    paths = []
    for plate in (1, 2):
        names = [f"{prefix}p{plate}-{kind}_{n}" for n, kind in enumerate(["Pool"] * 3 + ["QC"] * 3 + ["Donor"] * 2)]
        log2 = level + (pool - 16) / 3 * (np.arange(8) < 3) + rng.normal(0, 0.6, (peptides, 1))
        noise = np.exp2(rng.normal(0, 0.1, (peptides, 4, 8)))
        paths.append(write_rows(folder / f"plate{plate}.csv", report_rows(np.exp2(log2), names, proteins, noise)))
    return paths


def quant(*arguments):
    return main(["quant", *map(str, arguments)])


def matrix(path):
    table = pq.ParquetFile(path).read()
    return np.column_stack([table[name].to_numpy() for name in table.column_names if "__@__" in name])
