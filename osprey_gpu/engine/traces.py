"""MS1 chromatograms of arbitrary masses."""

import numpy as np

from osprey_gpu.backend.interface import Backend
from osprey_gpu.engine.chromatogram import Chromatogram
from osprey_gpu.engine.device_run import DeviceRun
from osprey_gpu.engine.settings import Tolerance
from osprey_gpu.errors import InputError
from osprey_gpu.spectra.run import Run


def extract_traces(
    run: Run, backend: Backend, mz: np.ndarray, low_rt: np.ndarray, high_rt: np.ndarray, tolerance: Tolerance
) -> list[Chromatogram]:
    """For each row of `mz` (up to 12 columns): the most intense peak within tolerance in each MS1 scan, in minutes."""
    device = DeviceRun(run, backend)
    if device.timelines.surveys != 1:
        raise InputError(run.path, "needs MS1 scans of one FAIMS voltage; split the file by voltage")
    return device.traces(np.zeros(len(mz), np.intp), mz, low_rt, high_rt, tolerance)
