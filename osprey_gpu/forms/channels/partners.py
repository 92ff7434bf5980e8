"""The channels of each shortlisted precursor, with the fragments that none of them shares."""

from dataclasses import dataclass
from itertools import permutations

import numpy as np

from osprey_gpu.arrays import map_chunks
from osprey_gpu.catalogue.catalogue import Catalogue
from osprey_gpu.catalogue.forms import SAME_FRAGMENT_MZ, form_hashes, fragment_sums, moved_fragments, only_fragments
from osprey_gpu.catalogue.table import MAX_FRAGMENTS
from osprey_gpu.chemistry.masses import PROTON, WATER
from osprey_gpu.chemistry.peptides import LADDER_DA, Peptides, residue_steps
from osprey_gpu.experiment.findings import Findings
from osprey_gpu.fdr.qvalues import best_of_groups
from osprey_gpu.labels.scheme import NO_CHANNEL, Scheme

MIN_FRAGMENTS = 12  # an assay with fewer unshared ones gets the SPARE_IONS that are unshared
SPARE_IONS = ("y4", "y5", "y6", "y7", "b3", "b4", "b5", "y8", "y3", "b6", "b2", "y9")
SPARE_INTENSITY = 0.05
MIN_GAP_MZ = {False: 0.05, True: 1.0}  # between fragments that are told apart, by unit resolution


@dataclass(frozen=True)
class Partners:
    """A row is a set of partners: one charge of one peptide, in every channel."""

    parent: np.ndarray  # the row of the shortlist that has its best channel
    peptide: np.ndarray  # the same for the charges of a peptide; from 0
    peptides: list[Peptides]  # by channel
    fragments: np.ndarray  # Fragments records [channel, set]: the same ions in every channel
    set_of_listed: np.ndarray  # for each row of the shortlist; -1 for none


def list_partners(findings: Findings, scheme: Scheme, library: Catalogue | None) -> Partners | None:
    """With `library`, only the precursors of which it lists several channels. None if there is no such precursor."""
    catalogue, shortlist = findings.catalogue, findings.shortlist
    bare, channel = scheme.split(catalogue.peptides_of(shortlist.entry))
    is_labelled = (channel != NO_CHANNEL) & ~catalogue.is_decoy[shortlist.entry]
    if library is not None:
        is_labelled &= _has_listed_partner(_precursor_keys(catalogue, shortlist.entry), library, scheme)
    rows = np.flatnonzero(is_labelled)
    if not len(rows):
        return None
    peptide = np.unique(form_hashes(bare.take(rows)), return_inverse=True)[1]
    own_set = np.unique(peptide << 8 | catalogue.charge[shortlist.entry[rows]], return_inverse=True)[1]
    score = findings.consensus.score[np.searchsorted(findings.consensus.entry, shortlist.entry[rows])]
    best = best_of_groups(score, own_set)
    parent = rows[best]

    peptides = [scheme.labelled(bare.take(parent), np.full(len(parent), number)) for number in range(len(scheme))]
    gap_mz = MIN_GAP_MZ[any(run.calibration.unit_resolution for run in findings.runs)]
    template = catalogue.peptides_of(shortlist.entry[parent])
    own, spare = (
        _unshared(fragments, template, peptides, gap_mz)
        for fragments in (shortlist.fragments[parent], _spare_ions(template, shortlist.fragments[parent]))
    )
    fragments = _topped_up(own, spare)

    has_fragments = fragments["mz"][0, :, 0] > 0
    sets, set_of_listed = np.flatnonzero(has_fragments), np.full(len(shortlist.entry), -1)
    set_of_listed[rows] = np.where(has_fragments, np.cumsum(has_fragments) - 1, -1)[own_set]
    peptide = np.unique(peptide[best[sets]], return_inverse=True)[1]
    partners = Partners(
        parent[sets], peptide, [each.take(sets) for each in peptides], fragments[:, sets], set_of_listed
    )
    return partners if len(sets) else None


def _precursor_keys(catalogue: Catalogue, entries: np.ndarray) -> np.ndarray:
    return catalogue.family[entries].astype(np.int64) << 8 | catalogue.charge[entries]


def _has_listed_partner(keys: np.ndarray, library: Catalogue, scheme: Scheme) -> np.ndarray:
    entries = np.flatnonzero(np.isin(library.family[: library.targets], keys >> 8))
    channel = scheme.split(library.peptides_of(entries))[1]
    listed = np.unique((_precursor_keys(library, entries) << 8 | channel)[channel != NO_CHANNEL]) >> 8
    return np.isin(keys, listed[1:][listed[1:] == listed[:-1]])


def _unshared(fragments: np.ndarray, template: Peptides, channels: list[Peptides], gap_mz: float) -> np.ndarray:
    """[channel, set]: of the template's fragments, those that in no channel lie on a fragment of another."""
    moved = [moved_fragments(fragments, template, peptides) for peptides in channels]
    is_shared = np.zeros(fragments["mz"].shape, bool)

    def compare(rows: slice) -> None:
        for own, other in permutations(moved, 2):
            is_shared[rows] |= (np.abs(own["mz"][rows, :, None] - other["mz"][rows, None, :]) < gap_mz).any(axis=2)

    map_chunks(compare, len(fragments))
    return np.stack([only_fragments(each, ~is_shared) for each in moved])


def _spare_ions(peptides: Peptides, assays: np.ndarray) -> np.ndarray:
    """Fragments records of the SPARE_IONS that the peptides give and their assays lack."""
    spare = np.zeros_like(assays)
    spare["ion_type"], spare["number"] = [ord(ion[0]) for ion in SPARE_IONS], [int(ion[1:]) for ion in SPARE_IONS]
    spare["charge"], spare["intensity"] = 1, 1
    residues_da = fragment_sums(spare, peptides, residue_steps(peptides.residues, peptides.shift)) * LADDER_DA
    spare["mz"] = residues_da + WATER * (spare["ion_type"] == ord("y")) + PROTON
    is_listed = (np.abs(spare["mz"][:, :, None] - assays["mz"][:, None, :]) < SAME_FRAGMENT_MZ).any(axis=2)
    return only_fragments(spare, (spare["number"] < peptides.lengths[:, None]) & ~is_listed)


def _topped_up(own: np.ndarray, spare: np.ndarray) -> np.ndarray:
    slot, count = np.arange(MAX_FRAGMENTS), np.count_nonzero(own["mz"], axis=2)[..., None]
    is_filled, spare_slot = (slot >= count) & (slot < MIN_FRAGMENTS), np.maximum(slot - count, 0)
    spare["intensity"] *= np.where(count > 0, SPARE_INTENSITY, 1)
    for name in own.dtype.names or ():
        own[name] = np.where(is_filled, np.take_along_axis(spare[name], spare_slot, axis=2), own[name])
    return own
