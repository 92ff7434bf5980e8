"""What `osprey-gpu benchmark` prints."""

import platform
from collections.abc import Sequence
from pathlib import Path

from osprey_gpu import compiled
from osprey_gpu.backend import cuda_setup
from osprey_gpu.cli import benchmark_agreement as limits
from osprey_gpu.cli.benchmark_agreement import Agreement, Measurement
from osprey_gpu.config import Config
from osprey_gpu.version import __version__

_SHORTEST_FOR_A_RATIO = 0.1  # seconds

Rows = list[list[str]]


def markdown(
    config: Config, is_simulated: bool, measured: Sequence[Measurement], agreement: Agreement | None, no_gpu: str | None
) -> str:
    """`measured` holds the CPU's search, then the GPU's if there was one."""
    setting = [*_machine(config, has_gpu=not no_gpu), ["Data", _data(config, is_simulated)]]
    if agreement is None:
        verdict = f"No GPU was measured, because {no_gpu}"
    elif not any(each.areas for each in measured):
        verdict = "**Neither search detected anything, so the results could not be compared.**"
    else:
        verdict = _verdict(agreement)
    parts = [_table([["osprey-gpu", __version__], *setting], "---"), _table(_figures(measured), "--:"), verdict]
    return "\n\n".join(
        [*parts, "Times are of one search each, with nothing cached but the kernels. Stages can overlap."]
    )


def _machine(config: Config, has_gpu: bool) -> Rows:
    vectors = next(iter(compiled.instruction_sets()), "no compiled kernels")
    rows = [
        ["System", f"{platform.system()} {platform.machine()}, Python {platform.python_version()}"],
        ["CPU", f"{_processor()}, {vectors}, {config.threads} thread{'s' * (config.threads > 1)}"],
    ]
    if has_gpu:
        cupy = cuda_setup.load_cupy()
        runtime, driver = (
            cuda_setup.dotted(each) for each in (cupy.cuda.runtime.runtimeGetVersion(), cuda_setup.driver_version())
        )
        rows.append(["GPU", cuda_setup.describe_gpu(cupy, cupy.cuda.runtime.getDevice())])
        rows.append(["CUDA", f"CuPy {cupy.__version__}, CUDA {runtime}, a driver for CUDA {driver}"])
    return rows


def _processor() -> str:
    """On Linux, `platform` knows only the architecture."""
    info = Path("/proc/cpuinfo")
    lines = info.read_text(encoding="utf-8", errors="replace").splitlines() if info.is_file() else []
    names = (line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    return next(names, platform.processor() or platform.machine())


def _data(config: Config, is_simulated: bool) -> str:
    runs = f"{len(config.inputs)} {'simulated ' * is_simulated}run{'s' * (len(config.inputs) > 1)}"
    searched = (
        f"a library ({_megabytes([config.library])})" if config.library else f"FASTA ({_megabytes(config.fasta)})"
    )
    return f"{runs} ({_megabytes(config.inputs)}) and {searched}"


def _megabytes(paths: Sequence[Path]) -> str:
    files = (file for path in paths for file in (path.rglob("*") if path.is_dir() else [path]))
    return f"{sum(file.stat().st_size for file in files) / 1e6:,.1f} MB"


def _figures(measured: Sequence[Measurement]) -> Rows:
    has_gpu = len(measured) > 1
    stages = dict.fromkeys(stage for each in measured for stage in each.stage_seconds)
    times = {stage: [each.stage_seconds.get(stage, 0.0) for each in measured] for stage in stages}
    times["**whole search**"] = [each.seconds for each in measured]
    counts = {
        "Precursors": [len(each.areas) for each in measured],
        "Protein groups": [each.protein_groups for each in measured],
    }
    rows = [["", f"CPU ({measured[0].backend})", *["GPU", "CPU time / GPU time"] * has_gpu]]
    for title, seconds in times.items():
        ratio = f"{seconds[0] / seconds[-1]:.1f}" if min(seconds) >= _SHORTEST_FOR_A_RATIO else ""
        rows.append([title, *(f"{each:.2f} s" for each in seconds), *[ratio] * has_gpu])
    return rows + [[title, *(f"{each:,}" for each in values), *[""] * has_gpu] for title, values in counts.items()]


def _verdict(agreement: Agreement) -> str:
    opening = "The results agree." if agreement.is_close else "**The results disagree: please report this table.**"
    return (
        f"{opening} The numbers of precursors differ by {agreement.count_difference:.2%} "
        f"(at most {limits.MAX_COUNT_DIFFERENCE:.0%} may). Both searches found {agreement.shared:.1%} of the longer "
        f"list (at least {limits.MIN_SHARED:.0%}), and {agreement.same_area:.1%} of those have areas within "
        f"{limits.AREA_TOLERANCE:.0%} (at least {limits.MIN_SAME_AREA:.0%})."
    )


def _table(rows: Rows, alignment: str) -> str:
    header, *body = (f"| {' | '.join(row)} |" for row in rows)
    return "\n".join([header, "|---|" + f"{alignment}|" * (len(rows[0]) - 1), *body])
