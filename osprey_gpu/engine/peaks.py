"""Scored chromatographic peaks: what the kernels give back."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from osprey_gpu.arrays import map_chunks
from osprey_gpu.engine.halves import widen
from osprey_gpu.kernels.layout import TYPES


@dataclass(frozen=True)
class Peaks:
    """One row per peak. A search gives up to a few per entry, sorted by entry, and none for most."""

    entry: np.ndarray  # int32, into the catalogue
    faims_volts: np.ndarray  # float32
    apex_rt: np.ndarray  # float32, minutes
    start_rt: np.ndarray
    end_rt: np.ndarray
    apex_intensity: np.ndarray  # float32, summed over the fragments
    features: np.ndarray  # float16 [peak, feature], as listed in backend/features.py
    fragment_area: np.ndarray  # float32 [peak, MAX_FRAGMENTS]: intensity x minutes, less the background
    fragment_correlation: np.ndarray  # float16 [peak, MAX_FRAGMENTS]: with the peak's elution profile
    fragment_mz: np.ndarray  # float32 [peak, MAX_FRAGMENTS]: of the assay, uncalibrated
    fragment_weight: np.ndarray  # float16 [peak, MAX_FRAGMENTS]: roots of the expected intensities, as a unit vector
    ms1_area: np.ndarray  # float32: of the first three isotopes, less the background
    heavy_area: np.ndarray  # float32: likewise, of the top fragments' M+1 isotopes together
    mobility: np.ndarray  # float32: the 1/K0 that the fragments show; 0 in a run without

    def __len__(self) -> int:
        return len(self.entry)

    def feature_matrix(self, rows: np.ndarray) -> np.ndarray:
        """Those rows' features as float32."""
        return widen(self.features, rows)

    def take(self, rows: np.ndarray | slice) -> "Peaks":
        if isinstance(rows, slice) or rows.dtype == bool:
            return Peaks(*(column[rows] for column in vars(self).values()))
        return Peaks(*(column.take(rows, axis=0) for column in vars(self).values()))  # faster than indexing

    @staticmethod
    def none() -> "Peaks":
        return Peaks.from_survivors(np.empty(0, TYPES["Survivor"]), np.empty(0, np.int32), np.empty(0, np.float32))

    @staticmethod
    def from_survivors(survivors: np.ndarray, entry: np.ndarray, faims_volts: np.ndarray) -> "Peaks":
        """Copies the kernels' Survivor records, in which float16 values come as their bits."""
        columns = {"entry": entry, "faims_volts": faims_volts}
        for name in (field.name for field in fields(Peaks) if field.name not in columns):
            values = survivors[name]
            columns[name] = (values.view(np.float16) if values.dtype == np.uint16 else values).copy()
        return Peaks(**columns)

    @staticmethod
    def merge(parts: list["Peaks"], keys: Sequence[np.ndarray], threads: int = 1) -> "Peaks":
        """All rows, sorted by their keys. Empties `parts`, so that no row is in memory twice for long."""
        key = np.concatenate(keys)
        place = np.empty(len(key), np.intp)
        place[np.argsort(key, kind="stable")] = np.arange(len(key))
        merged = Peaks(*(np.empty((len(key), *array.shape[1:]), array.dtype) for array in vars(parts[0]).values()))
        waiting = dict(enumerate(zip(parts, np.split(place, np.cumsum([len(part) for part in parts])), strict=False)))
        parts.clear()

        def move(number: slice) -> None:
            part, rows = waiting.pop(number.start)
            for name, array in vars(part).items():
                getattr(merged, name)[rows] = array

        map_chunks(move, len(waiting), threads, size=1)
        return merged

    @staticmethod
    def concatenate(parts: Sequence["Peaks"]) -> "Peaks":
        return Peaks(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(Peaks)))
