"""idXML: search runs and their peptide identifications."""

from pathlib import Path

from lxml import etree

from osprey_gpu.openms.elements import Element, reading, required, stream, write_document
from osprey_gpu.openms.id_elements import IdReader, IdWriter, add_search, read_search
from osprey_gpu.openms.identifications import Identifications, SearchParameters, SearchRun


def read_idxml(path: Path) -> Identifications:
    """Read a plain or gzipped idXML file, holding one identification's elements at a time."""
    result, reader = Identifications(), IdReader()
    searches: dict[str, SearchParameters] = {}
    open_run: Element | None = None

    def enter(run: Element) -> None:
        nonlocal open_run
        if run is not open_run:
            open_run = run
            result.runs.append(reader.run(run, searches.get(run.get("search_parameters_ref"), SearchParameters())))

    with reading(path):
        for element in stream(path, "IdXML"):
            if element.tag == "SearchParameters":
                searches[required(element, "id")] = read_search(element)
            elif element.tag == "IdentificationRun":
                enter(element)
            elif element.tag == "PeptideIdentification":
                enter(element.getparent())
                result.peptides.append(reader.peptide(element, len(result.runs) - 1))
                element.clear()
    return result


def write_idxml(identifications: Identifications, path: Path) -> None:
    runs = identifications.runs or [SearchRun("", "", "1970-01-01T00:00:00")]  # the schema asks for one
    root, writer = etree.Element("IdXML", version="1.5"), IdWriter(runs)
    for index, run in enumerate(runs):
        add_search(root, run.search, f"SP_{index}")
    elements = [writer.run(root, index, in_map=False) for index in range(len(runs))]
    for peptide in identifications.peptides:
        writer.peptide(elements[peptide.run], peptide, in_map=False)
    write_document(root, path)
