"""Reading mzMLb: the XML of mzML inside an HDF5 file, with the arrays in datasets beside it."""

import io
from collections.abc import Generator
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from osprey_gpu.spectra.batch import Batch, with_share_read
from osprey_gpu.spectra.limits import MAX_BLOCK_POINTS, MIB, FormatError
from osprey_gpu.spectra.mzml import arrays as mzml_arrays
from osprey_gpu.spectra.mzml import terms
from osprey_gpu.spectra.mzml.stream import read_stream

_BLOCK_BYTES = MIB // 2  # the XML holds no peaks, so a little of it stands for many
_CACHE_BYTES = 32 * MIB  # for each dataset: HDF5's default is less than one usual chunk
_MAX_CHUNK_BYTES = 128 * MIB
_NUMPRESS = terms.LINEAR | terms.PIC | terms.SLOF


class _Datasets:
    """Keeps datasets open, as each has its own cache of unpacked chunks."""

    def __init__(self, file: Any) -> None:
        self.file = file
        self.opened: dict[str, Any] = {}

    def get(self, name: str) -> Any:
        if name not in self.opened:
            self.opened[name] = self._open(name)
        return self.opened[name]

    def _open(self, name: str) -> Any:
        import h5py

        # Links, and virtual and external datasets, lead into other files.
        own = name and "/" not in name and isinstance(self.file.get(name, getlink=True), h5py.HardLink)
        dataset = self.file[name] if own else None
        if not isinstance(dataset, h5py.Dataset) or dataset.is_virtual or dataset.external:
            raise FormatError(f"it lacks the dataset {name[:60]!r}: it is damaged, or HDF5 but not mzMLb")
        if dataset.ndim != 1 or dataset.dtype.kind not in "iufSV" or dataset.dtype.itemsize > 8:
            raise FormatError(f"its dataset {name[:60]!r} is not a list of numbers")
        if dataset.chunks and dataset.chunks[0] * dataset.dtype.itemsize > _MAX_CHUNK_BYTES:
            raise FormatError(f"its chunks are larger than the limit of {_MAX_CHUNK_BYTES // MIB} MiB")
        properties = dataset.id.get_create_plist()
        codes = [properties.get_filter(place)[0] for place in range(properties.get_nfilters())]
        if not all(map(h5py.h5z.filter_avail, codes)):
            with suppress(ImportError):
                import hdf5plugin  # noqa: F401  (registers Blosc and the like)
        if not all(map(h5py.h5z.filter_avail, codes)):
            raise FormatError("its compression (Blosc or the like) needs another package: pip install hdf5plugin")
        return dataset


class _Text(io.RawIOBase):
    """A dataset of bytes as a file."""

    def __init__(self, dataset: Any) -> None:
        if dataset.dtype.itemsize != 1:
            raise FormatError("its dataset 'mzML' is not text")
        self.dataset, self.position = dataset, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self.position = offset + (0, self.position, len(self.dataset))[whence]
        return self.position

    def readinto(self, buffer: Any) -> int:
        data = self.dataset[self.position : self.position + len(buffer)].tobytes()
        buffer[: len(data)] = data
        self.position += len(data)
        return len(data)


def _stored(datasets: _Datasets, text: bytearray, arrays: np.ndarray) -> list[np.ndarray]:
    """Each array as its dataset holds it. Arrays that follow one another there are fetched together."""
    names = [text[start:end].decode("latin-1") for start, end in arrays[["name_start", "name_end"]].tolist()]
    starts, ends = arrays["offset"], arrays["offset"] + arrays["stored_length"]
    stored = [np.empty(0)] * len(arrays)
    for name in set(names):
        own = np.flatnonzero((np.array(names) == name) & (ends > starts))
        for run in np.split(own, np.flatnonzero(starts[own[1:]] != ends[own[:-1]]) + 1) if len(own) else []:
            first, last = int(starts[run[0]]), int(ends[run[-1]])
            values = datasets.get(name)[first:last]
            if len(values) != last - first:
                raise FormatError(f"its arrays lie beyond the end of the dataset {name[:60]!r}", int(run[-1]))
            for spectrum in run:
                stored[spectrum] = values[starts[spectrum] - first : ends[spectrum] - first]
    return stored


def _decode(datasets: _Datasets, text: bytearray, arrays: np.ndarray, name: str) -> tuple[np.ndarray, np.ndarray]:
    if max(arrays["stored_length"].sum(), arrays["length"].sum()) > MAX_BLOCK_POINTS:
        raise FormatError(mzml_arrays.TOO_DENSE)
    decoded = [np.empty(0, np.float32)]
    for spectrum, values in enumerate(_stored(datasets, text, arrays)):
        length, encoding = int(arrays["length"][spectrum]), int(arrays["encoding"][spectrum])
        try:
            if encoding & terms.UNSUPPORTED:
                raise ValueError(mzml_arrays.UNSUPPORTED)
            # HDF5 has undone any other compression.
            if encoding & _NUMPRESS:
                values = mzml_arrays.unpacked_values(values.tobytes(), length, 0, encoding)
            if len(values) != length or values.dtype.kind not in "iuf":
                raise ValueError(f"it has {len(values):,} values where {length:,} numbers are declared")
        except (ValueError, IndexError) as error:
            raise FormatError(f"its {name} array cannot be decoded: {error}", spectrum) from None
        decoded.append(values)
    return np.concatenate(decoded, dtype=np.float32), arrays["length"]


def read(path: Path, threads: int, levels: range) -> Generator[Batch, None, None]:
    import h5py

    try:
        # A lock would fail on read-only and network drives.
        with h5py.File(path, "r", locking=False, rdcc_nbytes=_CACHE_BYTES) as file:
            datasets = _Datasets(file)
            stored = _Text(datasets.get("mzML"))
            text, decoder = io.BufferedReader(stored), partial(_decode, datasets)
            batches = read_stream(text, path.stat().st_size, threads, levels, decoder, _BLOCK_BYTES)
            yield from with_share_read(batches, lambda _: stored.position / len(stored.dataset))
    except (OSError, KeyError, RuntimeError, TypeError, ValueError) as error:  # h5py has no error of its own
        raise FormatError(f"its HDF5 data are damaged or cut short ({error!s:.200}); copy it again") from None
