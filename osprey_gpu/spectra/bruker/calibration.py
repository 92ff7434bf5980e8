"""From time-of-flight bins to m/z, and from scan numbers to 1/K0. Both agree with Bruker's library to rounding."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from osprey_gpu.spectra.limits import FormatError
from osprey_gpu.spectra.sniff import CONVERT

_MAX_POLYNOMIAL_TERMS = 32


def _numbers(row: Mapping[str, Any], names: list[str], what: str) -> list[np.float64]:
    for name in names:
        if not isinstance(row.get(name), int | float) or not np.isfinite(row[name]):
            raise FormatError(f"its {what} calibration is damaged: {name} is not a number")
    return [np.float64(row[name]) for name in names]


def _unknown(what: str, model: object) -> FormatError:
    return FormatError(f"its {what} calibration has an unknown model ({model!s:.40}); {CONVERT}")


class MzModel:
    """A row of MzCalibration. The flight time t gives x by  t = p sqrt(x) + q x,  where p and q follow temperature.

    Type 1 has m/z = x - C4. Type 2 subtracts a polynomial in x, from C8 on, between C5 and C6.
    """

    def __init__(self, row: Mapping[str, Any]) -> None:
        model = row.get("ModelType")
        if model not in (1, 2):
            raise _unknown("m/z", model)
        self.timebase, self.delay = _numbers(row, ["DigitizerTimebase", "DigitizerDelay"], "m/z")
        self.t1, self.t2, self.drift1, self.drift2 = _numbers(row, ["T1", "T2", "dC1", "dC2"], "m/z")
        self.c0, self.c1, self.c2, cubic, self.offset = _numbers(row, ["C0", "C1", "C2", "C3", "C4"], "m/z")
        self.polynomial: list[np.float64] = []
        if model == 1 and cubic:
            raise _unknown("m/z", "1 with a cubic term")
        if model == 2:
            self.offset = np.float64(0)
            self.low, self.high, terms = _numbers(row, ["C5", "C6", "C7"], "m/z")
            if not 0 <= terms <= _MAX_POLYNOMIAL_TERMS:
                raise _unknown("m/z", f"2 with {terms:g} terms")
            self.polynomial = _numbers(row, [f"C{8 + power}" for power in range(int(terms))], "m/z")

    def mz(self, tof: np.ndarray, t1: float, t2: float) -> np.ndarray:
        """At a frame's two temperatures, in float64."""
        expansion = 1 + 1e-6 * (self.drift1 * (self.t1 - t1) + self.drift2 * (self.t2 - t2))
        p, q = 1e6 / np.sqrt(self.c1 * expansion), self.c2 / expansion
        flight = tof * self.timebase + (self.delay - self.c0)
        x = np.square(flight / (p / 2 + np.sqrt(p * p / 4 + q * flight)) if q else flight * (1 / p))
        if self.polynomial:
            x -= np.polyval(self.polynomial[::-1], x) * ((x >= self.low) & (x <= self.high))
        x -= self.offset
        return x


class MobilityModel:
    """A row of TimsCalibration. The ramp's voltage v is linear in the scan, and 1/K0 = 1 / (C6 + C7 / v)."""

    def __init__(self, row: Mapping[str, Any]) -> None:
        if row.get("ModelType") != 2:
            raise _unknown("ion mobility", row.get("ModelType"))
        self.coefficients = _numbers(row, ["C0", "C1", "C2", "C3", "C4", "C6", "C7"], "ion mobility")

    def inverse_mobility(self, scan: np.ndarray) -> np.ndarray:
        """Scans count from 0, and 1/K0 falls as they rise."""
        c0, c1, c2, c3, c4, c6, c7 = self.coefficients
        volts = c2 + (c3 - c2) * (scan - c0 - c4) / c1
        return 1 / (c6 + c7 / volts)
