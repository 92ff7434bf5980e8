"""From what a file holds to one checked row for each precursor, in an order that does not depend on the file's."""

import logging
from dataclasses import dataclass, fields, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from osprey_gpu.arrays import look_up, release_memory, starts_run
from osprey_gpu.chemistry.masses import RESIDUE_MASS
from osprey_gpu.chemistry.notation import Notation, SequenceError, parse_sequences
from osprey_gpu.chemistry.peptides import MAX_RESIDUES, Peptides
from osprey_gpu.errors import InputError
from osprey_gpu.library import proteins
from osprey_gpu.library.contents import Contents, Fragments
from osprey_gpu.library.fragments import best_fragments
from osprey_gpu.library.ions import Precursors
from osprey_gpu.library.mass_check import Masses, check_masses

log = logging.getLogger(__name__)

MIN_FRAGMENTS = 3
_DECOY_TEXT = "DECOY_"


@dataclass(frozen=True)
class Entries:
    """Targets first; the charges of a modified sequence are neighbours."""

    peptides: Peptides
    modified_sequence: pa.Array
    proteins: pa.Array
    genes: pa.Array
    charge: np.ndarray
    precursor_mz: np.ndarray
    rt: np.ndarray
    is_decoy: np.ndarray
    fragments: Fragments  # matrices

    def __len__(self) -> int:
        return len(self.charge)

    def take(self, rows: np.ndarray) -> "Entries":
        return Entries(*(getattr(self, field.name).take(rows) for field in fields(self)))

    def filter(self, is_kept: np.ndarray) -> "Entries":
        return self if is_kept.all() else self.take(np.flatnonzero(is_kept))


class _Sieve:
    """Leaves spectra out with a warning, or refuses the library when a fault is the rule."""

    def __init__(self, contents: Contents, is_kept: np.ndarray) -> None:
        self.source, self.spectra, self.is_kept = contents.source, contents.spectra, is_kept

    def drop(self, is_bad: np.ndarray, fault: str, detail: str = "", at_most: float = 0.999999) -> None:
        is_bad = is_bad & self.is_kept
        if not is_bad.any():
            return
        first, count, total = int(np.argmax(is_bad)), int(is_bad.sum()), int(self.is_kept.sum())
        place = f"{self.source.row_name} {self.spectra.row[first]}, {self.spectra.text[first].as_py()[:80]}"
        message = f"{count:,} of {total:,} precursors {fault}, first at {place}{detail}"
        if count > at_most * total:
            raise InputError(self.source.path, message)
        log.warning("%s: %s; they are left out", self.source.path.name, message)
        self.is_kept = self.is_kept & ~is_bad


def mark_decoys(contents: Contents, prefixes: tuple[str, ...]) -> None:
    """Add to the file's own flags those that prefixes give, and take the prefixes away."""
    spectra = contents.spectra
    spectra.proteins, spectra.genes = proteins.tidy_lists(spectra.proteins), proteins.tidy_lists(spectra.genes)
    is_marked = pc.starts_with(spectra.text, _DECOY_TEXT).to_numpy(zero_copy_only=False)
    if is_marked.any():
        spectra.text = pc.replace_substring(spectra.text, _DECOY_TEXT, "", max_replacements=1)
    spectra.is_decoy = spectra.is_decoy | is_marked | proteins.has_decoy_prefix(spectra.proteins, prefixes)
    if spectra.is_decoy.any():
        of_decoys = proteins.without_decoy_prefix(spectra.proteins, prefixes)
        of_targets = proteins.without_decoy_proteins(spectra.proteins, prefixes)
        spectra.proteins = pc.if_else(pa.array(spectra.is_decoy), of_decoys, of_targets)


def make_entries(contents: Contents, keep_decoys: bool, threads: int) -> Entries:
    spectra, path = contents.spectra, contents.source.path
    _require_content(contents)
    sieve = _Sieve(contents, keep_decoys | ~spectra.is_decoy)
    has_text = pc.binary_length(spectra.text).to_numpy() > 0
    sieve.drop(~has_text, "have no peptide sequence")
    if not sieve.is_kept.any():
        raise InputError(path, "holds only decoys")
    notation, form = _parse(contents, sieve.is_kept)
    masses = _check(contents, sieve, notation, form)
    del notation

    texts = masses.peptides.modified_sequences()
    order, bounds = _group(contents, masses.peptides.ranks(texts)[form], masses.charge, sieve.is_kept)
    first = order[bounds[:-1]]
    peptides = masses.peptides.take(form[first])
    precursors = Precursors(peptides, masses.charge[first], masses.slack[form[first]], spectra.is_decoy[first])
    texts, precursor_mz = texts.take(form[first]), masses.precursor_mz[first]
    del masses
    release_memory(len(first))
    entries = Entries(
        peptides,
        texts,
        proteins.merge_lists(spectra.proteins.take(order), bounds),
        proteins.merge_lists(spectra.genes.take(order), bounds),
        precursors.charge,
        precursor_mz,
        spectra.rt[first],
        precursors.is_decoy,
        best_fragments(contents, order, bounds, precursors, threads),
    )
    return _searchable(contents, entries, first)


