"""The settings of a consensus, under the names of OpenMS's ConsensusID."""

from dataclasses import dataclass

from osprey_gpu.openms.parameters import check_settings, setting


@dataclass(frozen=True)
class ConsensusSettings:
    algorithm: str = setting(
        "algorithm",
        "PEPMatrix",
        "how scores are combined; the first two need posterior error probabilities",
        choices=("PEPMatrix", "PEPIons", "best", "worst", "average", "ranks"),
    )
    rt_delta_seconds: float = setting("rt_delta", 0.1, "idXML: largest RT difference within a spectrum, s", low=0)
    mz_delta: float = setting("mz_delta", 0.1, "idXML: largest precursor m/z difference within a spectrum", low=0)
    per_spectrum: bool = setting("per_spectrum", False, "idXML: match by mzML file and spectrum reference instead")
    considered_hits: int = setting("filter:considered_hits", 0, "top hits taken from each search; 0 for all", low=0)
    min_support: float = setting(
        "filter:min_support", 0.0, "share of the other searches that must support a hit", low=0, high=1
    )
    count_empty: bool = setting("filter:count_empty", False, "searches without any hit count against the support")
    keep_old_scores: bool = setting("filter:keep_old_scores", False, "keep each engine's score beside the consensus")
    matrix: str = setting("PEPMatrix:matrix", "PAM30MS", "substitution matrix", choices=("PAM30MS", "identity"))
    gap_penalty: int = setting("PEPMatrix:penalty", 5, "cost of opening or extending a gap", low=1, high=10_000)
    mass_tolerance: float = setting("PEPIons:mass_tolerance", 0.5, "largest difference of shared fragments, Da", low=0)
    min_shared: int = setting("PEPIons:min_shared", 2, "fewest shared fragments that count as similarity", low=1)
    dia_rt_delta_seconds: float = setting(
        "dia:rt_delta", 30.0, "DIA: apexes further apart are different peaks, s; 0 to ignore RT", low=0
    )
    dia_score: str = setting(
        "dia:score", "q", "DIA: the score that best, worst, average and ranks take", choices=("q", "pep")
    )

    def __post_init__(self) -> None:
        check_settings(self)

    @property
    def needs_pep(self) -> bool:
        return self.algorithm in ("PEPMatrix", "PEPIons")
