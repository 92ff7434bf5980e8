"""From what a file holds to one checked row for each precursor, in an order that does not depend on the file's."""

import logging
from dataclasses import dataclass
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from osprey_gpu.arrays import look_up, starts_run
from osprey_gpu.catalogue.packed_peptides import PackedPeptides, pack_peptides
from osprey_gpu.chemistry.masses import RESIDUE_MASS
from osprey_gpu.chemistry.notation import Notation, SequenceError, parse_sequences
from osprey_gpu.chemistry.peptides import MAX_RESIDUES, Peptides
from osprey_gpu.errors import InputError
from osprey_gpu.library.contents import Contents, Spectra
from osprey_gpu.library.distinct import distinct_texts
from osprey_gpu.library.mass_check import Masses, check_masses
from osprey_gpu.library.side_by_side import side_by_side

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Precursors:
    """Targets first, then by peptide and charge."""

    peptides: PackedPeptides  # each modified sequence once, in order
    hashes: np.ndarray  # for each peptide: of its residues, with I as L
    spectra: np.ndarray  # precursor i is made of the file's spectra[bounds[i]:bounds[i + 1]], the strongest first
    bounds: np.ndarray
    # For each precursor:
    peptide: np.ndarray  # int32
    charge: np.ndarray
    precursor_mz: np.ndarray
    slack: np.ndarray  # the doubt that rounded shifts leave, in daltons
    is_decoy: np.ndarray


class Sieve:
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


def find_precursors(contents: Contents, keep_decoys: bool, threads: int) -> Precursors:
    spectra = contents.spectra
    _require_content(contents)
    sieve = Sieve(contents, keep_decoys | ~spectra.is_decoy)
    sieve.drop(pc.binary_length(spectra.text).to_numpy() == 0, "have no peptide sequence")
    if not sieve.is_kept.any():
        raise InputError(contents.source.path, "holds only decoys")
    forms, masses, form = _check(contents, sieve, threads)
    (first_forms, peptide_of_form), (packed, hashes) = side_by_side(forms.distinct, partial(_pack, forms), threads)
    del forms  # the largest arrays of a load
    peptide = peptide_of_form[form]
    groups, peptides = side_by_side(
        partial(_group, spectra, peptide, masses.charge, sieve.is_kept), partial(packed.take, first_forms), threads
    )
    order, bounds = groups
    first = order[bounds[:-1]]
    return Precursors(
        peptides,
        hashes[first_forms],
        order,
        bounds,
        peptide=peptide[first],
        charge=masses.charge[first],
        precursor_mz=masses.precursor_mz[first],
        slack=masses.slack[form[first]],
        is_decoy=spectra.is_decoy[first],
    )


def _require_content(contents: Contents) -> None:
    path, spectra = contents.source.path, contents.spectra
    if not len(spectra.row):
        raise InputError(path, "holds no precursors")
    if not pc.max(pc.binary_length(spectra.text)).as_py():
        raise InputError(path, "holds no peptide sequences; a small-molecule library cannot be searched")
    if not contents.peaks_read:
        raise InputError(path, f"holds {len(spectra.row):,} spectra but no peaks; use the library it was stripped from")


def _parse(contents: Contents, is_kept: np.ndarray, threads: int) -> tuple[Notation, np.ndarray]:
    """The distinct texts, called forms, and which of them each spectrum has (any, for a spectrum that is left out)."""
    spectra = contents.spectra
    form = np.zeros(len(is_kept), np.int32)
    forms, form[is_kept] = distinct_texts(spectra.text if is_kept.all() else spectra.text.filter(pa.array(is_kept)))
    try:
        return parse_sequences(forms, threads), form
    except SequenceError as error:
        place = contents.source.locate(spectra.row[np.argmax(is_kept & (form == error.index))])
        text = forms[error.index].as_py()[:120]
        raise InputError(contents.source.path, f"{place}: {text!r} {error.cause}") from None


def _check(contents: Contents, sieve: Sieve, threads: int) -> tuple[Peptides, Masses, np.ndarray]:
    """The forms as peptides, the masses, and each spectrum's form."""
    spectra = contents.spectra
    notation, form = _parse(contents, sieve.is_kept, threads)
    pa.default_memory_pool().release_unused()  # NumPy cannot use what Arrow has freed
    lengths = np.diff(notation.offsets)
    has_unknown = np.logical_or.reduceat(look_up(RESIDUE_MASS == 0, notation.residues), notation.offsets[:-1])
    sieve.drop(has_unknown[form], "have a residue of unknown mass (B, X or Z)")
    sieve.drop(lengths[form] > MAX_RESIDUES, f"are longer than the limit of {MAX_RESIDUES} residues")
    is_judged = sieve.is_kept & ~spectra.is_decoy
    forms, masses = check_masses(contents.source, spectra, notation, form, is_judged, threads)
    sieve.drop(masses.charge < 1, "have no positive charge")
    is_wrong = ~masses.agrees & is_judged & sieve.is_kept
    first = int(np.argmax(is_wrong))
    detail = (
        f" (m/z {spectra.precursor_mz[first]:.4f}, but the sequence gives {masses.calculated_mz[first]:.4f} at charge "
        f"{masses.charge[first]}: is a modification or label missing?)"
    )
    sieve.drop(is_wrong, "have an m/z that does not fit their sequence", detail, at_most=0.5)
    return forms, masses, form


def _pack(forms: Peptides) -> tuple[PackedPeptides, np.ndarray]:
    return pack_peptides([forms]), forms.hashes()


def precursor_key(is_decoy: np.ndarray, peptide: np.ndarray, charge: np.ndarray) -> np.ndarray:
    """Sorts targets first, then by peptide, then by charge."""
    key = is_decoy.astype(np.int64)
    key <<= 32  # in place, since each copy would take eight bytes a row
    key |= peptide
    key <<= 8
    key |= charge.view(np.uint8)
    return key


def _group(
    spectra: Spectra, peptide: np.ndarray, charge: np.ndarray, is_kept: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The spectra in the order of their precursors, and where each precursor's begin. Its strongest comes first."""
    key = precursor_key(spectra.is_decoy, peptide, charge)
    order = np.flatnonzero(is_kept)
    order = order[np.argsort(key[order])]
    is_first = starts_run(key[order])
    has_rival = ~(is_first & np.append(is_first[1:], True))
    rivals = order[has_rival]
    rt = spectra.rt[rivals]
    least_to_most_decisive = spectra.precursor_mz[rivals], rt, -spectra.strength[rivals], np.isnan(rt), key[rivals]
    order[has_rival] = rivals[np.lexsort(least_to_most_decisive)]
    return order, np.append(np.flatnonzero(is_first), len(order))
