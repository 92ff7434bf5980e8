"""The shortcuts by which millions of entries find their timelines and blocks, against the plain ways."""

from types import SimpleNamespace

import numpy as np
import pytest

from osprey_gpu.engine.calibration import Calibration
from osprey_gpu.engine.requests import _by_mz
from osprey_gpu.engine.timelines import Segments


def test_the_table_gives_the_timeline_that_a_search_among_the_edges_does():
    rng = np.random.default_rng(0)
    edges = np.sort(np.r_[rng.uniform(300, 1200, 400), 500, 500.0625, 4500])
    segments = Segments(edges, rng.integers(-1, 50, len(edges) + 1))
    mz = np.r_[rng.uniform(0, 5000, 50_000), edges, np.nextafter(edges, 0)]
    np.testing.assert_array_equal(segments.timeline_of(mz), segments.timeline[np.searchsorted(edges, mz, "right")])


def test_blocks_hold_each_entry_once_in_order_and_do_not_overlap_in_mz():
    mz = np.random.default_rng(0).triangular(300, 500, 1800, 400_000)
    entries = np.arange(0, len(mz), 2, dtype=np.int32)
    blocks = _by_mz(entries, mz, 7, 2)
    np.testing.assert_array_equal(np.sort(np.concatenate(blocks)), entries)
    assert [len(block) for block in blocks] == pytest.approx([len(entries) / 7] * 7, rel=0.1)
    assert all((np.diff(block) > 0).all() for block in blocks)
    assert (np.diff([limit for block in blocks for limit in (mz[block].min(), mz[block].max())]) > 0).all()


@pytest.mark.parametrize("minutes", [(-5, 50), (3, 12), (10, 10.5), (25, 40), (31, 40), (-9, -1)])
def test_the_library_range_holds_the_times_that_fall_within_the_minutes(minutes):
    curve = SimpleNamespace(library_rt=[-20, 0, 40, 100], run_rt_minutes=[0, 5, 20, 30])
    library_rt = np.random.default_rng(0).uniform(-60, 160, 2000)
    earliest, latest = Calibration.library_range(curve, *minutes)
    rt = Calibration.to_run_rt(curve, library_rt)
    expected = (rt >= minutes[0]) & (rt <= minutes[1])
    np.testing.assert_array_equal((library_rt >= earliest) & (library_rt <= latest), expected)
