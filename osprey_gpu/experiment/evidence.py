"""What a reported peak rests on."""

from enum import IntEnum


class Evidence(IntEnum):
    DETECTED = 0  # passes the run-level FDR on its own
    TRANSFERRED = 1  # passes it with the help of other runs or charge states
    INTEGRATED = 2  # only boundaries and an area: no detection
