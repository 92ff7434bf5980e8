"""Modification masses, held against the precursors' m/z.

A library's m/z are usually calculated, and then know a modification's mass better than a rounded number or a
wrong name does. Measured m/z only have to agree.
"""

import logging
from dataclasses import dataclass

import numpy as np

from osprey_gpu.arrays import offsets_of, ranges
from osprey_gpu.chemistry.masses import PROTON
from osprey_gpu.chemistry.modifications import CARBAMIDOMETHYL, SAME_MASS_DA, Shift
from osprey_gpu.chemistry.notation import Notation
from osprey_gpu.chemistry.peptides import Peptides, to_shift
from osprey_gpu.library.contents import Source, Spectra
from osprey_gpu.library.tables import MAX_CHARGE
from osprey_gpu.library.unknown_names import weigh_unknown_names

log = logging.getLogger(__name__)

ROUNDING_MZ = 0.001  # an m/z this close to the calculated one is the calculated one
_TOLERANCE_MZ = 0.06  # one decimal
_MEASURED_TOLERANCE_DA = 4.0  # the instrument may have picked another isotope
_MISNAMED_DA = 0.1
_MAX_CORRECTED_TOKENS = 200


@dataclass(frozen=True)
class Masses:
    slack: np.ndarray  # for each distinct text: the doubt that rounded shifts leave, in daltons
    charge: np.ndarray  # for each spectrum, as are the rest
    calculated_mz: np.ndarray
    precursor_mz: np.ndarray  # the better of the calculated and the library's
    agrees: np.ndarray


def check_masses(
    source: Source, spectra: Spectra, notation: Notation, form: np.ndarray, is_judged: np.ndarray, threads: int
) -> tuple[Peptides, Masses]:
    """Gives a peptide for each text. `form`: each spectrum's text in `notation`. Only `is_judged` are evidence."""
    shifts = list(notation.shifts)
    if any(np.isnan(shift.mass) for shift in shifts):
        shifts = weigh_unknown_names(source, spectra, notation, form, is_judged)
    peptides = notation.peptides(np.array([shift.mass for shift in shifts]))
    mass, charge = peptides.masses(threads)[form], spectra.charge
    if not charge.all() and not source.is_measured:
        guess = np.nan_to_num(mass / (spectra.precursor_mz - PROTON))
        charge = np.where(charge == 0, np.clip(np.rint(guess), 0, MAX_CHARGE).astype(np.int8), charge)
    z = np.maximum(charge, 1)
    given = (spectra.precursor_mz - PROTON) * z
    error = np.where(is_judged, given - mass, np.nan)

    if (np.abs(error) > SAME_MASS_DA).any():
        lacks_cysteines = _unstated_cysteines(source, peptides, form, error)
        _correct_shifts(source, shifts, notation, form, error, _has_digits(spectra.precursor_mz))
        peptides = notation.peptides(np.array([shift.mass for shift in shifts]))
        is_bare = (peptides.residues == ord("C")) & (peptides.shift == 0)
        peptides.shift[is_bare & np.repeat(lacks_cysteines, peptides.lengths)] = to_shift(CARBAMIDOMETHYL.mass)
        mass = peptides.masses(threads)[form]

    slack = np.bincount(notation.peptide, np.array([shift.slack for shift in shifts])[notation.token], len(peptides))
    calculated, gap = mass / z + PROTON, np.abs(given - mass)
    tolerance = slack[form] + (_MEASURED_TOLERANCE_DA if source.is_measured else _TOLERANCE_MZ * z)
    agrees, is_rounding = ~(gap > tolerance), ~(gap > ROUNDING_MZ * z)
    is_trusted = (slack[form] > 0) | (not source.is_measured and is_rounding.mean() > 0.5)
    keeps_own = ~is_rounding & (~agrees | (is_trusted & (gap < slack[form] + _MISNAMED_DA)))
    return peptides, Masses(slack, charge, calculated, np.where(keeps_own, spectra.precursor_mz, calculated), agrees)


def _has_digits(mz: np.ndarray) -> np.ndarray:
    return np.abs(mz - mz.round(3)) > 1e-7


