"""The weights that rank peaks before anything is learned from a run, and when too little is there to learn from."""

import json
from functools import cache
from pathlib import Path

import numpy as np

from osprey_gpu.backend.features import FEATURE_NAMES

WEIGHTS_FILE = Path(__file__).with_suffix(".json")  # by feature name; training/start_weights.py writes it


@cache
def start_weights() -> np.ndarray:
    by_name = json.loads(WEIGHTS_FILE.read_text(encoding="utf-8"))
    weights = np.array([by_name.get(name, 0.0) for name in FEATURE_NAMES])
    weights.flags.writeable = False
    return weights
