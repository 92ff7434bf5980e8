"""Peaks read a second and bytes held a peak, for runs of any format.

    python benchmarks/run_readers.py RUN [RUN ...] [--threads N] [--repeats N]
    python benchmarks/run_readers.py RUN.d --project

Peaks are counted as the file has them, before centroiding. Each reading has a process of its own, and imports are not
timed. --project reads and indexes copies of a .d that repeat its frames to two sizes, and extends the line through
their peak memory to 2 billion raw peaks, or to the most peaks that the reader keeps if that comes first.
"""

import argparse
import importlib
import os
import shutil
import sqlite3
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import closing
from multiprocessing import get_context
from pathlib import Path
from statistics import median
from typing import NamedTuple

from measuring import own_peak_mb

PROJECTED_RAW_PEAKS = 2_000_000_000
LAZY_IMPORTS = {".raw": "openreadout", ".mzmlb": "h5py"}


class Reading(NamedTuple):
    seconds: float
    cpu_seconds: float
    peak_mb: float
    held_bytes: float
    kept_peaks: float


def read(path: Path, threads: int, index: bool) -> Reading:
    from osprey_gpu.backend.host import cpu_backend
    from osprey_gpu.engine.index import index_peaks
    from osprey_gpu.spectra.reader import read_run

    importlib.import_module(LAZY_IMPORTS.get(path.suffix.lower(), "numpy"))
    wall, cpu = time.perf_counter(), time.process_time()
    run = read_run(path, threads)
    wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    if index:
        index_peaks(run, cpu_backend(threads), consume=True)
    held = sum(getattr(value, "nbytes", 0) for value in vars(run).values())
    return Reading(wall, cpu, own_peak_mb(), held, len(run.peaks))


def describe(path: Path) -> tuple[str, int]:
    from osprey_gpu.spectra.describe import describe_run

    found = describe_run(path)
    return found["format"], found["peaks"]


def fresh_processes() -> ProcessPoolExecutor:
    return ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1)


def compare(paths: list[Path], threads: int, repeats: int) -> None:
    print("| run | format | peaks | kept | M peaks/s | M peaks/CPU s | bytes held a peak | a kept peak | peak MB |")
    print("|---|---|--:|--:|--:|--:|--:|--:|--:|")
    for path in paths:
        with fresh_processes() as pool:
            kind, peaks = pool.submit(describe, path).result()
            rows = [pool.submit(read, path, threads, False).result() for _ in range(repeats)]
        usual = Reading(*map(median, zip(*rows, strict=True)))
        speeds = f"{peaks / usual.seconds / 1e6:.1f} | {peaks / usual.cpu_seconds / 1e6:.1f}"
        sizes = f"{usual.held_bytes / peaks:.1f} | {usual.held_bytes / usual.kept_peaks:.1f} | {usual.peak_mb:,.0f}"
        print(f"| {path.name} | {kind} | {peaks:,} | {usual.kept_peaks:,.0f} | {speeds} | {sizes} |", flush=True)


def repeated(source: Path, folder: Path, raw_peaks: float) -> int:
    """Write a run of about this many raw peaks that goes through the source's frames again and again."""
    folder.mkdir()
    shutil.copyfile(source / "analysis.tdf", folder / "analysis.tdf")
    blocks = (source / "analysis.tdf_bin").stat().st_size
    with closing(sqlite3.connect(folder / "analysis.tdf")) as db, db, (folder / "analysis.tdf_bin").open("wb") as out:
        frames, seconds, peaks = db.execute("SELECT max(Id), max(Time) + 0.1, sum(NumPeaks) FROM Frames").fetchone()
        db.execute("CREATE TEMP TABLE more AS SELECT * FROM Frames")
        for copy in range(int(raw_peaks // peaks) + 1):
            with (source / "analysis.tdf_bin").open("rb") as original:
                shutil.copyfileobj(original, out)
            if copy:
                db.execute(
                    "UPDATE more SET Id = Id + ?, Time = Time + ?, TimsId = TimsId + ?", [frames, seconds, blocks]
                )
                db.execute("INSERT INTO Frames SELECT * FROM more")
                groups = "SELECT Frame + ?, WindowGroup FROM DiaFrameMsMsInfo WHERE Frame <= ?"
                db.execute(f"INSERT INTO DiaFrameMsMsInfo {groups}", [copy * frames, frames])
        so_far = "SELECT Id, sum(NumPeaks) OVER (ORDER BY Id) AS total FROM Frames"
        db.execute(f"DELETE FROM Frames WHERE Id IN (SELECT Id FROM ({so_far}) WHERE total > ?)", [raw_peaks])
        return int(db.execute("SELECT sum(NumPeaks) FROM Frames").fetchone()[0])


def project(path: Path, threads: int, sizes: list[float]) -> None:
    measured = []
    for size in sizes:
        with tempfile.TemporaryDirectory() as scratch, fresh_processes() as pool:
            raw = repeated(path, Path(scratch) / "run.d", size)
            reading = pool.submit(read, Path(scratch) / "run.d", threads, True).result()
        measured.append((raw, reading))
        print(
            f"{raw:,} raw peaks, {reading.kept_peaks:,} kept: {reading.peak_mb:,.0f} MB, read and indexed", flush=True
        )
    from osprey_gpu.spectra.packing import MAX_MOBILITY_PEAKS

    (_, small), (raw, large) = measured
    mb_per_kept = (large.peak_mb - small.peak_mb) / (large.kept_peaks - small.kept_peaks)
    unbounded = PROJECTED_RAW_PEAKS * large.kept_peaks / raw
    kept = min(unbounded, MAX_MOBILITY_PEAKS)
    gigabytes = (large.peak_mb + mb_per_kept * (kept - large.kept_peaks)) / 1000
    print(f"{1e6 * mb_per_kept:.1f} bytes a kept peak")
    print(f"{PROJECTED_RAW_PEAKS:,} raw peaks: {unbounded:,.0f} centroids, {kept:,.0f} kept, {gigabytes:.1f} GB")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("paths", type=Path, nargs="+", help="DIA runs")
    parser.add_argument("--threads", type=int, default=os.cpu_count() or 1)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--project", action="store_true", help="the memory of a .d of 2 billion raw peaks")
    parser.add_argument("--sizes", type=float, nargs=2, default=[50e6, 200e6], help="raw peaks, for --project")
    arguments = parser.parse_args()
    if arguments.project:
        project(arguments.paths[0], arguments.threads, arguments.sizes)
    else:
        compare(arguments.paths, arguments.threads, arguments.repeats)


if __name__ == "__main__":
    main()
