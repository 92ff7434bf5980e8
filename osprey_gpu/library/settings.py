"""How a library gets its decoys."""

from dataclasses import dataclass
from pathlib import Path

DECOY_METHODS = ("reverse", "shuffle", "from_library")
# The ends of a peptide that the enzyme shapes, and that a decoy therefore keeps. `auto` reads them from the library.
# Trypsin and its kin shape the first residue too (never a proline, seldom K or R): decoys that lose it
# match by chance less often than false targets do.
ENZYMES = {
    "auto": "auto",
    "trypsin": "NC",
    "lysc": "NC",
    "argc": "NC",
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
