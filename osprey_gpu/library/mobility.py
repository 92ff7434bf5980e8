"""A library's ion mobilities, as 1/K0 in Vs/cm²."""

import logging

import numpy as np

from osprey_gpu.library.contents import Contents
from osprey_gpu.library.precursors import Precursors

log = logging.getLogger(__name__)

# Peptides lie well within these. Tools put drift times in ms and FAIMS voltages in the same column.
MIN_MOBILITY, MAX_MOBILITY = 0.3, 3.0
_NITROGEN_DA = 28.013
_MASON_SCHAMP = 18509.8632 / 305**0.5  # 3e / 16N0 x sqrt(2 pi / kT) in these units, at a timsTOF's 305 K


def mobility_of_cross_section(cross_section: np.ndarray, precursor_mz: np.ndarray, charge: np.ndarray) -> np.ndarray:
    """By the Mason-Schamp equation: 1/K0 = CCS x sqrt(reduced mass) / (constant x z), for Å² in nitrogen."""
    ion_mass = np.abs(precursor_mz) * charge
    reduced_mass = ion_mass * _NITROGEN_DA / (ion_mass + _NITROGEN_DA)
    return cross_section * np.sqrt(reduced_mass) / (_MASON_SCHAMP * charge)


def precursor_mobilities(contents: Contents, precursors: Precursors) -> np.ndarray:
    """That of the strongest spectrum that has one; else from the cross section; else 0."""
    mobility = _first_given(contents.spectra.mobility, precursors)
    given = mobility[mobility > 0]
    if len(given) and not _is_possible(np.median(given)):
        message = "%s: its ion mobilities (median %.4g) are not 1/K0 in Vs/cm², and are not used"
        log.warning(message, contents.source.path.name, np.median(given))
        mobility[:] = 0
    cross_section = _first_given(contents.spectra.cross_section, precursors)
    rows = np.flatnonzero((cross_section > 0) & ~_is_possible(mobility))
    mobility[rows] = mobility_of_cross_section(
        cross_section[rows], precursors.precursor_mz[rows], precursors.charge[rows]
    )
    mobility[~_is_possible(mobility)] = 0
    return mobility


def _is_possible(mobility: np.ndarray) -> np.ndarray:
    return (mobility >= MIN_MOBILITY) & (mobility <= MAX_MOBILITY)


def _first_given(values: np.ndarray, precursors: Precursors) -> np.ndarray:
    """Of each precursor's spectra, the first positive value, or 0."""
    first_given = np.zeros(len(precursors.charge), np.float32)
    if values.any():
        values = values[precursors.spectra]
        given = np.append(np.flatnonzero(values), len(values))
        place = given[np.searchsorted(given, precursors.bounds[:-1])]
        is_own = place < precursors.bounds[1:]
        first_given[is_own] = values[place[is_own]]
    return first_given
