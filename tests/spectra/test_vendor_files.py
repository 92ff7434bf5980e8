"""Real instruments' files, against what the vendors' own libraries make of them."""

import gzip
import shutil
from pathlib import Path

import numpy as np
import pytest
import zstandard

from osprey_gpu.errors import InputError
from osprey_gpu.spectra.bruker.frames import decode_frame, read_block
from osprey_gpu.spectra.bruker.tables import read_tables
from osprey_gpu.spectra.describe import describe_run, is_run
from osprey_gpu.spectra.formats import read_batches
from osprey_gpu.spectra.reader import read_run
from support.spectra import peaks_of, read_with_pyteomics, windows_of

# Words of the refusal, or None for a run that can be searched.
VERDICTS = {
    "vendor/astral_dia/Astral_GPFDIA_2mz.raw": None,
    "vendor/exploris_dia/Exploris_DIA_16mzst.raw": None,
    "vendor/fusion_dda/really_small.raw": "DDA",
    "vendor/ltqft_dda/small.raw": "DDA",
    "vendor/diapasef_idleflow/idleflow.d": None,
    "vendor/diapasef_pwiz/diaPASEF.d": None,
    "vendor/pasef_mrm/ThyroglobMRM000003.d": "MRM",
    "vendor/tdf_model2/test.d": "slides",
    "mzxml/sciex.mzXML.gz": None,
}


@pytest.fixture
def vendor(shared):
    return shared / "formats" / "vendor"


@pytest.mark.parametrize("name", [name for name, refusal in VERDICTS.items() if not refusal] + ["../data/hela.mzML.gz"])
def test_a_read_says_how_far_it_is(shared, name):
    shares = []
    read_run(shared / "formats" / name, advance=shares.append)
    assert shares == sorted(shares) and shares[0] > 0 and 0.95 < shares[-1] <= 1


@pytest.mark.parametrize("name", VERDICTS)
def test_each_run_is_searchable_or_refused_with_its_cause(shared, name):
    path = shared / "formats" / name
    found = describe_run(path)
    assert is_run(path)
    assert found["searchable"] == (VERDICTS[name] is None)
    if VERDICTS[name]:
        with pytest.raises(InputError, match=VERDICTS[name]) as refusal:
            read_run(path)
        assert refusal.value.cause == found["reason"]


