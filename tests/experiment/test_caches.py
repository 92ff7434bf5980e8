import errno
import logging
import os
import shutil
import threading
from dataclasses import replace

import numpy as np
import pyarrow.parquet as pq
import pytest

from osprey_gpu.backend.features import COLUMN, FEATURE_NAMES
from osprey_gpu.engine.settings import SearchSettings
from osprey_gpu.errors import InputError, OspreyError
from osprey_gpu.experiment.evidence import Evidence
from osprey_gpu.library.settings import LibrarySettings
from osprey_gpu.workers import scores_file, scoring, worker
from support.experiment import StageLog, blib_content, detections, rows, search

RUNS = ["run01", "run02", "run03"]


def stages(experiment, folder, **settings):
    log = StageLog()
    search(experiment, folder, log, **settings)
    return log.subjects


def copy_runs(experiment, folder):
    folder.mkdir(exist_ok=True)
    return replace(experiment, runs=tuple(folder / shutil.copy(path, folder) for path in experiment.runs))


def join(experiment, folder, **settings):
    scores = tuple(folder.glob("*.scores.parquet"))
    return search(experiment, folder, inputs=(), join_only=True, input_scores=scores, **settings)


def flip_a_byte(path):
    data = bytearray(path.read_bytes())
    data[len(data) // 2] ^= 0xFF
    path.write_bytes(data)


def test_a_rerun_repeats_no_work_and_gives_the_same_blib(experiment, searched, warm):
    assert not {"read", "score", "train", "classify", "reconcile"} & set(stages(experiment, warm))
    assert blib_content(warm) == searched.blib


def test_adding_a_run_scores_only_that_run_and_says_so(experiment, searched, warm, caplog):
    (warm / "run03.scores.parquet").unlink()
    assert "score" not in stages(experiment, warm, inputs=experiment.runs[:2])
    with caplog.at_level(logging.INFO):
        done = stages(experiment, warm)
    assert done["calibrate"] == done["score"] == ["run03"]
    assert "Reusing the scores of 2 of 3 runs; searching run03" in caplog.messages
    assert blib_content(warm) == searched.blib


def test_a_new_threshold_needs_no_new_scores_or_classifier(experiment, warm):
    done = stages(experiment, warm, run_fdr=0.05)
    assert done["reconcile"] == RUNS and not {"score", "train", "classify"} & set(done)


def test_one_run_is_read_once(experiment, tmp_path, monkeypatch):
    monkeypatch.delattr(worker, "read_peaks")
    assert stages(experiment, tmp_path, inputs=experiment.runs[:1])["read"] == ["run01"]


def test_the_next_run_is_read_while_this_one_is_scored(experiment, tmp_path, monkeypatch):
    second_read, read_run, score = threading.Event(), worker.read_run, scoring.search_run
    overlapped = []

    def reading(path, threads, advance):
        if path == experiment.runs[1]:
            second_read.set()
        return read_run(path, threads, advance)

    def searching(*arguments):
        overlapped.append(second_read.wait(30))
        return score(*arguments)

    monkeypatch.setattr(worker, "read_run", reading)
    monkeypatch.setattr(scoring, "search_run", searching)
    search(experiment, tmp_path, inputs=experiment.runs[:2], no_join=True)
    assert overlapped == [True, True]


@pytest.mark.parametrize(
    "change",
    [{"search": SearchSettings(rt_tolerance_factor=4)}, {"library_settings": LibrarySettings(decoy_method="shuffle")}],
)
def test_other_settings_are_scored_again_and_refused_by_a_join(experiment, warm, change):
    with pytest.raises(InputError, match=r"run01\.scores\.parquet: scored with (other search|another library)"):
        join(experiment, warm, **change)
    assert stages(experiment, warm, inputs=experiment.runs[:1], no_join=True, **change)["score"] == ["run01"]


def test_a_replaced_mzml_is_scored_again_but_a_copied_one_is_not(experiment, warm, tmp_path):
    moved = copy_runs(experiment, tmp_path / "moved")
    shutil.copy(moved.runs[0], moved.runs[1])
    assert stages(moved, warm, no_join=True)["score"] == ["run02"]


def test_damaged_caches_are_rebuilt(experiment, searched, warm):
    flip_a_byte(warm / "run01.scores.parquet")
    os.truncate(warm / "run02.scores.parquet", 1000)
    flip_a_byte(warm / "osprey-gpu-cache" / "run03.first-pass.npz")
    (warm / "osprey-gpu-cache" / "run02.second-pass.npz").write_bytes(b"")
    with pytest.raises(InputError, match=r"run01\.scores\.parquet: damaged"):
        join(experiment, warm)
    done = stages(experiment, warm)
    assert (done["score"], done["classify"], done["reconcile"]) == (RUNS[:2], ["run03"], ["run02"])
    assert blib_content(warm) == searched.blib


def test_split_and_join_give_the_same_blib_as_one_command(experiment, searched, tmp_path):
    for run, codec in zip(experiment.runs, ("zstd", "snappy", "zstd"), strict=True):
        assert search(experiment, tmp_path, inputs=(run,), no_join=True, parquet_compression=codec) is None
        metadata = pq.read_metadata(tmp_path / f"{run.stem}.scores.parquet")
        assert metadata.row_group(0).column(0).compression == codec.upper()
    assert not (tmp_path / "results.blib").exists()
    join(experiment, tmp_path)
    assert blib_content(tmp_path) == searched.blib


def test_a_join_without_the_mzml_warns_and_fills_no_gaps(experiment, searched, warm):
    for path in warm.glob("*.scores.parquet"):
        footer = replace(scores_file.read_footer(path), mzml=str(warm / "gone" / "run.mzML"))
        scores_file.write_scores(path, scores_file.read_peaks(path, footer.content_hash), None, footer, "zstd")
    results = join(experiment, warm)
    assert all("out of reach" in run.warnings[0] for run in results.runs)
    assert len(rows(results)) < len(rows(searched.results))
    on_their_own = {row.key for row in rows(searched.results) if row.evidence == Evidence.DETECTED}
    assert on_their_own <= {row.key for row in detections(results)}


def test_a_corrupt_run_is_named_and_the_others_are_kept(experiment, warm, tmp_path):
    for name in RUNS[1:]:
        (warm / f"{name}.scores.parquet").unlink()
    copied = copy_runs(experiment, tmp_path / "data")
    os.truncate(copied.runs[1], copied.runs[1].stat().st_size // 2)
    with pytest.raises(OspreyError, match=r"(?s)run02\.mzML: .* 2 of 3 runs are kept"):
        search(copied, warm)
    shutil.copy(experiment.runs[1], copied.runs[1])
    assert stages(copied, warm)["score"] == ["run02"]


def test_after_ctrl_c_the_same_command_resumes(experiment, searched, warm):
    class Interrupting(StageLog):
        def stage(self, name, subject=""):
            if (name, subject) == ("score", "run03"):
                raise KeyboardInterrupt
            return super().stage(name, subject)

    for name in RUNS[1:]:
        (warm / f"{name}.scores.parquet").unlink()
    with pytest.raises(KeyboardInterrupt):
        search(experiment, warm, Interrupting())
    (warm / ".run03.scores.parquet.0a1b2c3d.tmp").write_bytes(b"what a kill leaves")
    assert stages(experiment, warm)["score"] == ["run03"]
    assert blib_content(warm) == searched.blib
    assert not list(warm.rglob("*.tmp"))


def test_a_full_disk_leaves_earlier_results_and_no_half_written_file(experiment, searched, warm, monkeypatch):
    def fill_disk(*arguments, **options):
        raise OSError(errno.ENOSPC, "No space left on device")

    (warm / "run03.scores.parquet").unlink()
    before = set(warm.rglob("*"))
    monkeypatch.setattr(pq.ParquetWriter, "write_table", fill_disk)
    with pytest.raises(OspreyError, match=r"run03\.scores\.parquet: cannot be written: No space"):
        search(experiment, warm)
    assert set(warm.rglob("*")) == before and blib_content(warm) == searched.blib


def test_scores_go_beside_the_mzml_unless_there_is_a_work_dir(experiment, searched, tmp_path):
    assert {path.suffix for path in experiment.library.parent.iterdir()} == {".mzML", ".tsv"}
    copied = copy_runs(experiment, tmp_path / "data")
    search(copied, tmp_path, inputs=copied.runs[:1], work_dir=None, no_join=True)
    assert {"run01.scores.parquet", "run01.calibration.json"} < {path.name for path in (tmp_path / "data").iterdir()}


@pytest.mark.parametrize("count", [0, 70_000])
def test_a_scores_file_gives_back_its_peaks_exactly(searched, tmp_path, count):
    source = searched.folder / "run01.scores.parquet"
    footer = scores_file.read_footer(source)
    peaks = scores_file.read_peaks(source, footer.content_hash)
    peaks = peaks.take(np.arange(count) % len(peaks))
    scores_file.write_scores(tmp_path / "x", peaks, None, footer, "zstd")
    assert scores_file.read_footer(tmp_path / "x") == footer
    for name, values in vars(scores_file.read_peaks(tmp_path / "x", footer.content_hash)).items():
        np.testing.assert_array_equal(values, getattr(peaks, name), strict=True)


def test_scores_that_lack_a_newer_feature_are_reused_and_it_decides_nothing(experiment, warm):
    """One run's file has its features in another order, and no xcorr."""
    path = warm / "run02.scores.parquet"
    footer = scores_file.read_footer(path)
    peaks = scores_file.read_peaks(path, footer.content_hash)
    names = tuple(name for name in FEATURE_NAMES[::-1] if name != "xcorr")
    older = replace(peaks, features=peaks.features[:, [COLUMN[name] for name in names]])
    scores_file.write_scores(path, older, None, replace(footer, features=names), "zstd")

    peaks.features[:, COLUMN["xcorr"]] = 0
    np.testing.assert_array_equal(scores_file.read_peaks(path, footer.content_hash).features, peaks.features)
    log = StageLog()
    results = search(experiment, warm, log, fdr_method="auto")
    assert "score" not in log.subjects
    assert results.diagnostics.feature_weights["xcorr"] == 0 != results.diagnostics.feature_weights["cwt_score"]
    assert results.runs[1].precursors > 0.9 * results.runs[0].precursors > 0
