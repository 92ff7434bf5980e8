"""What a library file holds, as read: every format's reader gives this."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from osprey_gpu.arrays import as_strings, offsets_of, string_bytes
from osprey_gpu.library.record_file import RecordFile

PEAK = np.dtype(
    [("mz", "f4"), ("intensity", "f4"), ("ion_type", "u1"), ("number", "u1"), ("charge", "u1"), ("loss", "u1")]
)


@dataclass
class Spectra:
    """A row for each stored spectrum, or for each stretch of a table's rows that agree in these fields."""

    text: pa.Array  # the modified sequence as written
    proteins: pa.Array  # these two are dictionary-encoded once the file is read
    genes: pa.Array
    charge: np.ndarray  # int8; 0 where not given
    precursor_mz: np.ndarray  # float64; NaN where not given
    rt: np.ndarray  # float32; NaN where not given
    mobility: np.ndarray  # float32, meant to be 1/K0; 0 where not given
    cross_section: np.ndarray  # float32, in Å²; 0 where not given
    is_decoy: np.ndarray  # bool
    row: np.ndarray  # int64: where to find it in the file
    peak_count: np.ndarray  # int32
    strength: np.ndarray  # float32: the intensity of its highest peak


@dataclass
class Peaks:
    """The peaks of one spectrum after another: the fields of PEAK, as columns."""

    mz: np.ndarray  # 0 where not given, which only a labelled ion may be
    intensity: np.ndarray
    ion_type: np.ndarray  # a letter; 0 where not given
    number: np.ndarray
    charge: np.ndarray
    loss: np.ndarray  # into LOSS_NAMES; a reader says only none or other, and the m/z tells which

    @classmethod
    def of_records(cls, records: np.ndarray, rows: np.ndarray) -> "Peaks":
        return cls(*(records[name][rows] for name in PEAK.names or ()))

    def records(self) -> np.ndarray:
        records = np.empty(len(self.mz), PEAK)
        for name, column in vars(self).items():
            records[name] = column
        return records

    def take(self, rows: np.ndarray) -> "Peaks":
        return Peaks(*(column.take(rows) for column in vars(self).values()))

    def strengths(self, peak_count: np.ndarray) -> np.ndarray:
        strength, has_peaks = np.zeros(len(peak_count), np.float32), peak_count > 0
        strength[has_peaks] = np.maximum.reduceat(self.intensity, offsets_of(peak_count)[:-1][has_peaks])
        return strength


@dataclass
class Part:
    """As much of a file as a reader holds at once."""

    spectra: Spectra
    peaks: Peaks
    peaks_read: int  # with those that the reader left out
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
    peaks: RecordFile  # of PEAK
    peaks_read: int
    is_labelled: bool  # every peak has an ion type
    has_decoy_text: np.ndarray | bool = False  # for each spectrum: its sequence was written with DECOY_ before it


def positive_or_zero(values: np.ndarray) -> np.ndarray:
    """As float32. Tools write an unknown mobility or cross section as 0, as -1 or not at all."""
    return np.where((values > 0) & (values < 1e9), values, 0).astype(np.float32)


def join_parts(source: Source, parts: Iterable[Part]) -> Contents:
    """Each part is copied and let go. Kept until the end, their small arrays would leave the heap full of holes."""
    builders: dict[str, _Builder] = defaultdict(_Builder)
    peaks, peaks_read, is_labelled = RecordFile(PEAK), 0, True
    for part in parts:
        peaks.append(part.peaks.records())
        peaks_read += part.peaks_read
        is_labelled &= bool(part.peaks.ion_type.all())
        for name, column in vars(part.spectra).items():
            builders[name].append(column, part.share_read)
    spectra = Spectra(**{name: builder.finish() for name, builder in builders.items()})
    return Contents(source, spectra, peaks, peaks_read, is_labelled)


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
