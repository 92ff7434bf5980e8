"""Every b and y ion of the sequence at a peak: evidence beyond the assay's fragments, and spectra to tune on."""

import numpy as np

from osprey_gpu.cpu_fallback.arithmetic import spread
from osprey_gpu.cpu_fallback.ladder import PROTON, WATER, Sequences
from osprey_gpu.cpu_fallback.layout import Candidates, cell_error, cell_intensity, observed_mz, put, steps_of
from osprey_gpu.cpu_fallback.xic import Index, match_peaks, tolerance_at
from osprey_gpu.kernels.layout import CONSTANTS

SERIES, Y_SERIES = CONSTANTS["ION_SERIES"], CONSTANTS["Y_SERIES"]


def _ion_mz(sequences: Sequences, width: int) -> np.ndarray:
    """[peak, series, site]; 0 past the last site."""
    prefix = np.cumsum(sequences.residues["mass"], axis=1, dtype=np.float64)
    b, y = prefix[:, :width].astype(np.float32), (prefix[:, -1:] - prefix[:, :width] + WATER).astype(np.float32)
    exists = np.arange(width) < sequences.length[:, None] - 1
    return (np.stack([b, b / 2, y, y / 2], axis=1) + PROTON) * exists[:, None]


def _measure(
    index: Index, tolerances: np.ndarray, found: Candidates, elution: np.ndarray, mz: np.ndarray
) -> tuple[np.ndarray, ...]:
    """The height, coelution and mass error of each of `mz` [peak, ion]."""
    valid = np.arange(CONSTANTS["MAX_ROWS"]) < found.rows[:, None]
    profile, gaussian = (np.where(valid, elution[name], 0) for name in ("profile", "gaussian"))
    matches = match_peaks(
        index, found.first, found.rows, mz, tolerance_at(mz, tolerances, "ms2"), steps_of(found.window)
    )
    peak = matches.trace // mz.shape[1]
    signal = np.sqrt(cell_intensity(matches.cell) / found.assay["noise"][peak])
    near_apex = gaussian[peak, matches.scan] ** 2
    x, xx, xy, height, error = (
        np.bincount(matches.trace, signal * factor, mz.size).reshape(mz.shape)
        for factor in (1, signal, profile[peak, matches.scan], near_apex, near_apex * cell_error(matches.cell))
    )
    rows, y, yy = found.rows[:, None], profile.sum(axis=1, keepdims=True), (profile**2).sum(axis=1, keepdims=True)
    coelution = (xy - x * y / rows) / np.sqrt(spread(x, xx, rows) * spread(y, yy, rows))
    return height / (gaussian**3).sum(axis=1, keepdims=True), coelution, error / (height + 1e-6)


def _features(evidence: np.ndarray, assay: np.ndarray, length: np.ndarray) -> dict[str, np.ndarray]:
    b, y = evidence[:, :2].max(axis=1), evidence[:, 2:].max(axis=1)
    sites = np.minimum(length - 1, CONSTANTS["LADDER_SITES"])
    is_y, number = np.divmod(assay["ion"].astype(int), Y_SERIES)
    site = np.where(is_y, length[:, None] - 1 - number, number - 1)
    listed = (assay["ion"] != 0) & (site >= 0) & (site < sites[:, None]) & (assay["fragment_charge"] <= 2)
    others = evidence.copy()
    others[np.nonzero(listed)[0], (2 * is_y + assay["fragment_charge"] - 1)[listed], site[listed]] = 0
    return {
        "ladder_coverage": np.maximum(b, y).sum(axis=1) / np.maximum(sites, 1),
        "ladder_complements": np.minimum(b, y).sum(axis=1),
        "ladder_b_evidence": others[:, 0].sum(axis=1),
        "ladder_y_evidence": others[:, 2].sum(axis=1),
        "ladder_double_evidence": others[:, 1::2].sum(axis=(1, 2)),
    }


def match_ladders(
    items: int,
    chosen: np.ndarray,
    entries: np.ndarray,
    offsets: np.ndarray,
    codes: np.ndarray,
    alphabet: np.ndarray,
    peaks: np.ndarray,
    bins: np.ndarray,
    blocks: np.ndarray,
    positions: np.ndarray,
    tolerances: np.ndarray,
    ms2_correction: np.ndarray,
    assays: np.ndarray,
    slots: int,
    windows: np.ndarray,
    elutions: np.ndarray,
    ladder_sites: int,
    ladder: np.ndarray,
    results: np.ndarray,
) -> None:
    found = Candidates(assays, slots, windows)
    if not len(found.slot):
        return
    sequences = Sequences(entries["peptide"][chosen[found.slot // slots]], offsets, codes, alphabet)
    width = min(int(sequences.length.max()), CONSTANTS["LADDER_SITES"])
    mz = _ion_mz(sequences, width)
    is_counted = (np.arange(SERIES) % 2 == 0)[:, None] | (found.assay["charge"] > 2)[:, None, None]
    is_read = (mz >= tolerances["low_fragment_mz"]) & (mz <= tolerances["high_fragment_mz"]) & (mz > 0)
    is_read &= is_counted | (ladder_sites > 0)
    shown = np.where(is_read, observed_mz(ms2_correction, mz), 0).reshape(len(mz), -1)
    measured = _measure(Index(peaks, bins, blocks, positions), tolerances, found, elutions[found.slot], shown)
    height, coelution, error = (values.reshape(mz.shape) for values in measured)

    site = np.arange(width)
    number = np.where(np.arange(SERIES)[:, None] < 2, site + 1, sequences.length[:, None, None] - 1 - site)
    evidence = np.maximum(coelution, 0) ** 2 * (is_counted & (number >= CONSTANTS["SHORTEST_ION"]))
    put(results, found.slot, **_features(evidence, found.assay, sequences.length))
    if ladder_sites:
        spectra, kept = ladder.reshape(items, SERIES, ladder_sites), min(width, ladder_sites)
        spectra[found.slot] = 0
        for name, values in {"mz": mz, "height": height, "coelution": coelution, "error": error}.items():
            spectra[name][found.slot, :, :kept] = (values * is_read)[:, :, :kept]
