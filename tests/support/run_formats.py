"""Writing small Bruker, mzXML and mzMLb runs, and checking what a reader makes of damaged ones."""

import base64
import sqlite3
import struct
import warnings
import zlib
from contextlib import closing

import numpy as np
import pytest
import zstandard

from osprey_gpu.errors import InputError
from osprey_gpu.spectra.describe import describe_run
from osprey_gpu.spectra.reader import read_run

SCANS = 700
# Calibrations that can be inverted by hand: m/z = (tof / 10,000)^2 and 1/K0 = 1.4 - scan / 1,000.
_TABLES = """
CREATE TABLE GlobalMetadata (Key, Value);
INSERT INTO GlobalMetadata VALUES ('TimsCompressionType', '2'), ('ClosedProperly', '1');
INSERT INTO GlobalMetadata VALUES ('DigitizerNumSamples', '400000');
CREATE TABLE MzCalibration (Id, ModelType, DigitizerTimebase, DigitizerDelay, T1, T2, dC1, dC2, C0, C1, C2, C3, C4);
INSERT INTO MzCalibration VALUES (1, 1, 0.2, 300, 25, 25, 20, 0, 300, 250000, 0, 0, 0);
CREATE TABLE TimsCalibration (Id, ModelType, C0, C1, C2, C3, C4, C6, C7);
INSERT INTO TimsCalibration VALUES (1, 2, 0, 700, 140, 70, 0, 0, 100);
CREATE TABLE DiaFrameMsMsWindows (WindowGroup, ScanNumBegin, ScanNumEnd, IsolationMz, IsolationWidth);
INSERT INTO DiaFrameMsMsWindows VALUES (1, 50, 350, 812.5, 25), (1, 350, 650, 412.5, 25);
CREATE TABLE DiaFrameMsMsInfo (Frame, WindowGroup);
CREATE TABLE Frames (Id, Time, Polarity, MsMsType, TimsId, NumScans, NumPeaks, MzCalibration, T1, T2,
                     TimsCalibration, AccumulationTime);
"""


def frame_words(events):
    """From rows of scan, tof and intensity."""
    scan, tof, intensity = np.array(sorted(map(tuple, events))).T
    steps = np.where(np.diff(scan, prepend=-1) > 0, tof + 1, np.diff(tof, prepend=0))
    counts = np.bincount(scan, minlength=SCANS)
    return np.r_[SCANS, 2 * counts[:-1], np.c_[steps, intensity].ravel()].astype("<u4")


def write_bruker(folder, frames, sql="", spoil=lambda words: words):
    """Frames alternate between MS1 and window group 1, a second apart. `sql` runs last."""
    folder.mkdir(exist_ok=True)
    (folder / "analysis.tdf").unlink(missing_ok=True)
    with closing(sqlite3.connect(":memory:")) as db, (folder / "analysis.tdf_bin").open("wb") as blocks:
        db.executescript(_TABLES)
        for number, events in enumerate(frames, 1):
            blocks.write(bytes(16))  # real files have gaps too
            place, kind = blocks.tell() if len(events) else None, 0 if number % 2 else 9
            row = (number, number, "+", kind, place, SCANS, len(events), 1, 25, 25, 1, 50)
            db.execute(f"INSERT INTO Frames VALUES ({', '.join('?' * len(row))})", row)
            if kind:
                db.execute("INSERT INTO DiaFrameMsMsInfo VALUES (?, 1)", [number])
            if len(events):
                block = zstandard.compress(spoil(frame_words(events)).view(np.uint8).reshape(-1, 4).T.tobytes())
                blocks.write(struct.pack("<II", len(block) + 8, SCANS) + block)
        db.commit()
        db.executescript(sql)
        (folder / "analysis.tdf").write_bytes(db.serialize())
    return folder


def mzxml_scan(seconds, window, points, precision=32, compress=False, attributes="", inner=""):
    data = np.asarray(points, f">f{precision // 8}").tobytes()
    text = base64.b64encode(zlib.compress(data) if compress else data).decode()
    precursor = window and f'<precursorMz windowWideness="{window[1] - window[0]}">{sum(window) / 2}</precursorMz>'
    return (
        f'<scan num="1" msLevel="{2 if window else 1}" peaksCount="{len(points)}" retentionTime="PT{seconds}S" '
        f'{attributes}>{precursor or ""}<peaks precision="{precision}" byteOrder="network" contentType="m/z-int" '
        f'compressionType="{"zlib" if compress else "none"}">{text}</peaks>{inner}</scan>\n'
    )


def mzxml_document(scans):
    return f'<?xml version="1.0" encoding="ISO-8859-1"?>\n<mzXML><msRun>\n{"".join(scans)}</msRun></mzXML>'


def write_mzmlb(path, spectra):
    """With psims, from rows of minutes, window or None, m/z and intensity."""
    writers = pytest.importorskip("psims.mzmlb.writer")
    from psims.controlled_vocabulary.controlled_vocabulary import OBOCache

    offline = OBOCache(enabled=False, use_remote=False)
    writer = writers.MzMLbWriter(str(path), h5_blocksize=4096, vocabulary_resolver=offline)
    # psims warns of the sections of the header that are left out.
    with warnings.catch_warnings(action="ignore"), closing(writer.h5_file), writer as out:
        out.controlled_vocabularies()
        with out.run(id="run"), out.spectrum_list(len(spectra)):
            for number, (minutes, window, mz, intensity) in enumerate(spectra):
                centre, half = (sum(window) / 2, (window[1] - window[0]) / 2) if window else (0, 0)
                precursor = {"mz": centre, "activation": [], "isolation_window": [half, centre, half]}
                out.write_spectrum(
                    np.asarray(mz, float),
                    np.asarray(intensity, float),
                    id=f"scan={number}",
                    params=[{"ms level": 2 if window else 1}],
                    scan_start_time=minutes,
                    precursor_information=precursor if window else None,
                    compression="none",
                )
    return path


def check_survives(path):
    """Either an InputError, or a run that keeps the promises of `Run`."""
    try:
        found = describe_run(path)
        run = read_run(path)
    except InputError:
        return False
    assert found["searchable"]
    assert all(np.isfinite(values).all() and (values > 0).all() for values in (run.mz, run.intensity))
    assert np.isfinite(run.rt_minutes).all()
    assert run.mobility is None or len(run.mobility) == len(run.mz)
    for first, count in zip(run.first_peak, run.peak_count, strict=True):
        assert first + count <= len(run.mz) == len(run.intensity)
        assert (np.diff(run.mz[first : first + count]) >= 0).all()
    return True


def mutate(data, random):
    data = bytearray(data)
    for _ in range(random.integers(1, 4)):
        at, other = random.integers(0, len(data), 2)
        words = [b"<", b">", b'"', b"/>", b"<!--", b"&#0;", b"\0", b"-", b"9999999", b"e+99", b"=", b"</spectrum>"]
        choices = [
            random.bytes(1),
            b"%d" % random.integers(10),
            words[other % len(words)],
            data[other : other + 90],
            b"",
        ]
        data[at : at + random.choice([0, 1, 1, 1, 60])] = choices[random.integers(len(choices))]
    return bytes(data)