def _unstated_cysteines(source: Source, peptides: Peptides, form: np.ndarray, error: np.ndarray) -> np.ndarray:
    """The peptides whose m/z includes a carbamidomethyl that their text leaves out. Takes it out of `error`."""
    bare = peptides.sums(((peptides.residues == ord("C")) & (peptides.shift == 0)).astype(np.uint8))
    added = bare[form] * CARBAMIDOMETHYL.mass
    lacks = np.zeros(len(peptides), bool)
    lacks[form[(added > 0) & (np.abs(error - added) < _MEASURED_TOLERANCE_DA)]] = True
    if lacks.any():
        log.info("%s: carbamidomethyl added to C in %d peptides, as their m/z show", source.path.name, lacks.sum())
        error -= added * lacks[form]
    return lacks


def _correct_shifts(
    source: Source, shifts: list[Shift], notation: Notation, form: np.ndarray, error: np.ndarray, has_digits: np.ndarray
) -> None:
    """Change `shifts`, and `error` with them, where the precursors that carry a token agree on another mass."""
    brackets = np.bincount(notation.peptide, minlength=len(notation.offsets) - 1)
    spectrum = np.repeat(np.arange(len(form)), brackets[form])
    token = notation.token[ranges(offsets_of(brackets)[form], brackets[form])]
    is_off = np.abs(error) > SAME_MASS_DA
    plain = (brackets[form] == 0) & ~np.isnan(error)
    is_calculated = is_off[plain].mean() < 0.2 if plain.any() else None

    uses, faults = (np.bincount(token, weights, len(shifts)) for weights in (None, is_off[spectrum]))
    suspects = np.flatnonzero(faults > uses / 2)
    suspects = suspects[np.argsort(-uses[suspects], kind="stable")][:_MAX_CORRECTED_TOKENS].tolist()
    carriers = {suspect: np.unique(spectrum[token == suspect], return_counts=True) for suspect in suspects}

    def adopt(suspect: int, shift: Shift) -> None:
        rows, copies = carriers[suspect]
        error[rows] -= copies * (shift.mass - shifts[suspect].mass)
        shifts[suspect] = shift

    for suspect in suspects:
        (rows, copies), own = carriers[suspect], shifts[suspect]
        if (other := own.alternative) and np.nanmedian(np.abs(error[rows] / copies + own.mass - other.mass)) < 0.6:
            adopt(suspect, other)
    if is_calculated is False:
        return
    # Rounded shifts first, twice, since one that is settled lays bare another on the same peptide.
    rounded = [suspect for suspect in suspects if shifts[suspect].slack]
    for suspect in [*rounded, *rounded, *sorted(set(suspects) - set(rounded), key=lambda s: -faults[s] / uses[s])]:
        (rows, copies), own = carriers[suspect], shifts[suspect]
        is_open = np.array([shift.slack > 0 and index != suspect for index, shift in enumerate(shifts)])
        is_clear = has_digits[rows] & ~np.isnan(error[rows]) & ~np.isin(rows, spectrum[is_open[token]])
        gap = _agreed((error[rows] / copies)[is_clear], 1 if is_calculated or own.slack else 3)
        if gap is not None and (shift := _corrected(source, notation.labels[suspect], own, gap)):
            adopt(suspect, shift)


def _agreed(gaps: np.ndarray, least: int) -> float | None:
    if len(gaps) < least:
        return None
    median = float(np.median(gaps))
    return median if np.mean(np.abs(gaps - median) < SAME_MASS_DA) > 0.6 else None


def _corrected(source: Source, label: str, shift: Shift, gap: float) -> Shift | None:
    mass = shift.mass + gap
    if shift.slack:
        return Shift(mass) if abs(gap) <= shift.slack + SAME_MASS_DA else None
    if not SAME_MASS_DA < abs(gap) < _MISNAMED_DA:
        return None
    message = "%s: %s stands for %+.5f Da, but the precursors' m/z say %+.5f Da; using %+.5f"
    log.warning(message, source.path.name, label, shift.mass, mass, shift.mass if shift.is_given else mass)
    return None if shift.is_given else Shift(mass)
