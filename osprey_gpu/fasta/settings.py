"""What a digest of a FASTA holds. The defaults are those of DIA-NN and its peers."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol


class Enzyme(NamedTuple):
    after: str = ""  # it cuts after these residues,
    before: str = ""  # or before these,
    unless_before: str = ""  # but never before these


ENZYME_RULES = {
    "trypsin": Enzyme(after="KR", unless_before="P"),
    "trypsin/p": Enzyme(after="KR"),
    "lysc": Enzyme(after="K"),
    "lysn": Enzyme(before="K"),
    "argc": Enzyme(after="R"),
    "aspn": Enzyme(before="D"),
    "gluc": Enzyme(after="E"),
    "chymotrypsin": Enzyme(after="FYWL", unless_before="P"),
    "unspecific": Enzyme(),
}
DEFAULT_ENZYME = "trypsin/p"  # as in DIA-NN: trypsin does cut before proline, if slowly
SPECIFICITIES = ("none", "semi", "full")  # the index is the number of a peptide's ends that the enzyme must explain

SHORTEST_PEPTIDE = 5  # a shorter one has no decoy that differs from it in half of its ions
LONGEST_PEPTIDE = 100
HIGHEST_CHARGE = 10
MOST_VARIABLE_MODS = 10
MOST_PRECURSORS = 1_000_000_000  # with their decoys, they are numbered in 31 bits


@dataclass(frozen=True)
class DigestSettings:
    enzyme: str = "auto"  # one of ENZYME_RULES, or auto for DEFAULT_ENZYME
    specificity: str = "full"  # one of SPECIFICITIES
    missed_cleavages: int = 1
    min_length: int = 7
    max_length: int = 30
    min_charge: int = 2
    max_charge: int = 4
    min_precursor_mz: float = 300.0
    max_precursor_mz: float = 1800.0
    met_excision: bool = True  # a protein may also start after its initial methionine
    fixed_mods: tuple[str, ...] = ("Carbamidomethyl@C",)  # as `modifications.read_rules` reads them
    variable_mods: tuple[str, ...] = ()
    max_variable_mods: int = 1  # in one peptide
    max_precursors: int = 30_000_000  # targets; with their decoys they take about 2.5 GB

    @property
    def enzyme_name(self) -> str:
        return DEFAULT_ENZYME if self.enzyme == "auto" else self.enzyme

    @property
    def enzyme_rule(self) -> Enzyme:
        return ENZYME_RULES[self.enzyme_name]

    @property
    def specific_ends(self) -> int:
        return 0 if self.enzyme == "unspecific" else SPECIFICITIES.index(self.specificity)

    @property
    def lengths(self) -> range:
        return range(self.min_length, self.max_length + 1)

    @property
    def charges(self) -> range:
        return range(self.min_charge, self.max_charge + 1)


class DecoySettings(Protocol):
    """What a digest reads of a `LibrarySettings`."""

    @property
    def decoy_method(self) -> str: ...  # reverse or shuffle

    @property
    def decoy_prefixes(self) -> tuple[str, ...]: ...  # of a FASTA's own decoy proteins, which are left out

    @property
    def seed(self) -> int: ...
