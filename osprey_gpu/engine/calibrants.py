"""Finding calibrants: the confident peaks of a sample of targets that grows until they are enough."""

from dataclasses import dataclass

import numpy as np

from osprey_gpu.backend.features import COLUMN
from osprey_gpu.backend.stages import Detection
from osprey_gpu.catalogue.catalogue import Catalogue
from osprey_gpu.engine.extraction import Extractor
from osprey_gpu.engine.peaks import Peaks
from osprey_gpu.engine.start_weights import start_weights
from osprey_gpu.fdr.discriminant import train_discriminant
from osprey_gpu.fdr.qvalues import competition_q_values

FIRST_SAMPLE = 2_000  # targets
MIN_HITS = 3  # of the prefilter
CONFIDENT_Q = (0.01, 0.03, 0.05)  # the first that passes any: q is never below 1 over the number of targets
# Past the first sample, only the best peaks are scored in full: this many decoys for each calibrant that is expected.
DECOYS_PER_CALIBRANT = 8
MIN_DECOY_SHARE = 0.03
MIN_DECOYS = 2_000


@dataclass(frozen=True)
class Calibrants:
    peaks: Peaks
    weights: np.ndarray  # of the linear discriminant that chose them
    tried: int  # targets

    def __len__(self) -> int:
        return len(self.peaks)


def find_calibrants(
    extractor: Extractor, targets: np.ndarray, goals: dict[int, int], first_sample: int = FIRST_SAMPLE
) -> Calibrants:
    """Try the first of `targets`, then twice as many, and so on.

    `goals` says when to stop: {targets tried: calibrants that are then enough}.
    """
    size = min(first_sample, len(targets))
    first = with_decoys(extractor.catalogue, targets[:size])
    peaks = extractor.detect(first, Detection(1, MIN_HITS))
    found = confident(peaks, extractor.catalogue, size)

    def is_enough() -> bool:
        return size == len(targets) or any(size >= tried and len(found) >= wanted for tried, wanted in goals.items())

    if is_enough():
        return found
    decoy_share = max(DECOYS_PER_CALIBRANT * len(found) / size, MIN_DECOY_SHARE, MIN_DECOYS / len(targets))
    detection = Detection(1, MIN_HITS, score_reached_by_decoys(extractor, first, decoy_share))
    while not is_enough():
        entries = with_decoys(extractor.catalogue, targets[size : 2 * size])
        if extractor.source.has_sketch:
            more = extractor.detect(extractor.screen(entries, detection)[0], Detection(1, MIN_HITS))
        else:
            more = extractor.detect(entries, detection)
        peaks, size = Peaks.concatenate([peaks, more]), min(2 * size, len(targets))
        found = confident(peaks, extractor.catalogue, size)
    return found


def with_decoys(catalogue: Catalogue, targets: np.ndarray) -> np.ndarray:
    """The targets and their decoys, ascending."""
    decoys = catalogue.decoy[targets]
    return np.sort(np.concatenate([targets, decoys[decoys >= 0]]))


def score_reached_by_decoys(extractor: Extractor, sample: np.ndarray, share: float) -> float:
    """The screen's score that this share of the sample's decoys reach; 0 if fewer have any peak."""
    decoys = sample[extractor.catalogue.is_decoy[sample]]
    scores = np.sort(extractor.screen(decoys, Detection(1, MIN_HITS))[1])[::-1]
    rank = int(share * len(decoys))
    return float(scores[rank]) if rank < len(scores) else 0.0


def confident(peaks: Peaks, catalogue: Catalogue, tried: int) -> Calibrants:
    """The targets' peaks that pass under a linear discriminant."""
    features = peaks.feature_matrix(np.arange(len(peaks)))
    is_decoy, pair = catalogue.is_decoy[peaks.entry], catalogue.target[peaks.entry]
    # These tell only how near the calibration already is, which would favour the peaks that agree with it.
    signed_errors = "rt_deviation", "mobility_deviation", "mass_accuracy_deviation_mean", "ms1_mass_error"
    features[:, [COLUMN[name] for name in signed_errors]] = 0
    weights = train_discriminant(features, is_decoy, peaks.entry, start_weights())
    q = competition_q_values(features @ weights.astype(np.float32), is_decoy, pair)
    level = next((level for level in CONFIDENT_Q if (q <= level).any()), 0)
    return Calibrants(peaks.take(np.flatnonzero((q <= level) & ~is_decoy)), weights, tried)
