"""How rows are trained on and how their error rates are estimated."""

from dataclasses import dataclass

from osprey_gpu.errors import OspreyError

METHODS = ("tdc", "mix-max")


@dataclass(frozen=True)
class RescoreSettings:
    method: str = "tdc"  # target-decoy competition; or mix-max, for separate target and decoy searches
    train_fdr: float = 0.01  # targets that pass it are the positive examples
    test_fdr: float = 0.01  # the score is 0 at this FDR
    folds: int = 5  # the number of detections varies about half as much with the seed as with Percolator's 3
    iterations: int = 10
    seed: int = 1

    def __post_init__(self) -> None:
        if self.method not in METHODS:
            raise OspreyError(f"method must be one of {', '.join(METHODS)}, not {self.method!r}")
        for name in ("train_fdr", "test_fdr"):
            if not 0 < getattr(self, name) <= 1:
                raise OspreyError(f"{name} must be above 0 and at most 1, not {getattr(self, name)}")
        for name, lowest in (("folds", 2), ("iterations", 0), ("seed", 0)):
            if getattr(self, name) < lowest:
                raise OspreyError(f"{name} must be at least {lowest}, not {getattr(self, name)}")
