"""Fragment traces of one precursor, for plots."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Chromatogram:
    entry: int
    rt_minutes: np.ndarray  # [scan]
    intensity: np.ndarray  # [MAX_FRAGMENTS, scan]
