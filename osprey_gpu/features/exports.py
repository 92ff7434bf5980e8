"""The assays as TraML, and their chromatograms as mzML."""

import zlib
from base64 import b64encode
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from itertools import count
from pathlib import Path

import numpy as np
from lxml import etree

from osprey_gpu.engine.chromatogram import Chromatogram
from osprey_gpu.features.assays import Assays, Precursor
from osprey_gpu.openms.elements import Element, child, streamed, write_document
from osprey_gpu.version import __version__

_VOCABULARIES = (
    ("MS", "PSI-MS", "https://raw.githubusercontent.com/HUPO-PSI/psi-ms-CV/master/psi-ms.obo"),
    ("UO", "Unit Ontology", "http://purl.obolibrary.org/obo/uo.obo"),
)
_MZ = {"unitCvRef": "MS", "unitAccession": "MS:1000040", "unitName": "m/z"}
_SECONDS = {"unitCvRef": "UO", "unitAccession": "UO:0000010", "unitName": "second"}
_COUNTS = {"unitCvRef": "MS", "unitAccession": "MS:1000131", "unitName": "number of detector counts"}


def _term(parent: Element, accession: int, name: str, value: object = None, **unit: str) -> None:
    child(parent, "cvParam", cvRef="MS", accession=f"MS:{accession}", name=name, value=value, **unit)


def _add_vocabularies(parent: Element, **attributes: object) -> None:
    element = child(parent, "cvList", **attributes)
    for identifier, name, address in _VOCABULARIES:
        child(element, "cv", id=identifier, fullName=name, version="unknown", URI=address)


def _target(parent: Element, mz: float) -> None:
    _term(parent, 1000827, "isolation window target m/z", mz, **_MZ)


def write_library(path: Path, assays: Assays, precursors: Sequence[Precursor]) -> None:
    """A peptide for each assay, whose two retention times bound it, and a transition for each isotope."""
    root = etree.Element("TraML", version="1.0.0", xmlns="http://psi.hupo.org/ms/traml")
    _add_vocabularies(root)
    if accessions := sorted({accession for each in precursors for accession in each.hit.accessions}):
        proteins = child(root, "ProteinList")
        for accession in accessions:
            child(child(proteins, "Protein", id=accession), "Sequence")
    if assays.name:
        compounds, transitions = child(root, "CompoundList"), child(root, "TransitionList")
    for row, name in enumerate(assays.name):
        precursor = precursors[assays.precursor[row]]
        _add_peptide(compounds, name, precursor, (assays.low_rt_seconds[row], assays.high_rt_seconds[row]))
        for trace in np.flatnonzero(assays.abundance[row]).tolist():
            transition = child(transitions, "Transition", id=f"{name}_i{trace + 1}", peptideRef=name)
            _target(child(transition, "Precursor"), precursor.mz)
            _target(child(transition, "Product"), assays.mz[row, trace])
            _term(transition, 1001226, "product ion intensity", assays.abundance[row, trace])
    write_document(root, path)


def _add_peptide(parent: Element, name: str, precursor: Precursor, times: tuple[float, float]) -> None:
    peptide = child(parent, "Peptide", id=name, sequence=precursor.peptide.residues)
    _term(peptide, 1000041, "charge state", precursor.hit.charge)
    _term(peptide, 1000893, "peptide group label", precursor.name)
    child(peptide, "userParam", name="full_peptide_name", type="xsd:string", value=precursor.hit.sequence)
    for accession in precursor.hit.accessions:
        child(peptide, "ProteinRef", ref=accession)
    for position, shift in enumerate(precursor.peptide.shifts):
        if shift:
            child(peptide, "Modification", location=position + 1, monoisotopicMassDelta=shift)
    listed = child(peptide, "RetentionTimeList")
    for time in times:
        _term(child(listed, "RetentionTime"), 1000895, "local retention time", time, **_SECONDS)


@contextmanager
def chromatogram_writer(path: Path, assays: Assays) -> Iterator[Callable[[np.ndarray, Sequence[Chromatogram]], None]]:
    """Yields a function that takes the assays' rows and their chromatograms, batch by batch."""
    serial, total = count(), str(np.count_nonzero(assays.abundance))

    def write(rows: np.ndarray, chromatograms: Sequence[Chromatogram]) -> None:
        for row, each in zip(rows, chromatograms, strict=True):
            for trace in np.flatnonzero(assays.abundance[row]).tolist():
                file.write(_chromatogram(next(serial), assays, row, trace, each), pretty_print=True)

    with streamed(path) as file, file.element("mzML", xmlns="http://psi.hupo.org/ms/mzml", version="1.1.0"):
        file.write("\n", *_mzml_header(), pretty_print=True)
        with (
            file.element("run", id="features", defaultInstrumentConfigurationRef="instrument"),
            file.element("chromatogramList", count=total, defaultDataProcessingRef="extraction"),
        ):
            yield write


def _mzml_header() -> Element:
    head = etree.Element("head")
    _add_vocabularies(head, count=len(_VOCABULARIES))
    _term(child(child(head, "fileDescription"), "fileContent"), 1000627, "selected ion current chromatogram")
    software = child(child(head, "softwareList", count=1), "software", id="osprey-gpu", version=__version__)
    _term(software, 1000799, "custom unreleased software tool", "osprey-gpu")
    instrument = child(child(head, "instrumentConfigurationList", count=1), "instrumentConfiguration", id="instrument")
    _term(instrument, 1000031, "instrument model")
    processing = child(child(head, "dataProcessingList", count=1), "dataProcessing", id="extraction")
    _term(child(processing, "processingMethod", order=0, softwareRef="osprey-gpu"), 1001486, "data filtering")
    return head


def _chromatogram(index: int, assays: Assays, row: int, trace: int, source: Chromatogram) -> Element:
    identifier, length = f"{assays.name[row]}_i{trace + 1}", str(len(source.rt_minutes))
    element = etree.Element("chromatogram", id=identifier, index=str(index), defaultArrayLength=length)
    _term(element, 1000627, "selected ion current chromatogram")
    precursor = child(element, "precursor")
    _target(child(precursor, "isolationWindow"), assays.precursor_mz[row])
    child(precursor, "activation")
    _target(child(child(element, "product"), "isolationWindow"), assays.mz[row, trace])
    arrays = child(element, "binaryDataArrayList", count=2)
    for values, accession, name, unit in (
        (60 * source.rt_minutes, 1000595, "time array", _SECONDS),
        (source.intensity[trace], 1000515, "intensity array", _COUNTS),
    ):
        encoded = b64encode(zlib.compress(values.astype("<f8").tobytes(), 1)) if len(values) else b""
        array = child(arrays, "binaryDataArray", encodedLength=len(encoded))
        _term(array, 1000523, "64-bit float")
        _term(array, 1000574, "zlib compression")
        _term(array, accession, name, **unit)
        child(array, "binary").text = encoded
    return element
