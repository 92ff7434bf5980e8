"""A small made-up run with precursors in it, on which backends are compared."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from osprey_gpu.backend.features import COLUMN
from osprey_gpu.backend.interface import Backend, Queue
from osprey_gpu.backend.stages import Detection, Gate, Shape, batch_values
from osprey_gpu.catalogue.packed_peptides import PackedPeptides, plain_alphabet
from osprey_gpu.chemistry.masses import PROTON, WATER
from osprey_gpu.chemistry.peptides import to_shift
from osprey_gpu.cpu_fallback.index import sort_blocks
from osprey_gpu.kernels.layout import CONSTANTS, TYPES
from osprey_gpu.predict.predictor import built_in

_SCANS = 2 * CONSTANTS["BLOCK_SCANS"]  # of MS1, and as many of MS2 after them
_NOISE_PEAKS, _NOISE = 300, 100.0
_LOW_MZ, _HIGH_MZ, _SHIFT = np.float32(128), np.float32(2048), 12
_MINUTES_PER_SCAN = 0.03
_ISOTOPES = {-1: 0.05, 0: 1.0, 1: 0.5, 2: 0.2}
_SIGMAS_SCANS = (0.8, 1.3, 2.0, 4.6)  # one for each timeline; all hold the same scans
_MOBILITY_STEPS = 60, 160  # that the run's peaks span
_OXIDATION_DA, _PHOSPHATE_DA = 15.99491, 79.96633


@dataclass(frozen=True)
class Batch:
    """All that the stages start from, on the host."""

    resident: dict[str, Any]
    sent: dict[str, np.ndarray]  # a row for each assay
    shape: Shape
    detection: Detection
    unsorted: dict[str, np.ndarray]  # what the index was made of

    @property
    def count(self) -> int:
        return len(self.sent["chosen"])

    def values(self, backend: Backend, queue: Queue) -> dict[str, Any]:
        """Everything that the stages take, on a backend."""
        values = {
            name: backend.upload(each) if isinstance(each, np.ndarray) else each for name, each in self.resident.items()
        }
        values |= {name: queue.send(name, array.copy()) for name, array in self.sent.items()}
        cells = self.count * CONSTANTS["FRAGMENTS"] * self.shape.stride
        values["cells"] = queue.buffer("cells", cells, TYPES["unsigned"])
        return values | batch_values(queue, self.count, self.shape, self.detection)


def sample_batch(count: int = 62) -> Batch:
    """Peaks of many widths and heights, some absent, some doubled, some at the run's ends, some with given bounds."""
    rng = np.random.default_rng(0)
    peptides, entries = _peptides(rng, count)
    ladder = _ladders(peptides, count)
    fragments, apex = _fragments(rng, ladder), np.linspace(1, _SCANS - 2, count) + rng.uniform(-0.5, 0.5, count)
    mobility = rng.uniform(*_MOBILITY_STEPS, count)
    requests = _requests(rng, apex, mobility)

    distance = (np.arange(_SCANS)[:, None] - apex) / np.take(_SIGMAS_SCANS, requests["timeline"])
    shape = np.exp(-0.5 * distance**2) + (rng.uniform(size=count) < 0.3) * 0.6 * np.exp(-0.5 * (distance - 7) ** 2)
    height = shape * rng.lognormal(9, 1, count) * (rng.uniform(size=count) < 0.85)
    survey = _scans(rng, entries["precursor_mz"], entries["charge"], mobility, height)
    unlisted = ladder[:, :, 2:4].reshape(count, -1)  # some weak ions beyond the assay's
    mz = np.hstack([fragments["mz"], unlisted])
    charge = np.hstack([np.maximum(fragments["charge"], 1), np.ones_like(unlisted)])
    share = np.hstack([fragments["intensity"] / 5, np.full_like(unlisted, 0.03)])
    scans = _scans(
        rng, mz.ravel(), charge.ravel(), mobility.repeat(mz.shape[1]), (height[:, :, None] * share).reshape(_SCANS, -1)
    )

    catalogue = {"entries": entries, "offsets": peptides.offsets, "codes": peptides.codes}
    unsorted = _packed(survey + scans)
    resident = _index(unsorted) | _calibrated_run(rng) | catalogue | built_in().kernel_values(peptides.alphabet)
    resident |= {"alphabet": peptides.kernel_alphabet(), "low_mz": 200.0, "high_mz": 1800.0}
    chosen = np.arange(count, dtype=np.int32)
    sent = {"chosen": chosen, "templates": chosen + count * (chosen % 2), "fragments": fragments, "requests": requests}
    gate = Gate(np.eye(1, CONSTANTS["FEATURES"], COLUMN["cwt_score"], np.float32)[0], score=5.9, margin=3.0)
    buffers = Shape(_SCANS, CONSTANTS["MAX_ROWS"] // 2, slots=3, ladder_sites=12)
    return Batch(resident, sent, buffers, Detection(3, 4, 1.0, gate), unsorted)


def _peptides(rng: np.random.Generator, count: int) -> tuple[PackedPeptides, np.ndarray]:
    """The peptides, followed by the same ones reversed, and an Entry for each of the first."""
    plain = plain_alphabet()
    modified = [(ord("M"), to_shift(_OXIDATION_DA), 0, 0), (ord("S"), to_shift(_PHOSPHATE_DA), 0, 0)]
    alphabet = np.append(plain, np.array(modified, plain.dtype))
    used = [*b"ADEFGHIKLNPQRSTVWY", len(plain), len(plain) + 1]
    own = [rng.choice(used, length) for length in rng.integers(8, 25, count)]
    own += [codes[::-1] for codes in own]
    offsets = np.cumsum([0, *map(len, own)])
    entries = np.zeros(count, TYPES["Entry"])
    entries["precursor_mz"], entries["charge"] = rng.uniform(500, 900, count), rng.integers(2, 4, count)
    entries["peptide"] = entries["fold"] = np.arange(count)
    return PackedPeptides(offsets, np.concatenate(own).astype(np.uint16), alphabet), entries


def _ladders(peptides: PackedPeptides, count: int) -> np.ndarray:
    """m/z as [peptide, (b+, b++, y+, y++), number - 1], of the ions that even the shortest peptide has."""
    mass, place = peptides.kernel_alphabet()["mass"][peptides.codes].astype(float), np.arange(7)
    b = mass[peptides.offsets[:count, None] + place].cumsum(axis=1)
    y = mass[peptides.offsets[1 : count + 1, None] - 1 - place].cumsum(axis=1) + WATER
    return np.stack([b, b / 2, y, y / 2], axis=1) + PROTON


def _fragments(rng: np.random.Generator, ladder: np.ndarray) -> np.ndarray:
    count, width = len(ladder), CONSTANTS["FRAGMENTS"]
    series, number = np.divmod(rng.permuted(np.tile(np.arange(width), (count, 1)), axis=1), 3)
    number += 5
    used = np.arange(width) < rng.choice([4, 7, width, width], count)[:, None]
    fragments = np.zeros(count, TYPES["Fragments"])
    fragments["mz"] = ladder[np.arange(count)[:, None], series, number - 1] * used
    fragments["intensity"] = np.sort(rng.uniform(0.05, 1, used.shape))[:, ::-1] * used
    fragments["ion_type"] = np.where(series < 2, ord("b"), ord("y")) * used
    fragments["number"], fragments["charge"] = number * used, (series % 2 + 1) * used
    return fragments


def _requests(rng: np.random.Generator, apex: np.ndarray, mobility: np.ndarray) -> np.ndarray:
    requests = np.zeros(len(apex), TYPES["Request"])
    requests["timeline"] = rng.integers(len(_SIGMAS_SCANS), size=len(apex))
    requests["expected_rt"] = apex * _MINUTES_PER_SCAN + rng.normal(0, 0.1, len(apex))
    requests["rt_rarity"] = np.linspace(-2, 2, len(apex)) ** 2
    requests["expected_mobility"], requests["mobility_reach"] = mobility + rng.normal(0, 5, len(apex)), 18
    requests["mobility_sd"] = np.where(np.arange(len(apex)) % 7 == 0, 0, 5)
    requests["is_given"] = np.arange(len(apex)) % 5 == 0
    for name, scans in (("apex_rt", 0), ("start_rt", -3), ("end_rt", 3)):
        requests[name] = (apex + scans) * _MINUTES_PER_SCAN
    return requests


def _calibrated_run(rng: np.random.Generator) -> dict[str, Any]:
    tolerances = np.array([(15e-6, 0, 10e-6, 0, 0.3, 0.6, 200, 1800, 0.6, 0.004, 6.5)], TYPES["Tolerances"])
    correction = np.array([(0.5, -1e-3, 1e-6, 0, 1e-6)], TYPES["MassCorrection"])
    half_rows = [min(round(5.2 * sigma), CONSTANTS["MAX_ROWS"] // 2) for sigma in _SIGMAS_SCANS]
    timelines = [
        (_SCANS, 2 * _SCANS, rows, sigma, _NOISE, _NOISE) for rows, sigma in zip(half_rows, _SIGMAS_SCANS, strict=True)
    ]
    return {
        "positions": _positions(),
        "timelines": np.array(timelines, TYPES["Timeline"]),
        "rt": np.tile(np.arange(_SCANS, dtype=np.float32) * _MINUTES_PER_SCAN, 2),
        "tolerances": tolerances,
        "ms1_correction": correction,
        "ms2_correction": correction,
        "intensity_power": 0.45,
        "intensity_factors": rng.uniform(0.9, 1.1, 1 << 15).astype(np.float32),
    }


def _scans(
    rng: np.random.Generator, mz: np.ndarray, charge: np.ndarray, mobility: np.ndarray, height: np.ndarray
) -> list[np.ndarray]:
    """For each row of `height` [scan, ion], the m/z, intensity and mobility step of isotopes and of noise."""
    mz = np.concatenate([mz + isotope * 1.003355 / charge for isotope in _ISOTOPES])
    mobility, scans = np.tile(mobility, len(_ISOTOPES)), []
    for row in np.hstack([height * share for share in _ISOTOPES.values()]):
        seen = np.flatnonzero((row > _NOISE) & (mz > _LOW_MZ))
        ions = mz[seen] * rng.normal(1, 3e-6, len(seen)), row[seen] * rng.lognormal(0, 0.2, len(seen))
        noise = rng.uniform(150, 2000, _NOISE_PEAKS), _NOISE + rng.exponential(_NOISE, _NOISE_PEAKS)
        steps = np.r_[rng.normal(mobility[seen], 2), rng.uniform(*_MOBILITY_STEPS, _NOISE_PEAKS)].round()
        peaks = np.vstack([np.hstack([ions, noise]), steps]).astype(np.float32)
        scans.append(peaks[:, np.argsort(peaks[0])])
    return scans


def _packed(scans: list[np.ndarray]) -> dict[str, np.ndarray]:
    counts = np.array([scan.shape[1] for scan in scans], np.int32)
    peaks = np.hstack(scans)
    return {
        "first_peak": np.cumsum(counts, dtype=np.int64) - counts,
        "peak_count": counts,
        "centroids": peaks[:2].T.ravel().view(TYPES["Centroid"]),
        "peak_mobility": peaks[2].astype(np.uint8),
    }


def _index(unsorted: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    first_peak, counts, size = unsorted["first_peak"], unsorted["peak_count"], CONSTANTS["BLOCK_SCANS"]
    bin_count = int(_HIGH_MZ.view(np.uint32) - _LOW_MZ.view(np.uint32)) >> _SHIFT
    blocks = np.zeros(len(counts) // size, TYPES["Block"])
    blocks["first_peak"], blocks["first_bin"] = first_peak[::size], np.arange(len(blocks)) * (bin_count + 1)
    blocks["base_bits"], blocks["shift"], blocks["bins"] = _LOW_MZ.view(np.uint32), _SHIFT, bin_count
    blocks["scans"], blocks["position"] = size, np.arange(len(counts)).reshape(-1, size)
    blocks["tag_mask"] = CONSTANTS["MOBILITY_TAG_MASK"]
    peaks, bins = np.empty(counts.sum(), np.uint64), np.empty(len(blocks) * (bin_count + 1), np.uint32)
    summaries = np.empty(len(counts), TYPES["ScanSummary"])
    sort_blocks(len(blocks), blocks, **unsorted, peaks=peaks, bins=bins, summaries=summaries)
    blocks["drift"] = np.where(np.arange(size) < size // 2, -10, 15)  # a step in the mass error
    blocks["low_drift"], blocks["high_drift"] = -10, 15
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
