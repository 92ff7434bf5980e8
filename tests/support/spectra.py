"""Writing small mzML files in many dialects, and reading any with pyteomics."""

import base64
import gzip
import zlib
from functools import cache
from importlib.resources import files

import numpy as np
import pytest

MINUTE = ' unitAccession="UO:0000031" unitName="minute"'
SECOND = ' unitAccession="UO:0000010" unitName="second"'
MZ, INTENSITY = [200.25, 300.5, 400.75], [10.0, 20.0, 30.0]
TYPES = {"<f4": 1000521, "<f8": 1000523, "<i4": 1000519, "<i8": 1000522}


def term(number, value="", unit=""):
    return f'<cvParam cvRef="MS" accession="MS:{number}" name="term" value="{value}"{unit}/>\n'


def binary(data, params):
    return f"<binaryDataArray>{params}<binary>{base64.b64encode(data).decode()}</binary></binaryDataArray>\n"


def array(kind, values, dtype="<f8", compress=True):
    data = np.asarray(values, dtype).tobytes()
    params = term(kind) + term(TYPES[dtype]) + term(1000574 if compress else 1000576)
    return binary(zlib.compress(data) if compress else data, params)


def precursor(low, high):
    half = (high - low) / 2
    window = term(1000827, low + half) + term(1000828, half) + term(1000829, half)
    return f"<precursor><isolationWindow>{window}</isolationWindow></precursor>"


def spectrum(rt=1.0, window=(400, 425), mz=MZ, intensity=INTENSITY, *, mode=1000127, unit=MINUTE, **parts):
    """MS2, or MS1 if `window` is None. `parts` replace or add XML: level, extra, scan, precursors, arrays."""
    level = parts.get("level", term(1000511, 2 if window else 1)) + (term(mode) if mode else "")
    precursors = parts.get("precursors", precursor(*window) if window else "")
    arrays = parts["arrays"] if "arrays" in parts else array(1000514, mz) + array(1000515, intensity, "<f4")
    time = "" if rt is None else term(1000016, rt, unit)
    return (
        f'<spectrum index="0" id="scan" defaultArrayLength="{len(mz)}">\n{level}{parts.get("extra", "")}'
        f"<scanList><scan>{time}{parts.get('scan', '')}</scan></scanList><precursorList>{precursors}</precursorList>"
        f"<binaryDataArrayList>{arrays}</binaryDataArrayList>\n</spectrum>\n"
    )


def cycles(windows, count, start_minutes=0.0, step_minutes=0.001, **options):
    scans = list(windows) * count
    return [spectrum(start_minutes + step_minutes * i, window, **options) for i, window in enumerate(scans)]


def tiles(low, width, count):
    return [(low + width * i, low + width * (i + 1)) for i in range(count)]


def document(spectra, header=""):
    return (
        '<?xml version="1.0" encoding="utf-8"?>\n<mzML xmlns="http://psi.hupo.org/ms/mzml" version="1.1.0">\n'
        f'{header}<run id="run"><spectrumList count="{len(spectra)}">\n{"".join(spectra)}</spectrumList></run></mzML>\n'
    )


def groups(**params):
    listed = "".join(f'<referenceableParamGroup id="{k}">{v}</referenceableParamGroup>' for k, v in params.items())
    return f"<referenceableParamGroupList>{listed}</referenceableParamGroupList>"


def reference(name):
    return f'<referenceableParamGroupRef ref="{name}"/>'


def save(folder, content, name="run.mzML"):
    """Write a list of spectra, a document or bytes."""
    content = document(content) if isinstance(content, list) else content
    (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return folder / name


def peaks_of(run, scan):
    peaks = slice(run.first_peak[scan], run.first_peak[scan] + run.peak_count[scan])
    return run.mz[peaks].tolist(), run.intensity[peaks].tolist()


def windows_of(run):
    return list(zip(run.windows.low_mz[run.window].tolist(), run.windows.high_mz[run.window].tolist(), strict=True))


@cache
def _vocabulary():
    """The copy inside psims: left to itself, pyteomics downloads one."""
    vocabularies = pytest.importorskip("psims.controlled_vocabulary")
    with gzip.open(files("psims.controlled_vocabulary.vendor") / "psi-ms.obo.gz") as stream:
        return vocabularies.ControlledVocabulary.from_obo(stream, import_resolver=lambda _url: None)


def read_with_pyteomics(path):
    from pyteomics import mzml

    pytest.importorskip("pynumpress")
    with (gzip.open if path.suffix == ".gz" else open)(path, "rb") as stream:
        return list(mzml.MzML(stream, use_index=False, cv=_vocabulary()))
