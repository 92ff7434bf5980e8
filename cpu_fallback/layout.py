"""Views of the arrays that the stages exchange (kernels/layout.cuh)."""

import numpy as np

from osprey_gpu.kernels.layout import CONSTANTS, FEATURES

FRAGMENTS, TOP_FRAGMENTS, TRACES = (CONSTANTS[name] for name in ("FRAGMENTS", "TOP_FRAGMENTS", "TRACES"))
MS1_TRACE, HEAVY_TRACE, LIGHT_TRACE = (CONSTANTS[f"{name}_TRACE"] for name in ("MS1", "HEAVY", "LIGHT"))
MOBILITY_STEPS = CONSTANTS["MOBILITY_STEPS"]
COLUMN = {feature.name: column for column, feature in enumerate(FEATURES)}


def cell_intensity(cells: np.ndarray) -> np.ndarray:
    return (cells & ~np.uint32(255)).view(np.float32)


def cell_error(cells: np.ndarray) -> np.ndarray:
    return ((cells & 255).astype(np.float32) - 127.5) / 128


def steps_of(records: np.ndarray) -> np.ndarray:
    """The range of mobility of Assay or Window records, as [record, (low, high)]."""
    return np.c_[records["low_mobility"], records["high_mobility"]]


def steps_within(centre: np.ndarray, reach: np.ndarray) -> np.ndarray:
    return (np.clip(np.c_[centre - reach, centre + reach], 0, MOBILITY_STEPS) + 0.5).astype(np.int32)


def put(results: np.ndarray, slot: np.ndarray, **features: np.ndarray) -> None:
    for name, values in features.items():
        results["features"][slot, COLUMN[name]] = values


class Candidates:
    """The filled slots of a batch. Arrays over rows are [peak, max_rows], and zero past a peak's own rows."""

    def __init__(self, assays: np.ndarray, slots: int, windows: np.ndarray, max_rows: int = 0) -> None:
        self.slot = np.flatnonzero(windows["rows"])
        self.assay, self.window = assays[self.slot // slots], windows[self.slot]
        self.rows, self.row = self.window["rows"], np.arange(max_rows)
        self.valid = self.row < self.rows[:, None]
        self.first = self.assay["first"] + self.window["first"]  # position of the first row

    def traces(self, flat: np.ndarray) -> np.ndarray:
        """[peak, row, trace]"""
        return np.where(self.valid[:, :, None], flat.reshape(-1, len(self.row), TRACES)[self.slot], 0)

    def inside(self) -> np.ndarray:
        """Which rows are within the bounds."""
        return (self.row >= self.window["start"][:, None]) & (self.row <= self.window["end"][:, None])

    def at(self, values: np.ndarray, row: np.ndarray) -> np.ndarray:
        """Each peak's values at its own row, or at the nearest that it has."""
        return values[np.arange(len(self.slot)), np.clip(row, 0, self.rows - 1)]

    def smoothed(self, values: np.ndarray) -> np.ndarray:
        later = np.take_along_axis(values, np.minimum(self.row + 1, self.rows[:, None] - 1), axis=1)
        return (0.5 * values + 0.25 * (values[:, np.maximum(self.row - 1, 0)] + later)) * self.valid

    def weighted_mean(self, values: np.ndarray, fragments: int = FRAGMENTS) -> np.ndarray:
        weight = self.assay["weight"][:, :fragments]
        return (weight * values[:, :fragments]).sum(axis=1) / (weight.sum(axis=1) + 1e-9)


def observed_mz(correction: np.ndarray, mz: np.ndarray) -> np.ndarray:
    """Where the run shows an ion, under a MassCorrection."""
    error = correction["offset"] + mz * (correction["per_mz"] + mz * correction["per_mz_squared"])
    return mz + error * (correction["absolute"] + correction["relative"] * mz)
