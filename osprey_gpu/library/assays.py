"""What a library says of each entry of its catalogue: time, mobility and fragments."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from osprey_gpu.library.record_file import RecordFile


@dataclass(frozen=True)
class LibraryAssays:
    rt: np.ndarray  # float32 for each entry, in the library's own unit
    mobility: np.ndarray  # float32 for each entry: 1/K0 in Vs/cm²; 0 where unknown
    has_own_decoys: bool  # otherwise a decoy has its target's fragments, which are still to be moved to its sequence
    record: np.ndarray  # int32 for each entry: its row of `records`
    records: RecordFile

    def fragments(self, entries: np.ndarray) -> np.ndarray:
        """A Fragments record (kernels/layout.cuh) for each of any entries, in any order. Safe in any thread.

        It is quickest for entries of neighbouring precursor m/z.
        """
        return self.records.take(self.record[entries])

    def read_ahead(self, entries: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        """`fragments` for any of these entries, from memory. Batch by batch, each would read most of them."""
        is_wanted = np.zeros(self.record.max(initial=0) + 1, bool)
        is_wanted[self.record[entries]] = True
        held, place = self.records.take(np.flatnonzero(is_wanted)), np.cumsum(is_wanted, dtype=np.int32) - 1
        return lambda some: held.take(place[self.record[some]])
