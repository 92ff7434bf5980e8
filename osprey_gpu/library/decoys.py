"""A decoy for each target: the same residues and ions, in another order.

All the charges and modified forms of a peptide, with I as L, are a family and are rearranged alike. A
rearrangement is refused, and a shuffle tried, if it gives a target or another family's decoy, or if half of
a decoy's fragments lie on its target's (more than half, when nothing better turns up).

Stored scores name decoys by their entry (see format_1.py), so these rules must keep giving the same sequences.
"""

import logging
import threading
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from osprey_gpu.arrays import CHUNK_ROWS, is_in, map_chunks, offsets_of, starts_run
from osprey_gpu.catalogue.packed_peptides import MAX_CODES, RESIDUE, PackedPeptides, copy_codes, pack_peptides
from osprey_gpu.catalogue.rearrange import reversal, shuffle, shuffle_seeds
from osprey_gpu.chemistry.peptides import Peptides, residue_steps
from osprey_gpu.errors import InputError, OspreyError
from osprey_gpu.library.decoy_ions import shared_fractions
from osprey_gpu.library.distinct import is_among, order_of_distinct
from osprey_gpu.library.entries import Entries, PairedEntries
from osprey_gpu.library.settings import ENZYMES, LibrarySettings
from osprey_gpu.library.side_by_side import side_by_side

log = logging.getLogger(__name__)

_ATTEMPTS = 40
_STRICT_ATTEMPTS = 30  # after these, a family gives up the precursors that hold it back
_UNDER_HALF_ATTEMPTS = 15  # after these, a decoy may share exactly half of its fragments


def with_new_decoys(path: Path, targets: Entries, settings: LibrarySettings, threads: int) -> PairedEntries:
    """A target that has no decoy is left out: nothing would count its false matches."""
    decoy_peptides, has_decoy = _make_decoys(targets, settings, threads)
    rows = np.flatnonzero(has_decoy).astype(np.int32)
    if not len(rows):
        raise InputError(path, "has no peptide for which a decoy can be made: they are too short or too uniform")
    if len(rows) < len(targets):
        log.info("%s: left out %d precursors for which no distinct decoy exists", path.name, len(targets) - len(rows))
    entries = replace(targets.take(np.tile(rows, 2)), is_decoy=np.repeat([False, True], len(rows)))
    target = np.tile(np.arange(len(rows), dtype=np.int32), 2)
    return PairedEntries(entries, target, decoy_peptides, has_own_decoys=False)


def _make_decoys(targets: Entries, settings: LibrarySettings, threads: int) -> tuple[PackedPeptides, np.ndarray]:
    """A decoy for each of the targets' peptides, and for each entry whether its decoy will do."""
    decoys = _Rearranger(targets, _kept_ends(targets, settings.enzyme), threads)
    hashes, has_decoy = targets.hashes[targets.peptide], np.zeros(len(targets), bool)
    taken: list[np.ndarray] = []  # ascending hashes: of the targets, and of each attempt's decoys
    pending = order_of_distinct(targets.record)  # the order in which fragments are read fastest
    for attempt in range(_ATTEMPTS):
        is_reversal = attempt == 0 and settings.decoy_method == "reverse"
        seeds = None if is_reversal else shuffle_seeds(hashes[pending], settings.seed, attempt)
        (new_hashes, shared), (family_hashes, family) = side_by_side(
            partial(decoys.attempt, pending, seeds),
            partial(np.unique, hashes[pending], return_inverse=True),
            threads if len(pending) > CHUNK_ROWS else 1,
        )
        taken = taken or [family_hashes]
        is_distinct = shared < 0.5 if attempt < _UNDER_HALF_ATTEMPTS else shared <= 0.5

        proposed = np.zeros(len(family_hashes), np.uint64)
        proposed[family] = new_hashes
        passes, size = np.bincount(family, is_distinct), np.bincount(family)
        is_good = passes == size if attempt < _STRICT_ATTEMPTS else passes > 0
        is_good &= _is_new(proposed, taken)
        if is_good.any():
            taken.append(np.sort(proposed[is_good]))
        has_decoy[pending] = is_good[family] & is_distinct
        pending = pending[~is_good[family]]
        if attempt == 0:
            log.debug("%d of %d decoys needed a shuffle in place of their first order", len(pending), len(targets))
        if not len(pending):
            break
    return decoys.peptides(), has_decoy


