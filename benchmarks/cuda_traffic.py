"""Count what the CUDA backend asks of a GPU for one run, with no GPU; and each kernel's registers and shared memory.

    python benchmarks/cuda_traffic.py [run.mzML library.tsv] [--gpu-gib N] [--lanes] [--architectures 75 120]

The backend's own code calibrates and scores the run on the tests' stand-in for CuPy. The native kernels do the
arithmetic, unless --lanes asks for the 32-lane emulation, which is far slower. Coalescing is counted on that
emulation, with the batch of the start-up check. Nothing is timed.
"""

import argparse
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

from osprey_gpu.backend.cuda import CudaBackend
from osprey_gpu.backend.sample import sample_batch
from osprey_gpu.backend.stages import score_assays
from osprey_gpu.engine.run_search import RunSearch
from osprey_gpu.engine.settings import SearchSettings
from osprey_gpu.kernels.layout import KERNELS, SOURCE
from osprey_gpu.library.load import load_library
from osprey_gpu.library.settings import LibrarySettings
from osprey_gpu.spectra.reader import read_run
from support.emulation import Gpu
from support.emulation_kernels import Lanes, NativeSpeed
from support.emulation_nvrtc import compile_for, usage

THREADS = 2


def totals(gpu: Gpu) -> dict[str, float]:
    return {
        "batches": gpu.launches["extract_xics"],
        "launches": gpu.launches.total(),
        "synchronisations": gpu.counts["synchronisations"],
        "copies to the GPU": gpu.counts["copies_in"] + len(gpu.uploads),
        "copies from it": gpu.counts["copies_out"],
        "MB to the GPU": (gpu.counts["bytes_in"] + sum(gpu.uploads)) / 1e6,
        "MB from it": gpu.counts["bytes_out"] / 1e6,
    }


def print_traffic(mzml: Path, library_path: Path, gpu: Gpu) -> None:
    sys.modules["cupy"] = gpu.module()
    library = load_library(library_path, LibrarySettings(), THREADS)
    search = RunSearch(read_run(mzml, THREADS), library, SearchSettings(), CudaBackend(THREADS))
    uploaded = totals(gpu)
    calibration = search.calibrate()
    calibrated = totals(gpu)
    peaks = search.score(calibration)
    print(f"{mzml.name}: {len(library):,} targets and decoys, {len(peaks):,} candidate peaks")
    print(f"{'':<20}{'upload':>12}{'calibration':>12}{'search':>12}{'all':>12}")
    for name, total in totals(gpu).items():
        steps = uploaded[name], calibrated[name] - uploaded[name], total - calibrated[name], total
        print(f"{name:<20}" + "".join(f"{value:>12,.0f}" for value in steps))
    print(f"Most device memory in use: {gpu.peak / 1e6:,.0f} MB of {gpu.memory_bytes / 1e6:,.0f}\n")


def print_coalescing() -> None:
    lanes, batch = Lanes(count_sectors=True), sample_batch()
    sys.modules["cupy"] = Gpu(lanes, 1 << 30).module()
    backend = CudaBackend(THREADS)
    resident = {name: backend.upload(array) for name, array in batch.resident.items()}
    score_assays(backend.open_queue(), resident, batch.assays, batch.detection)
    print(f"{'32-byte sectors read':<22}{'a precursor':>12}{'times the fewest':>18}  most of the excess is in")
    for kernel, counts in lanes.sectors.items():
        (read, fewest), worst = counts.sum(axis=0), KERNELS[kernel][(counts[:, 0] - counts[:, 1]).argmax()].name
        print(f"{kernel:<22}{read / len(batch.assays):>12,.0f}{read / fewest:>18.2f}  {worst}")
    print()


def print_resources(architectures: list[int]) -> None:
    reports = [usage(compile_for(SOURCE, architecture)) for architecture in architectures]
    heads = "".join(f"{f'sm_{architecture}':>8}" for architecture in architectures)
    print(f"{'registers a thread':<22}{heads}{'shared bytes a block':>22}{'spilled bytes':>15}")
    for kernel in KERNELS:
        own = [report[kernel] for report in reports]
        registers = "".join(f"{each.registers:>8}" for each in own)
        shared, spilled = max(each.shared_bytes for each in own), max(each.spilled_bytes for each in own)
        print(f"{kernel:<22}{registers}{shared:>22,}{spilled:>15}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("files", nargs="*", type=Path, help="a run and a library")
    parser.add_argument("--gpu-gib", type=float, default=8, help="free memory of the emulated GPU (default 8)")
    parser.add_argument("--lanes", action="store_true", help="run the kernels' CUDA branch: for small runs only")
    parser.add_argument("--architectures", nargs="*", type=int, default=[75, 120], help="to compile for")
    args = parser.parse_args()
    if len(args.files) not in (0, 2):
        parser.error("give a run and a library, or neither")
    if args.files:
        print_traffic(*args.files, Gpu(Lanes() if args.lanes else NativeSpeed(), int(args.gpu_gib * 2**30)))
    print_coalescing()
    if args.architectures:
        print_resources(args.architectures)


if __name__ == "__main__":
    main()
