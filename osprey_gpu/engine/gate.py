"""Setting the gate: the linear classifier on the backend that decides which peaks are kept for the experiment.

It sees scores alone, so it treats a decoy exactly as it would an absent target.
"""

import numpy as np

from osprey_gpu.backend.features import COLUMN
from osprey_gpu.backend.stages import Detection, Gate
from osprey_gpu.engine.extraction import Extractor
from osprey_gpu.fdr.discriminant import train_discriminant
from osprey_gpu.fdr.qvalues import best_of_groups, q_values

SAMPLE_ENTRIES = 6_000
GATE_FDR = 0.35  # a better classifier moves few peaks from beyond this to within 1%
SCREENED_GATE_FDR = 0.6  # among the many chance matches of a screen, it gains more on a linear one
MIN_DECOYS = 10_000  # that pass, for that classifier to learn from
MIN_GATED_DECOYS = 3 * MIN_DECOYS  # among fewer, the sample would cost more than the gate saves


def set_gate(extractor: Extractor, entries: np.ndarray, detection: Detection, weights: np.ndarray, seed: int) -> Gate:
    """For these entries, judged on a sample of them. `weights` are those that chose the calibrants."""
    catalogue = extractor.catalogue
    if np.count_nonzero(catalogue.is_decoy[entries]) <= MIN_GATED_DECOYS:
        return Gate()
    sample = np.sort(np.random.default_rng(seed).choice(entries, SAMPLE_ENTRIES, replace=False))
    peaks = extractor.detect(sample, detection)
    features, is_decoy = peaks.feature_matrix(np.arange(len(peaks))), catalogue.is_decoy[peaks.entry]
    is_known = np.arange(len(weights)) < COLUMN["ladder_y_evidence"]  # when the gate runs
    weights = train_discriminant(features * is_known, is_decoy, peaks.entry, weights * is_known).astype(np.float32)
    scores = features @ weights
    best = best_of_groups(scores, peaks.entry)
    scores, is_decoy = scores[best], is_decoy[best]

    decoy_scores = np.sort(scores[is_decoy])[::-1]
    rank = int(MIN_DECOYS * SAMPLE_ENTRIES / len(entries))
    if rank >= len(decoy_scores):
        return Gate()
    fdr = SCREENED_GATE_FDR if extractor.source.has_sketch else GATE_FDR
    lowest = min(decoy_scores[rank], scores[q_values(scores, is_decoy) <= fdr].min(initial=np.inf))
    # A peak that falls as far short of its entry's best as the usual decoy does of the best one will not overtake it.
    margin = decoy_scores[0] - np.median(decoy_scores)
    return Gate(weights, float(lowest), float(margin))
