"""A target's ions, moved to its decoy's order of residues.

`gain` has a value for each cut between residues, as a `Peptides.ladder` has: what the residues before that cut weigh
more in the decoy than in the target, in LADDER_DA. `offsets` say where each peptide begins in it.
"""

import numpy as np

from osprey_gpu import compiled
from osprey_gpu.chemistry.masses import is_suffix_ion
from osprey_gpu.chemistry.peptides import LADDER_DA

_SAME_FRAGMENT_MZ = 0.04  # takes in K for Q


def moved_mz(fragments: np.ndarray, offsets: np.ndarray, gain: np.ndarray) -> np.ndarray:
    """The m/z are moved, not calculated anew, so a loss and any offset carry over. Padding stays 0."""
    is_suffix = is_suffix_ion(fragments["ion_type"])
    sign = 1 - 2 * is_suffix.view(np.int8)  # what a prefix gains, the suffix beside it loses
    terminus = np.where(is_suffix, offsets[1:, None], offsets[:-1, None])
    moved_da = gain.take(terminus + sign * fragments["number"]) * LADDER_DA * sign
    mz = fragments["mz"]
    return np.maximum(mz + moved_da / np.maximum(fragments["charge"], 1), mz > 0).astype(np.float32)


def shared_fractions(fragments: np.ndarray, offsets: np.ndarray, gain: np.ndarray) -> np.ndarray:
    """Of each decoy's fragments, the share that lies on any of its target's."""
    if native := compiled.library():  # the same, without NumPy's twelve passes over every fragment
        shared = np.empty(len(fragments))
        constants = LADDER_DA, _SAME_FRAGMENT_MZ
        compiled.call(native.shared_fragment_fractions, len(fragments), fragments, offsets, gain, *constants, shared)
        return shared
    decoy_mz = moved_mz(fragments, offsets, gain).T.copy()
    nearest = np.full_like(decoy_mz, np.inf)
    for target_mz in fragments["mz"].T.copy():
        np.minimum(nearest, np.abs(decoy_mz - target_mz), out=nearest)
    is_fragment = decoy_mz > 0
    return ((nearest < _SAME_FRAGMENT_MZ) & is_fragment).sum(axis=0) / is_fragment.sum(axis=0)
