"""What a library file holds, as read: every format's reader gives this."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from osprey_gpu.arrays import as_strings, offsets_of, string_bytes


@dataclass
class Spectra:
    """A row for each stored spectrum, or for each stretch of a table's rows that agree in these fields."""

    text: pa.Array  # the modified sequence as written
    proteins: pa.Array
    genes: pa.Array
    charge: np.ndarray  # int8; 0 where not given
    precursor_mz: np.ndarray  # float64; NaN where not given
    rt: np.ndarray  # float32; NaN where not given
    is_decoy: np.ndarray  # bool
    row: np.ndarray  # int64: where to find it in the file
    peak_count: np.ndarray  # int32


@dataclass
class Fragments:
    """The peaks of one spectrum after another."""

    mz: np.ndarray  # float32
    intensity: np.ndarray  # float32
    ion_type: np.ndarray  # uint8 letter; 0 where not given
    number: np.ndarray  # uint8
    charge: np.ndarray  # uint8
    loss: np.ndarray  # uint8, into LOSS_NAMES; a reader says only none or other, and the m/z tells which

    def take(self, rows: np.ndarray) -> "Fragments":
        return Fragments(*(column.take(rows, axis=0) for column in vars(self).values()))


@dataclass
class Part:
    """As much of a file as a reader holds at once."""

    spectra: Spectra
    fragments: Fragments
    fragments_read: int  # with those that the reader left out
    share_read: float  # of the file, with this part


@dataclass(frozen=True)
class Source:
    path: Path
    format: str
    row_name: str = "row"
    sequence_column: str = ""
    is_measured: bool = False  # precursor m/z may be an instrument's, even of another isotope

    def locate(self, row: int) -> str:
        column = f", column {self.sequence_column}" if self.sequence_column else ""
        return f"{self.row_name} {row}{column}"


@dataclass
class Contents:
    source: Source
    spectra: Spectra
    fragments: Fragments
    fragments_read: int


def join_parts(source: Source, parts: Iterable[Part]) -> Contents:
    """Each part is copied and let go. Kept until the end, their small arrays would leave the heap full of holes."""
    spectra: dict[str, _Builder] = defaultdict(_Builder)
    fragments: dict[str, _Builder] = defaultdict(_Builder)
    fragments_read = 0
    for part in parts:
        fragments_read += part.fragments_read
        for builders, columns in ((spectra, part.spectra), (fragments, part.fragments)):
            for name, column in vars(columns).items():
                builders[name].append(column, part.share_read)
    return Contents(
        source,
        Spectra(**{name: builder.finish() for name, builder in spectra.items()}),
        Fragments(**{name: builder.finish() for name, builder in fragments.items()}),
        fragments_read,
    )


class _Builder:
    """A column that grows to the size that the share read so far foretells; pages never written cost nothing."""

    def __init__(self) -> None:
        self.values, self.size = np.empty(0), 0
        self.lengths: _Builder | None = None  # of strings, whose bytes are the values

    def append(self, column: np.ndarray | pa.Array, share_read: float) -> None:
        if isinstance(column, pa.Array):
            offsets, column = string_bytes(column)
            self.lengths = self.lengths or _Builder()
            self.lengths.append(np.diff(offsets), share_read)
        end = self.size + len(column)
        if end > len(self.values) or not self.size:
            grown = np.empty(int(1.3 * end / max(share_read, 0.001)), column.dtype)
            grown[: self.size] = self.values[: self.size]
            self.values = grown
        self.values[self.size : end], self.size = column, end

    def finish(self) -> Any:
        values = self.values[: self.size]
        if self.lengths and self.size >= 2**31:
            raise MemoryError("a column has more than 2 GiB of text")
        return as_strings(offsets_of(self.lengths.finish()), values) if self.lengths else values
