"""Grouping scans by isolation window. No cycle is assumed."""

import numpy as np

from osprey_gpu.spectra.run import Windows

_JITTER_MZ = 0.002
_JITTER_VOLTS = 0.05
_JITTER_MOBILITY = 0.002


def _clusters(values: np.ndarray, jitter: float) -> np.ndarray:
    """A rank for each value, shared by those that differ only by jitter."""
    distinct, inverse = np.unique(values, return_inverse=True)
    starts = np.diff(distinct, prepend=-np.inf) > jitter
    # A window that creeps in steps below the jitter must not chain into one.
    lowest = distinct[starts][np.cumsum(starts) - 1]
    starts |= np.diff((distinct - lowest) // (5 * jitter), prepend=0) > 0
    return (np.cumsum(starts) - 1)[inverse]


def _mobility_bounds(scans: np.ndarray, window: np.ndarray, level: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The 1/K0 that each window's scans span; 0 unless every peak of the run has a mobility of its own."""
    low, high = np.full(len(level), np.inf, np.float32), np.zeros(len(level), np.float32)
    known = (scans["high_mobility"] > 0) & ~scans["drift"]
    spread = (scans["high_mobility"] > scans["low_mobility"]) & (scans["ms_level"] == level.max(initial=0))
    if not spread.any() or scans["peak_count"][~known].any():
        return high, high
    np.minimum.at(low, window[known], scans["low_mobility"][known])
    np.maximum.at(high, window[known], scans["high_mobility"][known])
    whole_range = (level == 1) | (high == 0)
    return np.where(whole_range, low.min(), low), np.where(whole_range, high.max(), high)


def group_scans(scans: np.ndarray) -> tuple[Windows, np.ndarray]:
    """The windows of MS1 and MS2 scans, by level, voltage, m/z and mobility, and each scan's window."""
    level, volts = scans["ms_level"], scans["faims_volts"]
    low, high, part = (np.where(level == 1, 0, scans[name]) for name in ("low_mz", "high_mz", "mobility_slice"))
    window = level.astype(np.int64)
    for values, jitter in ((volts, _JITTER_VOLTS), (low, _JITTER_MZ), (high, _JITTER_MZ), (part, _JITTER_MOBILITY)):
        key = window * len(scans) + _clusters(values, jitter)
        _, first, window = np.unique(key, return_index=True, return_inverse=True)
    mobility = _mobility_bounds(scans, window, level[first])
    return Windows(level[first], low[first], high[first], volts[first], *mobility), window.astype(np.int32)


def count_ranges(isolated_mz: np.ndarray, merge_jitter: bool) -> int:
    """The number of distinct rows of low and high m/z."""
    low, high = (_clusters(edge, _JITTER_MZ if merge_jitter else 1e-6) for edge in isolated_mz.T)
    return len(np.unique(low * len(isolated_mz) + high))


def _span(values: np.ndarray, form: str) -> str:
    low, high = format(values.min(), form), format(values.max(), form)
    return low if low == high else f"{low} to {high}"


def _layout(low: np.ndarray, high: np.ndarray) -> str:
    """How windows in order of m/z lie to one another."""
    if len(low) < 2:
        return "alone"
    shared = float(np.median((high[:-1] - low[1:]) / (high - low)[:-1]))
    if 0.4 < shared < 0.6:
        return "staggered"
    return "overlapping" if shared > 0.01 else "side by side" if shared > -0.1 else "with gaps"


def describe_scheme(windows: Windows, window: np.ndarray, rt_minutes: np.ndarray) -> str:
    """The isolation scheme of a DIA run in a line."""
    ms2 = windows.ms_level == 2
    low, high, volts = windows.low_mz[ms2], windows.high_mz[ms2], windows.faims_volts[ms2]
    parts = [
        f"{len(low):,} isolation window{'s' * (len(low) > 1)} of {_span(high - low, '.1f')} m/z"
        f" from {low.min():.1f} to {high.max():.1f}",
        _layout(low[volts == volts[0]], high[volts == volts[0]]),
    ]
    order = np.lexsort((rt_minutes, window))
    order = order[ms2[window[order]]]
    revisits = np.diff(rt_minutes[order])[np.diff(window[order]) == 0]
    if len(revisits):
        cycle_minutes = float(np.median(revisits))
        parts.append(f"each scanned every {60 * cycle_minutes:.2f} s")
        used_minutes = np.median(np.bincount(window[order])[ms2]) * cycle_minutes
        if used_minutes < 0.7 * np.ptp(rt_minutes[order]):
            parts.append("changing with time")
    if windows.high_mobility.any():
        parts.append(f"1/K0 from {windows.low_mobility[ms2].min():.2f} to {windows.high_mobility[ms2].max():.2f}")
    if volts.any():
        parts.append(f"FAIMS at {', '.join(f'{value:g}' for value in np.unique(volts)[:12])} V")
    return ", ".join(parts)