def _require_content(contents: Contents) -> None:
    path, spectra = contents.source.path, contents.spectra
    if not len(spectra.row):
        raise InputError(path, "holds no precursors")
    if not pc.max(pc.binary_length(spectra.text)).as_py():
        raise InputError(path, "holds no peptide sequences; a small-molecule library cannot be searched")
    if not contents.fragments_read:
        raise InputError(path, f"holds {len(spectra.row):,} spectra but no peaks; use the library it was stripped from")


def _parse(contents: Contents, is_kept: np.ndarray) -> tuple[Notation, np.ndarray]:
    """The distinct texts, and which of them each spectrum has (any, for a spectrum that is left out)."""
    spectra = contents.spectra
    encoded = (spectra.text if is_kept.all() else spectra.text.filter(pa.array(is_kept))).dictionary_encode()
    form = np.zeros(len(is_kept), np.int32)
    form[is_kept] = encoded.indices.to_numpy()
    try:
        return parse_sequences(encoded.dictionary), form
    except SequenceError as error:
        place = contents.source.locate(spectra.row[np.argmax(is_kept & (form == error.index))])
        text = encoded.dictionary[error.index].as_py()[:120]
        raise InputError(contents.source.path, f"{place}: {text!r} {error.cause}") from None


def _check(contents: Contents, sieve: _Sieve, notation: Notation, form: np.ndarray) -> Masses:
    spectra = contents.spectra
    lengths = np.diff(notation.offsets)
    has_unknown = np.logical_or.reduceat(look_up(RESIDUE_MASS == 0, notation.residues), notation.offsets[:-1])
    sieve.drop(has_unknown[form], "have a residue of unknown mass (B, X or Z)")
    sieve.drop(lengths[form] > MAX_RESIDUES, f"are longer than the limit of {MAX_RESIDUES} residues")
    is_judged = sieve.is_kept & ~spectra.is_decoy
    masses = check_masses(contents.source, spectra, notation, form, is_judged)
    sieve.drop(masses.charge < 1, "have no positive charge")
    is_wrong = ~masses.agrees & is_judged & sieve.is_kept
    first = int(np.argmax(is_wrong))
    detail = (
        f" (m/z {spectra.precursor_mz[first]:.4f}, but the sequence gives {masses.calculated_mz[first]:.4f} at charge "
        f"{masses.charge[first]}: is a modification or label missing?)"
    )
    sieve.drop(is_wrong, "have an m/z that does not fit their sequence", detail, at_most=0.5)
    return masses


def _group(
    contents: Contents, rank: np.ndarray, charge: np.ndarray, is_kept: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The spectra in the order of their precursors, and where each precursor's begin. Its strongest comes first."""
    spectra = contents.spectra
    key = spectra.is_decoy.astype(np.int64) << 62 | rank << 8 | charge.view(np.uint8)
    order = np.flatnonzero(is_kept)
    order = order[np.argsort(key[order])]
    is_first = starts_run(key[order])
    if not is_first.all():
        strength, has_peaks = np.zeros(len(key), np.float32), spectra.peak_count > 0
        starts = np.cumsum(spectra.peak_count, dtype=np.int64) - spectra.peak_count
        strength[has_peaks] = np.maximum.reduceat(contents.fragments.intensity, starts[has_peaks])
        by = spectra.precursor_mz, spectra.rt, -strength, np.isnan(spectra.rt), key
        order = order[np.lexsort([column[order] for column in by])]
    return order, np.append(np.flatnonzero(is_first), len(order))


def _searchable(contents: Contents, entries: Entries, first: np.ndarray) -> Entries:
    is_kept = np.zeros(len(contents.spectra.row), bool)
    is_kept[first] = True
    sieve = _Sieve(contents, is_kept)

    def drop(is_bad: np.ndarray, fault: str) -> None:
        by_spectrum = np.zeros(len(is_kept), bool)
        by_spectrum[first] = is_bad
        sieve.drop(by_spectrum, fault)

    drop(entries.fragments.mz[:, MIN_FRAGMENTS - 1] == 0, f"have fewer than {MIN_FRAGMENTS} usable fragments")
    if np.isnan(entries.rt).all() or (len(entries) > 1 and not entries.rt.any()):
        log.warning("%s has no retention times: each precursor is looked for in the whole run", sieve.source.path.name)
        entries = replace(entries, rt=np.zeros_like(entries.rt))
    drop(np.isnan(entries.rt), "have no retention time")
    return entries.filter(sieve.is_kept[first])