def _is_new(proposed: np.ndarray, taken: list[np.ndarray]) -> np.ndarray:
    ascending = np.sort(proposed)
    is_refused = ~starts_run(ascending)
    for hashes in taken:
        is_refused |= is_in(ascending, hashes)
    return ~is_among(proposed, ascending[is_refused])


def _kept_ends(targets: Entries, enzyme: str) -> str:
    if enzyme != "auto":
        return ENZYMES[enzyme]
    packed = targets.peptides
    first = packed.alphabet["letter"][packed.codes[packed.offsets[targets.peptide]]]
    last = packed.alphabet["letter"][packed.codes[packed.offsets[targets.peptide + 1] - 1]]
    cuts_before = np.isin(first, list(b"KRD")).mean() > 0.7 and np.isin(last, list(b"KR")).mean() < 0.5
    return "N" if cuts_before else "NC"


class _Rearranger:
    """Holds the latest rearrangement of each peptide."""

    def __init__(self, targets: Entries, kept_ends: str, threads: int) -> None:
        self.targets, self.kept_ends, self.threads = targets, kept_ends, threads
        alphabet = targets.peptides.alphabet
        self.codes = targets.peptides.codes.copy()
        self.code_of = {residue: code for code, residue in enumerate(alphabet.tolist())}
        self.lock = threading.Lock()
        self.letters = alphabet["letter"].copy()
        self.moving_steps = residue_steps(self.letters, alphabet["shift"] - alphabet["n_term"] - alphabet["c_term"])
        # A terminal modification stays when its residue moves away, and then the codes of both places change.
        self.changes_codes = any(alphabet[f"{end.lower()}_term"].any() for end in "NC" if end not in kept_ends)

    def peptides(self) -> PackedPeptides:
        return PackedPeptides(self.targets.peptides.offsets, self.codes, np.array(list(self.code_of), RESIDUE))

    def attempt(self, entries: np.ndarray, seeds: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
        """Shuffle the entries' peptides, or without seeds reverse them. Gives their hashes and shared fractions."""
        hashes, shared = np.empty(len(entries), np.uint64), np.empty(len(entries))

        def of_chunk(chunk: slice) -> None:
            hashes[chunk], shared[chunk] = self._rearrange(entries[chunk], None if seeds is None else seeds[chunk])

        map_chunks(of_chunk, len(entries), self.threads)
        return hashes, shared

    def _rearrange(self, entries: np.ndarray, seeds: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
        packed, rows = self.targets.peptides, self.targets.peptide[entries]
        chosen = packed.take(rows)
        codes = chosen.codes
        own = Peptides.unmodified(chosen.offsets, self.letters.take(codes))
        source = reversal(own, self.kept_ends) if seeds is None else shuffle(own, self.kept_ends, seeds)
        new_codes = self._encode(packed.unpack(rows).rearranged(source)) if self.changes_codes else codes.take(source)
        copy_codes(own.lengths, new_codes, own.offsets[:-1], self.codes, packed.offsets[rows])

        steps = self.moving_steps.take(codes)
        gain = offsets_of(steps.take(source) - steps)
        shared = shared_fractions(self.targets.records.take(self.targets.record[entries]), own.offsets, gain)
        return Peptides.unmodified(own.offsets, own.residues.take(source)).hashes(), shared

    def _encode(self, peptides: Peptides) -> np.ndarray:
        packed = pack_peptides([peptides])
        with self.lock:
            shared_code = [self.code_of.setdefault(residue, len(self.code_of)) for residue in packed.alphabet.tolist()]
        if max(shared_code) >= MAX_CODES:
            raise OspreyError(f"more than {MAX_CODES:,} different modified residues cannot be searched at once")
        return np.array(shared_code, np.uint16).take(packed.codes)
