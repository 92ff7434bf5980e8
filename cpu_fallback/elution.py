"""A candidate's elution profile and bounds, its fragments' areas, and how each trace looks at the peak."""

import numpy as np

from osprey_gpu.cpu_fallback.arithmetic import pearson
from osprey_gpu.cpu_fallback.layout import FRAGMENTS, HEAVY_TRACE, MS1_TRACE, TOP_FRAGMENTS, Candidates, put


def _gaussian(found: Candidates, apex: np.ndarray) -> np.ndarray:
    """Signal is a square root, so a peak of sigma s shows in it with sigma s * sqrt(2)."""
    distance = (found.row - apex[:, None]).astype(np.float32) / found.assay["sigma_scans"][:, None]
    return np.exp(-0.25 * distance**2) * found.valid


def _find_bound(found: Candidates, profile: np.ndarray, direction: int) -> np.ndarray:
    """Walks from the apex to where the profile has faded or starts to rise again."""
    apex = found.window["apex"]
    row = np.clip(apex + direction * (1.5 * found.assay["sigma_scans"] + 0.5).astype(int), 0, found.rows - 1)
    while True:
        here, step = found.at(profile, row), row + direction
        goes_on = (here > 0.25 * found.at(profile, apex)) & (found.at(profile, step) < 0.97 * here)
        if not goes_on.any():  # past either end `at` repeats the last row, which stops the walk
            return row
        row = np.where(goes_on, step, row)


def _measure_traces(found: Candidates, signal: np.ndarray, error: np.ndarray, elution: np.ndarray) -> None:
    gaussian = elution["gaussian"][:, found.row, None]
    weight, odd = gaussian**2, (found.row % 2 == 1)[:, None]
    hit, weighted, cubes = weight * (signal > 0), weight * signal, weight * gaussian
    height, seen, total = weighted.sum(axis=1), hit.sum(axis=1), weight.sum(axis=1)
    elution["height"] = height / cubes.sum(axis=1)
    elution["sustained"] = np.minimum(
        *((weighted * rows).sum(axis=1) / ((cubes * rows).sum(axis=1) + 1e-3) for rows in (odd, ~odd))
    )
    elution["presence"] = seen / total
    elution["accurate"] = (hit * (1 - error**2) ** 2).sum(axis=1) / total
    elution["error"] = (weighted * error).sum(axis=1) / (height + 1e-3)
    elution["point_error"] = ((hit * np.abs(error)).sum(axis=1) + 1e-3) / (seen + 1e-3)


def _integrate(found: Candidates, intensity: np.ndarray) -> np.ndarray:
    """Areas within the bounds, less the lower of the two flanks' mean intensities."""
    start, end, inside = found.window["start"][:, None], found.window["end"][:, None], found.inside()
    flanks = (
        (intensity * rows[:, :, None]).sum(axis=1) / np.maximum(rows.sum(axis=1, keepdims=True), 1)
        for rows in (found.row < start - 1, (found.row > end + 1) & found.valid)
    )
    return np.maximum((intensity * inside[:, :, None]).sum(axis=1) - (end - start + 1) * np.minimum(*flanks), 0)


def _shape(
    found: Candidates, fragments: np.ndarray, raw: np.ndarray, apex: np.ndarray, elution: np.ndarray
) -> dict[str, np.ndarray]:
    window, sigma = found.window, found.assay["sigma_scans"]
    profile, gaussian, shape = elution["profile"], elution["gaussian"][:, found.row], elution["shape"][:, :FRAGMENTS]
    top = found.at(profile, window["apex"]) + 1e-3
    fall = sum(
        (top - found.at(profile, window[side])) / np.maximum(np.abs(window[side] - window["apex"]), 1)
        for side in ("start", "end")
    )
    inside, row = raw**2 * found.inside(), found.row - window["start"][:, None]
    mass = inside.sum(axis=1) + 1e-6
    variance = (inside * (row - ((inside * row).sum(axis=1) / mass)[:, None]) ** 2).sum(axis=1) / mass
    odd, even = ((raw * gaussian)[:, k::2].sum(axis=1) / ((gaussian**2)[:, k::2].sum(axis=1) + 1e-3) for k in (1, 0))
    weighted = fragments * gaussian[:, :, None]
    centre = (weighted * found.row[:, None]).sum(axis=1) / (weighted.sum(axis=1) + 1e-6)
    distance = np.minimum(np.abs(centre - apex[:, None]) / sigma[:, None], 1.5)
    return {
        "peak_sharpness": np.clip(0.5 * fall / top * sigma, -1, 1),
        "shape_correlation": found.weighted_mean(shape),
        "shape_correlation_squares": (np.maximum(shape, 0) ** 2).sum(axis=1),
        "profile_shape": pearson(raw[:, :, None], gaussian[:, :, None], found.rows)[:, 0],
        "peak_width": 0.5 * np.log((variance + 0.01) / sigma**2),
        "scan_balance": np.minimum(odd, even) / (np.maximum(odd, even) + 1e-3),
        "apex_scatter": found.weighted_mean(1 + elution["presence"][:, :FRAGMENTS] * (distance - 1)),
    }


