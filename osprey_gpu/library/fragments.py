"""The peaks of all a precursor's spectra, merged and cut to the most intense."""

import logging
from dataclasses import dataclass

import numpy as np

from osprey_gpu.arrays import map_chunks, offsets_of, ranges, starts_run
from osprey_gpu.catalogue.table import MAX_FRAGMENTS
from osprey_gpu.library.contents import Contents, Fragments
from osprey_gpu.library.ions import TOLERANCES_MZ, Precursors, annotate, label_peaks

log = logging.getLogger(__name__)

_SAMPLE_PRECURSORS = 500


@dataclass(frozen=True)
class _Peaks:
    """Where the peaks of each precursor lie among those of the file."""

    fragments: Fragments
    first_peak: np.ndarray  # of each spectrum, in the order of the precursors
    peak_count: np.ndarray
    bounds: np.ndarray  # precursor i has the spectra bounds[i]:bounds[i + 1]

    def of(self, precursors: np.ndarray) -> tuple[np.ndarray, Fragments]:
        """The peaks that have an intensity, and the place in `precursors` of each one's owner."""
        spectrum_count = self.bounds[precursors + 1] - self.bounds[precursors]
        spectra = ranges(self.bounds[precursors], spectrum_count)
        rows = ranges(self.first_peak[spectra], self.peak_count[spectra])
        owner = np.repeat(np.repeat(np.arange(len(precursors)), spectrum_count), self.peak_count[spectra])
        has_signal = self.fragments.intensity.take(rows) > 0
        if not has_signal.all():
            owner, rows = owner[has_signal], rows[has_signal]
        return owner, self.fragments.take(rows)


def best_fragments(
    contents: Contents, spectra: np.ndarray, bounds: np.ndarray, precursors: Precursors, threads: int
) -> Fragments:
    """[precursor, MAX_FRAGMENTS] matrices. Precursor i is made of the file's spectra[bounds[i]:bounds[i + 1]]."""
    counts = contents.spectra.peak_count
    source = _Peaks(contents.fragments, offsets_of(counts)[spectra], counts[spectra], bounds)
    tolerance_mz = _choose_tolerance(source, precursors)
    shape = len(bounds) - 1, MAX_FRAGMENTS
    best = Fragments(*(np.zeros(shape, column.dtype) for column in vars(contents.fragments).values()))

    def fill(rows: slice) -> int:
        owner, peaks = source.of(np.arange(rows.start, rows.stop))
        was_labelled = peaks.ion_type > 0
        is_usable = label_peaks(precursors[rows], owner, peaks, tolerance_mz)
        if not is_usable.all():
            owner, peaks = owner[is_usable], peaks.take(np.flatnonzero(is_usable))
        order, count = _ranked(owner, peaks, rows.stop - rows.start)
        is_filled = np.arange(MAX_FRAGMENTS) < count[:, None]
        for matrix, column in zip(vars(best).values(), vars(peaks).values(), strict=True):
            matrix[rows][is_filled] = column.take(order)
        best.intensity[rows] /= np.maximum(best.intensity[rows, :1], np.finfo(np.float32).tiny)
        return int(np.count_nonzero(was_labelled & ~is_usable))

    if wrong := sum(map_chunks(fill, shape[0], threads)):
        log.warning(
            "%s: left out %d fragments whose m/z fits no ion of their peptide", contents.source.path.name, wrong
        )
    return best


def _choose_tolerance(source: _Peaks, precursors: Precursors) -> float:
    """The narrowest at which unlabelled peaks are explained about as well as at any."""
    if source.fragments.ion_type.all():
        return TOLERANCES_MZ[1]
    rows = np.unique(np.linspace(0, len(precursors.charge) - 1, _SAMPLE_PRECURSORS).astype(np.int64))
    sample = Precursors(precursors.peptides.take(rows), precursors.charge[rows], np.zeros(len(rows)), rows < 0)
    explained = []
    for tolerance_mz in TOLERANCES_MZ:
        owner, peaks = source.of(rows)
        unlabelled = np.flatnonzero(peaks.ion_type == 0)
        share = peaks.intensity / np.bincount(owner, peaks.intensity)[owner]
        explained.append(share[unlabelled[annotate(sample, owner, peaks, unlabelled, tolerance_mz)]].sum())
    exact, fine, coarse = explained
    return TOLERANCES_MZ[0 if exact >= 0.95 * max(fine, coarse) else 1 if fine >= 0.6 * coarse else 2]


def _ranked(owner: np.ndarray, peaks: Fragments, owners: int) -> tuple[np.ndarray, np.ndarray]:
    """Each owner's best peaks in turn, an m/z once and ties by m/z; and how many each has."""
    # Positive floats sort as their bits do. CHUNK_ROWS owners need 12 bits, an intensity 31, and m/z gets the rest.
    weakness = (0x7FFFFFFF - peaks.intensity.view(np.int32)).astype(np.uint64)
    coarse_mz = np.minimum(peaks.mz * 512, (1 << 21) - 1).astype(np.uint64)
    order = np.argsort(owner.view(np.uint64) << np.uint64(52) | weakness << np.uint64(21) | coarse_mz, kind="stable")
    ion = owner << 32 | peaks.mz.view(np.int32)
    if not starts_run(np.sort(ion)).all():
        order = order[np.sort(np.unique(ion[order], return_index=True)[1])]
        owner = owner[order]
    count = np.bincount(owner, minlength=owners)
    if count.max() > MAX_FRAGMENTS:
        order = order[ranges(offsets_of(count)[:-1], np.minimum(count, MAX_FRAGMENTS))]
    return order, count
