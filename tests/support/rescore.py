"""Simulated searches whose true matches are known."""

import csv

import numpy as np


def separate_searches(spectra=3000, true_share=0.5, shift=1.7, seed=0):
    """A target and a decoy match for each spectrum. True targets stand out in three of five features."""
    random = np.random.default_rng(seed)
    features = random.standard_normal((2 * spectra, 5))
    is_decoy = np.arange(2 * spectra) % 2 == 1
    is_true = ~is_decoy & (random.random(2 * spectra) < true_share)
    features[is_true, :3] += shift * np.array([1, -1, 1])
    return features * [1, 1000, 0.01, 1, 1] + [0, 5000, 0, 0, 0], is_decoy, is_true, np.arange(2 * spectra) // 2


def pin_lines(decoy_label=-1, decoy_prefix="decoy_", **simulation):
    features, is_decoy, _, spectrum = separate_searches(**{"spectra": 600} | simulation)
    lines = ["SpecId\tLabel\tScanNr\ta\tb\tc\td\te\tPeptide\tProteins"]
    for row, (values, decoy, scan) in enumerate(zip(features, is_decoy, spectrum, strict=True)):
        peptide = "".join("ACDEFGHIKL"[int(digit)] for digit in str(row))
        cells = [f"psm{row}", decoy_label if decoy else 1, scan, *values, f"K.{peptide}.R"]
        lines.append("\t".join(map(str, [*cells, f"{decoy_prefix if decoy else ''}P{row}"])))
    return lines


def write_lines(path, lines):
    path.write_text("\n".join(lines) + "\n", encoding="utf-8")
    return path


def read_rows(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file, delimiter="\t"))
