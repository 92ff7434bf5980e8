"""A catalogue in which targets have twins: entrapment precursors that the search takes for targets."""

from dataclasses import dataclass

import numpy as np

from osprey_gpu.catalogue.catalogue import Catalogue

TWIN_SUFFIX = "_entrapment"  # ends the accessions of a twin's proteins


@dataclass(frozen=True, kw_only=True)
class EntrapmentCatalogue(Catalogue):
    """Its entries are the real targets, the twins, the real targets' decoys and the twins' decoys, in this order."""

    original: np.ndarray  # int32 for each twin, ascending: the real target that it was made from


def real_targets(catalogue: Catalogue) -> int:
    """How many there are. They are the first entries."""
    return catalogue.targets - (len(catalogue.original) if isinstance(catalogue, EntrapmentCatalogue) else 0)


def originals(catalogue: Catalogue, entries: np.ndarray) -> np.ndarray:
    """For a twin or a twin's decoy, the real target that it was made from. Any other entry stands for itself."""
    if not isinstance(catalogue, EntrapmentCatalogue):
        return entries
    twin = catalogue.target[entries] - real_targets(catalogue)
    is_twin = (twin >= 0) & (twin < len(catalogue.original))
    return np.where(is_twin, catalogue.original.take(twin, mode="clip"), entries)


def is_entrapment(catalogue: Catalogue, entries: np.ndarray) -> np.ndarray:
    """Whether each is a twin or a twin's decoy."""
    return originals(catalogue, entries) != entries
