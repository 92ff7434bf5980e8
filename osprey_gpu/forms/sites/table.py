"""The sites that the reported precursors could have."""

import numpy as np

from osprey_gpu.catalogue.catalogue import Catalogue
from osprey_gpu.experiment.findings import Sites
from osprey_gpu.forms.sites.isomers import Isomers
from osprey_gpu.forms.sites.placements import Compositions


def sites_of(catalogue: Catalogue, isomers: Isomers) -> Sites:
    """A row for each entry of a catalogue that holds only what is shortlisted."""
    unlabelled, _ = isomers.scheme.split(catalogue.peptides_of(np.arange(len(catalogue))))
    compositions = Compositions.of(unlabelled, isomers.placements.compositions.movable)
    peptide, kind, place = np.nonzero(compositions.allowed().transpose(1, 0, 2))
    site = np.arange(len(peptide)) - np.searchsorted(peptide, peptide)
    kinds, places = np.zeros((2, len(compositions.kinds), site.max(initial=-1) + 1), np.uint8)
    kinds[peptide, site], places[peptide, site] = kind + 1, place
    is_written = (np.take_along_axis(compositions.kinds, places.astype(np.intp), axis=1) == kinds) & (kinds > 0)
    return Sites(("", *(each.name for each in compositions.movable)), kinds, places, is_written)
