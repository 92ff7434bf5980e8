"""Modified sequences as the tools write them, parsed all at once on their bytes."""

import re
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from osprey_gpu.arrays import as_strings, look_up, map_chunks, offsets_of, string_bytes
from osprey_gpu.chemistry.modifications import Shift, read_shift, terminal_part
from osprey_gpu.chemistry.peptides import SHIFT_DA, Peptides, to_shift
from osprey_gpu.chemistry.respelling import respelled

_RESIDUE, _OPEN, _CLOSE, _SPACER, _TERMINUS, _OTHER = range(6)
_CLASS = np.full(256, _OTHER, np.uint8)
_CLASS[ord("A") : ord("Z") + 1] = _RESIDUE
for _letters, _class in ((b"([{", _OPEN), (b")]}", _CLOSE), (b"_.- ", _SPACER), (b"nc", _TERMINUS)):
    _CLASS[list(_letters)] = _class

# Where a bracket stands: inside, on the first or last residue, or on a terminus itself.
_INSIDE, _FIRST, _LAST, _N_TERM, _C_TERM = range(5)
_MAX_TOKENS = 1_000_000  # each is read in Python
_CHUNK_TEXTS = 1 << 15  # whose bytes, with the temporaries, stay in the processor's cache


class SequenceError(ValueError):
    def __init__(self, index: int, cause: str) -> None:
        super().__init__(cause)
        self.index, self.cause = index, cause


@dataclass(frozen=True)
class Notation:
    """Residues and brackets. A token is a bracket's text on one kind of site; its mass may yet be corrected.

    The mass of an unknown name is NaN, for a library's m/z to settle.
    """

    offsets: np.ndarray
    residues: np.ndarray
    shifts: list[Shift]  # per token
    labels: list[str]  # per token, for messages
    token: np.ndarray  # per bracket, as are the rest
    peptide: np.ndarray
    site: np.ndarray  # into `residues`
    placement: np.ndarray

    def peptides(self, token_masses: np.ndarray) -> Peptides:
        """Raises SequenceError for the first peptide with a token whose mass is NaN."""
        for bracket in np.flatnonzero(np.isnan(token_masses)[self.token])[:1]:
            name = self.labels[self.token[bracket]][2:-1]
            cause = f"has the unknown modification {name[:60]!r}; write its mass shift in its place, as in [+79.96633]"
            raise SequenceError(int(self.peptide[bracket]), cause)
        amount = to_shift(token_masses)[self.token]
        shift = np.zeros(len(self.residues), np.int32)
        np.add.at(shift, self.site, amount)
        ends = []
        for terminus, placement, sites in (("n", _N_TERM, self.offsets[:-1]), ("c", _C_TERM, self.offsets[1:] - 1)):
            stated, part = self.placement == placement, np.zeros(len(sites), np.int32)
            np.add.at(part, self.peptide[stated], amount[stated])
            unstated = np.flatnonzero((part == 0) & (shift[sites] != 0))
            part[unstated] = _terminal_parts(shift[sites[unstated]], self.residues[sites[unstated]], terminus)
            ends.append(part)
        return Peptides(self.offsets, self.residues, shift, *ends)


def _terminal_parts(shift: np.ndarray, residue: np.ndarray, terminus: str) -> np.ndarray:
    keys, which = np.unique(shift.astype(np.int64) * 256 + residue, return_inverse=True)
    masses = [terminal_part((key >> 8) * SHIFT_DA, chr(key & 255), terminus) for key in keys.tolist()]
    return to_shift(np.array(masses))[which]


class _Layout(NamedTuple):
    """Where the residues and brackets of some texts stand."""

    lengths: np.ndarray
    residues: np.ndarray
    brackets: np.ndarray  # how many each text has
    contents: pa.Array  # per bracket, as are the rest
    place: np.ndarray  # of its residue in the peptide
    placement: np.ndarray


def parse_sequences(texts: pa.Array, threads: int = 1) -> Notation:
    """Raises SequenceError for the first text that is no peptide."""
    texts = _tidy(texts)
    if not pc.any(pc.ends_with(texts, "-OH")).as_py():  # it would pass for two residues
        with suppress(SequenceError):  # few libraries need the passes that respelling takes
            return _notation(map_chunks(lambda rows: _lay_out(texts[rows]), len(texts), threads, _CHUNK_TEXTS))
    return _notation([_lay_out(respelled(texts))])  # in one piece, so that an error has its index among all


def _notation(layouts: list[_Layout]) -> Notation:
    """Of one layout's texts after another's."""
    offsets = offsets_of(np.concatenate([layout.lengths for layout in layouts]))
    residues = np.concatenate([layout.residues for layout in layouts])
    peptide = np.repeat(np.arange(len(offsets) - 1), np.concatenate([layout.brackets for layout in layouts]))
    site = offsets[peptide] + np.concatenate([layout.place for layout in layouts])
    placement = np.concatenate([layout.placement for layout in layouts])
    contents = pa.concat_arrays([layout.contents for layout in layouts])
    shifts, labels, token = _read_tokens(contents, residues[site], placement, peptide)
    return Notation(offsets, residues, shifts, labels, token, peptide, site, placement)


