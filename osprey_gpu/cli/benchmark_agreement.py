"""Whether a search on the GPU and one on the CPU agree."""

import math
from dataclasses import dataclass

# Rounding differs between backends, and moves precursors that lie at the FDR threshold to its other side.
MAX_COUNT_DIFFERENCE = 0.01
MIN_SHARED = 0.95  # of the longer list
AREA_TOLERANCE, MIN_SAME_AREA = 0.01, 0.95  # relative; and the share of the shared precursors within it


@dataclass(frozen=True)
class Measurement:
    backend: str
    stage_seconds: dict[str, float]
    seconds: float
    protein_groups: int
    areas: dict[tuple[str, int], float]  # of each precursor, by modified sequence and charge, summed over the runs


@dataclass(frozen=True)
class Agreement:
    """Each is a share, from 0 to 1."""

    count_difference: float
    shared: float
    same_area: float

    @property
    def is_close(self) -> bool:
        is_same_list = self.count_difference <= MAX_COUNT_DIFFERENCE and self.shared >= MIN_SHARED
        return is_same_list and self.same_area >= MIN_SAME_AREA


def compare(cpu: Measurement, gpu: Measurement) -> Agreement:
    shared, longer = cpu.areas.keys() & gpu.areas.keys(), max(len(cpu.areas), len(gpu.areas), 1)
    same_area = sum(math.isclose(cpu.areas[each], gpu.areas[each], rel_tol=AREA_TOLERANCE) for each in shared)
    return Agreement(
        count_difference=abs(len(cpu.areas) - len(gpu.areas)) / longer,
        shared=len(shared) / longer,
        same_area=same_area / max(len(shared), 1),
    )
