"""featureXML and consensusXML, opened for their identifications. All else in them passes through untouched."""

from collections.abc import Sequence
from pathlib import Path

from osprey_gpu.openms.elements import Element, parse, reading, required, write_document
from osprey_gpu.openms.id_elements import IdReader, IdWriter, read_search
from osprey_gpu.openms.identifications import PeptideId, SearchParameters, SearchRun

_FEATURES = "featureList/feature | consensusElementList/consensusElement"
_IDENTIFICATIONS = "IdentificationRun | UnassignedPeptideIdentification | .//PeptideIdentification"


class FeatureMap:
    """A map's features, its search runs, and the identifications that each feature carries."""

    def __init__(self, path: Path) -> None:
        self.root = parse(path, "featureMap", "consensusXML")
        self.features: list[Element] = self.root.xpath(_FEATURES)
        self.runs: list[SearchRun] = []
        self._reader, self._run_index = IdReader(), dict[str, int]()
        with reading(path):
            for element in self.root.iterchildren("IdentificationRun"):
                search = element.find("SearchParameters")
                self._run_index[required(element, "id")] = len(self.runs)
                self.runs.append(
                    self._reader.run(element, SearchParameters() if search is None else read_search(search))
                )
            self.peptides = [
                [self._peptide(element) for element in feature.iterchildren("PeptideIdentification")]
                for feature in self.features
            ]
            self.unassigned = [
                self._peptide(each) for each in self.root.iterchildren("UnassignedPeptideIdentification")
            ]

    def _peptide(self, element: Element) -> PeptideId:
        ref = required(element, "identification_run_ref")
        if ref not in self._run_index:
            raise ValueError(f"line {element.sourceline}: the identification run {ref!r} is not defined")
        return self._reader.peptide(element, self._run_index[ref])

    def write(self, path: Path, run: SearchRun, peptides: Sequence[PeptideId | None]) -> None:
        """Write the map with one run, and at most one identification for each feature, in place of all it had."""
        for element in self.root.xpath(_IDENTIFICATIONS):
            element.getparent().remove(element)
        writer = IdWriter([run])
        _put_before(writer.run(self.root, 0, in_map=True), "featureList", "mapList", "consensusElementList")
        for feature, peptide in zip(self.features, peptides, strict=True):
            if peptide is not None:
                _put_before(writer.peptide(feature, peptide, in_map=True), "UserParam", "userParam")
        write_document(self.root, path)


def _put_before(element: Element, *tags: str) -> None:
    """Move an element ahead of its siblings with these tags, as the schemas order them."""
    first = next(element.getparent().iterchildren(*tags), None)
    if first is not None:
        first.addprevious(element)