def _lay_out(texts: pa.Array) -> _Layout:
    offsets, data = string_bytes(texts)
    kind = look_up(_CLASS, data)
    opens, closes = _outer_brackets(kind, offsets)
    edges = np.zeros(len(data) + 1, np.int8)
    edges[opens] = 1
    edges[closes + 1] -= 1
    outside = np.cumsum(edges[:-1], dtype=np.int8) == 0
    _check_characters(data, kind, outside, offsets)

    is_residue = outside & (kind == _RESIDUE)
    skipped = np.flatnonzero(~is_residue)
    residues, starts = data[is_residue], offsets - np.searchsorted(skipped, offsets)
    if not np.diff(starts).all():
        raise SequenceError(int(np.argmin(np.diff(starts))), "has no residues")

    peptide = np.searchsorted(offsets, opens, "right") - 1
    first, last, site = starts[peptide], starts[peptide + 1] - 1, opens - np.searchsorted(skipped, opens) - 1
    is_set_off = np.isin(kind[opens - 1], (_SPACER, _TERMINUS)) & (data[opens - 1] != ord(" "))
    placement = np.select(
        [site < first, (site == last) & is_set_off, site == first, site == last], [_N_TERM, _C_TERM, _FIRST, _LAST]
    )
    contents = as_strings(np.append(np.column_stack([opens + 1, closes]), len(data)), data)
    contents = contents.take(np.arange(0, len(contents), 2))
    brackets = np.bincount(peptide, minlength=len(texts))
    return _Layout(np.diff(starts), residues, brackets, contents, np.maximum(site - first, 0), placement)


def _tidy(texts: pa.Array) -> pa.Array:
    """Without flanking residues (K.PEPTIDER.A), and with capital residues if all were small."""
    if (string_bytes(texts)[1] == ord(".")).any():
        texts = pc.replace_substring_regex(texts, r"^[A-Z-]\.(.+)\.[A-Z-]$", r"\1")
    if len(texts) and not re.search("[A-Z]", re.sub(r"[(\[{].*?[)\]}]", "", texts[0].as_py()[:1000])):
        is_small = pc.invert(pc.match_substring_regex(texts, r"^[^(\[{]*[A-Z]|[)\]}][_.-]?[A-Z]"))
        texts = pc.if_else(is_small, pc.ascii_upper(texts), texts)
    return texts


def _outer_brackets(kind: np.ndarray, offsets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where the outermost brackets open and close: names such as `Acetyl (Protein N-term)` hold inner ones."""
    brackets = np.flatnonzero((kind == _OPEN) | (kind == _CLOSE))
    is_open = kind[brackets] == _OPEN
    depth = offsets_of(np.where(is_open, 1, -1))
    unclosed = np.flatnonzero(depth[np.searchsorted(brackets, offsets[1:])])
    unopened = np.searchsorted(offsets, brackets[depth[1:] < 0][:1], "right") - 1
    if faults := [*unclosed[:1], *unopened]:
        raise SequenceError(int(min(faults)), "has unmatched brackets")
    return brackets[is_open & (depth[:-1] == 0)], brackets[~is_open & (depth[1:] == 0)]


def _check_characters(data: np.ndarray, kind: np.ndarray, outside: np.ndarray, offsets: np.ndarray) -> None:
    odd = np.flatnonzero(outside & (kind >= _TERMINUS))
    odd = odd[(kind[odd] == _OTHER) | (kind.take(odd + 1, mode="clip") != _OPEN)]
    if len(odd):
        character = data[odd[0] : odd[0] + 4].tobytes().decode(errors="ignore")[:1]
        index = int(np.searchsorted(offsets, odd[0], "right")) - 1
        raise SequenceError(index, f"has {character!r}, which is no residue; put modifications in brackets")


def _read_tokens(
    contents: pa.Array, residue: np.ndarray, placement: np.ndarray, peptide: np.ndarray
) -> tuple[list[Shift], list[str], np.ndarray]:
    encoded = contents.dictionary_encode()
    texts = encoded.dictionary.to_pylist()
    residue = np.where(placement >= _N_TERM, 0, residue)
    keys = encoded.indices.to_numpy().astype(np.int64) << 16 | residue.astype(np.int64) << 8 | placement
    keys, token = np.unique(keys, return_inverse=True)
    if len(keys) > _MAX_TOKENS:
        raise SequenceError(int(peptide[-1]), f"is past the limit of {_MAX_TOKENS:,} different modifications")
    shifts, labels = [], []
    for key in keys.tolist():
        text, letter = texts[key >> 16], chr(key >> 8 & 255)
        sites = (letter, letter + "n", letter + "c", "n", "c")[key & 255]
        shifts.append(read_shift(text, sites) or Shift(np.nan))
        labels.append(f"{sites[0]}[{text}]")
    return shifts, labels, token
