"""From FASTA files to the catalogue of their digest, with a decoy for each target."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import xxhash

from osprey_gpu.arrays import map_chunks, offsets_of, release_memory
from osprey_gpu.catalogue.catalogue import Catalogue, ProteinLists
from osprey_gpu.catalogue.packed_peptides import PackedPeptides
from osprey_gpu.errors import InputError, OspreyError
from osprey_gpu.fasta.cleavage import cleave
from osprey_gpu.fasta.decoys import decoy_orders, rearranged
from osprey_gpu.fasta.digest import EqualLengthPeptides, peptides_of_length
from osprey_gpu.fasta.forms import Modifier
from osprey_gpu.fasta.protein_lists import protein_lists
from osprey_gpu.fasta.proteome import Proteome, read_proteome
from osprey_gpu.fasta.settings import DecoySettings, DigestSettings
from osprey_gpu.fasta.size import NO_PEPTIDES, charges_in_range, estimate_size, precursor_mz, why_too_large
from osprey_gpu.progress import Advance, unwatched

log = logging.getLogger(__name__)

DONE_WITH_PEPTIDES = 0.7  # the usual share of a digest's time


@dataclass(frozen=True)
class _Part:
    """The targets of one length."""

    # For each peptide:
    family: np.ndarray
    decoy_source: np.ndarray
    # For each time that a peptide occurs:
    occurring_peptide: np.ndarray
    protein: np.ndarray
    # For each modified form that is searched:
    peptide: np.ndarray
    codes: np.ndarray
    mass: np.ndarray
    has_charge: np.ndarray


def digest_catalogue(
    paths: Sequence[Path], digest: DigestSettings, decoys: DecoySettings, threads: int = 1, advance: Advance = unwatched
) -> Catalogue:
    """Sorted by length, then by a hash of the residues. The decoys follow in their targets' order."""
    proteome = read_proteome(paths, decoys.decoy_prefixes)
    if proteome.decoy_records:
        log.info("%s decoy proteins of the FASTA are left out: the search makes its own", f"{proteome.decoy_records:,}")
    catalogue = catalogue_of(proteome, digest, decoys, threads, advance)
    if catalogue is None:
        raise InputError(paths[0], NO_PEPTIDES)
    return catalogue


def catalogue_of(
    proteome: Proteome, digest: DigestSettings, decoys: DecoySettings, threads: int, advance: Advance = unwatched
) -> Catalogue | None:
    """None if it would be empty."""
    parts, alphabet = _digest(proteome, digest, decoys, threads, advance)
    if not any(len(part.peptide) for part in parts):
        return None
    lists = _protein_lists(proteome, parts)
    release_memory(len(lists.of_peptide))
    catalogue = _assemble(parts, np.array(digest.charges, np.int8), alphabet, lists, threads)
    return replace(catalogue, content_hash=_content_hash(catalogue))


def _digest(
    proteome: Proteome, digest: DigestSettings, decoys: DecoySettings, threads: int, advance: Advance
) -> tuple[list[_Part], np.ndarray]:
    modifier = Modifier(digest)
    cleavage = cleave(proteome.sequences.letters, digest)
    if reason := why_too_large(estimate_size(proteome, cleavage, modifier, digest), digest):
        raise OspreyError(reason)

    def part_at(index: slice) -> _Part:
        advance(DONE_WITH_PEPTIDES * index.start / len(digest.lengths))
        peptides = peptides_of_length(proteome, cleavage, digest.lengths[index.start], digest.met_excision)
        return _part(peptides, modifier, digest, decoys)

    return map_chunks(part_at, len(digest.lengths), threads, size=1), modifier.alphabet


