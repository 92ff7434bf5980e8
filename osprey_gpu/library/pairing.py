"""Decoys that came with the library, each paired with its target."""

import logging
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from osprey_gpu.arrays import is_in, mix, starts_run
from osprey_gpu.errors import InputError
from osprey_gpu.library import proteins
from osprey_gpu.library.entries import Entries
from osprey_gpu.library.ions import ion_mz
from osprey_gpu.library.settings import LibrarySettings
from osprey_gpu.text_tables import column_key, read_table

log = logging.getLogger(__name__)

_MANIFEST_COLUMNS = ("sequence", "peptide_type", "peptide_pair_index")
_PEPTIDE_TYPES = ("target", "decoy", "p_target", "p_decoy")  # p: entrapment


@dataclass(frozen=True)
class _Manifest:
    sequence: pa.Array
    proteins: pa.Array
    is_decoy: np.ndarray
    pair: np.ndarray  # the same for a target and its decoy


def pair_decoys(path: Path, entries: Entries, settings: LibrarySettings) -> tuple[Entries, np.ndarray]:
    """The entries, targets first, and each one's target: its own row for a target or a decoy without one."""
    listed = np.full(len(entries), -1)
    if settings.decoy_pairing_manifest:
        entries, listed = _apply(_read_manifest(Path(settings.decoy_pairing_manifest)), entries, settings)
    is_kept = ~_is_target_in_disguise(entries)
    if not is_kept.all():
        log.warning("%s: left out %d decoys that are also targets", path.name, np.count_nonzero(~is_kept))
        entries, listed = entries.filter(is_kept), listed[is_kept]
    _require_decoys(path, entries, settings)

    target, is_free = np.arange(len(entries), dtype=np.int32), np.ones(len(entries), bool)
    shift = np.rint(entries.peptides.sums(entries.peptides.shift.astype(np.int64)) / 1000).astype(np.int64)
    same_kind = mix(shift << 8 | entries.charge)  # of charge and modifications, to 0.01 Da
    _match(mix(listed) ^ same_kind, listed >= 0, entries, target, is_free)
    same_kind ^= mix(entries.peptides.composition_hashes())
    for names in (entries.proteins, pc.list_element(pc.split_pattern(entries.proteins, ";"), 0)):
        _match(mix(names.dictionary_encode().indices.to_numpy()) + same_kind, is_free, entries, target, is_free)
    _require_pairs(path, entries.is_decoy, ~is_free, settings)
    return entries, target


def _match(key: np.ndarray, is_eligible: np.ndarray, entries: Entries, target: np.ndarray, is_free: np.ndarray) -> None:
    """Pair the nth free decoy that has a key with the nth free target that has it, in order of elution."""
    sides = []
    for is_side in (~entries.is_decoy, entries.is_decoy):
        rows = np.flatnonzero(is_side & is_eligible & is_free)
        rows = rows[np.lexsort((entries.rt[rows], key[rows]))]
        place = np.arange(len(rows))
        nth = place - np.maximum.accumulate(place * starts_run(key[rows]))
        sides.append((rows, mix(key[rows]) + nth.astype(np.uint64)))
    (targets, target_keys), (decoys, decoy_keys) = sides
    _, which_target, which_decoy = np.intersect1d(target_keys, decoy_keys, return_indices=True)
    target[decoys[which_decoy]] = targets[which_target]
    is_free[decoys[which_decoy]] = is_free[targets[which_target]] = False


def _is_target_in_disguise(entries: Entries) -> np.ndarray:
    """Decoys with a target's residues and those residues' ions. DIA-NN's have the residues but other ions."""
    hashes = entries.peptides.hashes()
    rows = np.flatnonzero(entries.is_decoy & is_in(hashes, np.sort(hashes[~entries.is_decoy])))
    ions = entries.fragments.take(rows)
    calculated = ion_mz(
        entries.peptides.take(rows), np.arange(len(rows))[:, None], ions.ion_type, ions.number, ions.charge
    )
    is_disguised = np.zeros(len(entries), bool)
    is_disguised[rows] = ((np.abs(calculated - ions.mz) < 0.02) | (ions.mz == 0) | (ions.loss > 0)).all(axis=1)
    return is_disguised


