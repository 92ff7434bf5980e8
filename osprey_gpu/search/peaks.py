"""Scored chromatographic peaks: what the kernels give back."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np


def widen(half: np.ndarray) -> np.ndarray:
    """Finite float16 as float32, by moving the bits: several times faster than NumPy's cast."""
    bits = half.view(np.int16).astype(np.int32)
    bits <<= 13
    bits &= np.int32(-0x70002000)  # the sign, and the 15 bits of exponent and mantissa
    wide = bits.view(np.float32)
    wide *= np.float32(2.0**112)
    return wide


@dataclass(frozen=True)
class Peaks:
    """One row per peak. A search gives up to a few per library entry, sorted by entry, and none for some."""

    entry: np.ndarray  # int32, into the library
    faims_volts: np.ndarray  # float32
    apex_rt: np.ndarray  # float32, minutes
    start_rt: np.ndarray
    end_rt: np.ndarray
    apex_intensity: np.ndarray  # float32, summed over the fragments
    features: np.ndarray  # float16 [peak, feature], as listed in backend/features.py
    fragment_area: np.ndarray  # float32 [peak, MAX_FRAGMENTS]: intensity x minutes, less the background
    fragment_correlation: np.ndarray  # float16 [peak, MAX_FRAGMENTS]: with the peak's elution profile

    def __len__(self) -> int:
        return len(self.entry)

    def feature_matrix(self, rows: np.ndarray) -> np.ndarray:
        """Those rows' features as float32."""
        return widen(self.features.take(rows, axis=0))

    def take(self, rows: np.ndarray | slice) -> "Peaks":
        return Peaks(*(getattr(self, field.name)[rows] for field in fields(self)))

    @staticmethod
    def concatenate(parts: Sequence["Peaks"]) -> "Peaks":
        return Peaks(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(Peaks)))
