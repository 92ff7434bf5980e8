"""A run on a backend."""

import numpy as np

from osprey_gpu.backend.batching import map_batches
from osprey_gpu.backend.interface import Backend, Queue
from osprey_gpu.backend.stages import Resident, assay_bytes, extract_intensities
from osprey_gpu.engine.chromatogram import Chromatogram
from osprey_gpu.engine.index import index_peaks
from osprey_gpu.engine.settings import Tolerance
from osprey_gpu.engine.timelines import plan_timelines
from osprey_gpu.errors import InputError
from osprey_gpu.kernels.layout import TYPES
from osprey_gpu.spectra.run import Run


class DeviceRun:
    """Indexes a run and uploads it once. With `consume` the run's own peaks are overwritten."""

    def __init__(self, run: Run, backend: Backend, consume: bool = False) -> None:
        index = index_peaks(run, backend.threads, consume)
        self.backend = backend
        self.timelines, blocks, positions = plan_timelines(run, index)
        arrays = {"peaks": index.peaks, "bins": index.bins, "summaries": index.summaries}
        arrays |= {"blocks": blocks, "positions": positions, "rt": self.timelines.rt}
        backend.release()
        try:
            self._arrays = {name: backend.upload(array) for name, array in arrays.items()}
        except MemoryError as error:
            gigabytes = sum(array.nbytes for array in arrays.values()) / 1e9
            cause = f"needs {gigabytes:.1f} GB of GPU memory; use a GPU with more free, or --backend native"
            raise InputError(run.path, cause) from error

    def resident(self, ms1: Tolerance, ms2: Tolerance, rt_sd_minutes: float) -> Resident:
        tolerances = np.zeros(1, TYPES["Tolerances"])
        for level, tolerance in (("ms1", ms1), ("ms2", ms2)):
            if tolerance.unit == "ppm":
                tolerances[f"{level}_relative"] = tolerance.value * 1e-6
            else:
                tolerances[f"{level}_absolute"] = tolerance.value
        tolerances["rt_sd"] = rt_sd_minutes
        return self._arrays | {"tolerances": self.backend.upload(tolerances)}

    def traces(
        self, timeline: np.ndarray, mz: np.ndarray, low_rt: np.ndarray, high_rt: np.ndarray, tolerance: Tolerance
    ) -> list[Chromatogram]:
        """XICs of each row of `mz`, numbered by row. A range that holds no scan gives an empty one."""
        first = self.timelines.position_at(timeline, low_rt)
        scans = np.maximum(self.timelines.position_at(timeline, np.asarray(high_rt) + 1e-5) - first, 0)
        assays = np.zeros(len(mz), TYPES["Assay"])
        assays["first"], assays["scans"] = np.minimum(first, self.timelines.end[timeline] - 1), np.maximum(scans, 1)
        assays["mz"][:, : mz.shape[1]] = mz
        resident = self.resident(tolerance, tolerance, 1.0)

        def extract(queue: Queue, rows: slice) -> list[Chromatogram]:
            return [
                Chromatogram(
                    row, self.timelines.rt[first[row] :][: scans[row]], xics[: mz.shape[1], : scans[row]].copy()
                )
                for row, xics in enumerate(extract_intensities(queue, resident, assays[rows]), start=rows.start)
            ]

        parts = map_batches(self.backend, len(mz), assay_bytes(int(scans.max(initial=1)), 0, 0), extract)
        return [chromatogram for part in parts for chromatogram in part]
