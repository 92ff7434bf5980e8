"""Small OpenMS inputs with known answers, and OpenMS's own tools where they are installed."""

import os
import shutil
import subprocess
from base64 import b64encode

import numpy as np
import pytest

from osprey_gpu.openms.identifications import Identifications, PeptideHit, PeptideId, SearchRun

PEP = "Posterior Error Probability"


def topp(tool, *arguments):
    """Run one of OpenMS's tools, or skip the test."""
    if not shutil.which(tool):
        pytest.skip(f"needs OpenMS's {tool}")
    environment = os.environ | {"OPENMS_DISABLE_UPDATE_CHECK": "ON", "QT_QPA_PLATFORM": "offscreen"}
    done = subprocess.run([tool, *map(str, arguments)], env=environment, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def search_run(engine, *files):
    return SearchRun(engine, "1", "2024-01-01T00:00:00", params={"spectra_data": list(files or ["a.mzML"])})


def identification(run, scores, rt=100.0, mz=500.0, score_type=PEP, higher=False, charge=2, **more):
    """`scores` maps sequences to their scores."""
    hits = [PeptideHit(sequence, charge, score) for sequence, score in scores.items()]
    return PeptideId(run, score_type, higher, hits, rt, mz, **more)


def searches(*peptides, runs=None):
    count = runs or 1 + max(peptide.run for peptide in peptides)
    return Identifications([search_run(f"engine{number}") for number in range(count)], list(peptides))


def egh(time, apex, sigma, tau=0.0):
    denominator = 2 * sigma**2 + tau * (time - apex)
    return np.where(denominator > 0, np.exp(-((time - apex) ** 2) / np.maximum(denominator, 1e-9)), 0)


def write_ms1(path, seconds, mz, intensity):
    """An mzML of centroided MS1 scans; `intensity` is [scan, m/z]."""

    def term(accession, name, more=""):
        return f'<cvParam cvRef="MS" accession="MS:{accession}" name="{name}" {more}/>'

    def array(values, kind):
        text = b64encode(values.astype("<f8").tobytes()).decode()
        terms = term(1000523, "64-bit float") + term(1000576, "no compression") + kind
        return f'<binaryDataArray encodedLength="{len(text)}">{terms}<binary>{text}</binary></binaryDataArray>'

    order, spectra = np.argsort(mz), []
    for index, (time, row) in enumerate(zip(seconds, intensity[:, order], strict=True)):
        start = term(1000016, "scan start time", f'value="{time}" unitAccession="UO:0000010" unitName="second"')
        spectra.append(
            f'<spectrum index="{index}" id="scan={index + 1}" defaultArrayLength="{(row > 0).sum()}">'
            + term(1000511, "ms level", 'value="1"')
            + term(1000127, "centroid spectrum")
            + f'<scanList count="1"><scan>{start}</scan></scanList><binaryDataArrayList count="2">'
            + array(mz[order][row > 0], term(1000514, "m/z array"))
            + array(row[row > 0], term(1000515, "intensity array"))
            + "</binaryDataArrayList></spectrum>\n"
        )
    path.write_text(
        '<?xml version="1.0" encoding="utf-8"?>\n<mzML xmlns="http://psi.hupo.org/ms/mzml" version="1.1.0">'
        f'<run id="run"><spectrumList count="{len(spectra)}">\n{"".join(spectra)}</spectrumList></run></mzML>\n'
    )
