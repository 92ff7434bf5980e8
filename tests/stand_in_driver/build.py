"""Compiling the stand-in and the translated kernels. Each is kept under build/, named by a hash of its source."""

import ctypes
import hashlib
import os
import subprocess
import sys
from pathlib import Path

FOLDER = Path(__file__).parent
CACHE = FOLDER.parents[1] / "build" / "stand_in_driver"
_COMMON = "-std=c++17", "-shared", "-fPIC", "-w", f"-I{FOLDER}"


def cuda_headers():
    """The folder with cuda.h from the package nvidia-cuda-runtime-cu12, or None."""
    folders = (Path(folder, "nvidia", "cuda_runtime", "include") for folder in sys.path)
    return next((folder for folder in folders if (folder / "cuda.h").is_file()), None)


def load_driver():
    """Once it is loaded, asking for libcuda.so.1 by name gives this library."""
    source = "\n".join(path.read_text(encoding="utf-8") for path in sorted(FOLDER.glob("*.cpp")))
    library = _compiled(source, "-O2", "-fno-semantic-interposition", f"-I{cuda_headers()}", "-Wl,-soname,libcuda.so.1")
    return ctypes.CDLL(str(library))


def load_kernel(source):
    """Unoptimised: in a test, optimising would take longer than it saves."""
    return ctypes.CDLL(str(_compiled(source, "-O0", "-ffp-contract=off")))


def _compiled(source, *options):
    headers = [path.read_text(encoding="utf-8") for path in sorted(FOLDER.glob("*.h"))]
    library = CACHE / f"{hashlib.sha256(repr((source, headers, options)).encode()).hexdigest()[:24]}.so"
    if not library.is_file():
        CACHE.mkdir(parents=True, exist_ok=True)
        unfinished = library.with_suffix(f".{os.getpid()}")
        command = ["g++", *_COMMON, "-x", "c++", "-", *options, "-o", unfinished]
        done = subprocess.run(command, input=source, capture_output=True, text=True)
        if done.returncode:
            raise RuntimeError(f"g++ failed: {done.stderr[:2000]}")
        unfinished.replace(library)
    return library
