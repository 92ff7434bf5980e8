"""What ion mobility is worth: runs an osprey-gpu command on runs that are stripped of it.

    osprey-gpu -i run.d -l library.tsv -o with.blib --work-dir with
    python benchmarks/mobility.py -i run.d -l library.tsv -o blind.blib --work-dir blind

The peaks are the same in both, centroided in m/z and mobility. Give each its own --work-dir, or scores are reused.
"""

import sys
from dataclasses import replace
from pathlib import Path
from unittest.mock import patch

from osprey_gpu.cli import main
from osprey_gpu.progress import Advance
from osprey_gpu.spectra.reader import read_run
from osprey_gpu.spectra.run import Run, Windows


def read_blind(path: Path, threads: int, advance: Advance) -> Run:
    run = read_run(path, threads, advance)
    windows = Windows(run.windows.ms_level, run.windows.low_mz, run.windows.high_mz, run.windows.faims_volts)
    return replace(run, windows=windows, mobility=None, mobility_range=(0.0, 0.0))


if __name__ == "__main__":
    with patch("osprey_gpu.workers.worker.read_run", read_blind):
        sys.exit(main())
