"""Which of a run's areas are measurements that may go into the tables of quantities."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from osprey_gpu.experiment.evidence import Evidence

if TYPE_CHECKING:  # osprey-gpu quant needs the column names below, and not the engine that these bring with them
    from osprey_gpu.results.tables import Observations, Results

SECONDS_PER_MINUTE = 60  # quantities are integrated over seconds, as Skyline's are
QUANTITY, QUALITY = "Precursor Quantity", "Quantity Quality"  # their columns in the transition table
MIN_FOUND_SHARE = 0.05  # of a large protein's precursors; fewer are found by chance


class Measurements:
    """A measurement is a detected or transferred peak with an area, of a protein group that passes its FDR and is
    present in the run. A precursor of no protein at all needs only its own q-values.
    """

    def __init__(self, results: Results) -> None:
        self.results = results
        precursor, group = group_links(results, results.protein_groups["group"])
        passes = np.asarray(results.protein_groups["passes"], bool)[group]
        self.link_precursor, self.link_group = precursor[passes], group[passes]
        self._has_no_group = np.bincount(precursor, minlength=len(results.precursors.entry)) == 0

    def quantities(self, seen: Observations) -> np.ndarray:
        """For each row of a run, its area in intensity x seconds; NaN if it is no measurement."""
        is_found = (seen.evidence != Evidence.INTEGRATED) & (seen.area > 0)
        is_eligible = self._has_no_group.copy()
        is_eligible[self.link_precursor[self._present_groups(seen, is_found)[self.link_group]]] = True
        counts = is_found & is_eligible[seen.precursor]
        return np.where(counts, seen.area * SECONDS_PER_MINUTE, np.nan).astype(np.float32)

    def _present_groups(self, seen: Observations, is_found: np.ndarray) -> np.ndarray:
        """Each precursor that is sought gives an absent protein another chance of a false peak.

        So a group needs several precursors, or one whose q-value x the number sought passes (Bonferroni).
        """
        groups = len(self.results.protein_groups)
        row_of = np.full(len(self._has_no_group), -1)
        row_of[seen.precursor] = np.arange(len(seen.precursor))
        row = row_of[self.link_precursor]
        row, group = row[row >= 0], self.link_group[row >= 0]
        sought = np.bincount(group, minlength=groups)
        row, group = row[is_found[row]], group[is_found[row]]
        found = np.bincount(group, minlength=groups)
        is_present = found >= np.clip(MIN_FOUND_SHARE * sought, np.minimum(sought, 2), None)
        is_present[group[seen.precursor_q[row] * sought[group] <= self.results.run_fdr]] = True
        return is_present


def group_links(results: Results, names: pa.ChunkedArray) -> tuple[np.ndarray, np.ndarray]:
    """Each (precursor, row of `names`) in which the precursor belongs to the protein group of that name."""
    # A name may itself hold several accessions, but no two groups start with the same one.
    leaders = pc.list_element(pc.split_pattern(names.cast(pa.string()), ";"), 0)
    named = pc.split_pattern(results.precursors.protein_groups.cast(pa.string()), ";")
    group = pc.index_in(named.flatten(), value_set=leaders).fill_null(-1).to_numpy().astype(np.int64)
    return pc.list_parent_indices(named).to_numpy()[group >= 0], group[group >= 0]