def measure_elution(
    items: int,
    rt: np.ndarray,
    tolerances: np.ndarray,
    assays: np.ndarray,
    slots: int,
    max_rows: int,
    signal: np.ndarray,
    error: np.ndarray,
    windows: np.ndarray,
    elutions: np.ndarray,
    results: np.ndarray,
) -> None:
    found = Candidates(assays, slots, windows, max_rows)
    assay, window, slot, signal = found.assay, found.window, found.slot, found.traces(signal)
    fragments, elution = signal[:, :, :FRAGMENTS], np.zeros(len(slot), elutions.dtype)

    # The profile is the sum of the fragments that peak here.
    gaussian = _gaussian(found, window["apex"])
    trust = (np.maximum(pearson(fragments, gaussian[:, :, None], found.rows), 0) ** 2 + 0.01) * assay["weight"]
    raw = (fragments * trust[:, None]).sum(axis=2)
    elution["profile"][:, :max_rows] = profile = found.smoothed(raw)
    for side, direction in (("start", -1), ("end", 1)):
        window[side] = np.where(window[side] < 0, _find_bound(found, profile, direction), window[side])
    # The centre of the product of two like peaks lies halfway between them.
    core = (raw * gaussian) ** 2
    shift = (core * (found.row - window["apex"][:, None])).sum(axis=1) / (core.sum(axis=1) + 1e-6)
    apex = np.clip(window["apex"] + np.clip(2 * shift, -1, 1), window["start"], window["end"])

    elution["gaussian"][:, :max_rows] = gaussian = _gaussian(found, apex)
    elution["shape"] = pearson(signal, gaussian[:, :, None], found.rows)
    elution["coelution"] = pearson(signal, profile[:, :, None], found.rows)
    _measure_traces(found, signal, found.traces(error), elution)
    windows[slot], elutions[slot] = window, elution

    times = rt[found.first[:, None] + np.minimum(found.row, found.rows[:, None] - 1)]
    before = np.minimum(apex.astype(int), np.maximum(found.rows - 2, 0))
    apex_rt = found.at(times, before) + (apex - before) * (found.at(times, before + 1) - found.at(times, before))
    step = (times[:, -1] - times[:, 0]) / np.maximum(found.rows - 1, 1)
    area, top = _integrate(found, fragments**2), (found.at(fragments, window["apex"]) ** 2).sum(axis=1)
    results["area"][slot] = area * (assay["noise"] * step)[:, None]
    isotopes = _integrate(found, signal[:, :, MS1_TRACE : MS1_TRACE + 3] ** 2)
    results["ms1_area"][slot] = isotopes.sum(axis=1) * assay["survey_noise"] * step
    heavy = _integrate(found, signal[:, :, HEAVY_TRACE : HEAVY_TRACE + TOP_FRAGMENTS] ** 2)
    results["heavy_area"][slot] = heavy.sum(axis=1) * assay["noise"] * step
    results["apex_rt"][slot], results["apex_intensity"][slot] = apex_rt, top * assay["noise"]
    results["start_rt"][slot], results["end_rt"][slot] = (found.at(times, window[side]) for side in ("start", "end"))
    deviation = np.clip((apex_rt - assay["expected_rt"]) / tolerances["rt_sd"], -10, 10)
    put(results, slot, rt_deviation=deviation, abs_rt_deviation=np.abs(deviation))
    put(results, slot, peak_apex=np.log1p(top), peak_area=np.log1p(area.sum(axis=1)))
    put(results, slot, **_shape(found, fragments, raw, apex, elution))
