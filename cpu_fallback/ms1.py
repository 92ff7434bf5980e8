"""The precursor's isotope envelope in the MS1 scans. Without MS1 scans these features are constant."""

import numpy as np

from osprey_gpu.cpu_fallback.arithmetic import heavy_atoms
from osprey_gpu.cpu_fallback.ladder import Sequences
from osprey_gpu.cpu_fallback.layout import FRAGMENTS, HEAVY_TRACE, MS1_TRACE, Candidates, put


def _composition(sequences: Sequences, charge: np.ndarray) -> dict[str, np.ndarray]:
    letter = sequences.residues["letter"]
    is_site = (letter == ord("K")) | (letter == ord("R"))
    is_inner = np.arange(letter.shape[1]) < sequences.length[:, None] - 1
    basic = (is_site | (letter == ord("H"))).sum(axis=1)
    is_modified = (sequences.residues["shift"] != 0) & (letter != ord("C"))
    return {
        "missed_cleavages": np.minimum((is_site & is_inner).sum(axis=1), 4),
        "spare_charge": np.clip(charge - basic - 1, -4, 4),
        "modified_residues": np.minimum(is_modified.sum(axis=1), 4),
    }


def match_precursors(
    items: int,
    chosen: np.ndarray,
    entries: np.ndarray,
    offsets: np.ndarray,
    codes: np.ndarray,
    alphabet: np.ndarray,
    assays: np.ndarray,
    slots: int,
    windows: np.ndarray,
    elutions: np.ndarray,
    results: np.ndarray,
) -> None:
    found = Candidates(assays, slots, windows)
    assay, elution = found.assay, elutions[found.slot]
    height, coelution = (elution[name][:, MS1_TRACE:HEAVY_TRACE].T for name in ("height", "coelution"))

    # Heights are square roots, and so is the envelope: 1, first, second, and 0 at M-1.
    heavy = heavy_atoms(assay["precursor_mz"] * assay["charge"])
    first, second = np.sqrt(heavy), heavy / np.sqrt(2)
    norms = (height**2).sum(axis=0) * (1 + heavy + second**2)
    fragments = (elution["height"][:, :FRAGMENTS] * assay["weight"]).sum(axis=1)
    put(
        results,
        found.slot,
        ms1_isotope_cosine=(height[0] + height[1] * first + height[2] * second) / np.sqrt(norms + 1e-6),
        ms1_precursor_coelution=coelution[0],
        ms1_heavy_1_correlation=coelution[1],
        ms1_heavy_2_correlation=coelution[2],
        ms1_light_correlation=coelution[3],
        ms1_shape=elution["shape"][:, MS1_TRACE],
        ms1_light_ratio=np.log((height[3] + 1) / (height[0] + 1)),
        ms1_heavy_ratio=np.log((height[1] + 1) / (height[0] * first + 1)),
        ms1_height=np.log1p(height[0]),
        ms1_to_ms2=np.log((height[0] + 1) / (fragments + 1)),
        ms1_presence=elution["presence"][:, MS1_TRACE],
        ms1_mass_error=elution["error"][:, MS1_TRACE],
        ms1_point_mass_error=elution["point_error"][:, MS1_TRACE],
        ms1_heavy_mass_error=elution["point_error"][:, MS1_TRACE + 1],
        precursor_mz=assay["precursor_mz"] / 1000,
        precursor_charge=assay["charge"],
        peptide_length=np.log(assay["length"]),
        rt_rarity=assay["rt_rarity"],
        **_composition(
            Sequences(entries["peptide"][chosen[found.slot // slots]], offsets, codes, alphabet), assay["charge"]
        ),
    )
