"""A small made-up run with precursors in it, on which backends are compared."""

from dataclasses import dataclass

import numpy as np

from osprey_gpu.backend.stages import Detection
from osprey_gpu.cpu_fallback.index import sort_blocks
from osprey_gpu.kernels.layout import CONSTANTS, TYPES

_SCANS = 2 * CONSTANTS["BLOCK_SCANS"]  # of MS1, and as many of MS2 after them
_NOISE_PEAKS, _NOISE = 300, 100.0
_LOW_MZ, _HIGH_MZ, _SHIFT = np.float32(128), np.float32(2048), 12
_MINUTES_PER_SCAN = 0.03
_ISOTOPES = {-1: 0.05, 0: 1.0, 1: 0.5, 2: 0.2}


@dataclass(frozen=True)
class Batch:
    """All that the stages start from, on the host."""

    resident: dict[str, np.ndarray]
    assays: np.ndarray
    detection: Detection


def sample_batch(count: int = 62) -> Batch:
    """Peaks of many widths and heights, some absent, some doubled, some at the run's ends, some with given bounds."""
    rng = np.random.default_rng(0)
    apex = np.linspace(1, _SCANS - 2, count) + rng.uniform(-0.5, 0.5, count)
    assays = _assays(rng, apex)
    distance = (np.arange(_SCANS)[:, None] - apex) / assays["sigma_scans"]
    shape = np.exp(-0.5 * distance**2) + (rng.uniform(size=count) < 0.3) * 0.6 * np.exp(-0.5 * (distance - 7) ** 2)
    height = shape * rng.lognormal(9, 1, count) * (rng.uniform(size=count) < 0.85)
    survey = _scans(rng, assays["precursor_mz"], assays["charge"], height)
    fragment_height = (height[:, :, None] * assays["weight"] ** 2).reshape(_SCANS, -1)
    fragments = _scans(rng, assays["mz"].ravel(), assays["fragment_charge"].ravel(), fragment_height)
    tolerances = np.zeros(1, TYPES["Tolerances"])
    tolerances["ms2_relative"], tolerances["ms1_relative"], tolerances["rt_sd"] = 15e-6, 10e-6, 0.3
    rt = np.tile(np.arange(_SCANS, dtype=np.float32) * _MINUTES_PER_SCAN, 2)
    resident = _index(survey + fragments) | {"positions": _positions(), "rt": rt, "tolerances": tolerances}
    return Batch(resident, assays, Detection(slots=3, min_hits=4, min_score=1.0))


def _assays(rng: np.random.Generator, apex: np.ndarray) -> np.ndarray:
    count, width = len(apex), CONSTANTS["FRAGMENTS"]
    assays = np.zeros(count, TYPES["Assay"])
    first = np.maximum(apex - rng.uniform(15, 45, count), 0).astype(int)
    scans = np.minimum(apex + rng.uniform(15, 45, count), _SCANS).astype(int) - first
    assays["first"], assays["scans"], assays["search_end"] = _SCANS + first, scans, scans
    assays["sigma_scans"] = sigma = rng.choice([0.8, 1.3, 2.0, 4.6], count)
    assays["half_rows"] = np.minimum(np.round(5.2 * sigma), CONSTANTS["MAX_ROWS"] // 2)
    for name, offset in (("given_apex", 0), ("given_start", -3), ("given_end", 3)):
        assays[name] = np.where(np.arange(count) % 5, -1, np.clip(np.round(apex) - first + offset, 0, scans - 1))
    assays["expected_rt"] = apex * _MINUTES_PER_SCAN + rng.normal(0, 0.1, count)
    assays["rt_rarity"] = np.linspace(-2, 2, count) ** 2
    assays["noise"] = assays["survey_noise"] = _NOISE
    assays["precursor_mz"], assays["charge"] = rng.uniform(500, 900, count), rng.integers(2, 4, count)
    assays["length"], assays["fragments"] = rng.integers(7, 25, count), rng.choice([4, 7, width, width], count)
    used = np.arange(width) < assays["fragments"][:, None]
    assays["mz"] = rng.uniform(200, 1800, used.shape) * used
    intensity = np.sort(rng.uniform(0.05, 1, used.shape))[:, ::-1] * used
    assays["weight"] = np.sqrt(intensity / intensity.sum(axis=1, keepdims=True))
    assays["fragment_charge"] = rng.choice([1, 1, 2], used.shape)
    assays["ion"] = (rng.integers(2, 9, used.shape) + rng.choice([0, CONSTANTS["Y_SERIES"]], used.shape)) * used
    return assays


def _scans(rng: np.random.Generator, mz: np.ndarray, charge: np.ndarray, height: np.ndarray) -> list[np.ndarray]:
    """For each row of `height` [scan, ion], the m/z and intensities of the ions' isotopes and of noise."""
    mz = np.concatenate([mz + isotope * 1.003355 / charge for isotope in _ISOTOPES])
    scans = []
    for row in np.hstack([height * share for share in _ISOTOPES.values()]):
        seen = np.flatnonzero(row > _NOISE)
        ions = mz[seen] * rng.normal(1, 3e-6, len(seen)), row[seen] * rng.lognormal(0, 0.2, len(seen))
        noise = rng.uniform(150, 2000, _NOISE_PEAKS), _NOISE + rng.exponential(_NOISE, _NOISE_PEAKS)
        peaks = np.hstack([ions, noise]).astype(np.float32)
        scans.append(peaks[:, np.argsort(peaks[0])])
    return scans


def _index(scans: list[np.ndarray]) -> dict[str, np.ndarray]:
    counts = np.array([scan.shape[1] for scan in scans], np.int32)
    first_peak, size = np.cumsum(counts, dtype=np.int64) - counts, CONSTANTS["BLOCK_SCANS"]
    bin_count = int(_HIGH_MZ.view(np.uint32) - _LOW_MZ.view(np.uint32)) >> _SHIFT
    blocks = np.zeros(len(scans) // size, TYPES["Block"])
    blocks["first_peak"], blocks["first_bin"] = first_peak[::size], np.arange(len(blocks)) * (bin_count + 1)
    blocks["base_bits"], blocks["shift"], blocks["bins"] = _LOW_MZ.view(np.uint32), _SHIFT, bin_count
    blocks["scans"], blocks["position"] = size, np.arange(len(scans)).reshape(-1, size)
    peaks, bins = np.empty(counts.sum(), np.uint64), np.empty(len(blocks) * (bin_count + 1), np.uint32)
    summaries = np.empty(len(scans), TYPES["ScanSummary"])
    sort_blocks(blocks, first_peak, counts, np.hstack(scans).T, peaks, bins, summaries)
    return {"blocks": blocks, "peaks": peaks, "bins": bins, "summaries": summaries}


def _positions() -> np.ndarray:
    positions = np.zeros(2 * _SCANS, TYPES["Position"])
    positions["scan"] = scan = np.arange(2 * _SCANS)
    positions["block_begin"] = scan // CONSTANTS["BLOCK_SCANS"]
    positions["block_end"] = positions["block_begin"] + 1
    positions["survey_before"] = np.where(scan < _SCANS, -1, scan - _SCANS)
    positions["survey_after"] = np.where(scan < _SCANS, -1, np.minimum(scan - _SCANS + 1, _SCANS - 1))
    positions["survey_share"] = 0.3
    return positions
