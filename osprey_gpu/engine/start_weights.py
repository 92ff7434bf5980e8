"""The weights that rank peaks before anything is learned from a run, and when too little is there to learn from."""

import numpy as np

from osprey_gpu.backend.features import FEATURE_NAMES

_WEIGHTS = {
    "correlation_weighted": 1.0,
    "library_cosine_coeluting": 1.0,
    "best_correlation": 0.5,
    "cwt_score": 0.1,
    "ms1_precursor_coelution": 0.3,
}


def start_weights() -> np.ndarray:
    return np.array([_WEIGHTS.get(name, 0.0) for name in FEATURE_NAMES])
