"""How much of a search is in kernels, which the CUDA backend runs on the device, stage by stage.

    python benchmarks/device_share.py OUT run.mzML --fasta proteins.fasta

The search runs on the native backend with one thread, and times are CPU seconds of the whole process. The rest of the
time bounds what any GPU can gain. It is a bound, not a measurement of a GPU.
"""

import argparse
import os
import shutil
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from unittest.mock import patch

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from osprey_gpu.backend.host import HostQueue
from osprey_gpu.configure.build import build_config
from osprey_gpu.pipeline import run_pipeline
from osprey_gpu.progress import Advance, Progress


class Timed(Progress):
    def __init__(self) -> None:
        super().__init__()
        self.current = ""
        self.total: Counter[str] = Counter()
        self.in_kernels: Counter[str] = Counter()
        self.by_kernel: Counter[str] = Counter()

    @contextmanager
    def stage(self, name: str, subject: str = "") -> Iterator[Advance]:
        self.current, start = name, time.process_time()
        with super().stage(name, subject) as advance:
            yield advance
        self.total[name] += time.process_time() - start


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("out", type=Path, help="for the results; its folder `work` is emptied first")
    parser.add_argument("runs", type=Path, nargs="+")
    parser.add_argument("--fasta", type=Path)
    parser.add_argument("-l", "--library", type=Path)
    args = parser.parse_args()
    shutil.rmtree(args.out / "work", ignore_errors=True)
    files = {"inputs": args.runs, "fasta": args.fasta, "library": args.library, "output": args.out / "results.blib"}
    config = build_config(files | {"work_dir": args.out / "work", "threads": 1, "backend": "native"})
    timed, call = Timed(), HostQueue.call

    def timed_call(queue: HostQueue, kernel: str, *arguments: Any) -> None:
        start = time.thread_time()
        call(queue, kernel, *arguments)
        spent = time.thread_time() - start
        timed.in_kernels[timed.current] += spent
        timed.by_kernel[kernel] += spent

    with patch.object(HostQueue, "call", timed_call):
        run_pipeline(config, timed)
    whole, in_kernels = time.process_time(), timed.in_kernels.total()
    timed.total["start-up, and between stages"] = whole - timed.total.total()
    print("| stage | CPU seconds | in kernels |\n|---|--:|--:|")
    for name, seconds in timed.total.items():
        print(f"| {name} | {seconds:.1f} | {timed.in_kernels[name]:.1f} |")
    print(f"| whole search | {whole:.1f} | {in_kernels:.1f} |\n")
    print(", ".join(f"{kernel} {seconds:.1f}" for kernel, seconds in timed.by_kernel.most_common()))
    print(f"In kernels: {in_kernels / whole:.0%}. Bound on a GPU's gain: {whole / (whole - in_kernels):.1f} times.")


if __name__ == "__main__":
    main()
