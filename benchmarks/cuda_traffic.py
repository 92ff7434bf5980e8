"""Count what the CUDA backend asks of a GPU, and how well each kernel fits one, with no GPU. Nothing is timed.

    python benchmarks/cuda_traffic.py [--gpu-gib N] [--lanes] [--architectures 75 120] [-i RUN -l LIBRARY ...]

With the options of a search, that search runs through CuPy on the tests' stand-in driver, and its copies and launches
are counted. The native kernels do the arithmetic, unless --lanes asks for NVRTC's PTX on 32 lanes a warp, which is
some hundred times slower. Lanes, sectors and banks are counted on that search with --lanes, and otherwise on the
start-up check.
"""

import argparse
import ctypes
import sys
import tempfile
from contextlib import nullcontext, redirect_stdout
from pathlib import Path
from unittest import mock

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

import numpy as np

import stand_in_driver
from osprey_gpu.backend.cuda import CudaArray, CudaQueue
from osprey_gpu.backend.host import native_backend
from osprey_gpu.backend.select import checked_cuda_backend
from osprey_gpu.cli import main as run_command
from osprey_gpu.kernels.layout import KERNELS, SOURCE
from stand_in_driver import Gpu
from stand_in_driver.nvrtc import compile_for, usage
from stand_in_driver.ptx import read_entry


def on_host(value):
    """The stand-in's device memory is the host's."""
    if not isinstance(value, CudaArray):
        return value
    return np.frombuffer((ctypes.c_char * value.raw.nbytes).from_address(value.raw.data.ptr), value.dtype)


def native_kernels(gpu: Gpu):
    native, own_waits = native_backend(1).open_queue(), []

    def call(queue, kernel, arguments):
        queue.wait()  # for the copies before it
        own_waits.append(kernel)
        native.call(kernel, [on_host(value) for value in arguments])
        gpu.kernels[kernel].launches += 1

    return mock.patch.object(CudaQueue, "call", call), own_waits


def print_traffic(gpu: Gpu, search: list[str], on_lanes: bool) -> None:
    kernels, own_waits = (nullcontext(), []) if on_lanes else native_kernels(gpu)
    unchecked = mock.patch("osprey_gpu.backend.check.check_backend")
    with tempfile.TemporaryDirectory() as folder, kernels, unchecked, redirect_stdout(sys.stderr):
        if run_command(
            [*search, "--backend", "cuda", "--work-dir", folder, "-o", f"{folder}/results.blib", "--no-html"]
        ):
            sys.exit("the search failed")
    counts = gpu.counts
    figures = {
        "Launches": f"{sum(each.launches for each in gpu.kernels.values()):,}",
        "Waits for a stream": f"{counts.synchronisations - len(own_waits):,}",
        "Copied to the GPU": f"{counts.bytes_in / 1e6:,.1f} MB in {counts.copies_in:,} copies",
        "Copied from it": f"{counts.bytes_out / 1e6:,.1f} MB in {counts.copies_out:,} copies",
        "Bytes back for each byte sent": f"{counts.bytes_out / counts.bytes_in:.3f}",
        "Copied without pinned memory": f"{counts.pageable_bytes / 1e6:,.1f} MB",
        "Most device memory": f"{counts.peak / 1e6:,.0f} MB of {gpu.settings.memory_bytes / 1e6:,.0f}",
        "Most pinned memory": f"{counts.pinned_peak / 1e6:,.0f} MB",
        "Failed allocations": f"{counts.failed_allocations:,}",
    }
    print_table(["The whole search", ""], list(figures.items()))


def print_kernels(gpu: Gpu, architectures: list[int]) -> None:
    reports = [usage(compile_for(SOURCE, architecture)) for architecture in architectures]
    header = ["Kernel", "Launches", "Active lanes", "Sectors / fewest", "Bank passes / fewest", "float64 instructions"]
    header += ["Registers", "Shared bytes", "Local bytes"] * bool(reports)
    rows = []
    for kernel in KERNELS:
        counts, compiled = gpu.kernels[kernel], [report[kernel] for report in reports]
        row = [f"`{kernel}`", counts.launches, ratio(counts.lane_instructions, counts.instructions, digits=1)]
        row += [ratio(counts.sectors, counts.fewest_sectors), ratio(counts.bank_passes, counts.fewest_bank_passes)]
        row.append(sum("f64" in each.types for each in read_entry(gpu.ptx, kernel).instructions))
        if compiled:
            row.append(max(each.registers for each in compiled))
            row.append(f"{max(each.shared_bytes for each in compiled):,}")
            row.append(max(each.spilled_bytes + each.stack_bytes for each in compiled))
        rows.append(row)
    print_table(header, rows)


def ratio(part: int, whole: int, digits: int = 2) -> str:
    return f"{part / whole:.{digits}f}" if whole else ""


def print_table(header: list[str], rows: list) -> None:
    lines = [f"| {' | '.join(map(str, row))} |" for row in (header, *rows)]
    print(lines[0], "|---|" + "--:|" * (len(header) - 1), *lines[1:], "", sep="\n")


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter, allow_abbrev=False
    )
    parser.add_argument("--gpu-gib", type=float, default=3.5, help="free memory (default 3.5, as on a 4 GB card)")
    parser.add_argument("--lanes", action="store_true", help="search with the kernels' PTX: for small runs only")
    parser.add_argument("--architectures", nargs="*", type=int, default=[75, 120], help="to compile for")
    args, search = parser.parse_known_args()
    if reason := stand_in_driver.why_unavailable():
        sys.exit(reason)
    settings = {"memory_bytes": int(args.gpu_gib * 2**30), "pinned_bytes": 1 << 40, "count_requests": True}
    with stand_in_driver.plugged_in(find_races=False, **settings) as gpu:
        if search:
            print_traffic(gpu, search, args.lanes)
    if not (search and args.lanes):
        with stand_in_driver.plugged_in(**settings) as gpu:
            checked_cuda_backend(1)
    print_kernels(gpu, args.architectures)


if __name__ == "__main__":
    main()
