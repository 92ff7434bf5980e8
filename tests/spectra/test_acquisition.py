"""Isolation schemes that are read, and runs that are refused."""

import logging

import numpy as np
import pytest

from osprey_gpu.errors import InputError
from osprey_gpu.spectra.describe import describe_run, is_run
from osprey_gpu.spectra.mzml import blocks
from osprey_gpu.spectra.reader import read_ms1, read_run
from support.spectra import array, cycles, document, precursor, save, spectrum, term, tiles, windows_of

PEAKS = array(1000514, [200, 300, 400]) + array(1000515, [1, 2, 3])


def top_n(count):
    """DDA: an MS1 scan, then ten precursors from a pool, each excluded for a while."""
    random = np.random.default_rng(2)
    centres = random.choice(random.uniform(400, 1000, count), count)
    windows = [None if i % 11 == 0 else (centre - 0.8, centre + 0.8) for i, centre in enumerate(centres)]
    return cycles(windows, 1, arrays=PEAKS)


def test_scans_are_grouped_by_window_with_no_fixed_cycle(tmp_path):
    random = np.random.default_rng(0)
    choices = [None, (400, 404), (404, 412), (411, 421), (600, 602), (700, 704)]
    order = [choices[i] for i in random.integers(0, 6, 200)]
    run = read_run(save(tmp_path, cycles(order, 1)))
    assert windows_of(run) == [window or (0, 0) for window in order]
    assert run.windows.ms_level.tolist() == [1, 2, 2, 2, 2, 2]


def test_staggered_windows_are_all_kept_and_the_scheme_is_logged(tmp_path, caplog):
    windows = tiles(400, 8, 10) + tiles(404, 8, 10)
    with caplog.at_level(logging.INFO):
        run = read_run(save(tmp_path, cycles(windows, 3)))
    assert windows_of(run) == windows * 3
    assert "20 isolation windows of 8.0 m/z from 400.0 to 484.0, staggered, each scanned every 1.20 s" in caplog.text


def test_thousands_of_windows_that_change_with_time_are_read(tmp_path):
    windows = [window for shift in range(100) for window in tiles(400 + 0.37 * shift, 4, 20) * 2]
    path = save(tmp_path, cycles(windows, 1, arrays=PEAKS))
    np.testing.assert_allclose(windows_of(read_run(path)), windows)
    found = describe_run(path)
    assert found["windows"] == 2000
    assert "changing with time" in found["scheme"]


def test_jitter_does_not_split_a_window_and_creep_does_not_merge_many(tmp_path):
    jitter = np.random.default_rng(0).uniform(-3e-4, 3e-4, 40)
    assert len(read_run(save(tmp_path, cycles([(400 + d, 425 - d) for d in jitter], 1))).windows.low_mz) == 1
    creeping = [(400 + d, 425 + d) for d in np.arange(0, 0.3, 0.001)]
    np.testing.assert_allclose(windows_of(read_run(save(tmp_path, cycles(creeping, 1)))), creeping, atol=0.011, rtol=0)


@pytest.mark.parametrize(
    "place",
    [
        lambda volts: {"extra": term(1001581, volts)},
        lambda volts: {"scan": term(1001581, volts)},
        lambda volts: {"scan": term(1000512, f"FTMS + c NSI cv={volts}.00 Full")},
    ],
    ids=["spectrum", "scan", "filter string"],
)
def test_each_faims_voltage_has_its_own_windows_and_ms1(tmp_path, both_paths, place):
    scans = [scan for volts in (-45, -65) * 2 for scan in cycles([None, (400, 425)], 1, **place(volts))]
    run = read_run(save(tmp_path, scans))
    assert len(run.windows.ms_level) == 4
    assert run.windows.faims_volts[run.window].tolist() == [-45, -45, -65, -65] * 2
    assert describe_run(run.path)["windows"] == 1


def test_ms3_negative_and_ultraviolet_spectra_are_left_out(tmp_path):
    ultraviolet = spectrum(4, None, level="", arrays=array(1000617, [1, 2, 3]) + array(1000515, [1, 2, 3]))
    others = [spectrum(2, level=term(1000511, 3)), spectrum(3, extra=term(1000129)), ultraviolet]
    assert read_run(save(tmp_path, [spectrum(1), *others, spectrum(5)])).rt_minutes.tolist() == [1, 5]


def test_one_window_listed_twice_is_not_msx(tmp_path):
    assert windows_of(read_run(save(tmp_path, [spectrum(precursors=precursor(400, 425) * 2)]))) == [(400, 425)]


def test_dda_is_refused_but_gives_its_ms1(tmp_path):
    path = save(tmp_path, top_n(110))
    with pytest.raises(InputError, match="this looks like DDA"):
        read_run(path)
    assert read_ms1(path).peak_count.tolist() == [3] * 10


MS1_ONLY = f"<fileDescription><fileContent>{term(1000579)}</fileContent></fileDescription>"
UNSEARCHABLE = {
    "looks like DDA": lambda: document(top_n(8000)),
    "MSX.*demultiplex": lambda: document([spectrum(precursors=precursor(400, 404) + precursor(600, 604))] * 400),
    "not 1/K0": lambda: document([spectrum(scan=term(1002476, 7.1))] * 400),
    "no MS2": lambda: document([spectrum(1, None)] * 2500, MS1_ONLY),
}


@pytest.mark.parametrize("cause", UNSEARCHABLE)
def test_refusal_comes_before_the_end_of_the_file(tmp_path, monkeypatch, cause):
    monkeypatch.setattr(blocks, "BLOCK_BYTES", 1 << 17)
    with pytest.raises(InputError, match=cause):
        read_run(save(tmp_path, UNSEARCHABLE[cause]()[:-100]))  # to read it all would be to find it cut short


@pytest.mark.parametrize(
    ("scans", "cause"),
    [
        ([], "no MS2"),
        ([spectrum(precursors="")], "no isolation window"),
        (cycles([(400, 400), (425, 425)], 4), "no isolation window with a width"),
        ([spectrum(None)], "no scan start time"),
        ([spectrum(mz=[], intensity=[])], "empty"),
    ],
)
def test_an_unsearchable_run_is_described_without_an_error(tmp_path, scans, cause):
    found = describe_run(save(tmp_path, scans))
    assert not found["searchable"]
    assert cause in found["reason"]
    assert found["ms2_spectra"] == len(scans)


@pytest.mark.parametrize(
    ("name", "content", "kind"),
    [
        ("a.wiff", b"\xd0\xcf\x11\xe0", "Sciex"),
        ("a.d/analysis.baf", b"", "Bruker"),
        ("a.d/AcqData", b"", "Agilent"),
        ("a.raw/_FUNC001.DAT", b"", "Waters"),
        ("a.mgf", b"BEGIN IONS\n", "MGF"),
    ],
)
def test_other_formats_are_refused_with_the_command_to_convert_them(tmp_path, name, content, kind):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    save(tmp_path, content, name)
    path = tmp_path / name.split("/")[0]
    assert is_run(path)
    with pytest.raises(InputError, match=f"{kind}.*msconvert"):
        read_run(path)


def test_runs_are_recognised_by_content(tmp_path):
    assert is_run(save(tmp_path, [spectrum()], "run.tsv"))
    assert not is_run(save(tmp_path, "PrecursorMz\tFileName\n500\t<mzML>\n", "library.mzML"))
    assert not is_run(tmp_path / "absent.mzML")
    assert not is_run(tmp_path)
