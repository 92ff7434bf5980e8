"""The ions that some placements of a peptide give and others do not, as a run shows them at a peak."""

from dataclasses import dataclass

import numpy as np

from osprey_gpu.arrays import starts_run
from osprey_gpu.chemistry.masses import LOSS_MASS, PROTON, WATER
from osprey_gpu.chemistry.peptides import LADDER_DA, Peptides
from osprey_gpu.forms.ions import IonReader, IonSignals, Places
from osprey_gpu.forms.sites.movable import has_letter
from osprey_gpu.forms.sites.placements import Placements, by_place, by_residue
from osprey_gpu.labels.scheme import Scheme

ION_CHARGES = (1, 2)
_MASS_BITS = 39  # hold 55 kDa in LADDER_DA


@dataclass(frozen=True)
class Sightings:
    """Precursors at peaks, by ascending peak."""

    peak: np.ndarray  # from 0, without gaps
    composition: np.ndarray  # into the Placements
    channel: np.ndarray
    charge: np.ndarray
    timeline: np.ndarray
    apex_rt: np.ndarray
    mobility: np.ndarray
    top_height: np.ndarray  # that the assay's most intense fragment should have, in units of the noise floor
    level: np.ndarray  # of its peak's score among the run's, from 0 for the weakest
    fragments: np.ndarray  # the assay: Fragments records

    def take(self, rows: np.ndarray) -> "Sightings":
        columns = {name: column[rows] for name, column in vars(self).items()}
        return Sightings(**columns | {"peak": np.cumsum(starts_run(columns["peak"])) - 1})

    @property
    def places(self) -> Places:
        return Places(self.timeline, self.apex_rt, self.mobility)

    @property
    def composition_of_peak(self) -> np.ndarray:
        return self.composition[starts_run(self.peak)]

    @property
    def level_of_peak(self) -> np.ndarray:
        return self.level[starts_run(self.peak)]


@dataclass(frozen=True)
class Ions:
    """One value for each."""

    mz: np.ndarray
    is_y: np.ndarray
    charge: np.ndarray
    is_loss: np.ndarray
    assay_intensity: np.ndarray  # of this b or y ion, with whatever modifications; 0 if the assay does not list it
    top_height: np.ndarray
    signals: IonSignals


