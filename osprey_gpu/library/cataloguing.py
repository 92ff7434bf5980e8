"""From a library's targets and decoys to its catalogue, in which precursors that differ by I and L alone are one.

No spectrum tells such precursors apart, so one peak would be reported, and counted, once for each of them.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import xxhash

from osprey_gpu.arrays import map_chunks, release_memory, starts_run
from osprey_gpu.catalogue.catalogue import Catalogue, ProteinLists
from osprey_gpu.library import proteins
from osprey_gpu.library.assays import LibraryAssays
from osprey_gpu.library.distinct import is_among
from osprey_gpu.library.entries import Entries, PairedEntries
from osprey_gpu.library.packed import join_peptides
from osprey_gpu.library.precursors import precursor_key
from osprey_gpu.library.side_by_side import side_by_side


def make_catalogue(paired: PairedEntries, threads: int = 1) -> tuple[Catalogue, LibraryAssays, np.ndarray]:
    """With them, the catalogue's entry for each row of `paired`; -1 for a decoy that left with its target."""
    entries = paired.entries
    peptide = _first_spellings(entries)
    kept, entry_of_row = _merge(paired, peptide)
    peptide, is_decoy = peptide[kept], entries.is_decoy[kept]
    is_new_peptide = starts_run(peptide) | starts_run(is_decoy)
    peptide_of_entry = np.cumsum(is_new_peptide, dtype=np.int32) - 1
    lists, rows = side_by_side(
        partial(_protein_lists, paired, entry_of_row, peptide_of_entry),
        partial(_kept_rows, paired, kept, entry_of_row, peptide),
        threads,
    )
    of_targets, of_decoys = (peptide[is_new_peptide & is_side] for is_side in (~is_decoy, is_decoy))
    parts = [(entries.peptides, of_targets), (paired.decoy_peptides, of_decoys)]
    del paired, entries  # unless the caller keeps them, this makes room for the peptides
    release_memory(len(kept))
    peptides = join_peptides(parts, threads)

    columns = peptide_of_entry, rows.charge, rows.precursor_mz, is_decoy, rows.target
    for array in (*columns, *vars(peptides).values(), rows.assays.rt, rows.assays.mobility):
        rows.digest.update(array.view(np.uint8).data)
    return Catalogue(*columns, rows.family, peptides, lists, rows.digest.hexdigest()), rows.assays, entry_of_row


class _KeptRows(NamedTuple):
    """What the catalogue's entries take over from their rows."""

    charge: np.ndarray
    precursor_mz: np.ndarray
    target: np.ndarray
    family: np.ndarray
    assays: LibraryAssays
    digest: xxhash.xxh3_128  # the catalogue's hash, so far of their fragments


def _kept_rows(paired: PairedEntries, kept: np.ndarray, entry_of_row: np.ndarray, peptide: np.ndarray) -> _KeptRows:
    entries = paired.entries
    digest = xxhash.xxh3_128(b"library catalogue 1, own decoys" if paired.has_own_decoys else b"library catalogue 1")
    digest.update(entries.checksum[kept].data)
    target = entry_of_row[paired.target[kept]]
    family = entries.hashes.astype(np.uint32)[peptide][target]
    mobility = entries.mobility[kept] if entries.mobility.any() else np.zeros(len(kept), np.float32)
    assays = LibraryAssays(entries.rt[kept], mobility, paired.has_own_decoys, entries.record[kept], entries.records)
    return _KeptRows(entries.charge[kept], entries.precursor_mz[kept], target, family, assays, digest)


def _first_spellings(entries: Entries) -> np.ndarray:
    """For each entry, the first peptide that is its own with I as L, among the targets' or among the decoys'."""
    ascending = np.sort(entries.hashes)
    candidates = np.flatnonzero(is_among(entries.hashes, ascending[~starts_run(ascending)]))

    def fold(chunk: slice) -> pa.Array:
        texts = entries.peptides.unpack(candidates[chunk]).modified_sequences()
        return pc.replace_substring(pc.replace_substring(texts, "I", "L"), "J", "L")

    folded = np.full(len(entries.hashes), -1, np.int32)
    folded[candidates] = pa.concat_arrays(map_chunks(fold, len(candidates))).dictionary_encode().indices.to_numpy()
    rows = np.flatnonzero(folded[entries.peptide] >= 0)
    key = folded[entries.peptide[rows]].astype(np.int64) * 2 + entries.is_decoy[rows]
    _, first, group = np.unique(key, return_index=True, return_inverse=True)
    peptide = entries.peptide.copy()
    peptide[rows] = entries.peptide[rows[first]][group]
    return peptide


def _merge(paired: PairedEntries, peptide: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first row of each peptide and charge, in order, and each row's place among those."""
    is_decoy = paired.entries.is_decoy
    key = precursor_key(is_decoy, peptide, paired.entries.charge)
    order = np.argsort(key, kind="stable").astype(np.int32)
    is_repeat = np.zeros(len(key), bool)
    is_repeat[order] = ~starts_run(key[order])
    has_lost_target = is_decoy & (is_repeat & ~is_decoy)[paired.target]
    order = order[~has_lost_target[order]]
    kept = order[starts_run(key[order])]

    entry_of_row = np.full(len(key), -1, np.int32)
    entry_of_row[kept] = np.arange(len(kept), dtype=np.int32)
    merged = np.flatnonzero(entry_of_row < 0)
    place = np.minimum(np.searchsorted(key[kept], key[merged]), len(kept) - 1)
    entry_of_row[merged] = np.where(key[kept[place]] == key[merged], place, -1)
    return kept, entry_of_row


def _protein_lists(paired: PairedEntries, entry_of_row: np.ndarray, peptide_of_entry: np.ndarray) -> ProteinLists:
    """A peptide has the proteins and genes of all its charges and spellings."""
    entries = paired.entries
    copies = 1 if paired.has_own_decoys else 2  # generated decoys repeat the targets, row for row
    entry_of_row = entry_of_row[: len(entries) // copies]
    peptide_of_row = np.where(entry_of_row < 0, -1, peptide_of_entry[entry_of_row])
    order = np.argsort(peptide_of_row, kind="stable")[np.count_nonzero(peptide_of_row < 0) :]
    bounds = np.append(np.flatnonzero(starts_run(peptide_of_row[order])), len(order))
    merged = (proteins.merge_lists(lists.take(order), bounds) for lists in (entries.proteins, entries.genes))
    accessions, genes, of_peptide = proteins.distinct_pairs(*merged)
    return ProteinLists(accessions, genes, np.tile(of_peptide, copies))
