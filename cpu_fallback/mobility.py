"""A peak's own ion mobility: the fragments vote on it, and are then extracted again, close about it."""

import numpy as np

from osprey_gpu.cpu_fallback.layout import (
    COLUMN,
    FRAGMENTS,
    Candidates,
    cell_error,
    put,
    steps_of,
    steps_within,
)
from osprey_gpu.cpu_fallback.xic import NEUTRON, Index, Matches, match_peaks, read_traces, tolerance_at
from osprey_gpu.kernels.layout import CONSTANTS

VOTING_SIGMAS = 2  # each side of the apex
MAX_ROWS = CONSTANTS["MAX_ROWS"]


def _closeness(distance: np.ndarray) -> np.ndarray:
    return np.maximum(1 - distance**2, 0) ** 2


def _points(matches: Matches, shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The intensity, step of mobility and mass error of the most intense match, as [peak, trace, row]."""
    points = np.zeros(shape, np.uint32)
    point = matches.cell & ~np.uint32(0xFF00) | matches.mobility << 8
    np.maximum.at(points.reshape(-1), matches.trace * shape[2] + matches.scan, point)
    return (points & ~np.uint32(0xFFFF)).view(np.float32), (points >> 8 & 255).astype(np.float32), cell_error(points)


def _elected_step(
    assay: np.ndarray, signal: np.ndarray, step: np.ndarray, focus: float
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """The step with the most votes, and the features of the vote."""
    low, high = steps_of(assay).T
    candidate = low[:, None] + np.arange((high - low).max(initial=0) + 1)
    votes = np.full(candidate.shape, 1e-3)
    for f in range(FRAGMENTS):
        support = (signal[:, f, None] * _closeness((candidate[:, :, None] - step[:, f, None]) / focus)).sum(axis=2)
        votes += np.sqrt(assay["weight"][:, f, None]) * np.log1p(support)
    deviation = (candidate - assay["expected_mobility"][:, None]) * assay["per_mobility_sd"][:, None]
    votes *= (candidate <= high[:, None]) / (1 + 0.03 * deviation**2)
    elected, most = low + votes.argmax(axis=1), votes.max(axis=1)
    rival = (votes * (1 - _closeness((candidate - elected[:, None]) / (2 * focus)))).max(axis=1)
    return elected, {"mobility_votes": np.log1p(most), "mobility_margin": 1 - rival / most}


def _recentred(centre: np.ndarray, signal: np.ndarray, step: np.ndarray, focus: float) -> np.ndarray:
    distance = step - centre[:, None, None]
    say = signal * _closeness(distance / focus)
    return (centre + (say * distance).sum(axis=(1, 2)) / (say.sum(axis=(1, 2)) + 1e-6)).astype(np.float32)


def _agreement(
    found: Candidates, occupancy: np.ndarray, fit: np.ndarray, signal: np.ndarray, distance: np.ndarray
) -> dict[str, np.ndarray]:
    within = signal * np.clip(4 * (1 - np.abs(distance)), 0, 1)  # a soft edge
    close, inside = (signal * _closeness(distance)).sum(axis=2), within.sum(axis=2)
    moment, deviation = (within * distance).sum(axis=2), (within * np.abs(distance)).sum(axis=2)
    evidence = np.log1p((fit * _closeness(distance)).sum(axis=2) / (occupancy + 0.05))
    return {
        "mobility_surprise": np.log1p((np.sqrt(found.assay["weight"]) * evidence).sum(axis=1)),
        "mobility_agreement": found.weighted_mean(close / (signal.sum(axis=2) + 0.1)),
        "mobility_scatter": found.weighted_mean((np.abs(moment) + 0.1) / (inside + 0.1)),
        "mobility_point_error": (deviation.sum(axis=1) + 0.1) / (inside.sum(axis=1) + 0.1),
    }


def _survey_distance(
    index: Index, tolerances: np.ndarray, assay: np.ndarray, centre: np.ndarray, first: np.ndarray, rows: np.ndarray
) -> np.ndarray:
    """How far from `centre` the precursor's first isotopes lie in the MS1 scans, in units of the focus."""
    distance, focus = np.ones(len(assay)), tolerances["mobility_focus"]
    seen = index.positions["survey_before"][first] >= 0
    begin, assay, centre = index.positions["survey_before"][first[seen]], assay[seen], centre[seen]
    scans = np.minimum(index.positions["survey_after"][(first + rows - 1)[seen]] - begin + 1, MAX_ROWS)
    isotope = np.arange(CONSTANTS["VOTING_ISOTOPES"], dtype=np.float32)
    mz = assay["precursor_mz"][:, None] + isotope * NEUTRON / assay["charge"][:, None]
    matches = match_peaks(index, begin, scans, mz, tolerance_at(mz, tolerances, "ms1"), steps_within(centre, focus))
    intensity, step, _ = _points(matches, (*mz.shape, MAX_ROWS))
    total, moment = intensity.sum(axis=(1, 2)), (intensity * (step - centre[:, None, None])).sum(axis=(1, 2))
    distance[seen] = np.divide(np.abs(moment), total * focus, out=np.ones_like(total), where=total > 0)
    return distance


def focus_mobility(
    items: int,
    peaks: np.ndarray,
    bins: np.ndarray,
    blocks: np.ndarray,
    positions: np.ndarray,
    tolerances: np.ndarray,
    assays: np.ndarray,
    backgrounds: np.ndarray,
    slots: int,
    max_rows: int,
    windows: np.ndarray,
    peak_cells: np.ndarray,
    results: np.ndarray,
) -> None:
    index, found = Index(peaks, bins, blocks, positions), Candidates(assays, slots, windows, max_rows)
    if tolerances["mobility_step"][0] == 0:
        results["features"][found.slot, COLUMN["mobility_deviation"] : COLUMN["ms1_mobility_error"] + 1] = 0
        results["mobility"][found.slot] = 0
        return
    assay, focus = found.assay, tolerances["mobility_focus"][0]
    reach = (VOTING_SIGMAS * assay["sigma_scans"] + 0.5).astype(int)
    first_row = np.maximum(found.window["apex"] - reach, 0)
    first, apex = found.first + first_row, found.window["apex"] - first_row
    rows = np.minimum(found.window["apex"] + reach + 1, found.rows) - first_row

    mz, tolerance = assay["mz"], tolerance_at(assay["mz"], tolerances, "ms2")
    row = np.arange(rows.max(initial=1))
    matches = match_peaks(index, first, rows, mz, tolerance, steps_of(assay))
    intensity, step, mass_error = _points(matches, (*mz.shape, len(row)))
    near_apex = _closeness((row - apex[:, None]) / (reach[:, None] + 1))
    fit = (intensity > 0) * near_apex[:, None] * _closeness(mass_error)
    signal = np.sqrt(intensity / assay["noise"][:, None, None]) * fit
    elected, of_vote = _elected_step(assay, signal, step, focus)
    centre = _recentred(elected, signal, step, focus)
    narrow = steps_within(centre, focus)

    deviation = np.clip((centre - assay["expected_mobility"]) * assay["per_mobility_sd"], -10, 10)
    put(
        results,
        found.slot,
        mobility_deviation=deviation,
        abs_mobility_deviation=np.where(assay["per_mobility_sd"] > 0, np.abs(deviation), 1),
        ms1_mobility_error=_survey_distance(index, tolerances, assay, centre, first, rows),
        **of_vote,
        **_agreement(
            found, backgrounds["occupancy"][found.slot // slots], fit, signal, (step - centre[:, None, None]) / focus
        ),
    )
    cells = read_traces(index, found.first, found.rows, mz, tolerance, narrow, max_rows)
    peak_cells.reshape(items, max_rows, -1)[found.slot, :, :FRAGMENTS] = cells.mT
    windows["low_mobility"][found.slot], windows["high_mobility"][found.slot] = narrow.T
    results["mobility"][found.slot] = tolerances["lowest_mobility"] + centre * tolerances["mobility_step"]
