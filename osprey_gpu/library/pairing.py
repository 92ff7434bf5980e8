"""Decoys that came with the library, each paired with its target."""

import logging
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from osprey_gpu.arrays import as_strings, is_in, map_chunks, mix, starts_run
from osprey_gpu.chemistry.peptides import Peptides
from osprey_gpu.errors import InputError
from osprey_gpu.library import proteins
from osprey_gpu.library.entries import Entries, PairedEntries
from osprey_gpu.library.ions import ion_mz
from osprey_gpu.library.packed import map_peptides
from osprey_gpu.library.precursors import precursor_key
from osprey_gpu.library.settings import LibrarySettings
from osprey_gpu.text.tables import column_key, read_table

log = logging.getLogger(__name__)

_MANIFEST_COLUMNS = ("sequence", "peptide_type", "peptide_pair_index")
_PEPTIDE_TYPES = ("target", "decoy", "p_target", "p_decoy")  # p: entrapment
_SAME_ION_MZ = 0.02


@dataclass(frozen=True)
class _Manifest:
    sequence: pa.Array
    proteins: pa.Array
    is_decoy: np.ndarray
    pair: np.ndarray  # the same for a target and its decoy


def with_own_decoys(path: Path, entries: Entries, settings: LibrarySettings) -> PairedEntries:
    listed = np.full(len(entries), -1)
    if settings.decoy_pairing_manifest:
        entries, listed = _apply(_read_manifest(Path(settings.decoy_pairing_manifest)), entries, settings)
    is_kept = ~_is_target_in_disguise(entries)
    if not is_kept.all():
        log.warning("%s: left out %d decoys that are also targets", path.name, np.count_nonzero(~is_kept))
        entries, listed = entries.filter(is_kept), listed[is_kept]
    _require_decoys(path, entries, settings)

    target, is_free = np.arange(len(entries), dtype=np.int32), np.ones(len(entries), bool)
    shift = map_peptides(lambda peptides: peptides.sums(peptides.shift.astype(np.int64)), entries.peptides)
    shift = np.rint(shift / 1000).astype(np.int64)[entries.peptide]
    same_kind = mix(shift << 8 | entries.charge)  # of charge and modifications, to 0.01 Da
    _match(mix(listed) ^ same_kind, listed >= 0, entries, target, is_free)
    same_kind ^= mix(map_peptides(Peptides.composition_hashes, entries.peptides))[entries.peptide]
    lists = entries.proteins.dictionary
    for names in (lists, pc.list_element(pc.split_pattern(lists, ";"), 0)):
        name = names.dictionary_encode().indices.to_numpy()[entries.proteins.indices.to_numpy()]
        _match(mix(name) + same_kind, is_free, entries, target, is_free)
    _require_pairs(path, entries.is_decoy, ~is_free, settings)
    return PairedEntries(entries, target, entries.peptides, has_own_decoys=True)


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
    hashes = entries.hashes[entries.peptide]
    suspects = np.flatnonzero(entries.is_decoy & is_in(hashes, np.sort(hashes[~entries.is_decoy])))
    suspects = suspects[np.argsort(entries.record[suspects])]
    is_disguised = np.zeros(len(entries), bool)

    def examine(chunk: slice) -> None:
        rows = suspects[chunk]
        ions, peptides = entries.records.take(entries.record[rows]), entries.peptides.unpack(entries.peptide[rows])
        calculated = ion_mz(peptides, np.arange(len(rows))[:, None], ions["ion_type"], ions["number"], ions["charge"])
        is_own_ion = np.abs(calculated - ions["mz"]) < _SAME_ION_MZ
        is_disguised[rows] = (is_own_ion | (ions["mz"] == 0) | (ions["loss"] > 0)).all(axis=1)

    map_chunks(examine, len(suspects))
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
    if paired == decoys:
        log.info("%s: %s", path.name, summary)
        return
    log.warning(
        "%s: %s. The other %s, and the targets without a decoy, meet no competition: a present peptide cannot knock "
        "out a decoy that shares its fragments, which costs detections, and where those decoys match less readily "
        "than absent targets do, the true FDR is above the reported one. Leave out --decoys-in-library to have a decoy "
        "made for every target",
        path.name,
        summary,
        f"{decoys - paired:,}",
    )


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
    sequences = as_strings(entries.peptides.offsets, map_peptides(lambda part: part.residues, entries.peptides))
    row = pc.index_in(sequences, manifest.sequence).take(entries.peptide)
    place = row.fill_null(len(manifest.pair)).to_numpy()
    is_decoy = entries.is_decoy | np.append(manifest.is_decoy, False)[place]
    names = proteins.without_decoy_prefix(manifest.proteins, settings.decoy_prefixes).take(row).fill_null("")
    names = pc.if_else(pc.equal(names, ""), entries.proteins.dictionary_decode(), names)
    entries = replace(entries, is_decoy=is_decoy, proteins=names.dictionary_encode())
    _, order = np.unique(precursor_key(is_decoy, entries.peptide, entries.charge), return_index=True)
    return entries.take(order), np.append(manifest.pair, -1)[place][order]
