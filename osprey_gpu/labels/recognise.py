"""Recognising the channels of a library from its modifications."""

import numpy as np

from osprey_gpu.catalogue.catalogue import Catalogue
from osprey_gpu.catalogue.packed_peptides import PLAIN_CODES
from osprey_gpu.chemistry.common_modifications import KNOWN, Modification
from osprey_gpu.chemistry.peptides import SHIFT_DA
from osprey_gpu.labels import amine_tags

SAME_MASS_DA = 0.002

_TAG_FAMILIES = {"Dimethyl": ("light", "medium", "heavy"), "mTRAQ": ("d0", "d4", "d8")}
_TAG_MASS_STEP_DA = 4  # between the channels that those names stand for


def recognise_channels(catalogue: Catalogue) -> tuple[str, ...]:
    """The channels that a library's modifications point to, as `read_scheme` reads them; none for most libraries."""
    modified = catalogue.peptides.alphabet[PLAIN_CODES:]
    return _recognise_tags(np.unique(modified["n_term"]) * SHIFT_DA) or _recognise_isotopes(catalogue, modified)


def _recognise_tags(n_term_masses: np.ndarray) -> tuple[str, ...]:
    """Two or more isotopic forms of one reagent on the N-termini."""
    for family, names in _TAG_FAMILIES.items():
        forms = [known for known in KNOWN if known.names.startswith(family)]
        found = {
            names[round((known.mass - forms[0].mass) / _TAG_MASS_STEP_DA)]: known.names.split()[0]
            for known in sorted(forms, key=lambda known: known.mass)
            if (np.abs(n_term_masses - known.mass) < SAME_MASS_DA).any()
        }
        if len(found) > 1:
            return amine_tags(**found)
    return ()


def _recognise_isotopes(catalogue: Catalogue, modified: np.ndarray) -> tuple[str, ...]:
    """Heavy residues. If a residue has two labels, the lighter belongs to a medium channel."""
    masses = (modified["shift"] - modified["n_term"] - modified["c_term"]) * SHIFT_DA
    labels: dict[str, list[Modification]] = {}
    for known in sorted((known for known in KNOWN if known.names.startswith("Label:")), key=lambda known: known.mass):
        for letter in set(modified["letter"][np.abs(masses - known.mass) < SAME_MASS_DA].tobytes().decode()):
            labels.setdefault(letter, []).append(known)
    counts = {len(each) for each in labels.values()}
    if counts not in ({1}, {2}):
        return ()
    place = "" if _labels_inner_residues(catalogue, labels) else "C-term:"
    channels = [
        f"{name}=" + ";".join(f"{labels[letter][number].names.split()[0]}@{place}{letter}" for letter in sorted(labels))
        for number, name in enumerate(("medium", "heavy")[-counts.pop() :])
    ]
    return ("light=none", *channels)


def _labels_inner_residues(catalogue: Catalogue, labels: dict[str, list[Modification]]) -> bool:
    """Cells label every such residue; a synthetic standard has only its last one labelled."""
    packed = catalogue.peptides
    masses = (packed.alphabet["shift"] - packed.alphabet["n_term"] - packed.alphabet["c_term"]) * SHIFT_DA
    label_masses = np.array([known.mass for each in labels.values() for known in each])
    is_heavy = (np.abs(masses[:, None] - label_masses) < SAME_MASS_DA).any(axis=1)
    offsets = packed.offsets[: catalogue.peptide[catalogue.targets - 1] + 2]
    heavy_residues = np.count_nonzero(is_heavy[packed.codes[: offsets[-1]]])
    return bool(heavy_residues > np.count_nonzero(is_heavy[packed.codes[offsets[1:] - 1]]))
