"""The masses of names that Unimod lacks, from the precursors' m/z.

DIA-NN, Spectronaut and Skyline let users name a modification or label as they like, as in K(SILAC), and write no mass.
"""

import logging
import re

import numpy as np

from osprey_gpu.chemistry.masses import PROTON
from osprey_gpu.chemistry.modifications import MAX_SHIFT_DA, SAME_MASS_DA, Shift, identify
from osprey_gpu.chemistry.notation import Notation, SequenceError
from osprey_gpu.errors import InputError
from osprey_gpu.library.contents import Source, Spectra

log = logging.getLogger(__name__)

MAX_UNKNOWN_NAMES = 100  # counted once for each site
_MIN_AGREEING_SHARE = 0.8
_WEIGHTLESS_DA = 0.1
# Only a label's light channel weighs nothing. Any other name of no mass is missing from the m/z.
_LIGHT_LABEL = re.compile(r"silac|label|light|(lys|arg|[kr])[ _-]?0\b", re.IGNORECASE)


def weigh_unknown_names(
    source: Source, spectra: Spectra, notation: Notation, form: np.ndarray, is_judged: np.ndarray
) -> list[Shift]:
    """`notation.shifts` with a mass for each unknown name, or an InputError that names one which has none.

    A name on a site weighs (m/z - proton) * charge - the rest of the peptide, divided by its copies, in the precursors
    where nothing else is in doubt. A name that is settled may lay bare another, as mTRAQ on the N-terminus does on K.
    """
    shifts, labels = list(notation.shifts), np.array(notation.labels, object)
    masses = np.array([shift.mass for shift in shifts])
    unknown = sorted(set(labels[np.isnan(masses)]))
    peptides = notation.peptides(np.nan_to_num(masses))

    def copies_of(is_token: np.ndarray) -> np.ndarray:
        return np.bincount(notation.peptide, is_token[notation.token], len(peptides))[form]

    unexplained = (spectra.precursor_mz - PROTON) * spectra.charge - peptides.masses()[form]
    is_rounded = copies_of(np.array([shift.slack > 0 for shift in shifts])) > 0
    is_usable = is_judged & (spectra.charge > 0) & ~np.isnan(unexplained) & ~is_rounded
    # The m/z may hold a carbamidomethyl that the text leaves out.
    has_bare_cysteine = peptides.sums((peptides.residues == ord("C")) & (peptides.shift == 0))[form] > 0
    open_names = unknown if len(unknown) <= MAX_UNKNOWN_NAMES and not source.is_measured else []
    while open_names:
        in_doubt, settled = copies_of(np.isnan(masses)), {}
        for label in open_names:
            copies = copies_of(labels == label)
            is_alone = is_usable & (copies > 0) & (copies == in_doubt)
            is_clear = is_alone & ~has_bare_cysteine
            rows = np.flatnonzero(is_clear if is_clear.any() else is_alone)
            if (mass := _agreed_mass(source, label, unexplained[rows] / copies[rows])) is not None:
                settled[label] = mass
                unexplained -= copies * mass
        for label, mass in settled.items():
            masses[labels == label] = mass
        open_names = [label for label in open_names if label not in settled] if settled else []
    _require_masses(source, spectra, notation, form, masses)
    return [Shift(mass) if np.isnan(own.mass) else own for own, mass in zip(shifts, masses.tolist(), strict=True)]


def _agreed_mass(source: Source, label: str, estimates: np.ndarray) -> float | None:
    if not len(estimates):
        return None
    mass = float(np.median(estimates))
    if np.mean(np.abs(estimates - mass) <= SAME_MASS_DA) < _MIN_AGREEING_SHARE or abs(mass) > MAX_SHIFT_DA:
        return None
    if abs(mass) < _WEIGHTLESS_DA:
        return 0.0 if abs(mass) <= SAME_MASS_DA and _LIGHT_LABEL.search(label) else None
    known = identify(label[0], mass)
    mass, name = (known.mass, f", which is {known.names.split()[0]}") if known else (mass, "")
    message = "%s: %s is not in Unimod; the m/z of %d precursors give it %+.5f Da%s"
    log.warning(message, source.path.name, label, len(estimates), mass, name)
    return mass


def _require_masses(source: Source, spectra: Spectra, notation: Notation, form: np.ndarray, masses: np.ndarray) -> None:
    try:
        notation.peptides(masses)
    except SequenceError as error:
        first = int(np.argmax(form == error.index))
        cause = f"{spectra.text[first].as_py()[:120]!r} {error.cause} (the precursors' m/z do not settle it)"
        raise InputError(source.path, f"{source.locate(spectra.row[first])}: {cause}") from None
