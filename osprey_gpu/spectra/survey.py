"""What a sample of a run's spectra shows without any search. It explains a search that finds little."""

from collections.abc import Iterator

import numpy as np

from osprey_gpu.spectra.run import Run

SAMPLED_SCANS = 120
TOP_PEAKS = 25  # of a scan, whose return in other scans is looked for
MARKER_PEAKS = 150  # of a scan, among which a marker ion must be
SAME_PEAK_PPM, SAME_PEAK_MZ = 40.0, 0.3  # at high and at unit resolution
MARKER_PPM = 40.0  # the run is not calibrated yet
MIN_REPEATS = 50  # peaks that return, for their scatter to be measured
MAD_TO_SD = 1.4826

# Ions that every peptide with some last residue or some label gives: y1 ions, and reporters.
Y1_MZ = {"K": 147.1128, "R": 175.1190, "E": 148.0604, "F": 166.0863, "Y": 182.0812}
# name: (the marker's m/z, the modification's mass)
LABEL_MARKERS = {
    "TMT": (230.1702, 229.1629),  # the whole tag
    "TMTpro": (305.2144, 304.2071),
    "heavy arginine": (185.1272, 10.0083),  # y1
}


def survey(run: Run) -> dict[str, float]:
    """Figures by name. One that cannot be measured is left out.

    eluting_share: of a scan's top peaks, those that its window's next scan has too, less those that a distant scan has.
        Noise does not return, and a background ion never leaves.
    ion_current: of the mean MS2 scan.
    scatter_ppm, or scatter_mz at unit resolution: the SD of a returning peak's m/z.
    Each key of Y1_MZ and LABEL_MARKERS: the share of scans with that ion, if the run's m/z range holds it.
    """
    is_ms2 = run.windows.ms_level == 2
    figures = {
        "unit_resolution": float(run.unit_resolution),
        "low_precursor_mz": run.windows.low_mz[is_ms2].min(initial=np.inf),
        "high_precursor_mz": run.windows.high_mz[is_ms2].max(initial=-np.inf),
    }
    if triples := list(_sampled_scans(run)):
        scans = [scan for scan, _, _ in triples]
        figures |= _returning_peaks(run, triples) | _marker_shares(run, scans)
        figures["ion_current"] = np.mean([_peaks(run, scan)[:, 1].sum() for scan in scans])
    return {name: round(float(value), 4) for name, value in figures.items() if np.isfinite(value)}


def _sampled_scans(run: Run) -> Iterator[tuple[int, int, int]]:
    """MS2 scans from all over the run, each with its window's next scan and with one half a run away."""
    scans = np.flatnonzero(run.windows.ms_level[run.window] == 2)
    scans = scans[np.lexsort((run.rt_minutes[scans], run.window[scans]))]
    window = run.window[scans]
    followed = np.flatnonzero(window[1:] == window[:-1])
    for place in np.random.default_rng(0).choice(followed, min(len(followed), SAMPLED_SCANS), replace=False):
        first, end = np.searchsorted(window, [window[place], window[place] + 1])
        distant = first + (place - first + (end - first) // 2) % (end - first)
        yield int(scans[place]), int(scans[place + 1]), int(scans[distant])


def _peaks(run: Run, scan: int) -> np.ndarray:
    return run.peaks[run.first_peak[scan] :][: run.peak_count[scan]]


def _top_mz(run: Run, scan: int, count: int) -> np.ndarray:
    """Ascending."""
    peaks = _peaks(run, scan)
    if len(peaks) > count:
        peaks = peaks[np.sort(np.argpartition(peaks[:, 1], -count)[-count:])]
    return peaks[:, 0].astype(np.float64)


def _distances(mz: np.ndarray, others: np.ndarray) -> np.ndarray:
    return np.abs(mz[:, None] - others).min(axis=1, initial=np.inf)


def _returning_peaks(run: Run, triples: list[tuple[int, int, int]]) -> dict[str, float]:
    parts = []
    for scan, *others in triples:
        mz = _top_mz(run, scan, TOP_PEAKS)
        distances = np.array([_distances(mz, _top_mz(run, other, 2 * TOP_PEAKS)) for other in others])
        parts.append(distances if run.unit_resolution else distances / mz * 1e6)
    to_next, to_distant = np.concatenate(parts, axis=1)
    same, unit = (SAME_PEAK_MZ, "mz") if run.unit_resolution else (SAME_PEAK_PPM, "ppm")
    eluting = int(np.count_nonzero(to_next < same) - np.count_nonzero(to_distant < same))
    figures = {"eluting_share": max(eluting, 0) / (TOP_PEAKS * len(triples))}
    if eluting >= MIN_REPEATS:  # a difference of two measurements has twice the variance of one
        figures[f"scatter_{unit}"] = MAD_TO_SD * np.median(to_next[to_next < same]) / np.sqrt(2)
    return figures


def _marker_shares(run: Run, scans: list[int]) -> dict[str, float]:
    if run.unit_resolution:  # every low m/z has some peak
        return {}
    markers = Y1_MZ | {name: mz for name, (mz, _) in LABEL_MARKERS.items()}
    mz = np.array(list(markers.values()))
    is_seen = [_distances(mz, _top_mz(run, scan, MARKER_PEAKS)) < mz * MARKER_PPM * 1e-6 for scan in scans]
    shares = dict(zip(markers, np.mean(is_seen, axis=0), strict=True))
    return {name: share for name, share in shares.items() if markers[name] >= run.fragment_mz_range[0]}
