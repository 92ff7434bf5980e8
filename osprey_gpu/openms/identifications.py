"""Search runs and peptide identifications, as idXML, featureXML and consensusXML all hold them."""

import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from osprey_gpu.openms.elements import Params


class Evidence(NamedTuple):
    """Where a peptide lies in a protein. The defaults are OpenMS's marks for unknown."""

    accession: str = ""
    start: int = -1
    end: int = -1
    before: str = "X"
    after: str = "X"


@dataclass(slots=True)
class PeptideHit:
    sequence: str  # in OpenMS's notation: .(Acetyl)PEPM(Oxidation)K
    charge: int
    score: float
    evidence: list[Evidence] = field(default_factory=list)
    params: Params = field(default_factory=dict)

    @property
    def is_decoy(self) -> bool:
        return self.params.get("target_decoy") == "decoy"

    @property
    def accessions(self) -> list[str]:
        return list(dict.fromkeys(evidence.accession for evidence in self.evidence if evidence.accession))


@dataclass(slots=True)
class PeptideId:
    """One search run's candidates for one spectrum."""

    run: int  # into Identifications.runs
    score_type: str
    higher_is_better: bool
    hits: list[PeptideHit]
    rt_seconds: float = math.nan
    mz: float = math.nan
    spectrum_reference: str = ""
    params: Params = field(default_factory=dict)

    def ranked_hits(self) -> list[PeptideHit]:
        """Best first; ties keep their order."""
        return sorted(self.hits, key=lambda hit: hit.score, reverse=self.higher_is_better)


@dataclass
class SearchParameters:
    attributes: dict[str, str] = field(default_factory=dict)  # db, charges, enzyme, peak_mass_tolerance ...
    fixed_modifications: list[str] = field(default_factory=list)
    variable_modifications: list[str] = field(default_factory=list)
    params: Params = field(default_factory=dict)


@dataclass(slots=True)
class ProteinHit:
    attributes: dict[str, str] = field(default_factory=dict)  # score, sequence, coverage
    params: Params = field(default_factory=dict)


@dataclass
class SearchRun:
    """One engine's search of one or more mzML files."""

    engine: str
    version: str
    date: str
    search: SearchParameters = field(default_factory=SearchParameters)
    proteins: dict[str, ProteinHit] = field(default_factory=dict)  # by accession
    protein_scoring: dict[str, str] = field(default_factory=dict)  # score_type, higher_score_better ...
    protein_groups: dict[str, tuple[str, list[str]]] = field(default_factory=dict)  # name: probability, accessions
    params: Params = field(default_factory=dict)

    @property
    def spectra_files(self) -> list[str]:
        files = self.params.get("spectra_data", [])
        return files if isinstance(files, list) else [str(files)]

    @property
    def original_engine(self) -> tuple[str, str]:
        """The name and version of the engine behind a rescorer, else of this one."""
        if "Percolator" in self.engine or "ConsensusID" in self.engine:
            for name, version in self.search.params.items():
                if name.startswith("SE:") and "percolator" not in name.lower():
                    return name.removeprefix("SE:"), str(version)
        return self.engine, self.version


@dataclass
class Identifications:
    runs: list[SearchRun] = field(default_factory=list)
    peptides: list[PeptideId] = field(default_factory=list)

    def extend(self, other: "Identifications") -> None:
        self.peptides += [replace(peptide, run=peptide.run + len(self.runs)) for peptide in other.peptides]
        self.runs += other.runs
