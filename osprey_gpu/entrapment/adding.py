"""Adding twins and their decoys to a catalogue, and to its library's assays."""

import logging
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import xxhash

from osprey_gpu.arrays import offsets_of, release_memory, starts_run
from osprey_gpu.catalogue.catalogue import Catalogue, ProteinLists
from osprey_gpu.catalogue.packed_peptides import PackedPeptides
from osprey_gpu.entrapment.catalogue import TWIN_SUFFIX, EntrapmentCatalogue
from osprey_gpu.entrapment.shuffling import Twins, make_twins
from osprey_gpu.errors import OspreyError
from osprey_gpu.fasta.settings import DecoySettings, Enzyme
from osprey_gpu.library.assays import LibraryAssays

log = logging.getLogger(__name__)


def with_entrapment(
    catalogue: Catalogue, library: LibraryAssays | None, enzyme: Enzyme, settings: DecoySettings, threads: int = 1
) -> tuple[EntrapmentCatalogue, LibraryAssays | None]:
    """From a library, a twin and its decoy have their target's time, mobility and ions, as a generated decoy has."""
    twins = make_twins(catalogue, library, enzyme, settings, threads)
    original = np.flatnonzero(twins.exists[catalogue.peptide[: catalogue.targets]]).astype(np.int32)
    if not len(original):
        raise OspreyError("--entrapment: no peptide can be shuffled into one that has other fragments")
    log.info("Entrapment: %s of the %s targets have a twin", f"{len(original):,}", f"{catalogue.targets:,}")
    copied = _with_twins(np.arange(len(catalogue), dtype=np.int32), catalogue.targets, original)
    if library:
        library = replace(library, **{name: getattr(library, name)[copied] for name in ("rt", "mobility", "record")})
    doubled = _doubled(catalogue, twins, original, copied)
    release_memory(len(doubled))
    return doubled, library


def _with_twins(values: np.ndarray, targets: int, of_twins: np.ndarray) -> np.ndarray:
    """`values` has the targets' part, then the decoys'. `of_twins` goes after each."""
    return np.concatenate([values[:targets], of_twins, values[targets:], of_twins])


def _doubled(catalogue: Catalogue, twins: Twins, original: np.ndarray, copied: np.ndarray) -> EntrapmentCatalogue:
    """`copied` is the old entry from which each new one has its charge and m/z."""
    targets, count = catalogue.targets, len(original)
    moved_target = np.where(catalogue.target < targets, catalogue.target, catalogue.target + np.int32(count))
    twin_family = twins.hashes.astype(np.uint32)[catalogue.peptide[original]]
    starts_peptide = _with_twins(starts_run(catalogue.peptide), targets, starts_run(catalogue.peptide[original]))
    peptides = _peptides(catalogue.peptides, twins)
    digest = xxhash.xxh3_128(f"entrapment 1 of {catalogue.content_hash}".encode())
    for array in (original, peptides.codes):
        digest.update(array.data)
    return EntrapmentCatalogue(
        peptide=np.cumsum(starts_peptide, dtype=np.int32) - 1,
        charge=catalogue.charge[copied],
        precursor_mz=catalogue.precursor_mz[copied],
        is_decoy=np.arange(len(copied)) >= targets + count,
        target=_with_twins(moved_target, targets, np.arange(targets, targets + count, dtype=np.int32)),
        family=_with_twins(catalogue.family, targets, twin_family),
        peptides=peptides,
        protein_lists=_protein_lists(catalogue.protein_lists, twins),
        content_hash=digest.hexdigest(),
        original=original,
    )


def _peptides(packed: PackedPeptides, twins: Twins) -> PackedPeptides:
    lengths, targets, residues = np.diff(packed.offsets), len(twins.exists), len(twins.codes)
    is_kept = np.repeat(twins.exists, lengths[:targets])
    codes = [packed.codes[:residues], twins.codes[is_kept], packed.codes[residues:], twins.decoy_codes[is_kept]]
    offsets = offsets_of(_with_twins(lengths, targets, lengths[:targets][twins.exists]))
    return PackedPeptides(offsets, np.concatenate(codes), packed.alphabet)


def _protein_lists(lists: ProteinLists, twins: Twins) -> ProteinLists:
    """Each protein has a twin, which holds the twins of its peptides."""
    renamed = pc.replace_substring_regex(lists.accessions, r"([^;]*[^;\s])", rf"\1{TWIN_SUFFIX}")
    of_twins = lists.of_peptide[: len(twins.exists)][twins.exists] + np.int32(len(renamed))
    return ProteinLists(
        accessions=pa.concat_arrays([lists.accessions, renamed]),
        genes=pa.concat_arrays([lists.genes, lists.genes]),
        of_peptide=_with_twins(lists.of_peptide, len(twins.exists), of_twins),
    )
