"""Every public sample run, against pyteomics."""

import json
from functools import cache

import numpy as np
import pytest

from osprey_gpu.errors import InputError
from osprey_gpu.spectra.describe import describe_run, is_run
from osprey_gpu.spectra.formats import read_batches
from osprey_gpu.spectra.reader import read_run
from support.spectra import read_with_pyteomics

# Words of the refusal, or None for a run that can be searched.
VERDICTS = {
    "msconvert_bruker_diapasef.mzML.gz": None,
    "msconvert_dia_msx.mzML.gz": "MSX",
    "msconvert_dia_staggered.mzML.gz": None,
    "msconvert_faims.mzML": "looks like DDA",
    "msconvert_indexed_zlib.mzML": "looks like DDA",
    "msconvert_ms1_only.mzML.gz": "no MS2",
    "msconvert_profile_f32.mzML.gz": "looks like DDA",
    "msconvert_sciex.mzML": "looks like DDA",
    "msconvert_waters_profile.mzML": "looks like DDA",
    "openms_dia_nonstandard_im.mzML": "ion mobility",
    "openms_mobility_array.mzML": "ion mobility",
    "openms_numpress_slof.mzML": "no isolation window",
    "openms_numpress_zlib.mzML": "ion mobility",
    "openms_paramgroups.mzML": "ion mobility",
    "openms_swath_seconds_raw.mzML": None,
    "psi_tiny_paramgroups.mzML": "looks like DDA",
    "sciex_numpress_no_dtype.mzML": "no MS2",
    "trfp_empty_spectrum.mzML": "empty",
    "trfp_zlib.mzML": "looks like DDA",
}
every_run = pytest.mark.parametrize("name", VERDICTS)
expected_spectra = cache(read_with_pyteomics)


@pytest.fixture
def folder(shared):
    return shared / "formats" / "mzml"


def isolated_ranges(spectra):
    ranges = set()
    for spectrum in spectra:
        for precursor in spectrum.get("precursorList", {}).get("precursor", []) if spectrum["ms level"] == 2 else []:
            window = precursor.get("isolationWindow", {})
            if "isolation window target m/z" in window:
                parts = ("target m/z", "lower offset", "upper offset")
                ranges.add(tuple(round(window.get(f"isolation window {part}", 0), 4) for part in parts))
    return ranges


def test_no_public_run_is_left_out(folder):
    assert {path.name for path in folder.iterdir()} == set(VERDICTS)


@every_run
def test_counts_agree_with_pyteomics(folder, name):
    spectra, found = expected_spectra(folder / name), describe_run(folder / name)
    levels = [spectrum["ms level"] for spectrum in spectra]
    assert is_run(folder / name)
    assert (found["ms1_spectra"], found["ms2_spectra"]) == (levels.count(1), levels.count(2))
    assert found["peaks"] == sum(len(spectrum.get("m/z array", [])) for spectrum in spectra)
    assert found["windows"] == len(isolated_ranges(spectra))
    assert json.loads(json.dumps(found, allow_nan=False)) == found


@every_run
def test_times_and_peaks_agree_with_pyteomics(folder, name, both_paths, monkeypatch):
    monkeypatch.setattr("osprey_gpu.spectra.peaks.clean", lambda points, profile, _centroid: (points, profile))
    monkeypatch.setattr("osprey_gpu.spectra.mzml.ramps.centroided", lambda batches: batches)
    spectra, batches = expected_spectra(folder / name), list(read_batches(folder / name, 1, range(1, 3)))
    for column, key in (("mz", "m/z array"), ("intensity", "intensity array")):
        expected = np.concatenate([spectrum.get(key, []) for spectrum in spectra])
        np.testing.assert_allclose(np.concatenate([getattr(batch, column) for batch in batches]), expected, rtol=1e-7)
    times = [spectrum["scanList"]["scan"][0].get("scan start time") for spectrum in spectra]
    minutes = [np.nan if time is None else time / {"minute": 1, "second": 60}[time.unit_info] for time in times]
    np.testing.assert_allclose(np.concatenate([batch.scans["rt_minutes"] for batch in batches]), minutes, rtol=1e-14)


@every_run
def test_each_run_is_read_or_refused_with_its_cause(folder, name):
    found = describe_run(folder / name)
    assert found["searchable"] == (VERDICTS[name] is None)
    if found["searchable"]:
        assert len(read_run(folder / name).window) == found["ms1_spectra"] + found["ms2_spectra"]
    else:
        with pytest.raises(InputError) as refusal:
            read_run(folder / name)
        assert VERDICTS[name] in refusal.value.cause
        assert refusal.value.cause == found["reason"]


@pytest.mark.parametrize(
    ("name", "resolution"),
    [
        ("msconvert_indexed_zlib.mzML", "unit"),  # a linear ion trap
        ("msconvert_dia_staggered.mzML.gz", "high"),
        ("msconvert_sciex.mzML", "high"),
        ("trfp_zlib.mzML", "high"),
    ],
)
def test_resolution_matches_the_analyser(folder, name, resolution):
    assert describe_run(folder / name)["ms2_resolution"] == resolution
