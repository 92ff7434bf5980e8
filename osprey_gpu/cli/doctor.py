"""osprey-gpu doctor: what this machine can search with, and the cure for what is broken."""

import argparse
import platform
from collections.abc import Iterator
from typing import Literal, NamedTuple

from osprey_gpu import compiled
from osprey_gpu.backend import cuda_setup
from osprey_gpu.backend.check import check_backend
from osprey_gpu.backend.host import native_backend
from osprey_gpu.backend.select import checked_cuda_backend
from osprey_gpu.errors import OspreyError
from osprey_gpu.version import __version__


class Finding(NamedTuple):
    subject: str
    state: Literal["ok", "absent", "BROKEN"]
    detail: str


def main(argv: list[str]) -> int:
    argparse.ArgumentParser(
        prog="osprey-gpu doctor",
        description="Report the NVIDIA driver, CuPy and the GPUs, check each backend against numpy on a small batch, "
        "and name the cure for what is broken. The exit status is 1 if something is installed but does not work.",
    ).parse_args(argv)
    print(f"osprey-gpu {__version__}, Python {platform.python_version()}, {platform.system()} {platform.machine()}\n")
    findings = []
    for examine in (_cuda, _native, _numpy):
        for finding in examine():
            print(f"{finding.subject:<16}{finding.state:<8}{finding.detail}", flush=True)
            findings.append(finding)
    usable = (each.subject for each in findings if each.subject.endswith(" backend") and each.state == "ok")
    print(f"\nA search will use the {next(usable)}.")
    return int(any(finding.state == "BROKEN" for finding in findings))


def _cuda() -> Iterator[Finding]:
    if driver := cuda_setup.driver_version():
        yield Finding("NVIDIA driver", "ok", f"runs CUDA {cuda_setup.dotted(driver)}")
    else:
        yield Finding("NVIDIA driver", "absent", "only a GPU needs it")
    try:
        yield Finding("CuPy", "ok", cuda_setup.import_cupy().__version__)
        cupy = cuda_setup.load_cupy()
        yield Finding("CUDA runtime", "ok", cuda_setup.dotted(cupy.cuda.runtime.runtimeGetVersion()))
        for number in range(cupy.cuda.runtime.getDeviceCount()):
            yield Finding(f"GPU {number}", "ok", cuda_setup.describe_gpu(cupy, number))
        yield Finding("cuda backend", "ok", f"agrees with numpy on {checked_cuda_backend(1).description}")
    except cuda_setup.NoCupyError:
        yield Finding("CuPy", "absent", f"to use an NVIDIA GPU: {cuda_setup.install_command()}")
        yield Finding("cuda backend", "absent", "needs CuPy")
    except (OspreyError, RuntimeError) as error:
        yield Finding("cuda backend", "BROKEN", str(error))


def _native() -> Iterator[Finding]:
    try:
        backend = native_backend(1)
    except OspreyError as error:
        yield Finding("native backend", "absent", str(error))
        return
    try:
        check_backend(backend)
        yield Finding("native backend", "ok", f"agrees with numpy, using {compiled.instruction_sets()[0]}")
    except OspreyError as error:
        yield Finding("native backend", "BROKEN", str(error))


def _numpy() -> Iterator[Finding]:
    yield Finding("numpy backend", "ok", "the reference for the others")
