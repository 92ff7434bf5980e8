"""Copying to and from a GPU through pinned memory, which lets copies overlap with kernels."""

from collections import deque
from typing import Any

import numpy as np

PIECE_BYTES = 32 << 20  # pinned memory is scarce and slow to get, so larger arrays are copied in pieces


class Transfers:
    """Copies on one stream, and the memory that the stream may still be using. The stream must be current."""

    def __init__(self, cupy: Any, pinned_pool: Any, stream: Any) -> None:
        self._cupy, self._pinned_pool, self.stream = cupy, pinned_pool, stream
        self.arguments: list[Any] = []  # of kernels: once freed, their memory could go to another stream at once
        self._sending: deque[tuple[np.ndarray, Any]] = deque()  # pinned bytes, and the event that ends their copy

    def copy_in(self, target: Any, array: np.ndarray) -> None:
        """The host fills one piece while the one before is on its way."""
        source = np.ascontiguousarray(array).reshape(-1).view(np.uint8)
        for begin in range(0, len(source), PIECE_BYTES):
            while sum(len(sent) for sent, _ in self._sending) > PIECE_BYTES:
                self._sending[0][1].synchronize()
                self._sending.popleft()
            piece = self._pinned(min(PIECE_BYTES, len(source) - begin))
            piece[:] = source[begin : begin + len(piece)]
            copied = self._cupy.cuda.Event(disable_timing=True)
            self._sending.append((piece, copied))
            (target + begin).copy_from_host_async(piece.ctypes.data, len(piece), self.stream)
            copied.record(self.stream)

    def copy_out(self, source: Any, size: int) -> np.ndarray:
        if size > PIECE_BYTES:
            whole = np.empty(size, np.uint8)
            for begin in range(0, size, PIECE_BYTES):
                whole[begin : begin + PIECE_BYTES] = self.copy_out(source + begin, min(PIECE_BYTES, size - begin))
            return whole
        piece = self._pinned(size)
        source.copy_to_host_async(piece.ctypes.data, size, self.stream)
        self.wait()
        return piece

    def is_busy(self) -> bool:
        return bool(self.arguments or self._sending)

    def wait(self) -> None:
        self.stream.synchronize()
        self.arguments.clear()
        self._sending.clear()

    def _pinned(self, size: int) -> np.ndarray:
        """The memory returns to the pool with the array's last view."""
        return np.frombuffer(self._pinned_pool.malloc(max(size, 1)), np.uint8, size)
