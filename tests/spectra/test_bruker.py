"""Bruker runs written here, whose calibrations have closed forms."""

import logging

import numpy as np
import pytest

from osprey_gpu.errors import InputError
from osprey_gpu.spectra import packing
from osprey_gpu.spectra.bruker import stream
from osprey_gpu.spectra.describe import describe_run
from osprey_gpu.spectra.reader import read_ms1, read_run
from osprey_gpu.spectra.run import MOBILITY_STEPS
from osprey_gpu.spectra.sniff import content_hash, run_name
from support.run_formats import check_survives, mutate, write_bruker
from support.spectra import peaks_of, windows_of

MS1 = [(100, 250_000, 50), (699, 200_000, 7)]
# Outside any window; one species; its m/z at another mobility; the first scan of the second window.
MS2 = [(10, 150_000, 99), (100, 200_000, 10), (104, 200_001, 30), (300, 200_000, 5), (350, 300_000, 8)]
FRAMES = [MS1, MS2, [], MS2]


def test_a_scan_is_one_window_of_one_frame(tmp_path, both_paths):
    run = read_run(write_bruker(tmp_path / "my run #1?.d", FRAMES))
    assert run_name(run.path) == "my run #1?"
    assert windows_of(run) == [(0, 0), (800, 825), (400, 425)] * 2
    np.testing.assert_allclose(60 * run.rt_minutes, [1, 2, 2, 3, 4, 4])
    np.testing.assert_allclose(run.windows.low_mobility[run.window[:3]], [0.701, 1.051, 0.751], rtol=1e-6)
    np.testing.assert_allclose(run.windows.high_mobility[run.window[:3]], [1.4, 1.35, 1.05], rtol=1e-6)
    assert run.peak_count.tolist() == [2, 2, 1, 0, 2, 1]
    # 50 ms of accumulation are scaled to 100.
    assert peaks_of(run, 0) == ([400, 625], [14, 100])
    np.testing.assert_allclose(peaks_of(run, 1), [[400, 400.003], [10, 80]], rtol=2e-7)
    low, high = run.mobility_range
    mobility = low + (high - low) * run.mobility[:5] / MOBILITY_STEPS
    np.testing.assert_allclose(mobility, [0.701, 1.3, 1.1, 1.297, 1.05], atol=0.0015)
    assert run.fragment_mz_range == (400, 900)


def test_the_folder_is_left_as_it_was_and_other_files_do_not_change_its_hash(tmp_path):
    folder = write_bruker(tmp_path / "a.d", FRAMES)
    tables = bytearray((folder / "analysis.tdf").read_bytes())
    tables[18:20] = 2, 2  # write-ahead logging, with which even a reader makes files
    (folder / "analysis.tdf").write_bytes(tables)
    before = content_hash(folder)
    read_run(folder)
    assert sorted(path.name for path in folder.iterdir()) == ["analysis.tdf", "analysis.tdf_bin"]
    (folder / "other.quant").write_text("of another program")
    assert content_hash(folder) == before != content_hash(write_bruker(tmp_path / "b.d", [MS1, MS1]))


def test_one_mz_range_at_two_mobilities_is_two_windows(tmp_path):
    run = read_run(write_bruker(tmp_path / "a.d", FRAMES, "UPDATE DiaFrameMsMsWindows SET IsolationMz = 412.5"))
    assert run.windows.low_mz.tolist() == [0, 400, 400]


def test_dda_gives_its_ms1(tmp_path):
    folder = write_bruker(tmp_path / "a.d", FRAMES, "UPDATE Frames SET MsMsType = 8 WHERE MsMsType = 9")
    assert "DDA" in describe_run(folder)["reason"]
    assert read_ms1(folder).peak_count.tolist() == [2, 0]


def test_a_run_over_the_bound_on_memory_loses_its_weakest_peaks(tmp_path, monkeypatch, caplog):
    random = np.random.default_rng(0)
    heights = random.lognormal(6, 1.5, (20, 200)).astype(int) + 1
    frames = [np.c_[np.full(200, 99), 100_000 + 50 * np.arange(200), own] for own in heights]
    folder = write_bruker(tmp_path / "a.d", frames)
    monkeypatch.setattr(stream, "_BATCH_PEAKS", 300)
    whole = read_run(folder)
    monkeypatch.setattr(packing, "MAX_MOBILITY_PEAKS", 1500)
    with caplog.at_level(logging.WARNING):
        run = read_run(folder, threads=2)
    assert 1200 < len(run.mz) <= 1500
    assert "left out the weakest" in caplog.text
    whole_level, level = (np.repeat(r.windows.ms_level[r.window], r.peak_count) for r in (whole, run))
    weakest = np.array([run.intensity[level == own].min() for own in (1, 2)])
    kept = whole.intensity >= weakest[whole_level - 1]
    np.testing.assert_array_equal(run.peaks, whole.peaks[kept])
    np.testing.assert_array_equal(run.mobility, whole.mobility[kept])
    np.testing.assert_array_equal(run.first_peak, np.append(0, np.cumsum(kept))[whole.first_peak])


