"""A library's fragments, moved from a target to its decoy."""

import numpy as np

from osprey_gpu.cpu_fallback.ladder import Sequences


def move_fragments(
    items: int,
    chosen: np.ndarray,
    entries: np.ndarray,
    offsets: np.ndarray,
    codes: np.ndarray,
    alphabet: np.ndarray,
    templates: np.ndarray,
    fragments: np.ndarray,
) -> None:
    peptide = entries["peptide"][chosen]
    rows = np.flatnonzero(peptide != templates)
    decoy, target = (Sequences(each[rows], offsets, codes, alphabet) for each in (peptide, templates))
    gains = np.pad(np.cumsum(decoy.residues["mass"] - target.residues["mass"], axis=1), ((0, 0), (1, 0)))
    own, length = fragments[rows], decoy.length[:, None]
    is_suffix = own["ion_type"] >= ord("x")
    prefix = np.clip(np.where(is_suffix, length - own["number"], own["number"]), 0, length - 1)
    gain = np.take_along_axis(gains, prefix, axis=1)
    moved = np.where(is_suffix, -gain, gain) / np.maximum(own["charge"], 1)
    fragments["mz"][rows] = np.where(own["mz"] > 0, np.maximum(own["mz"] + moved, 1), 0)
