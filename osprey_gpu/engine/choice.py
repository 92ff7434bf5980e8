"""Choosing each entry's peak in one run."""

import numpy as np

from osprey_gpu.catalogue.catalogue import Catalogue
from osprey_gpu.engine.calibration import Calibration
from osprey_gpu.engine.charge_states import with_charge_support
from osprey_gpu.engine.peaks import Peaks
from osprey_gpu.engine.shared_fragments import FINAL_LEVELS, find_overlaps, is_shadow
from osprey_gpu.fdr.qvalues import best_of_groups


def choose_peaks(
    peaks: Peaks, scores: np.ndarray, catalogue: Catalogue, calibration: Calibration, threads: int = 1
) -> tuple[np.ndarray, np.ndarray]:
    """The row of each entry's best peak that is no shadow, and all peaks' scores given rivals and other charges."""
    found = find_overlaps(peaks, scores, catalogue, calibration, threads, FINAL_LEVELS)
    rows = np.flatnonzero(~is_shadow(found))
    # A score is the log odds against chance. With a rival, the signal may be either chance or the rival's.
    scores = scores - np.logaddexp(0, scores[found.rival], out=np.zeros_like(scores), where=found.rival >= 0)
    scores = with_charge_support(peaks, scores, rows, catalogue, calibration.peak_sigma_minutes)
    return rows[best_of_groups(scores[rows], peaks.entry[rows])], scores
