"""How a library gets its decoys."""

from dataclasses import dataclass
from pathlib import Path

DECOY_METHODS = ("reverse", "shuffle", "from_library")
# The end of a peptide that the enzyme defines, and that a decoy therefore keeps. `auto` reads it from the library.
ENZYMES = {
    "auto": "auto",
    "trypsin": "C",
    "lysc": "C",
    "argc": "C",
    "gluc": "C",
    "chymotrypsin": "C",
    "lysn": "N",
    "aspn": "N",
    "unspecific": "NC",
}


@dataclass(frozen=True)
class LibrarySettings:
    decoy_method: str = "reverse"  # one of DECOY_METHODS
    decoy_prefixes: tuple[str, ...] = ("DECOY_", "rev_", "decoy_")  # of protein accessions, in any letter case
    decoy_pairing_manifest: Path | None = None
    decoy_pair_min_fraction: float = 0.8
    enzyme: str = "auto"  # one of ENZYMES
    seed: int = 42
