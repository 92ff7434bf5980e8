"""The order in which calibration tries targets: those that a sample most often shows come first."""

import numpy as np

from osprey_gpu.arrays import map_chunks
from osprey_gpu.catalogue.catalogue import Catalogue

# Rough log odds of being seen, from common experience with tryptic digests. They only decide what is tried first.
USUAL_LENGTH, LENGTH_SD = 13, 8
PER_MISSED_CLEAVAGE = -1.2
PER_MODIFICATION = -1.0
PER_ODD_CHARGE = -1.6  # for each charge more or less than the peptide's basic sites and length suggest
CHARGE_PER_BASIC_RESIDUE, CHARGE_PER_RESIDUE = 0.45, 0.04
CHANCE = 0.7  # of the noise that is added, so that a sample still spans all lengths, charges and times
_CHUNK_ENTRIES = 100_000


def likeliest_first(catalogue: Catalogue, targets: np.ndarray, count: int, seed: int, threads: int) -> np.ndarray:
    """Up to `count` of the ascending `targets`."""
    parts = map_chunks(lambda rows: _log_odds(catalogue, targets[rows]), len(targets), threads, _CHUNK_ENTRIES)
    key = -np.concatenate(parts) - CHANCE * np.random.default_rng(seed).gumbel(size=len(targets))
    best = np.argpartition(key, count)[:count] if count < len(targets) else np.arange(len(targets))
    return targets[best[np.argsort(key[best])]]


def _log_odds(catalogue: Catalogue, targets: np.ndarray) -> np.ndarray:
    if not len(targets):
        return np.empty(0)
    peptides, peptide = catalogue.peptides, catalogue.peptide[targets]
    offsets = peptides.offsets[peptide[0] : peptide[-1] + 2]
    codes, letter = peptides.codes[offsets[0] : offsets[-1]], peptides.alphabet["letter"]

    def count(is_counted: np.ndarray) -> np.ndarray:
        return np.add.reduceat(is_counted.view(np.uint8)[codes], offsets[:-1] - offsets[0])[peptide - peptide[0]]

    sites = np.maximum(count(np.isin(letter, list(b"KR"))), 1) - 1.0
    histidines = count(letter == ord("H"))
    modifications = count((peptides.alphabet["shift"] != 0) & (letter != ord("C")))
    longer = peptides.lengths(peptide) - USUAL_LENGTH
    usual_charge = 2.1 + CHARGE_PER_BASIC_RESIDUE * (sites + histidines) + CHARGE_PER_RESIDUE * longer
    odd_charge = np.abs(catalogue.charge[targets] - usual_charge)
    of_length = -0.5 * (longer / LENGTH_SD) ** 2
    return of_length + PER_MISSED_CLEAVAGE * sites + PER_MODIFICATION * modifications + PER_ODD_CHARGE * odd_charge