def _require_decoys(path: Path, entries: Entries, settings: LibrarySettings) -> None:
    decoys = int(entries.is_decoy.sum())
    targets = len(entries) - decoys
    if not decoys:
        example = entries.proteins[len(entries) - 1].as_py()[:60]
        raise InputError(
            path,
            f"has no decoys among its {targets:,} precursors: none is flagged in a decoy column, and no protein begins "
            f"with {', '.join(settings.decoy_prefixes)} (one is {example!r}). Set decoy_prefixes, or leave out "
            "--decoys-in-library to have decoys made",
        )
    if not targets:
        raise InputError(path, "holds only decoys")
    message = (
        f"has {decoys:,} decoys for {targets:,} targets, so q-values would be {targets / decoys:.1f} times too low"
    )
    if decoys < targets * min(0.5, settings.decoy_pair_min_fraction):
        raise InputError(path, f"{message}. Leave out --decoys-in-library to have decoys made")
    if decoys < targets * 0.9:
        log.warning("%s %s", path.name, message)


def _require_pairs(path: Path, is_decoy: np.ndarray, is_paired: np.ndarray, settings: LibrarySettings) -> None:
    paired, decoys = int((is_decoy & is_paired).sum()), int(is_decoy.sum())
    summary = f"{paired:,} of {decoys:,} decoys ({paired / decoys:.0%}) pair with a target"
    if paired / decoys < settings.decoy_pair_min_fraction:
        cure = (
            "check that the manifest is this library's"
            if settings.decoy_pairing_manifest
            else "give --decoy-pairing-manifest"
        )
        raise InputError(
            path,
            f"only {summary} by manifest, or by protein, composition and charge; decoy_pair_min_fraction asks for "
            f"{settings.decoy_pair_min_fraction:.0%}. Either {cure}, or leave out --decoys-in-library",
        )
    log.info("%s: %s", path.name, summary)


def _read_manifest(path: Path) -> _Manifest:
    table = read_table(path, _MANIFEST_COLUMNS)
    columns = {column_key(name): table[name].combine_chunks() for name in table.column_names}
    if lacking := [name for name in _MANIFEST_COLUMNS if column_key(name) not in columns]:
        raise InputError(path, f"is not an FDRBench pairing manifest: it has no column {', '.join(lacking)}")
    sequence, types, index = (columns[column_key(name)] for name in _MANIFEST_COLUMNS)
    kind = pc.index_in(pc.utf8_lower(types), pa.array(_PEPTIDE_TYPES))
    if kind.null_count:
        row = pc.index(kind.is_null(), True).as_py()
        cause = f"the peptide_type of {sequence[row]} is {types[row].as_py()!r}, not one of {', '.join(_PEPTIDE_TYPES)}"
        raise InputError(path, cause)
    is_entrapment, is_decoy = np.divmod(kind.to_numpy(), 2)
    pair = index.dictionary_encode().indices.to_numpy().astype(np.int64) * 2 + is_entrapment
    names = proteins.tidy_lists(columns.get("proteins", pa.repeat("", len(pair))))
    return _Manifest(pc.utf8_upper(sequence), names, is_decoy == 1, pair)


def _apply(manifest: _Manifest, entries: Entries, settings: LibrarySettings) -> tuple[Entries, np.ndarray]:
    """The manifest knows decoys and proteins better than a predictor that rewrote them. Gives each entry's pair."""
    row = pc.index_in(entries.peptides.sequences(), manifest.sequence)
    place = row.fill_null(len(manifest.pair)).to_numpy()
    is_decoy = entries.is_decoy | np.append(manifest.is_decoy, False)[place]
    names = proteins.without_decoy_prefix(manifest.proteins, settings.decoy_prefixes).take(row).fill_null("")
    entries = replace(entries, is_decoy=is_decoy, proteins=pc.if_else(pc.equal(names, ""), entries.proteins, names))
    text_rank = entries.peptides.ranks(entries.modified_sequence)
    order = np.lexsort((entries.charge, text_rank, is_decoy))
    is_first = starts_run(is_decoy[order]) | starts_run(text_rank[order]) | starts_run(entries.charge[order])
    order = order[is_first]
    return entries.take(order), np.append(manifest.pair, -1)[place][order]