@pytest.mark.parametrize("name", VERDICTS)
def test_cut_emptied_and_renamed_runs_are_refused(shared, tmp_path, name):
    source, path = shared / "formats" / name, tmp_path / Path(name).name
    if source.is_dir():
        path.mkdir()
    pairs = [(file, path / file.name) for file in source.iterdir()] if source.is_dir() else [(source, path)]
    for original, copy in pairs:
        shutil.copyfile(original, copy)
    for original, copy in pairs:
        whole = original.read_bytes()
        # A tdf_bin may end in spare bytes, whose loss does no harm.
        for end in (0, len(whole) // 2) + (len(whole) - 20_000,) * (original.suffix != ".tdf_bin"):
            copy.write_bytes(whole[:end])
            with pytest.raises(InputError, match=r"cut short|empty"):
                read_run(path)
        copy.write_bytes(whole)
    for suffix in (".mzML", ".dat"):
        path = path.rename(tmp_path / f"renamed{suffix}")
        with pytest.raises(InputError, match="rename it to end in"):
            read_run(path)


def scans_and_peaks(path):
    batches = list(read_batches(path, 2, range(1, 3)))
    scans, mz, intensity = (
        np.concatenate([getattr(b, name) for b in batches]) for name in ("scans", "mz", "intensity")
    )
    return scans, np.split(np.c_[mz, intensity], np.cumsum(scans["peak_count"])[:-1])


# The Astral's windows are as wide as their spacing, 2.0009, where the converter has 2. The LTQ's are 1 against 2.
@pytest.mark.parametrize(
    ("folder", "window_error"),
    [("astral_dia", 5e-4), ("exploris_dia", 1e-4), ("fusion_dda", 1e-4), ("ltqft_dda", 0.51)],
)
def test_thermo_files_equal_their_conversions(vendor, folder, window_error):
    (scans, peaks), (expected, expected_peaks) = (
        scans_and_peaks(next((vendor / folder).glob(pattern))) for pattern in ("*.raw", "*.mzML.gz")
    )
    assert scans["ms_level"].tolist() == expected["ms_level"].tolist()
    np.testing.assert_allclose(scans["rt_minutes"], expected["rt_minutes"], atol=1e-9, rtol=0)
    for edge in ("low_mz", "high_mz"):
        np.testing.assert_allclose(scans[edge], expected[edge], atol=window_error, rtol=0)
    # Ion-trap profiles have no stored centroids, so ours differ from Thermo's.
    assert scans["profile"].sum() == (7 if folder == "ltqft_dda" else 0)
    for scan in np.flatnonzero(~scans["profile"]):
        np.testing.assert_array_equal(peaks[scan], expected_peaks[scan])


@pytest.mark.parametrize("folder", ["diapasef_idleflow", "diapasef_pwiz", "tdf_model2"])
def test_calibrations_equal_those_of_brukers_library(vendor, folder):
    tables, expected = read_tables(next((vendor / folder).glob("*.d"))), np.load(next((vendor / folder).glob("*.npz")))
    (frame,) = tables.frames[tables.frames["Id"] == expected["frame"]]
    mz = tables.mz_models[frame["MzCalibration"]].mz(expected["tof"], frame["T1"], frame["T2"])
    np.testing.assert_allclose(mz, expected["mz"], rtol=1e-12)
    mobility = tables.mobility_models[frame["TimsCalibration"]].inverse_mobility(expected["scan"])
    np.testing.assert_allclose(mobility, expected["inv_k0"], rtol=1e-12)


def raw_frames(folder):
    tables, zstd = read_tables(folder), zstandard.ZstdDecompressor()
    with (folder / "analysis.tdf_bin").open("rb") as file:
        return [decode_frame(tables, row, read_block(file, row), zstd) for row in tables.frames]


def test_mz_below_the_polynomial_equals_what_opentims_publishes(vendor):
    for frame, mz in zip(raw_frames(vendor / "tdf_model2" / "test.d"), (99.41965089967, 151.46216019387), strict=True):
        assert np.abs(frame.mz - mz).min() < 1e-9


def test_raw_frames_equal_msconverts(vendor, both_paths):
    frames = raw_frames(vendor / "diapasef_pwiz" / "diaPASEF.d")
    for spectrum in read_with_pyteomics(vendor / "diapasef_pwiz" / "diaPASEF.mzML.gz"):
        place = {key: int(value) for key, value in (part.split("=") for part in spectrum["id"].split())}
        frame = frames[place["frame"] - 1]
        scan = np.repeat(np.arange(len(frame.counts)), frame.counts)
        own = (scan >= place["scanStart"] - 1) & (scan < place["scanEnd"])
        np.testing.assert_allclose(frame.mz[own], spectrum["m/z array"], rtol=1e-12)
        np.testing.assert_array_equal(frame.intensity[own], spectrum["intensity array"])
        expected = spectrum["mean inverse reduced ion mobility array"]
        np.testing.assert_allclose(frame.scan_mobility[scan[own]], expected, rtol=1e-12)


def test_a_bruker_run_and_its_mzml_pack_alike(vendor):
    run, expected = (read_run(vendor / "diapasef_pwiz" / name) for name in ("diaPASEF.d", "diaPASEF.mzML.gz"))
    assert windows_of(run) == windows_of(expected)
    np.testing.assert_allclose(run.rt_minutes, expected.rt_minutes, rtol=1e-12)
    np.testing.assert_array_equal(run.peaks, expected.peaks)
    ours, theirs = (np.interp(r.mobility, [0, 255], r.mobility_range) for r in (run, expected))
    np.testing.assert_allclose(ours, theirs, atol=0.0042)


def test_mzxml_agrees_with_pyteomics(shared):
    from pyteomics import mzxml

    path = shared / "formats" / "mzxml" / "sciex.mzXML.gz"
    run = read_run(path)
    with gzip.open(path) as stream:
        expected = list(mzxml.MzXML(stream, use_index=False))
    np.testing.assert_allclose(run.rt_minutes, [scan["retentionTime"] for scan in expected], rtol=1e-12)
    for number, (scan, (low, high)) in enumerate(zip(expected, windows_of(run), strict=True)):
        assert peaks_of(run, number) == (scan["m/z array"].tolist(), scan["intensity array"].tolist())
        for precursor in scan.get("precursorMz", []):
            assert ((low + high) / 2, high - low) == pytest.approx(
                (precursor["precursorMz"], precursor["windowWideness"])
            )
