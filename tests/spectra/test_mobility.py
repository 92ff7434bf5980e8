"""Centroiding in m/z and mobility, and the ways in which mzML holds mobility."""

import numpy as np
import pytest

from osprey_gpu import compiled
from osprey_gpu.errors import InputError
from osprey_gpu.spectra.mobility import centroid
from osprey_gpu.spectra.mzml import blocks
from osprey_gpu.spectra.peaks import Points
from osprey_gpu.spectra.reader import read_run
from support.run_formats import check_survives, mutate, write_bruker
from support.spectra import array, document, save, spectrum, term, windows_of


def ions(random, mz, mobility, count):
    """Of each species, scattered as on a timsTOF."""
    mz, mobility = np.repeat(mz, count), np.repeat(mobility, count)
    return random.normal(mz, 8e-6 * mz), random.normal(mobility, 0.01), random.uniform(20, 100, len(mz))


def centroid_one(mz, mobility, intensity, is_ms1=False):
    return centroid(Points(mz, intensity, np.array([len(mz)])), mobility, np.array([is_ms1]))


def test_species_are_found_where_they_are_and_neighbours_stay_apart(both_paths):
    # Each has a neighbour at its m/z but 0.1 away in 1/K0, and one at its mobility but 80 ppm away.
    mz = np.outer(np.linspace(200, 1400, 50), [1, 1, 1 + 80e-6]).ravel()
    mobility = np.tile([0.9, 1.0, 0.9], 50)
    points = ions(np.random.default_rng(0), mz, mobility, 40)
    peaks, peak_mobility = centroid_one(*points)
    assert (np.diff(peaks.mz) >= 0).all()
    assert peaks.intensity.sum() == pytest.approx(points[2].sum())
    matches = (np.abs(peaks.mz / mz[:, None] - 1) < 6e-6) & (np.abs(peak_mobility - mobility[:, None]) < 0.007)
    assert (matches.sum(axis=1) == 1).all()
    np.testing.assert_allclose(matches @ peaks.intensity, points[2].reshape(-1, 40).sum(axis=1), rtol=0.1)


def test_lone_ions_stay_in_ms2_but_not_in_a_raw_ms1_frame(both_paths):
    mz = np.r_[np.geomspace(200, 1200, 6000), 1300, 1300, 1400]
    intensity = np.r_[np.full(6002, 50), 500]
    assert len(centroid_one(mz, np.ones(6003), intensity)[0].mz) == 6002
    assert centroid_one(mz, np.ones(6003), intensity, is_ms1=True)[0].mz.tolist() == [1300, 1400]


@pytest.mark.skipif(compiled.library() is None, reason="needs the compiled library")
def test_numpy_agrees_with_the_compiled_code_on_crowded_scans(monkeypatch):
    random = np.random.default_rng(1)
    mz, mobility, intensity = ions(random, random.uniform(500, 502, 600), random.uniform(0.8, 1.1, 600), 8)
    order = random.permutation(len(mz))
    given = Points(mz[order], intensity[order], np.array([1, 0, 7, 792, 4000])), mobility[order], np.zeros(5, bool)
    quick, quick_mobility = centroid(*given)
    monkeypatch.setattr(compiled, "library", lambda: None)
    slow, slow_mobility = centroid(*given)
    assert quick.counts.tolist() == slow.counts.tolist()
    np.testing.assert_allclose(quick.mz, slow.mz, rtol=2e-7)
    for ours, theirs in ((quick.intensity, slow.intensity), (quick_mobility, slow_mobility)):
        np.testing.assert_allclose(np.sort(ours), np.sort(theirs), rtol=1e-5)


def with_array(minutes, window, mz, mobility, intensity, kind=1003006):
    arrays = array(1000514, mz) + array(1000515, intensity) + array(kind, mobility)
    return spectrum(minutes, window, mz, arrays=arrays)


def as_steps(minutes, window, mz, mobility, intensity):
    steps = [(value, mobility == value) for value in np.unique(mobility)[::-1]]
    return "".join(spectrum(minutes, window, mz[own], intensity[own], scan=term(1002815, k0)) for k0, own in steps)


@pytest.mark.parametrize("write", [with_array, as_steps])
def test_mzml_gives_the_peaks_of_the_bruker_run(tmp_path, monkeypatch, write):
    random, spectra, frames = np.random.default_rng(2), [], []
    for number in range(1, 5):
        centres = np.c_[np.linspace(80, 620, 8), random.integers(150_000, 300_000, 8), np.full(8, 50)].repeat(5, 0)
        frames.append(np.unique(random.normal(centres, [8, 1, 9]).astype(int), axis=0))
        scan, tof, raw = frames[-1].T
        parts = {None: scan >= 0} if number % 2 else {(800, 825): scan < 350, (400, 425): scan >= 350}
        for window, own in parts.items():
            spectra.append(write(number / 60, window, (tof[own] / 1e4) ** 2, 1.4 - scan[own] / 1000, 2 * raw[own]))
    monkeypatch.setattr(blocks, "BLOCK_BYTES", 9000)  # so that a ramp spans blocks
    run, expected = read_run(save(tmp_path, spectra), threads=2), read_run(write_bruker(tmp_path / "a.d", frames))
    assert windows_of(run) == windows_of(expected)
    assert run.peak_count.tolist() == expected.peak_count.tolist()
    np.testing.assert_allclose(run.peaks, expected.peaks, rtol=2e-7)
    ours, theirs = (np.interp(r.mobility, [0, 255], r.mobility_range) for r in (run, expected))
    np.testing.assert_allclose(ours, theirs, atol=0.003)
    assert (run.windows.low_mobility >= expected.windows.low_mobility).all()
    assert (run.windows.high_mobility <= expected.windows.high_mobility).all()


def test_a_spectrum_summed_over_mobility_is_searched_without_it(tmp_path):
    run = read_run(save(tmp_path, [spectrum(minutes, scan=term(1002815, 1.1)) for minutes in (1, 2)]))
    assert run.mobility is None
    assert not run.windows.high_mobility.any()
    assert run.peak_count.tolist() == [3, 3]


@pytest.mark.parametrize(
    ("spectra", "cause"),
    [
        ([with_array(1, (400, 425), [200, 300], [1, 2], [5, 5], kind=1002477)], "not 1/K0"),
        ([with_array(1, (400, 425), [200, 300], [12, 31], [5, 5], kind=1002816)], "not 1/K0"),
        ([with_array(1, (400, 425), [200, 300], [1], [5, 5])], "2 m/z values but 1 ion mobilities"),
        ([spectrum(1, (400 + i, 436 + i), scan=term(1002815, 1.2 - i / 1000)) for i in range(200)], "slides"),
    ],
)
def test_other_mobilities_are_refused(tmp_path, spectra, cause):
    with pytest.raises(InputError, match=cause):
        read_run(save(tmp_path, spectra))


@pytest.mark.filterwarnings("error")
def test_mutated_mobility_is_read_or_refused(tmp_path):
    points, random = np.array([[200, 200, 300], [1, 1.01, 1.2], [5, 6, 7]]), np.random.default_rng(0)
    seed = document([with_array(1, None, *points), as_steps(2, (400, 425), *points)]).encode()
    assert 0 < sum(check_survives(save(tmp_path, mutate(seed, random))) for _ in range(80)) < 80
