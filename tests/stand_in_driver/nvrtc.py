"""Compiling the kernels for a GPU that is not there, with the NVRTC library from PyPI."""

import ctypes
import re
import sys
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from osprey_gpu.backend.cuda import COMPILER_OPTIONS

ARCHITECTURES = (75, 80, 86, 89, 90, 100, 120)


@dataclass(frozen=True)
class Usage:
    registers: int  # per thread
    shared_bytes: int  # per block
    stack_bytes: int
    spilled_bytes: int


@cache
def nvrtc():
    """The library, or None if it is not installed."""
    patterns = "nvidia/*/lib/libnvrtc.so.*", "nvidia/*/bin/**/nvrtc64_*_0.dll"
    found = next((path for folder in sys.path for pattern in patterns for path in Path(folder).glob(pattern)), None)
    if found is None:
        return None
    for builtins in found.parent.glob("*nvrtc-builtins[.6][s4]*"):  # NVRTC looks for it by name only
        ctypes.CDLL(str(builtins))
    return ctypes.CDLL(str(found))


def compile_for(source, architecture):
    """The compiler's log, with ptxas's report. Raises ValueError with the log if the source does not compile."""
    library, program, size = nvrtc(), ctypes.c_void_p(), ctypes.c_size_t()
    options = [*COMPILER_OPTIONS, "-ftz=true", f"-arch=sm_{architecture}", "--ptxas-options=-v"]  # CuPy adds -ftz
    library.nvrtcCreateProgram(ctypes.byref(program), source.encode(), b"kernels.cu", 0, None, None)
    encoded = (ctypes.c_char_p * len(options))(*map(str.encode, options))
    status = library.nvrtcCompileProgram(program, len(options), encoded)
    library.nvrtcGetProgramLogSize(program, ctypes.byref(size))
    log = ctypes.create_string_buffer(size.value)
    library.nvrtcGetProgramLog(program, log)
    library.nvrtcDestroyProgram(ctypes.byref(program))
    if status:
        raise ValueError(log.value.decode())
    return log.value.decode()


def usage(log):
    """What each kernel takes, by ptxas's report."""

    def total(pattern, text):
        return sum(map(int, re.findall(rf"(\d+) {pattern}", text)))

    _, *parts = re.split(r"Compiling entry function '(\w+)'", log)
    patterns = "registers", "bytes smem", "bytes stack frame", "bytes spill"
    return {
        kernel: Usage(*(total(pattern, text) for pattern in patterns))
        for kernel, text in zip(parts[::2], parts[1::2], strict=True)
    }
