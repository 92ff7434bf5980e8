"""Reading an mzML file into a packed run."""

import re
import zlib
from pathlib import Path

import numpy as np
import pybase64

from osprey_gpu.spectra.run import Run, Windows

_VALUE = re.compile(rb'"MS:(1000511|1000016|100082[789])" name="[^"]*" value="([^"]*)"')


def run_name(path: str | Path) -> str:
    """The file's name without .mzML and .gz."""
    return re.sub(r"(?i)(\.mzml)?(\.gz)?$", "", Path(path).name, count=1)


def _array(text: bytes) -> np.ndarray:
    head, _, tail = text.partition(b"<binary>")
    data = zlib.decompress(pybase64.b64decode(tail[: tail.index(b"<")]))
    return np.frombuffer(data, "<f8" if b"MS:1000523" in head else "<f4").astype(np.float32)


def read_run(path: str | Path, threads: int = 1) -> Run:
    """The scans of a DIA run."""
    keys, times, mzs, intensities = [], [], [], []
    for text in Path(path).read_bytes().split(b"<spectrum ")[1:]:
        head, mz, intensity = text.split(b"<binaryDataArray ")[:3]
        value = {key: float(number) for key, number in _VALUE.findall(head)}
        target = value.get(b"1000827", 0)
        keys.append((value[b"1000511"], target - value.get(b"1000828", 0), target + value.get(b"1000829", 0)))
        times.append(value[b"1000016"])
        heights = _array(intensity)
        mzs.append(_array(mz)[heights > 0])
        intensities.append(heights[heights > 0])
    distinct, window = np.unique(np.array(keys), axis=0, return_inverse=True)
    windows = Windows(distinct[:, 0].astype(np.int8), distinct[:, 1], distinct[:, 2], np.zeros(len(distinct), "f4"))
    count = np.array([len(mz) for mz in mzs], np.int32)
    first = np.cumsum(count, dtype=np.int64) - count
    gaps = np.concatenate([np.diff(mz) for mz in mzs[1::20]])
    unit = bool(np.mean(gaps < 0.1) < 0.002)
    peaks = np.concatenate(mzs), np.concatenate(intensities)
    return Run(Path(path), windows, window.ravel().astype(np.int32), np.array(times), first, count, *peaks, unit)
