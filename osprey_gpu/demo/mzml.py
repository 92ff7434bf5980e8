"""Writing simulated scans as mzML 1.1."""

import base64
import zlib
from pathlib import Path

import numpy as np

from osprey_gpu.demo.acquisition import Scans
from osprey_gpu.files import atomic_path
from osprey_gpu.version import __version__


def _term(accession: int, name: str, value: object = "", unit: tuple[str, str] | None = None) -> str:
    units = f' unitCvRef="{unit[0][:2]}" unitAccession="{unit[0]}" unitName="{unit[1]}"' if unit else ""
    return f'<cvParam cvRef="MS" accession="MS:{accession}" name="{name}" value="{value}"{units}/>'


_MZ = ("MS:1000040", "m/z")
_COUNTS = ("MS:1000131", "number of detector counts")
_HEAD = f"""<?xml version="1.0" encoding="utf-8"?>
<mzML xmlns="http://psi.hupo.org/ms/mzml" version="1.1.0">
<cvList count="2">
<cv id="MS" fullName="PSI Mass Spectrometry Ontology" URI="http://purl.obolibrary.org/obo/ms.obo"/>
<cv id="UO" fullName="Unit Ontology" URI="http://purl.obolibrary.org/obo/uo.obo"/>
</cvList>
<fileDescription><fileContent>{_term(1000580, "MSn spectrum")}</fileContent></fileDescription>
<softwareList count="1"><software id="simulator" version="{__version__}">
{_term(1000799, "custom unreleased software tool", "osprey-gpu demo")}</software></softwareList>
<instrumentConfigurationList count="1"><instrumentConfiguration id="simulated">
{_term(1000031, "instrument model")}</instrumentConfiguration></instrumentConfigurationList>
<dataProcessingList count="1"><dataProcessing id="simulation"><processingMethod order="0" softwareRef="simulator">
{_term(1000544, "Conversion to mzML")}</processingMethod></dataProcessing></dataProcessingList>
<run id="simulated_run" defaultInstrumentConfigurationRef="simulated">
"""


def write_mzml(scans: Scans, path: Path) -> None:
    with atomic_path(path) as temporary, temporary.open("w", encoding="utf-8", newline="\n") as file:
        file.write(f'{_HEAD}<spectrumList count="{len(scans.rt_minutes)}" defaultDataProcessingRef="simulation">\n')
        file.writelines(_spectrum(scans, index) for index in range(len(scans.rt_minutes)))
        file.write("</spectrumList>\n</run>\n</mzML>\n")


def _spectrum(scans: Scans, index: int) -> str:
    first, end = scans.first_peak[index : index + 2]
    is_ms1 = np.isnan(scans.low_mz[index])
    time = _term(1000016, "scan start time", f"{scans.rt_minutes[index]:.6f}", ("UO:0000031", "minute"))
    return f"""<spectrum index="{index}" id="scan={index + 1}" defaultArrayLength="{end - first}">
{_term(1000511, "ms level", 1 if is_ms1 else 2)}
{_term(1000579, "MS1 spectrum") if is_ms1 else _term(1000580, "MSn spectrum")}
{_term(1000127, "centroid spectrum")}
<scanList count="1">{_term(1000795, "no combination")}<scan>{time}</scan></scanList>
{"" if is_ms1 else _isolation(scans.low_mz[index], scans.high_mz[index])}<binaryDataArrayList count="2">
{_array(scans.mz[first:end], _term(1000514, "m/z array", unit=_MZ))}
{_array(scans.intensity[first:end], _term(1000515, "intensity array", unit=_COUNTS))}
</binaryDataArrayList>
</spectrum>
"""


def _isolation(low_mz: float, high_mz: float) -> str:
    centre, reach = f"{(low_mz + high_mz) / 2:.4f}", f"{(high_mz - low_mz) / 2:.4f}"
    return f"""<precursorList count="1"><precursor><isolationWindow>
{_term(1000827, "isolation window target m/z", centre, _MZ)}
{_term(1000828, "isolation window lower offset", reach, _MZ)}
{_term(1000829, "isolation window upper offset", reach, _MZ)}
</isolationWindow><selectedIonList count="1"><selectedIon>{_term(1000744, "selected ion m/z", centre, _MZ)}
</selectedIon></selectedIonList>
<activation>{_term(1000422, "beam-type collision-induced dissociation")}</activation></precursor></precursorList>
"""


def _array(values: np.ndarray, kind: str) -> str:
    text = base64.b64encode(zlib.compress(values.astype("<f4").tobytes(), 1)).decode("ascii")
    encoding = _term(1000521, "32-bit float") + _term(1000574, "zlib compression")
    return f'<binaryDataArray encodedLength="{len(text)}">{encoding}{kind}<binary>{text}</binary></binaryDataArray>'
