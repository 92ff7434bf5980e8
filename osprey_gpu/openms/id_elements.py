"""Identifications to and from the elements that idXML, featureXML and consensusXML have in common."""

import math
from collections.abc import Sequence
from itertools import zip_longest
from typing import Any

from osprey_gpu.openms.elements import Element, add_params, child, number, read_params, required
from osprey_gpu.openms.identifications import Evidence, PeptideHit, PeptideId, ProteinHit, SearchParameters, SearchRun

_GROUP_PREFIXES = ("protein_group_", "indistinguishable_proteins_")
_EVIDENCE_ATTRIBUTES = ("protein_refs", "start", "end", "aa_before", "aa_after")  # in the order of Evidence
_UNKNOWN: Sequence[Any] = Evidence()
# The attributes that the schemas require.
_SEARCH_DEFAULTS = {
    "db": "",
    "db_version": "",
    "taxonomy": "",
    "mass_type": "monoisotopic",
    "charges": "",
    "enzyme": "unknown_enzyme",
    "missed_cleavages": "0",
    "precursor_peak_tolerance": "0",
    "peak_mass_tolerance": "0",
}
_SCORING_DEFAULTS = {"score_type": "", "higher_score_better": "true", "significance_threshold": "0"}


def read_search(element: Element) -> SearchParameters:
    return SearchParameters(
        {key: value for key, value in element.items() if key != "id"},
        [required(modification, "name") for modification in element.iterchildren("FixedModification")],
        [required(modification, "name") for modification in element.iterchildren("VariableModification")],
        read_params(element),
    )


def add_search(parent: Element, search: SearchParameters, identifier: str | None = None) -> None:
    element = child(parent, "SearchParameters", id=identifier)
    element.attrib.update(_SEARCH_DEFAULTS | search.attributes)
    for name in search.fixed_modifications:
        child(element, "FixedModification", name=name)
    for name in search.variable_modifications:
        child(element, "VariableModification", name=name)
    add_params(element, search.params)


class IdReader:
    """Reads the runs and identifications of one document, resolving its references to proteins."""

    def __init__(self) -> None:
        self._accessions: dict[str, str] = {"": ""}

    def run(self, element: Element, search: SearchParameters) -> SearchRun:
        engine, version = element.get("search_engine", ""), element.get("search_engine_version", "")
        run = SearchRun(engine, version, element.get("date", "1970-01-01T00:00:00"), search)
        for proteins in element.iterchildren("ProteinIdentification"):
            run.protein_scoring = dict(proteins.attrib)
            for hit in proteins.iterchildren("ProteinHit"):
                accession = self._accessions[required(hit, "id")] = required(hit, "accession")
                attributes = {key: value for key, value in hit.items() if key not in ("id", "accession")}
                run.proteins[accession] = ProteinHit(attributes, read_params(hit))
            for name, value in read_params(proteins).items():
                if name.startswith(_GROUP_PREFIXES):
                    probability, *members = str(value).split(",")
                    run.protein_groups[name] = probability, [self._accession(proteins, ref) for ref in members]
                else:
                    run.params[name] = value
        return run

    def peptide(self, element: Element, run: int) -> PeptideId:
        params = read_params(element)
        reference = element.get("spectrum_reference", str(params.pop("spectrum_reference", "")))
        return PeptideId(
            run,
            element.get("score_type", ""),
            required(element, "higher_score_better") in ("true", "1"),
            [self._hit(hit) for hit in element.iterchildren("PeptideHit")],
            number(element, "RT", math.nan),
            number(element, "MZ", math.nan),
            reference,
            params,
        )

    def _hit(self, element: Element) -> PeptideHit:
        try:
            charge = int(element.get("charge", "0"))
            columns: list[list[Any]] = [element.get(name, "").split() for name in _EVIDENCE_ATTRIBUTES]
            for positions in (1, 2):
                columns[positions] = [int(position) for position in columns[positions]]
        except ValueError:
            raise ValueError(f"line {element.sourceline}: charge, start and end must be whole numbers") from None
        evidence = []
        for row in zip_longest(*columns):
            ref, *place = (unknown if value is None else value for value, unknown in zip(row, _UNKNOWN, strict=True))
            evidence.append(Evidence(self._accession(element, ref), *place))
        sequence, score = required(element, "sequence"), number(element, "score")
        return PeptideHit(sequence, charge, score, evidence, read_params(element))

    def _accession(self, element: Element, ref: str) -> str:
        if ref not in self._accessions:
            raise ValueError(f"line {element.sourceline}: the protein {ref!r} is not defined")
        return self._accessions[ref]


class IdWriter:
    """Writes runs and identifications into one document, numbering its proteins."""

    def __init__(self, runs: Sequence[SearchRun]) -> None:
        self._runs = runs
        keys = ((index, accession) for index, run in enumerate(runs) for accession in run.proteins)
        self._refs = {key: f"PH_{position}" for position, key in enumerate(keys)}

    def run(self, parent: Element, index: int, *, in_map: bool) -> Element:
        """A map's run holds its search parameters; in idXML it refers to them."""
        run = self._runs[index]
        link = {"id": f"PI_{index}"} if in_map else {"search_parameters_ref": f"SP_{index}"}
        element = child(
            parent, "IdentificationRun", date=run.date, search_engine=run.engine, search_engine_version=run.version
        )
        element.attrib.update(link)
        if in_map:
            add_search(element, run.search)
        proteins = child(element, "ProteinIdentification")
        proteins.attrib.update(_SCORING_DEFAULTS | run.protein_scoring)
        for accession, protein in run.proteins.items():
            hit = child(proteins, "ProteinHit", id=self._refs[index, accession], accession=accession, score=0)
            hit.attrib.update(protein.attributes)
            add_params(hit, protein.params)
        groups = {
            name: ",".join([probability, *(self._refs[index, accession] for accession in members)])
            for name, (probability, members) in run.protein_groups.items()
        }
        add_params(proteins, run.params | groups)
        return element

    def peptide(self, parent: Element, peptide: PeptideId, *, in_map: bool, assigned: bool = True) -> Element:
        element = child(
            parent,
            "PeptideIdentification" if assigned else "UnassignedPeptideIdentification",
            identification_run_ref=f"PI_{peptide.run}" if in_map else None,
            score_type=peptide.score_type,
            higher_score_better=peptide.higher_is_better,
            significance_threshold=0,
            MZ=None if math.isnan(peptide.mz) else peptide.mz,
            RT=None if math.isnan(peptide.rt_seconds) else peptide.rt_seconds,
            spectrum_reference=peptide.spectrum_reference or None,
        )
        for hit in peptide.hits:
            self._hit(element, hit, peptide.run)
        add_params(element, peptide.params)
        return element

    def _hit(self, parent: Element, hit: PeptideHit, run: int) -> None:
        element = child(parent, "PeptideHit", score=hit.score, sequence=hit.sequence, charge=hit.charge)
        rows = [(self._refs.get((run, place.accession), ""), *place[1:]) for place in hit.evidence]
        rows.sort(key=lambda row: not row[0])  # the lists are matched by position, so gaps must come last
        for name, unknown, column in zip(_EVIDENCE_ATTRIBUTES, _UNKNOWN, zip(*rows, strict=True), strict=False):
            if any(value != unknown for value in column):
                element.set(name, " ".join(map(str, column)).strip())
        add_params(element, hit.params)
