"""A library's searchable precursors: a few numbers for each in memory, and their fragments in a temporary file."""

import logging
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from osprey_gpu.catalogue.packed_peptides import PackedPeptides
from osprey_gpu.library import proteins
from osprey_gpu.library.contents import Contents
from osprey_gpu.library.fragments import MIN_FRAGMENTS, store_best_fragments
from osprey_gpu.library.mobility import precursor_mobilities
from osprey_gpu.library.precursors import Sieve, find_precursors
from osprey_gpu.library.record_file import RecordFile

log = logging.getLogger(__name__)

_SHARED = ("peptides", "hashes", "records")


@dataclass(frozen=True)
class Entries:
    """Targets first, then by peptide and charge."""

    peptides: PackedPeptides  # in order; some may have no entry, and a target and a decoy may share one
    hashes: np.ndarray  # for each peptide: of its residues, with I as L
    records: RecordFile  # of fragments
    # For each entry:
    peptide: np.ndarray
    charge: np.ndarray
    precursor_mz: np.ndarray
    is_decoy: np.ndarray
    rt: np.ndarray
    mobility: np.ndarray
    proteins: pa.DictionaryArray
    genes: pa.DictionaryArray
    record: np.ndarray  # into `records`
    checksum: np.ndarray  # of that record

    def __len__(self) -> int:
        return len(self.charge)

    def take(self, rows: np.ndarray) -> "Entries":
        return replace(self, **{name: column.take(rows) for name, column in vars(self).items() if name not in _SHARED})

    def filter(self, is_kept: np.ndarray) -> "Entries":
        return self if is_kept.all() else self.take(np.flatnonzero(is_kept))


@dataclass(frozen=True)
class PairedEntries:
    """Targets and decoys."""

    entries: Entries
    target: np.ndarray  # int32: a decoy's target entry; its own entry for a target or an unpaired decoy
    decoy_peptides: PackedPeptides  # what a decoy's `peptide` points into; its alphabet begins with the targets'
    has_own_decoys: bool


def make_entries(contents: Contents, keep_decoys: bool, threads: int) -> Entries:
    spectra, precursors = contents.spectra, find_precursors(contents, keep_decoys, threads)
    fragments = store_best_fragments(contents, precursors, threads)
    first = precursors.spectra[precursors.bounds[:-1]]
    entries = Entries(
        precursors.peptides,
        precursors.hashes,
        fragments.records,
        precursors.peptide,
        precursors.charge,
        precursors.precursor_mz,
        precursors.is_decoy,
        rt=spectra.rt[first],
        mobility=precursor_mobilities(contents, precursors),
        proteins=proteins.merge_lists(spectra.proteins.take(precursors.spectra), precursors.bounds),
        genes=proteins.merge_lists(spectra.genes.take(precursors.spectra), precursors.bounds),
        record=fragments.record,
        checksum=fragments.checksum,
    )
    return _searchable(contents, entries, first, fragments.has_enough)


def _searchable(contents: Contents, entries: Entries, first: np.ndarray, has_fragments: np.ndarray) -> Entries:
    """`first`: the spectrum that stands for each entry in a message."""

    def by_spectrum(is_true: np.ndarray | bool) -> np.ndarray:
        flags = np.zeros(len(contents.spectra.row), bool)
        flags[first] = is_true
        return flags

    sieve = Sieve(contents, by_spectrum(True))
    sieve.drop(by_spectrum(~has_fragments), f"have fewer than {MIN_FRAGMENTS} usable fragments")
    if np.isnan(entries.rt).all() or (len(entries) > 1 and not entries.rt.any()):
        log.warning("%s has no retention times: each precursor is looked for in the whole run", sieve.source.path.name)
        entries = replace(entries, rt=np.zeros_like(entries.rt))
    sieve.drop(by_spectrum(np.isnan(entries.rt)), "have no retention time")
    return entries.filter(sieve.is_kept[first])
