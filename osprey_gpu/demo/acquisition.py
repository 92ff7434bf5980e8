"""A simulated mass spectrometer: eluting precursors in, centroided scans out."""

from dataclasses import dataclass

import numpy as np

from osprey_gpu.demo.design import Design
from osprey_gpu.demo.peptides import SimulatedPrecursors

SCAN_RANGE_MZ = (150.0, 1800.0)
_ISOTOPE_SPACING = 1.003355
_DETECTION_LIMIT = 100.0
_MS1_GAIN = 5.0


@dataclass(frozen=True)
class Analytes:
    """How each precursor elutes in one run."""

    precursors: SimulatedPrecursors
    apex_rt: np.ndarray  # minutes
    height: np.ndarray  # of the strongest fragment; 0 if absent


@dataclass(frozen=True)
class Scans:
    rt_minutes: np.ndarray
    low_mz: np.ndarray  # NaN for MS1
    high_mz: np.ndarray
    first_peak: np.ndarray  # one longer than the scans
    mz: np.ndarray
    intensity: np.ndarray


def acquire(rng: np.random.Generator, analytes: Analytes, design: Design, mz_range: tuple[float, float]) -> Scans:
    """Cycles of one MS1 scan and one MS2 scan for each window across `mz_range`."""
    windows = int(np.ceil((mz_range[1] - mz_range[0]) / design.window_width_mz)) + design.staggered
    cycles = int(design.gradient_minutes * 60 / design.cycle_seconds)
    cycle, slot = np.divmod(np.arange(cycles * (windows + 1)), windows + 1)
    rt_minutes = (cycle + slot / (windows + 1)) * design.cycle_seconds / 60
    first_low_mz = mz_range[0] - design.staggered * (np.arange(cycles) % 2) * design.window_width_mz / 2
    low_mz = np.where(slot > 0, first_low_mz[cycle] + (slot - 1) * design.window_width_mz, np.nan)

    row, cycle = _eluting(analytes, design, cycles)
    window = np.floor((analytes.precursors.mz[row] - first_low_mz[cycle]) / design.window_width_mz).astype(int)
    isolated = (window >= 0) & (window < windows)
    ms1_scan = cycle * (windows + 1)
    ions = [
        _signal(analytes, design, rt_minutes, row, ms1_scan, *_isotopes(analytes.precursors)),
        _signal(
            analytes,
            design,
            rt_minutes,
            row[isolated],
            (ms1_scan + 1 + window)[isolated],
            *_fragments(rng, analytes.precursors),
        ),
        _noise(rng, len(rt_minutes), design.noise_peaks),
    ]
    scan, mz, intensity = _detect(rng, design, *(np.concatenate(parts) for parts in zip(*ions, strict=True)))

    recorded = (slot > 0) | design.ms1
    first_peak = np.append(0, np.bincount(scan, minlength=len(slot))[recorded].cumsum())
    low_mz, kept = low_mz[recorded], recorded[scan]
    return Scans(rt_minutes[recorded], low_mz, low_mz + design.window_width_mz, first_peak, mz[kept], intensity[kept])


def _eluting(analytes: Analytes, design: Design, cycles: int) -> tuple[np.ndarray, np.ndarray]:
    """Each pair of a present precursor and a cycle within 4 sigma of its apex."""
    reach = int(np.ceil(4 * design.peak_sigma_seconds / design.cycle_seconds))
    cycle = (analytes.apex_rt * 60 / design.cycle_seconds).astype(int)[:, None] + np.arange(-reach, reach + 1)
    row, step = np.nonzero((cycle >= 0) & (cycle < cycles) & (analytes.height > 0)[:, None])
    return row, cycle[row, step]


def _envelope(neutral_mass: np.ndarray) -> np.ndarray:
    """M, M+1 and M+2 relative to M: Poisson, with one heavy atom expected in 1,850 Da."""
    expected = neutral_mass / 1850
    return np.stack([np.ones_like(expected), expected, expected**2 / 2], axis=-1)


def _isotopes(precursors: SimulatedPrecursors) -> tuple[np.ndarray, np.ndarray]:
    mz = precursors.mz[:, None] + np.arange(3) * _ISOTOPE_SPACING / precursors.charge[:, None]
    return mz, _MS1_GAIN * _envelope(precursors.mz * precursors.charge)


def _fragments(rng: np.random.Generator, precursors: SimulatedPrecursors) -> tuple[np.ndarray, np.ndarray]:
    """M and M+1 of each fragment, at intensities that differ from the library's as measured ones do."""
    intensity = precursors.fragment_intensity * rng.lognormal(0, 0.12, precursors.fragment_mz.shape)
    charge = np.maximum(precursors.fragment_charge, 1)
    mz = np.hstack([precursors.fragment_mz, precursors.fragment_mz + _ISOTOPE_SPACING / charge])
    return mz, np.hstack([intensity, intensity * _envelope(precursors.fragment_mz * charge)[..., 1]])


def _signal(
    analytes: Analytes,
    design: Design,
    rt_minutes: np.ndarray,
    row: np.ndarray,
    scan: np.ndarray,
    ion_mz: np.ndarray,
    ion_share: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Scan, m/z and intensity of every ion of precursor row[i] in scan[i]."""
    sigmas = (rt_minutes[scan] - analytes.apex_rt[row]) * 60 / design.peak_sigma_seconds
    height = analytes.height[row] * np.exp(-0.5 * sigmas**2)
    return np.repeat(scan, ion_mz.shape[1]), ion_mz[row].ravel(), (height[:, None] * ion_share[row]).ravel()


def _noise(rng: np.random.Generator, scans: int, peaks: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    scan = np.repeat(np.arange(scans), peaks)
    mz = rng.triangular(SCAN_RANGE_MZ[0], 450, SCAN_RANGE_MZ[1], len(scan))
    return scan, mz, _DETECTION_LIMIT * (1 + rng.exponential(1.5, len(scan)))


def _detect(
    rng: np.random.Generator, design: Design, scan: np.ndarray, mz: np.ndarray, intensity: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Add counting noise and mass error, drop what is too weak, and merge what the analyser cannot resolve."""
    intensity = intensity + rng.normal(size=len(mz)) * np.sqrt(15 * intensity)
    seen = intensity > _DETECTION_LIMIT
    scan, mz, intensity = scan[seen], mz[seen], intensity[seen]
    error_mz = rng.normal(size=len(mz)) * (0.06 if design.unit_resolution else 1.5e-6 * mz)
    mz = mz * (1 + design.mass_offset_ppm * 1e-6) + error_mz
    order = np.argsort(scan * 1e4 + mz)
    scan, mz, intensity = scan[order], mz[order], intensity[order]
    resolved = np.diff(mz, prepend=0) > (0.6 if design.unit_resolution else 25e-6 * mz)
    first = np.flatnonzero(resolved | (np.diff(scan, prepend=-1) > 0))
    total = np.add.reduceat(intensity, first)
    return scan[first], np.add.reduceat(mz * intensity, first) / total, total
