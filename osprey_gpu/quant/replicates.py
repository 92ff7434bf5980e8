"""Replicates of a report that have no name or no values."""

import logging
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from osprey_gpu.errors import InputError

log = logging.getLogger(__name__)

_LISTED_NAMES = 10


@dataclass
class Replicates:
    """What one report's rows say of its replicates, gathered a batch at a time."""

    path: Path
    column: str  # of the names
    seen: set[str] = field(default_factory=set)  # sample ids, as are the next two
    measured: set[str] = field(default_factory=set)  # with an area
    detected: set[str] = field(default_factory=set)  # with an area above 0
    named_files: set[str] = field(default_factory=set)
    unnamed_files: set[str] = field(default_factory=set)

    def names(self, given: pa.DictionaryArray, files: pa.DictionaryArray | None) -> pa.DictionaryArray:
        """The names given, and the file's name in a row that has none."""
        if files is None:
            return given
        self.named_files |= _distinct(files, given.is_valid())
        unnamed = _distinct(files, given.is_null())
        self.unnamed_files |= unnamed
        return pc.coalesce(given.cast(pa.string()), files.cast(pa.string())).dictionary_encode() if unnamed else given

    def count(self, ids: pa.DictionaryArray, peptides: pa.Array, areas: pa.Array) -> None:
        area = areas.to_numpy(zero_copy_only=False)
        is_measured = np.isfinite(area) & np.asarray(peptides.is_valid())
        for row in np.flatnonzero(is_measured & np.asarray(ids.is_null()))[:1]:
            cause = f"an area of {peptides[row].as_py()[:60]} has no replicate: fill in the column {self.column}"
            raise InputError(self.path, cause)
        self.seen |= _distinct(ids, ids.is_valid())
        self.measured |= _distinct(ids, is_measured)
        self.detected |= _distinct(ids, is_measured & (area > 0))

    def check(self) -> None:
        """At the report's end."""
        if not self.measured:
            raise InputError(self.path, "has no row with a peptide, a replicate and an area")
        if partly := self.named_files & self.unnamed_files:
            raise InputError(self.path, f"only some rows of {min(partly)} have a {self.column}: fill in that column")
        if self.unnamed_files:
            message = "%s: %s is empty, so these replicates are named after their files: %s"
            log.warning(message, self.path.name, self.column, listed(self.unnamed_files))
        if zeros := self.measured - self.detected:
            log.warning("%s: every area is 0 in %s", self.path.name, listed(zeros))


def listed(names: set[str]) -> str:
    more = len(names) - _LISTED_NAMES
    return ", ".join(sorted(names)[:_LISTED_NAMES]) + (f" and {more} more" if more > 0 else "")


def _distinct(values: pa.DictionaryArray, is_wanted: pa.Array | np.ndarray) -> set[str]:
    return set(values.dictionary.take(values.indices.filter(is_wanted).drop_null().unique()).to_pylist())