REFUSED = {
    "still running": "UPDATE GlobalMetadata SET Value = '0' WHERE Key = 'ClosedProperly'",
    r"compression \(type 3\)": "UPDATE GlobalMetadata SET Value = '3' WHERE Key = 'TimsCompressionType'",
    "m/z calibration has an unknown model": "UPDATE MzCalibration SET ModelType = 3",
    "cubic term": "UPDATE MzCalibration SET C3 = 0.1",
    "mobility calibration has an unknown model": "UPDATE TimsCalibration SET ModelType = 1",
    "impossible m/z": "UPDATE MzCalibration SET C1 = -1",
    "C7 is not a number": "UPDATE TimsCalibration SET C7 = NULL",
    "row of MzCalibration is missing": "UPDATE Frames SET MzCalibration = 2",
    "ddaPASEF": "UPDATE Frames SET MsMsType = 8 WHERE MsMsType = 9",
    "MRM": "UPDATE Frames SET MsMsType = 2",
    "slides": "UPDATE DiaFrameMsMsWindows SET ScanNumEnd = ScanNumBegin + 1",
    "no MS2": "DELETE FROM Frames WHERE MsMsType = 9",
    "no frames": "DELETE FROM Frames",
    "frame has no isolation windows": "DELETE FROM DiaFrameMsMsInfo WHERE Frame = 4",
    "frame 2 .* size does not match": "UPDATE Frames SET NumPeaks = 4 WHERE Id = 2",
    "frame 1 .* header does not match": "UPDATE Frames SET TimsId = 0 WHERE Id = 1",
}


@pytest.mark.parametrize("cause", REFUSED)
def test_a_refusal_names_its_cause(tmp_path, cause):
    with pytest.raises(InputError, match=rf"a\.d: .*{cause}"):
        read_run(write_bruker(tmp_path / "a.d", FRAMES, REFUSED[cause]))


def test_a_run_with_unmerged_writes_is_refused(tmp_path):
    (write_bruker(tmp_path / "a.d", FRAMES) / "analysis.tdf-wal").write_bytes(b"pending")
    with pytest.raises(InputError, match="still running"):
        read_run(tmp_path / "a.d")


@pytest.mark.parametrize("name", ["analysis.tdf", "analysis.tdf_bin"])
def test_a_file_cut_anywhere_or_missing_is_refused(tmp_path, name):
    file = write_bruker(tmp_path / "a.d", FRAMES) / name
    whole = file.read_bytes()
    for end in np.linspace(0, len(whole) - 1, 25).astype(int):
        file.write_bytes(whole[:end])
        with pytest.raises(InputError, match=f"{name} .*(cut short|empty)"):
            read_run(file.parent)
    file.unlink()
    with pytest.raises(InputError, match=f"it has no {name};"):
        read_run(file.parent)


@pytest.mark.filterwarnings("error")
def test_any_word_of_a_frame_may_be_damaged(tmp_path, both_paths):
    random = np.random.default_rng(0)

    def spoil(words):
        if random.random() < 0.5:
            words[random.integers(-12, 3)] = random.choice([0, 1, 2, 5000, 2**31, 2**32 - 1])
        return words

    read = sum(check_survives(write_bruker(tmp_path / "a.d", FRAMES, spoil=spoil)) for _ in range(40))
    assert 0 < read < 40


COLUMNS = {
    "Frames": "Id Time Polarity MsMsType TimsId NumScans NumPeaks MzCalibration T1 TimsCalibration AccumulationTime",
    "DiaFrameMsMsWindows": "WindowGroup ScanNumBegin ScanNumEnd IsolationMz IsolationWidth",
    "DiaFrameMsMsInfo": "Frame WindowGroup",
    "MzCalibration": "Id ModelType DigitizerTimebase T1 dC1 C0 C1 C2 C4",
    "TimsCalibration": "Id C1 C2 C6 C7",
    "GlobalMetadata": "Key Value",
}
VALUES = ["NULL", "0", "-1", "2", "0.5", "1e308", "-1e308", "9e999", str(2**63 - 1), "'text'", "x'ff00'"]


@pytest.mark.filterwarnings("error")
def test_any_cell_of_the_tables_may_be_damaged(tmp_path):
    random, read = np.random.default_rng(0), 0
    cells = [(table, column) for table, columns in COLUMNS.items() for column in columns.split()]
    for table, column in cells:
        for value in random.choice(VALUES, 3, replace=False):
            sql = f"UPDATE {table} SET {column} = {value} WHERE rowid <= {random.integers(1, 3)}"
            read += check_survives(write_bruker(tmp_path / "a.d", FRAMES, sql))
    assert 0 < read < 3 * len(cells)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ["analysis.tdf", "analysis.tdf_bin"])
def test_mutated_bytes_are_read_or_refused(tmp_path, name):
    file, random, read = write_bruker(tmp_path / "a.d", FRAMES) / name, np.random.default_rng(0), 0
    whole = file.read_bytes()
    for _ in range(50):
        file.write_bytes(mutate(whole, random))
        read += check_survives(file.parent)
    assert 0 < read < 50
