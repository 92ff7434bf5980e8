"""An array of records that lives in a temporary file, so that it takes no memory however long it grows."""

import tempfile
import threading
import weakref
from itertools import pairwise

import numpy as np

from osprey_gpu.errors import OspreyError

_IN_MEMORY_BYTES = 1 << 22  # a small library needs no file
_SKIPPED_BYTES = 1 << 15  # reading through a gap of this size costs less than another read
_READ_BYTES = 1 << 22  # at most, to pick records from


class RecordFile:
    """Safe in any thread. The system removes the file when the process ends, however it ends.

    It is read, not mapped: the pages of a memory map would count towards the process's memory.
    """

    def __init__(self, dtype: np.dtype) -> None:
        self.dtype = dtype
        self._file = tempfile.SpooledTemporaryFile(_IN_MEMORY_BYTES)  # noqa: SIM115
        self._lock, self._count = threading.Lock(), 0
        self.close = weakref.finalize(self, self._file.close)

    def __len__(self) -> int:
        return self._count

    def append(self, records: np.ndarray) -> int:
        """Gives the row of the first."""
        with self._lock:
            first = self._count
            try:
                self._file.seek(first * self.dtype.itemsize)
                self._file.write(records.view(np.uint8).data)
                self._file.flush()
            except OSError as error:
                raise OspreyError(
                    f"a library's fragments cannot be kept in the temporary folder: {error.strerror or error}. "
                    "Set TMPDIR to a folder with more room"
                ) from None
            self._count += len(records)
        return first

    def read(self, start: int, stop: int) -> np.ndarray:
        if not 0 <= start <= stop <= self._count:
            raise IndexError(f"rows {start} to {stop} of {self._count}")
        records = np.empty(stop - start, self.dtype)
        with self._lock:
            self._file.seek(start * self.dtype.itemsize)
            self._file.readinto(records.view(np.uint8).data)
        return records

    def take(self, rows: np.ndarray) -> np.ndarray:
        """Any rows in any order. Those that lie close together are read together."""
        if len(rows) and (rows[1:] == rows[:-1] + 1).all():
            return self.read(int(rows[0]), int(rows[-1]) + 1)
        is_ascending = (rows[1:] >= rows[:-1]).all()
        order = slice(None) if is_ascending else np.argsort(rows)
        ascending = rows[order].astype(np.int64)
        position = ascending * self.dtype.itemsize
        is_apart = (np.diff(position) > _SKIPPED_BYTES) | (np.diff(position // _READ_BYTES) > 0)
        bounds = [0, *(np.flatnonzero(is_apart) + 1).tolist(), len(rows)] if len(rows) else []
        records = np.empty(len(rows), self.dtype)
        for begin, end in pairwise(bounds):
            first, last = int(ascending[begin]), int(ascending[end - 1])
            self.read(first, last + 1).take(ascending[begin:end] - first, out=records[begin:end], mode="clip")
        if is_ascending:
            return records
        place = np.empty(len(rows), np.int64)
        place[order] = np.arange(len(rows))
        return records.take(place)
