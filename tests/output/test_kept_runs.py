"""A small experiment's rows are made once; a large one's do not pile up in memory."""

import pytest

from osprey_gpu.results.kept import MAX_KEPT_ROWS, kept_in_memory
from support.output import make_library, make_observations


@pytest.mark.parametrize(("precursors", "expected"), [(5, [0, 1]), (MAX_KEPT_ROWS, [0, 1, 0])])
def test_all_runs_are_kept_if_they_fit_and_otherwise_the_last(precursors, expected):
    made = []

    def observe(run):
        made.append(run)
        return make_observations(make_library(5), 5, run, 2)

    kept = kept_in_memory(observe, precursors, 2)
    for run in (0, 1, 1, 0):
        kept(run)
    assert made == expected


def test_one_writer_cannot_change_what_another_reads():
    kept = kept_in_memory(lambda run: make_observations(make_library(5), 5, run, 1), 5, 1)
    with pytest.raises(ValueError, match="read-only"):
        kept(0).area[0] = 0
