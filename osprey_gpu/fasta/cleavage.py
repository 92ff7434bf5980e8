"""Where an enzyme cuts, and which stretches of the proteins are therefore peptides.

Place i is the bond before letters[i], so a peptide of n residues lies between the places i and i + n.
"""

from dataclasses import dataclass, replace

import numpy as np

from osprey_gpu.arrays import look_up, map_chunks
from osprey_gpu.chemistry.masses import RESIDUE_MASS
from osprey_gpu.fasta.proteome import STOP
from osprey_gpu.fasta.settings import LONGEST_PEPTIDE, DigestSettings, Enzyme

CHUNK_PLACES = 1 << 18


def is_any_of(letters: np.ndarray, residues: str) -> np.ndarray:
    table = np.zeros(256, bool)
    table[list(residues.encode())] = True
    return look_up(table, letters).reshape(letters.shape)


def is_cut_between(left: np.ndarray, right: np.ndarray, enzyme: Enzyme) -> np.ndarray:
    is_cut = is_any_of(left, enzyme.after) if enzyme.after else is_any_of(right, enzyme.before)
    return is_cut & ~is_any_of(right, enzyme.unless_before) if enzyme.unless_before else is_cut


def is_protein_start(letters: np.ndarray, places: np.ndarray, met_excision: bool) -> np.ndarray:
    follows_initial_met = (letters[places - 1] == ord("M")) & (letters[places - 2] == STOP)
    return (letters[places - 1] == STOP) | (follows_initial_met & met_excision)


def enzymatic_places(letters: np.ndarray, enzyme: Enzyme) -> np.ndarray:
    """For each place, whether the enzyme cuts there or a protein ends there."""
    left, right = letters[:-1], letters[1:]
    is_site = is_cut_between(left, right, enzyme) | (left == STOP) | (right == STOP)
    return np.concatenate([[False], is_site, [False]])


def places_after_initial_met(letters: np.ndarray) -> np.ndarray:
    firsts = np.flatnonzero(letters[:-1] == STOP) + 1
    return firsts[letters[firsts] == ord("M")] + 1


@dataclass(frozen=True)
class Cleavage:
    """The places where a peptide can start."""

    starts: np.ndarray  # int32, ascending
    max_length: np.ndarray  # uint8, for each start: up to the last cut that may be missed, or an unknown residue
    ends_to_explain: np.ndarray  # int8, for each start: 1 if the peptide must end at a site
    is_site: np.ndarray  # for each place

    def starts_of_length(self, length: int) -> np.ndarray:
        fits = np.flatnonzero(self.max_length >= length)
        starts = self.starts[fits]
        return starts[self.is_site[starts + length] >= self.ends_to_explain[fits]]

    def only(self, is_kept: np.ndarray) -> "Cleavage":
        kept = {name: getattr(self, name)[is_kept] for name in ("starts", "max_length", "ends_to_explain")}
        return replace(self, **kept)


def cleave(letters: np.ndarray, settings: DigestSettings) -> Cleavage:
    is_site = enzymatic_places(letters, settings.enzyme_rule)
    is_start = is_site[:-1].copy()
    if settings.met_excision:
        is_start[places_after_initial_met(letters)] = True
    sites = np.flatnonzero(is_site)
    unknown = np.flatnonzero(look_up(RESIDUE_MASS == 0, letters))  # X, B, Z and STOP: no peptide holds one

    def starts_in(chunk: slice) -> tuple[np.ndarray, np.ndarray]:
        starts = np.arange(chunk.start, chunk.stop, dtype=np.int32)
        if settings.specific_ends == 2:
            starts = starts[is_start[chunk]]
        last_end = unknown[np.searchsorted(unknown, starts)]
        if settings.specific_ends:
            last_site = sites.take(np.searchsorted(sites, starts, "right") + settings.missed_cleavages, mode="clip")
            last_end = np.minimum(last_end, last_site)
        max_length = np.minimum(last_end - starts, LONGEST_PEPTIDE)
        is_long_enough = max_length >= settings.min_length
        return starts[is_long_enough], max_length[is_long_enough].astype(np.uint8)

    chunks = map_chunks(starts_in, len(letters), size=CHUNK_PLACES)
    starts, max_length = map(np.concatenate, zip(*chunks, strict=True))
    return Cleavage(starts, max_length, settings.specific_ends - is_start[starts].astype(np.int8), is_site)
