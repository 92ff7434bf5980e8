"""mzXML written here, and mzMLb written by psims."""

import gzip
import shutil

import h5py
import numpy as np
import pytest

from osprey_gpu.errors import InputError
from osprey_gpu.spectra import mzxml
from osprey_gpu.spectra.reader import read_run
from support.run_formats import check_survives, mutate, mzxml_document, mzxml_scan, write_mzmlb
from support.spectra import INTENSITY, MZ, peaks_of, save, windows_of

POINTS = np.c_[MZ, INTENSITY]
GOOD = mzxml_document([mzxml_scan(30, None, POINTS), mzxml_scan(60, (400, 425), POINTS, 64, compress=True)])
SPECTRA = [(0.5, None, MZ, INTENSITY), (1.0, (400, 425), [], []), (1.5, (400, 425), MZ[1:], INTENSITY[1:])]


@pytest.mark.parametrize("precision", [32, 64])
@pytest.mark.parametrize("compress", [False, True])
def test_mzxml_scans_are_read_nested_or_not(tmp_path, monkeypatch, precision, compress):
    monkeypatch.setattr(mzxml, "_READ_BYTES", 70)
    inner = mzxml_scan(60, (400, 425), POINTS[::-1], precision, compress, 'compensationVoltage="-45"')
    scans = [mzxml_scan(30, None, POINTS, precision, compress, inner=inner), mzxml_scan(90, (425, 450), [])]
    text = mzxml_document(scans).replace("PT90S", "PT1M30S").encode()
    run = read_run(save(tmp_path, gzip.compress(text), "a.mzXML.gz"), threads=2)
    assert windows_of(run) == [(0, 0), (400, 425), (425, 450)]
    assert run.rt_minutes.tolist() == [0.5, 1, 1.5]
    assert run.windows.faims_volts[run.window].tolist() == [0, -45, 0]
    assert [peaks_of(run, scan) for scan in range(3)] == [(MZ, INTENSITY), (MZ, INTENSITY), ([], [])]


def test_an_mzxml_profile_is_centroided(tmp_path):
    profile = np.c_[500 + 0.01 * np.arange(-2, 3), [0, 5, 10, 5, 0]]
    text = mzxml_document([mzxml_scan(1, (400, 425), profile, attributes='centroided="0"')])
    assert peaks_of(read_run(save(tmp_path, text, "a.mzXML")), 0) == ([500], [20])


MZXML_DAMAGE = {
    "no isolation window with a width": mzxml_document([mzxml_scan(1, (400, 400), POINTS)] * 4).replace("windowW", "w"),
    "spectrum 1: .*6 values where 4 peaks": GOOD.replace('Count="3"', 'Count="4"'),
    "unknown encoding": GOOD.replace("m/z-int", "m/z ruler"),
    "'60', which is not a duration": GOOD.replace("PT60S", "60"),
    "MSX": GOOD.replace("</precursorMz>", "</precursorMz><precursorMz>700</precursorMz>"),
    "DOCTYPE": GOOD.replace("<mzXML>", "<!DOCTYPE mzXML []><mzXML>"),
    "damaged XML at byte": GOOD.replace("</peaks>", "</peak>"),
}


@pytest.mark.parametrize("cause", MZXML_DAMAGE)
def test_mzxml_damage_is_named(tmp_path, cause):
    with pytest.raises(InputError, match=cause):
        read_run(save(tmp_path, MZXML_DAMAGE[cause], "a.mzXML"))


@pytest.mark.filterwarnings("error")
def test_cut_mzxml_is_refused_and_mutated_mzxml_is_read_or_refused(tmp_path):
    assert not any(check_survives(save(tmp_path, GOOD[:end], "a.mzXML")) for end in range(0, len(GOOD), 7))
    random = np.random.default_rng(0)
    assert 0 < sum(check_survives(save(tmp_path, mutate(GOOD.encode(), random), "a.mzXML")) for _ in range(200)) < 200


@pytest.fixture(scope="module")
def mzmlb(tmp_path_factory):
    return write_mzmlb(tmp_path_factory.mktemp("mzmlb") / "a.mzMLb", SPECTRA)


def test_mzmlb_gives_what_was_written(mzmlb, both_paths):
    shares = []
    run = read_run(mzmlb, threads=2, advance=shares.append)
    assert shares[-1] == 1
    assert windows_of(run) == [(0, 0), (400, 425), (400, 425)]
    assert run.rt_minutes.tolist() == [0.5, 1, 1.5]
    assert [peaks_of(run, scan) for scan in range(3)] == [(mz, intensity) for _, _, mz, intensity in SPECTRA]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda file, _name: file.pop("mzML"), "lacks the dataset 'mzML'"),
        (lambda file, name: file[name].resize((4,)), "beyond the end"),
        (lambda file, name: (file.move(name, "moved"), file.update({name: h5py.SoftLink("/moved")})), "lacks"),
    ],
)
def test_mzmlb_damage_is_named(mzmlb, tmp_path, change, cause):
    with h5py.File(path := shutil.copy(mzmlb, tmp_path), "r+") as file:
        change(file, next(name for name in file if "1000514" in name))
    with pytest.raises(InputError, match=cause):
        read_run(path)


def test_cut_mzmlb_is_refused_and_mutated_mzmlb_is_read_or_refused(mzmlb, tmp_path):
    whole, random, read = mzmlb.read_bytes(), np.random.default_rng(0), 0
    assert not any(check_survives(save(tmp_path, whole[:end], "a.mzMLb")) for end in range(0, len(whole), 1999))
    with h5py.File(mzmlb) as file:
        text = file["mzML"][:].tobytes()
    for _ in range(40):
        with h5py.File(path := shutil.copy(mzmlb, tmp_path), "r+") as file:
            del file["mzML"]
            file["mzML"] = np.frombuffer(mutate(text, random), np.int8)
        read += check_survives(path)
    assert 0 < read < 40
