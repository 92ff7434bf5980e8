"""Which ion each peak of a library spectrum is: labels are checked against the m/z, and missing ones found."""

from dataclasses import dataclass

import numpy as np

from osprey_gpu.chemistry.masses import ION_MASS, LOSS_MASS, LOSS_NAMES, OTHER_LOSS, PROTON, is_suffix_ion
from osprey_gpu.chemistry.peptides import LADDER_DA, Peptides
from osprey_gpu.library.contents import Peaks
from osprey_gpu.library.mass_check import ROUNDING_MZ

# For calculated, high-resolution and ion-trap peaks.
TOLERANCES_MZ = (ROUNDING_MZ, 0.02, 0.5)
_LOSS_TOLERANCE_DA = 0.03
_PHOSPHO_DA = 79.966

# Charge and loss, likeliest first, with the widest tolerance at which such a match is not mostly chance.
_STATES = (
    (1, "", 0.5),
    (2, "", 0.5),
    (1, "H3PO4", 0.5),
    (2, "H3PO4", 0.02),
    (3, "", 0.02),
    (1, "H2O", 0.02),
    (1, "NH3", 0.02),
    *((charge, loss, ROUNDING_MZ) for charge, loss in ((2, "H2O"), (2, "NH3"), (1, "CO"), (1, "CH4SO"), (4, ""))),
)


@dataclass(frozen=True)
class Owners:
    """The precursors that peaks belong to."""

    peptides: Peptides
    charge: np.ndarray
    slack: np.ndarray  # the doubt that rounded shifts leave, in daltons
    is_decoy: np.ndarray


def ion_mz(
    peptides: Peptides, owner: np.ndarray, ion_type: np.ndarray, number: np.ndarray, charge: np.ndarray
) -> np.ndarray:
    """Without losses. Meaningless, but harmless, where `number` exceeds the peptide's length."""
    first = peptides.offsets.take(owner + (is_suffix := is_suffix_ion(ion_type))) - number * is_suffix
    steps = peptides.ladder.take(first + number, mode="clip") - peptides.ladder.take(first, mode="clip")
    return (steps * LADDER_DA + ION_MASS.take(ion_type)) / np.maximum(charge, 1) + PROTON


def label_peaks(owners: Owners, owner: np.ndarray, peaks: Peaks, tolerance_mz: float) -> np.ndarray:
    """Mend the labels of `peaks` in place, and say which peaks can be searched.

    A library's decoys are taken at their word: DIA-NN's carry their target's sequence and other ions.
    """
    peptides = owners.peptides
    calculated = ion_mz(peptides, owner, peaks.ion_type, peaks.number, peaks.charge)
    is_ion = (peaks.ion_type > 0) & (peaks.number > 0) & (peaks.number < peptides.lengths.take(owner))
    is_usable = is_ion & ((np.abs(peaks.mz - calculated) <= ROUNDING_MZ) | (peaks.mz == 0)) & (calculated > 0)
    np.copyto(peaks.mz, calculated, "same_kind", where=is_usable)
    peaks.loss[is_usable] = 0
    if is_usable.all():
        return is_usable
    odd = np.flatnonzero(is_ion & ~is_usable)
    is_usable[odd] = _explain_by_loss(peaks, odd, calculated[odd], owners.slack[owner[odd]])
    is_usable |= (peaks.ion_type > 0) & (peaks.mz > 0) & owners.is_decoy[owner]
    unlabelled = np.flatnonzero(~is_usable)
    is_usable[unlabelled] = annotate(owners, owner, peaks, unlabelled, tolerance_mz)
    return is_usable


def _explain_by_loss(peaks: Peaks, rows: np.ndarray, calculated: np.ndarray, slack: np.ndarray) -> np.ndarray:
    """For labelled peaks that are not where their label says: a loss, or a measured m/z, explains most."""
    charge, mz = peaks.charge[rows], peaks.mz[rows]
    lost = (calculated - mz) * charge
    loss = np.abs(lost[:, None] - LOSS_MASS[:OTHER_LOSS]).argmin(axis=1)
    rest = np.abs(lost - LOSS_MASS[loss])
    is_stated = peaks.loss[rows] > 0
    is_known = rest <= slack + np.where(is_stated | (loss == 0), TOLERANCES_MZ[-1] * charge, _LOSS_TOLERANCE_DA)
    peaks.mz[rows] = np.where(rest <= ROUNDING_MZ * charge, calculated - LOSS_MASS[loss] / charge, mz)
    peaks.loss[rows] = np.where(is_known, loss, peaks.loss[rows])
    return is_known | (is_stated & (lost > 0))


def annotate(owners: Owners, owner: np.ndarray, peaks: Peaks, rows: np.ndarray, tolerance_mz: float) -> np.ndarray:
    """Label those `rows` of `peaks` that are b or y ions, and give them the calculated m/z. Says which were."""
    peptides = owners.peptides
    has_phospho = peptides.sums((np.abs(peptides.shift * 1e-5 - _PHOSPHO_DA) < 0.05).astype(np.int32)) > 0
    is_found = np.zeros(len(rows), bool)
    for charge, loss_name, widest in _STATES:
        if tolerance_mz > widest:
            continue
        loss = LOSS_NAMES.index(loss_name)
        is_possible = (owners.charge >= charge) & (has_phospho | (loss_name != "H3PO4"))
        trial = np.flatnonzero(~is_found & is_possible[owner[rows]])
        peak, peptide = rows[trial], owner[rows[trial]]
        mass = (peaks.mz[peak].astype(float) - PROTON) * charge + LOSS_MASS[loss]
        (y_number, y_error), (b_number, b_error) = (_nearest_ion(peptides, peptide, mass, kind) for kind in "yb")
        is_y = np.abs(y_error) <= np.abs(b_error) + ROUNDING_MZ
        error, slack = np.where(is_y, y_error, b_error), owners.slack[peptide]
        hit = np.abs(error) <= tolerance_mz * charge + slack
        is_found[trial[hit]], peak = True, peak[hit]
        peaks.ion_type[peak] = np.where(is_y, ord("y"), ord("b"))[hit]
        peaks.number[peak] = np.where(is_y, y_number, b_number)[hit]
        peaks.charge[peak], peaks.loss[peak] = charge, loss
        calculated = ion_mz(peptides, peptide[hit], peaks.ion_type[peak], peaks.number[peak], peaks.charge[peak])
        peaks.mz[peak] = np.where(slack[hit] > 0, peaks.mz[peak], calculated - LOSS_MASS[loss] / charge)
    return is_found


def _nearest_ion(peptides: Peptides, owner: np.ndarray, mass: np.ndarray, kind: str) -> tuple[np.ndarray, np.ndarray]:
    """The number of the b or y ion nearest to each neutral mass, and its distance in daltons."""
    ladder, start, end = peptides.ladder, peptides.offsets[owner], peptides.offsets[owner + 1]
    steps = np.rint((mass - ION_MASS[ord(kind)]) / LADDER_DA).astype(np.int64)
    wanted = ladder[end] - steps if kind == "y" else ladder[start] + steps
    above = np.searchsorted(ladder, wanted)
    low, high = (np.clip(cut, start + 1, end - 1) for cut in (above - 1, above))
    cut = np.where(wanted - ladder[low] < ladder[high] - wanted, low, high)
    error = np.where(end - start > 1, (wanted - ladder[cut]) * LADDER_DA, np.inf)
    return end - cut if kind == "y" else cut - start, error
