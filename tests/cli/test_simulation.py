import numpy as np
import pyarrow.csv
import pytest
from pyteomics import mass

from osprey_gpu.demo.synthetic import write_experiment
from osprey_gpu.spectra.reader import read_run

TINY = {"peptides": 60, "gradient_minutes": 2, "mz_range": (500, 520), "noise_peaks": 5}


def library_rows(experiment):
    return pyarrow.csv.read_csv(experiment.library, parse_options=pyarrow.csv.ParseOptions(delimiter="\t")).to_pylist()


def test_masses_agree_with_pyteomics(tmp_path):
    masses = mass.std_aa_mass | {"C": mass.std_aa_mass["C"] + 57.021464}
    for row in library_rows(write_experiment(tmp_path, runs=1, **TINY)):
        sequence, number, kind = row["StrippedPeptide"], row["FragmentNumber"], row["FragmentType"]
        part = sequence[:number] if kind == "b" else sequence[-number:]
        assert row["FragmentMz"] == pytest.approx(mass.fast_mass(part, kind, 1, aa_mass=masses), abs=1e-4)
        precursor_mz = mass.fast_mass(sequence, charge=row["PrecursorCharge"], aa_mass=masses)
        assert row["PrecursorMz"] == pytest.approx(precursor_mz, abs=1e-4)


@pytest.mark.parametrize("staggered", [False, True])
def test_a_fragment_peaks_where_and_when_the_truth_says(tmp_path, staggered):
    experiment = write_experiment(tmp_path, runs=1, staggered=staggered, mass_offset_ppm=20, **TINY)
    truth = max(experiment.truth.to_pylist(), key=lambda row: row["height"])
    fragment_mz = next(r["FragmentMz"] for r in library_rows(experiment) if r["StrippedPeptide"] == truth["sequence"])
    run = read_run(experiment.runs[0], 1)
    isolates = (run.windows.low_mz <= truth["precursor_mz"]) & (truth["precursor_mz"] < run.windows.high_mz)
    assert isolates.sum() == 1 + staggered
    scans = np.flatnonzero(isolates[run.window])
    peaks = [slice(run.first_peak[scan], run.first_peak[scan] + run.peak_count[scan]) for scan in scans]
    trace = [run.intensity[p][abs((run.mz[p] / fragment_mz - 1) * 1e6 - 20) < 6].sum() for p in peaks]
    assert np.average(run.rt_minutes[scans], weights=trace) == pytest.approx(truth["apex_rt"], abs=0.01)
    assert max(trace) == pytest.approx(truth["height"], rel=0.4)


def test_blanks_hold_nothing_and_fractions_only_what_they_isolate(tmp_path):
    truth = write_experiment(tmp_path, blank_runs=(2,), run_mz_ranges=((500, 510), (510, 520)), **TINY).truth
    assert {(row["run"], row["precursor_mz"] < 510) for row in truth.to_pylist()} == {("run01", True), ("run02", False)}


def test_a_run_does_not_depend_on_how_many_follow_it(tmp_path):
    one, two = (write_experiment(tmp_path / str(runs), runs=runs, **TINY) for runs in (1, 2))
    assert one.runs[0].read_bytes() == two.runs[0].read_bytes() != two.runs[1].read_bytes()
