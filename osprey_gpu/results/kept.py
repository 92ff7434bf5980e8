"""Every writer asks for every run's rows. Those of a small experiment are kept in memory, and so are made once."""

from functools import lru_cache

from osprey_gpu.results.areas import Observe
from osprey_gpu.results.tables import Observations

MAX_KEPT_ROWS = 300_000  # about 60 MB


def kept_in_memory(observe: Observe, precursors: int, runs: int) -> Observe:
    """`observe`, which remembers all runs if they fit, and otherwise the last one. Its arrays are read-only."""

    @lru_cache(maxsize=runs if precursors * runs <= MAX_KEPT_ROWS else 1)
    def kept(run: int) -> Observations:
        seen = observe(run)
        for column in vars(seen).values():
            if column is not None:
                column.flags.writeable = False  # the writers share it
        return seen

    return kept