class DecidingIons:
    """A form is a placement of a sighting, and a cut is the bond after one of its residues.

    The cuts of a sighting that have the same mass before them make one break. A break gives a b and a y ion, whole
    and with each neutral loss: its series. A form gives the loss only if that side holds a labile modification.
    """

    def __init__(self, reader: IonReader, sightings: Sightings, placements: Placements, scheme: Scheme) -> None:
        self._sightings, self._placements = sightings, placements
        self._sighting, self.placement = placements.of(sightings.composition)  # of each form
        self._forms = forms = scheme.labelled(placements.peptides(self.placement), sightings.channel[self._sighting])
        self._form = np.repeat(np.arange(len(forms)), forms.lengths)  # of each cut
        before = forms.ladder[1:] - forms.ladder[forms.offsets[self._form]]
        key = self._sighting[self._form] << _MASS_BITS | before
        _, cut_of_break, self._break = np.unique(key, return_index=True, return_inverse=True)

        self._gives, loss_da = self._series(forms)
        self._break_sighting = self._sighting[self._form[cut_of_break]]
        giving = self._share_giving(np.ones(len(forms), bool))
        ion_break, series = np.nonzero((giving > 0) & (giving < 1))
        self._ion_break, self._ion_series = (np.repeat(each, len(ION_CHARGES)) for each in (ion_break, series))
        cut, charge = cut_of_break[self._ion_break], np.tile(ION_CHARGES, len(series))
        form, is_y = self._form[cut], self._ion_series % 2 == 1
        after = forms.ladder[forms.offsets[form + 1]] - forms.ladder[cut + 1]
        mass = np.where(is_y, after * LADDER_DA + WATER, before[cut] * LADDER_DA) - loss_da[self._ion_series]
        number = np.where(is_y, forms.lengths[form] - forms.places[cut] - 1, forms.places[cut] + 1)

        mz, sighting = mass / charge + PROTON, self._sighting[form]
        low_mz, high_mz = reader.run.fragment_mz_range
        kept = (mz >= low_mz) & (mz <= high_mz) & (charge <= sightings.charge[sighting])
        self._ion_break, self._ion_series = self._ion_break[kept], self._ion_series[kept]
        mz, sighting, is_y, charge, number = (each[kept] for each in (mz, sighting, is_y, charge, number))
        intensity = _assay_intensities(sightings.fragments, int(forms.lengths.max()))
        self.ion_sighting = sighting
        self.ions = Ions(
            mz,
            is_y,
            charge,
            is_loss=self._ion_series > 1,
            assay_intensity=intensity[sighting, is_y.view(np.uint8), charge - 1, number],
            top_height=sightings.top_height[sighting],
            signals=reader.signals(sightings.places, sighting, mz),
        )

    def share_giving(self, is_counted: np.ndarray) -> np.ndarray:
        """For each ion, the share of its sighting's counted forms that give it."""
        return self._share_giving(is_counted)[self._ion_break, self._ion_series]

    def evidence(self, log_ratio: np.ndarray) -> np.ndarray:
        """The sum of the ions' log likelihood ratios as [placement of a peak, cut], over that peak's sightings."""
        of_break = np.zeros((len(self._break_sighting), self._gives.shape[1]), np.float32)
        np.add.at(of_break, (self._ion_break, self._ion_series), log_ratio)
        of_cut = np.einsum("cs,cs->c", of_break[self._break], self._gives)
        of_form = by_place(self._forms, of_cut, self._placements.kinds.shape[1])
        key = self._sightings.peak[self._sighting] * len(self._placements.kinds) + self.placement
        order = np.argsort(key, kind="stable")
        return np.add.reduceat(of_form[order], np.flatnonzero(starts_run(key[order])))

    def _share_giving(self, is_counted: np.ndarray) -> np.ndarray:
        """[break, series]."""
        counted = np.bincount(self._sighting, is_counted)[self._break_sighting]
        giving = [np.bincount(self._break, gives & is_counted[self._form]) for gives in self._gives.T]
        return np.column_stack(giving) / counted[:, None]

    def _series(self, forms: Peptides) -> tuple[np.ndarray, np.ndarray]:
        """Whether each cut gives each series, b and y in turn, and the mass that each series has lost."""
        is_cut = forms.places < forms.lengths[self._form] - 1
        kinds = by_residue(forms, self._placements.kinds[self.placement])
        gives, loss_da = [is_cut, is_cut], [0.0, 0.0]
        for number, kind in enumerate(self._placements.compositions.movable, start=1):
            if kind.loss:
                is_stable = has_letter(forms.residues, "".join(set(kind.letters) - set(kind.losing_letters)))
                labile = np.append(0, np.cumsum((kinds == number) & ~is_stable))  # a decoy site counts as labile
                first, end = forms.offsets[self._form], forms.offsets[self._form + 1]
                gives += [is_cut & (labile[1:] > labile[first]), is_cut & (labile[end] > labile[1:])]
                loss_da += [LOSS_MASS[kind.loss]] * 2
        return np.column_stack(gives), np.array(loss_da)


def _assay_intensities(fragments: np.ndarray, longest: int) -> np.ndarray:
    """[sighting, (b, y), charge - 1, number]. An ion and its losses count together."""
    is_y, charge = fragments["ion_type"] == ord("y"), fragments["charge"]
    is_named = (is_y | (fragments["ion_type"] == ord("b"))) & (fragments["number"] < longest)
    row, slot = np.nonzero(is_named & np.isin(charge, ION_CHARGES))
    table = np.zeros((len(fragments), 2, len(ION_CHARGES), longest), np.float32)
    ion = row, is_y[row, slot].view(np.uint8), charge[row, slot] - 1, fragments["number"][row, slot]
    np.add.at(table, ion, fragments["intensity"][row, slot])
    return table
