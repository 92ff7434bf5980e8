"""The peaks of all a precursor's spectra, merged and cut to the most intense.

Which peaks are ions depends on modification masses and on a tolerance that only the whole library shows. So the peaks
wait in a temporary file until it has been read, and are then reduced a batch of precursors at a time.
"""

import logging
from dataclasses import dataclass

import numpy as np

from osprey_gpu import compiled
from osprey_gpu.arrays import CHUNK_ROWS, map_chunks, mix, offsets_of, ranges, starts_run
from osprey_gpu.catalogue.table import MAX_FRAGMENTS
from osprey_gpu.chemistry.masses import ION_MASS, PROTON
from osprey_gpu.chemistry.peptides import LADDER_DA, residue_steps
from osprey_gpu.kernels.layout import TYPES
from osprey_gpu.library.contents import Contents, Peaks
from osprey_gpu.library.distinct import order_of_distinct
from osprey_gpu.library.ions import TOLERANCES_MZ, Owners, annotate, label_peaks
from osprey_gpu.library.mass_check import ROUNDING_MZ
from osprey_gpu.library.precursors import Precursors
from osprey_gpu.library.record_file import RecordFile

log = logging.getLogger(__name__)

MIN_FRAGMENTS = 3
_SAMPLE_PRECURSORS = 500
# A batch is stored in order of precursor m/z, so a search reads one stretch of each batch for a block of entries.
_BATCH_PRECURSORS = 4 * CHUNK_ROWS
_WORD_WEIGHTS = mix(np.arange(TYPES["Fragments"].itemsize // 4))


@dataclass(frozen=True)
class StoredFragments:
    records: RecordFile  # of TYPES["Fragments"]
    # For each precursor:
    record: np.ndarray  # int32: its row of `records`
    checksum: np.ndarray  # uint64, of that record
    has_enough: np.ndarray  # bool: MIN_FRAGMENTS or more


class _PeakSource:
    """Finds the peaks of precursors among those of the file."""

    def __init__(self, contents: Contents, precursors: Precursors) -> None:
        self.file, self.precursors = contents.peaks, precursors
        self.peak_offsets = offsets_of(contents.spectra.peak_count)

    def records(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Offsets and PEAK records: the peaks of one precursor after another."""
        bounds = self.precursors.bounds
        spectrum_count = bounds[rows + 1] - bounds[rows]
        spectra = self.precursors.spectra[ranges(bounds[rows], spectrum_count)]
        start, stop = self.peak_offsets[spectra], self.peak_offsets[spectra + 1]
        offsets = offsets_of(stop - start)[offsets_of(spectrum_count)]
        if (start[1:] == stop[:-1]).all():
            return offsets, self.file.read(int(start[0]), int(stop[-1]))
        return offsets, self.file.take(ranges(start, stop - start))

    def owners(self, rows: np.ndarray) -> Owners:
        precursors = self.precursors
        peptides = precursors.peptides.unpack(precursors.peptide[rows])
        return Owners(peptides, precursors.charge[rows], precursors.slack[rows], precursors.is_decoy[rows])


def store_best_fragments(contents: Contents, precursors: Precursors, threads: int) -> StoredFragments:
    source, count = _PeakSource(contents, precursors), len(precursors.charge)
    tolerance_mz = TOLERANCES_MZ[1] if contents.is_labelled else _choose_tolerance(source)
    columns = np.empty(count, np.int32), np.empty(count, np.uint64), np.empty(count, bool)
    stored = StoredFragments(RecordFile(TYPES["Fragments"]), *columns)
    in_file_order = order_of_distinct(precursors.spectra[precursors.bounds[:-1]])

    def store(batch: slice) -> int:
        rows = in_file_order[batch]
        best, misfits = _best_fragments(source, rows, tolerance_mz)
        stored.has_enough[rows] = best["mz"][:, MIN_FRAGMENTS - 1] > 0
        words = best.view(np.uint32).reshape(len(rows), -1)
        stored.checksum[rows] = np.einsum("rw,w->r", words, _WORD_WEIGHTS)
        by_mz = np.argsort(precursors.precursor_mz[rows])
        first = stored.records.append(best.take(by_mz))
        stored.record[rows[by_mz]] = np.arange(first, first + len(rows))
        return misfits

    if misfits := sum(map_chunks(store, count, threads, _BATCH_PRECURSORS)):
        name = contents.source.path.name
        log.warning("%s: left out %d fragments whose m/z fits no ion of their peptide", name, misfits)
    return stored


def _best_fragments(source: _PeakSource, rows: np.ndarray, tolerance_mz: float) -> tuple[np.ndarray, int]:
    """A Fragments record for each precursor, and how many labelled peaks are no ions."""
    offsets, peaks = source.records(rows)
    best, misfits = np.zeros(len(rows), TYPES["Fragments"]), 0
    remaining = np.flatnonzero(~_fill_exact(source.precursors, rows, offsets, peaks, best))
    for start in range(0, len(remaining), CHUNK_ROWS):
        chunk = remaining[start : start + CHUNK_ROWS]
        owner, own_peaks = _with_signal(offsets, peaks, chunk)
        was_labelled = own_peaks.ion_type > 0
        is_usable = label_peaks(source.owners(rows[chunk]), owner, own_peaks, tolerance_mz)
        misfits += int(np.count_nonzero(was_labelled & ~is_usable))
        best[chunk] = _most_intense(owner[is_usable], own_peaks.take(np.flatnonzero(is_usable)), len(chunk))
    best["intensity"] /= np.maximum(best["intensity"][:, :1], np.finfo(np.float32).smallest_subnormal)
    return best, misfits


def _fill_exact(
    precursors: Precursors, rows: np.ndarray, offsets: np.ndarray, peaks: np.ndarray, best: np.ndarray
) -> np.ndarray:
    """Fill in the precursors whose peaks all lie where their labels say, as a predicted library's do. Says which.

    It gives what `label_peaks` and `_most_intense` give, in about a third of their time.
    """
    is_filled = np.zeros(len(rows), bool)
    if native := compiled.library():
        packed = precursors.peptides.take(precursors.peptide[rows])
        steps = residue_steps(packed.alphabet["letter"], packed.alphabet["shift"])
        peptides = packed.offsets, packed.codes, steps
        masses = ION_MASS, LADDER_DA, PROTON, ROUNDING_MZ
        compiled.call(native.fill_exact_fragments, len(rows), offsets, peaks, *peptides, *masses, best, is_filled)
    return is_filled


def _with_signal(offsets: np.ndarray, peaks: np.ndarray, chosen: np.ndarray) -> tuple[np.ndarray, Peaks]:
    """The `chosen` precursors' peaks that have an intensity, and the place in `chosen` of each one's owner."""
    counts = offsets[chosen + 1] - offsets[chosen]
    rows, owner = ranges(offsets[chosen], counts), np.repeat(np.arange(len(chosen)), counts)
    has_signal = peaks["intensity"][rows] > 0
    return owner[has_signal], Peaks.of_records(peaks, rows[has_signal])


def _choose_tolerance(source: _PeakSource) -> float:
    """The narrowest at which unlabelled peaks are explained about as well as at any."""
    rows = np.unique(np.linspace(0, len(source.precursors.charge) - 1, _SAMPLE_PRECURSORS).astype(np.int64))
    owners, records = source.owners(rows), source.records(rows)
    without_slack = Owners(owners.peptides, owners.charge, np.zeros(len(rows)), owners.is_decoy)
    explained = []
    for tolerance_mz in TOLERANCES_MZ:
        owner, peaks = _with_signal(*records, np.arange(len(rows)))
        unlabelled = np.flatnonzero(peaks.ion_type == 0)
        share = peaks.intensity / np.bincount(owner, peaks.intensity)[owner]
        explained.append(share[unlabelled[annotate(without_slack, owner, peaks, unlabelled, tolerance_mz)]].sum())
    exact, fine, coarse = explained
    if exact >= 0.95 * max(fine, coarse):
        return TOLERANCES_MZ[0]
    return TOLERANCES_MZ[1 if fine >= 0.6 * coarse else 2]  # the widest also takes in noise


def _most_intense(owner: np.ndarray, peaks: Peaks, owners: int) -> np.ndarray:
    """A Fragments record for each of at most CHUNK_ROWS owners: an m/z once, and ties in order of m/z."""
    # Positive floats sort as their bits do. An owner needs 12 bits, an intensity 31, and m/z gets the rest.
    weakness = (0x7FFFFFFF - peaks.intensity.view(np.int32)).astype(np.uint64)
    coarse_mz = np.minimum(peaks.mz * 512, (1 << 21) - 1).astype(np.uint64)
    order = np.argsort(owner.view(np.uint64) << np.uint64(52) | weakness << np.uint64(21) | coarse_mz, kind="stable")
    ion = owner << 32 | peaks.mz.view(np.int32)
    if not starts_run(np.sort(ion)).all():
        order = order[np.sort(np.unique(ion[order], return_index=True)[1])]
        owner = owner[order]
    count = np.bincount(owner, minlength=owners)
    order = order[ranges(offsets_of(count)[:-1], np.minimum(count, MAX_FRAGMENTS))]
    best, is_filled = np.zeros(owners, TYPES["Fragments"]), np.arange(MAX_FRAGMENTS) < count[:, None]
    for name, column in vars(peaks).items():
        best[name][is_filled] = column.take(order)
    return best
