"""The shortlisted peptides that have movable modifications, with all their placements."""

from dataclasses import dataclass

import numpy as np

from osprey_gpu.arrays import mix
from osprey_gpu.catalogue.catalogue import Catalogue
from osprey_gpu.catalogue.forms import form_hashes
from osprey_gpu.chemistry.peptides import Peptides
from osprey_gpu.experiment.confidence import find
from osprey_gpu.experiment.findings import Findings
from osprey_gpu.fdr.qvalues import best_of_groups
from osprey_gpu.forms.sites.movable import Movable
from osprey_gpu.forms.sites.placements import Compositions, Placements, enumerate_placements
from osprey_gpu.labels.scheme import Scheme


@dataclass(frozen=True)
class Isomers:
    """A composition is a peptide and its modifications, wherever they sit. A variant is a charge and channel of one.

    A member is an entry of the catalogue that is a placement of a shortlisted variant, shortlisted itself or not.
    """

    scheme: Scheme
    placements: Placements
    # For each variant:
    composition: np.ndarray
    channel: np.ndarray
    parent: np.ndarray  # the row of the shortlist that has its best member
    # For each member, by ascending entry:
    entry: np.ndarray
    variant: np.ndarray
    placement: np.ndarray  # -1 if its composition has too many, and it is not the listed one

    @property
    def is_contested(self) -> np.ndarray:
        """For each variant, whether there is anything to decide."""
        return self.placements.counts[self.composition] > 1

    def peptides(self, placement: np.ndarray, variant: np.ndarray) -> Peptides:
        return self.scheme.labelled(self.placements.peptides(placement), self.channel[variant])


def list_isomers(findings: Findings, movable: tuple[Movable, ...], scheme: Scheme) -> Isomers | None:
    """None if no shortlisted target has a movable modification."""
    catalogue, listed_entry = findings.catalogue, findings.shortlist.entry
    entry = _alike(catalogue, listed_entry[~catalogue.is_decoy[listed_entry]])
    unlabelled, channel = scheme.split(catalogue.peptides_of(entry))
    own = Compositions.of(unlabelled, movable)
    composition_key = form_hashes(own.bare) + own.kind_hashes()
    variant_key = composition_key + mix((channel + 1) << 8 | catalogue.charge[entry])
    listed = find(listed_entry, entry)
    rows = np.flatnonzero(np.isin(variant_key, variant_key[listed >= 0]) & own.kinds.any(axis=1))
    if not len(rows):
        return None

    variant = np.unique(variant_key[rows], return_inverse=True)[1]
    score = findings.consensus.score[find(findings.consensus.entry, entry[rows])]
    best = rows[best_of_groups(np.where(listed[rows] >= 0, score, -np.inf), variant)]
    _, first, composition = np.unique(composition_key[best], return_index=True, return_inverse=True)
    compositions = own.take(best[first])
    placements = enumerate_placements(compositions, compositions.allowed())

    hashes = form_hashes(placements.peptides(np.arange(len(placements.kinds)))).view(np.int64)
    order = np.argsort(hashes)
    place = find(hashes[order], form_hashes(unlabelled.take(rows)).view(np.int64))
    placement = np.where(place >= 0, order[place], -1)
    return Isomers(scheme, placements, composition, channel[best], listed[best], entry[rows], variant, placement)


def _alike(catalogue: Catalogue, targets: np.ndarray) -> np.ndarray:
    """The targets that have the residues and about the m/z of one of these, ascending."""

    def key(entries: np.ndarray) -> np.ndarray:
        return catalogue.family[entries].astype(np.int64) << 16 | catalogue.precursor_mz[entries].astype(np.int64)

    relatives = np.flatnonzero(np.isin(catalogue.family[: catalogue.targets], catalogue.family[targets]))
    return relatives[np.isin(key(relatives), key(targets))]
