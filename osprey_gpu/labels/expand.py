"""Giving every precursor of a catalogue all its channels."""

from dataclasses import dataclass, replace

import numpy as np
import xxhash

from osprey_gpu.arrays import map_chunks, starts_run
from osprey_gpu.catalogue.catalogue import Catalogue
from osprey_gpu.catalogue.forms import either, form_hashes, mass_gains, moved_fragments
from osprey_gpu.catalogue.packed_peptides import pack_peptides
from osprey_gpu.chemistry.peptides import Peptides
from osprey_gpu.labels.scheme import Scheme
from osprey_gpu.library.assays import LibraryAssays

CHUNK_PEPTIDES = 50_000
SAME_LABELS_DA = 0.005  # a library may have rounded their masses
_AS_IT_IS = -2  # in place of a channel: a peptide that keeps the labels that it has


@dataclass(frozen=True)
class _Made:
    """New entries."""

    template: np.ndarray  # the old entry that it is made from
    channel: np.ndarray
    form: np.ndarray  # the same for the charges of a new peptide
    gain_da: np.ndarray

    def take(self, rows: np.ndarray) -> "_Made":
        return _Made(*(column[rows] for column in vars(self).values()))


def with_channels(
    catalogue: Catalogue, library: LibraryAssays | None, scheme: Scheme
) -> tuple[Catalogue, LibraryAssays | None]:
    """A channel that the library has keeps its own assay; any other takes a partner's, with the fragments moved.

    A precursor without the tags that every channel has is replaced by its channels. Decoys follow their targets.
    """
    targets = _targets(catalogue, scheme)
    if len(targets.template) == catalogue.targets and not targets.gain_da.any():
        return catalogue, library
    paired = np.flatnonzero(catalogue.decoy[targets.template] >= 0)
    decoys = replace(targets.take(paired), template=catalogue.decoy[targets.template[paired]])
    unpaired = np.flatnonzero(catalogue.is_decoy & (catalogue.target == np.arange(len(catalogue))))
    made = [targets, decoys, _in_every_channel(catalogue, scheme, unpaired)]

    template, channel, _, gain_da = map(np.concatenate, zip(*(vars(part).values() for part in made), strict=True))
    is_decoy = catalogue.is_decoy[template]
    is_new_peptide = np.concatenate([starts_run(part.form) for part in made])
    is_new_peptide |= is_decoy & starts_run(catalogue.peptide[template])  # a library's own differ among the charges
    first = np.flatnonzero(is_new_peptide)
    chunks = np.array_split(first, 1 + len(first) // CHUNK_PEPTIDES)
    target = np.arange(len(template), dtype=np.int32)
    target[len(targets.template) :][: len(paired)] = paired
    lists = catalogue.protein_lists
    expanded = Catalogue(
        peptide=np.cumsum(is_new_peptide, dtype=np.int32) - 1,
        charge=catalogue.charge[template],
        precursor_mz=catalogue.precursor_mz[template] + gain_da / catalogue.charge[template],
        is_decoy=is_decoy,
        target=target,
        family=catalogue.family[template],
        peptides=pack_peptides(_relabelled(catalogue, scheme, template[rows], channel[rows]) for rows in chunks),
        protein_lists=replace(lists, of_peptide=lists.of_peptide[catalogue.peptide[template[first]]]),
        content_hash=xxhash.xxh3_128_hexdigest(f"{catalogue.content_hash} {scheme.rules}".encode()),
    )
    return expanded, library and _assays(library, catalogue, expanded, template, gain_da != 0)


def _relabelled(catalogue: Catalogue, scheme: Scheme, entries: np.ndarray, channel: np.ndarray) -> Peptides:
    old = catalogue.peptides_of(entries)
    return either(channel == _AS_IT_IS, old, scheme.labelled(scheme.stripped(old), channel))


def _targets(catalogue: Catalogue, scheme: Scheme) -> _Made:
    """Each form and charge once, from the entry that is nearest in mass: its own, if there is one."""
    made = _in_every_channel(catalogue, scheme, np.arange(catalogue.targets))
    charge = catalogue.charge[made.template]
    order = np.lexsort((np.abs(made.gain_da), charge, made.form))
    made = made.take(order[starts_run(made.form[order]) | starts_run(charge[order])])
    # Partners become neighbours, in the order of the old catalogue.
    starts = np.flatnonzero(starts_run(made.form))
    first_template = np.repeat(np.minimum.reduceat(made.template, starts), np.diff(starts, append=len(made.form)))
    made = made.take(np.argsort(first_template, kind="stable"))
    return replace(made, channel=np.where(made.gain_da == 0, _AS_IT_IS, made.channel))


def _in_every_channel(catalogue: Catalogue, scheme: Scheme, entries: np.ndarray) -> _Made:
    """The ascending entries in the first channel, then in the second, and so on."""
    is_first_charge = starts_run(catalogue.peptide[entries])
    of_peptides, peptide = entries[is_first_charge], np.cumsum(is_first_charge) - 1
    forms, gains_da = np.zeros((len(scheme), len(of_peptides)), np.uint64), np.zeros((len(scheme), len(of_peptides)))

    def of_chunk(rows: slice) -> None:
        old = catalogue.peptides_of(of_peptides[rows])
        bare = scheme.stripped(old)
        for channel in range(len(scheme)):
            new = scheme.labelled(bare, np.full(len(old), channel))
            forms[channel, rows], gains_da[channel, rows] = form_hashes(new), mass_gains(old, new)

    if len(entries):
        map_chunks(of_chunk, len(of_peptides), size=CHUNK_PEPTIDES)
    gains_da[np.abs(gains_da) < SAME_LABELS_DA] = 0
    channel = np.repeat(np.arange(len(scheme), dtype=np.int8), len(entries))
    return _Made(np.tile(entries, len(scheme)), channel, forms[:, peptide].ravel(), gains_da[:, peptide].ravel())


def _assays(
    library: LibraryAssays, old: Catalogue, new: Catalogue, template: np.ndarray, is_moved: np.ndarray
) -> LibraryAssays:
    record = library.record[template]
    moved = np.flatnonzero(is_moved & (library.has_own_decoys | ~new.is_decoy))
    moved = moved[np.argsort(record[moved], kind="stable")]  # records of neighbouring m/z stay together
    for rows in np.array_split(moved, 1 + len(moved) // CHUNK_PEPTIDES):
        fragments = library.fragments(template[rows])
        fragments = moved_fragments(fragments, old.peptides_of(template[rows]), new.peptides_of(rows))
        record[rows] = library.records.append(fragments) + np.arange(len(rows))
    if not library.has_own_decoys:
        record = record[new.target]
    return replace(library, rt=library.rt[template], mobility=library.mobility[template], record=record)