def _part(peptides: EqualLengthPeptides, modifier: Modifier, digest: DigestSettings, decoys: DecoySettings) -> _Part:
    orders = decoy_orders(peptides, modifier, digest.enzyme_rule, decoys)
    if not orders.exists.all():
        log.debug("%d peptides of %d residues have no decoy", (~orders.exists).sum(), peptides.letters.shape[1])
    forms = modifier.forms(peptides)
    mass = modifier.masses(forms.codes)
    has_charge = charges_in_range(mass, digest)
    kept = np.flatnonzero(has_charge.any(axis=1) & orders.exists[forms.peptide])
    return _Part(
        family=peptides.hashes.astype(np.uint32),
        decoy_source=orders.source,
        occurring_peptide=peptides.peptide,
        protein=peptides.protein,
        peptide=forms.peptide[kept].astype(np.int32),
        codes=forms.codes.take(kept, axis=0),
        mass=mass[kept],
        has_charge=has_charge.take(kept, axis=0),
    )


def _protein_lists(proteome: Proteome, parts: list[_Part]) -> ProteinLists:
    firsts = offsets_of(np.array([len(part.family) for part in parts])).tolist()
    peptide = np.concatenate([first + part.occurring_peptide for first, part in zip(firsts, parts, strict=False)])
    lists = protein_lists(proteome, peptide, np.concatenate([part.protein for part in parts]))
    of_form = [lists.of_peptide[first + part.peptide] for first, part in zip(firsts, parts, strict=False)]
    return replace(lists, of_peptide=np.concatenate(of_form * 2))


def _assemble(
    parts: list[_Part], charges: np.ndarray, alphabet: np.ndarray, lists: ProteinLists, threads: int
) -> Catalogue:
    """Empties `parts` as it fills the arrays, to hold nothing twice. Row 0 is the targets', row 1 the decoys'."""
    form_counts = np.array([len(part.codes) for part in parts])
    lengths = np.array([part.codes.shape[1] for part in parts], np.uint8)
    form_starts, code_starts = offsets_of(form_counts), offsets_of(form_counts * lengths)
    entry_starts = offsets_of(np.array([np.count_nonzero(part.has_charge) for part in parts]))
    target_count = entry_starts[-1]
    codes = np.empty((2, code_starts[-1]), np.uint16)
    peptide, charge, mz, family = (np.empty((2, target_count), kind) for kind in ("i4", "i1", "f8", "u4"))

    waiting = dict(enumerate(parts))
    parts.clear()

    def fill(chunk: slice) -> None:
        index = chunk.start
        part = waiting.pop(index)
        residues, entries = slice(*code_starts[index : index + 2]), slice(*entry_starts[index : index + 2])
        codes[0, residues] = part.codes.ravel()
        codes[1, residues] = rearranged(part.codes, part.decoy_source.take(part.peptide, axis=0)).ravel()
        form, charge_index = np.nonzero(part.has_charge)
        peptide[0, entries] = form_starts[index] + form
        peptide[1, entries] = form_starts[index] + form + form_starts[-1]
        charge[:, entries] = charges[charge_index]
        mz[:, entries] = precursor_mz(part.mass[form], charges[charge_index])
        family[:, entries] = part.family[part.peptide[form]]
        del part
        release_memory(target_count)

    map_chunks(fill, len(waiting), threads, size=1)
    return Catalogue(
        peptide=peptide.ravel(),
        charge=charge.ravel(),
        precursor_mz=mz.ravel(),
        is_decoy=np.repeat([False, True], target_count),
        target=np.tile(np.arange(target_count, dtype=np.int32), 2),
        family=family.ravel(),
        peptides=PackedPeptides(offsets_of(np.tile(np.repeat(lengths, form_counts), 2)), codes.ravel(), alphabet),
        protein_lists=lists,
        content_hash="",
    )


def _content_hash(catalogue: Catalogue) -> str:
    """The other arrays follow from these."""
    digest = xxhash.xxh3_128(catalogue.peptides.alphabet.tobytes())
    for array in (catalogue.peptides.offsets, catalogue.peptides.codes, catalogue.peptide, catalogue.charge):
        digest.update(array.data)
    return digest.hexdigest()
