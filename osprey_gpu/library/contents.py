"""What a library file holds, as read: every format's reader gives this."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from pathlib import Path

import numpy as np
import pyarrow as pa

Column = np.ndarray | pa.Array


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


def join_parts(source: Source, parts: Sequence[Part]) -> Contents:
    """Empties the parts, a column at a time, so that only one column is ever held twice."""
    spectra = Spectra(**_join(Spectra, [part.spectra for part in parts]))
    fragments = Fragments(**_join(Fragments, [part.fragments for part in parts]))
    return Contents(source, spectra, fragments, sum(part.fragments_read for part in parts))


def _join(kind: type, parts: Sequence[Spectra | Fragments]) -> dict[str, Column]:
    joined = {}
    for field in fields(kind):
        columns = [vars(part).pop(field.name) for part in parts]
        joined[field.name] = (np.concatenate if isinstance(columns[0], np.ndarray) else pa.concat_arrays)(columns)
    return joined
