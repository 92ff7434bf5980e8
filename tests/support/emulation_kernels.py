"""The CUDA branch of the kernels' source, built for the CPU with kernels/emulation/ and run on 32 lanes a warp."""

import ctypes
import re
import shutil
import subprocess
import sys
import tempfile
import threading
from functools import cache
from pathlib import Path

import numpy as np

from osprey_gpu import compiled

EMULATION = Path(__file__).resolve().parents[2] / "kernels" / "emulation"
IS_AVAILABLE = sys.platform == "linux" and shutil.which("g++") is not None
FORWARD, BACKWARD = tuple(range(32)), tuple(reversed(range(32)))
SHUFFLED = tuple(np.random.default_rng(0).permutation(32).tolist())
_LOCK = threading.Lock()  # the fibers are global


class KernelFault(AssertionError):
    """What would be undefined behaviour on a GPU."""


class _Fault(ctypes.Structure):
    _fields_ = (("what", ctypes.c_char_p), *((name, ctypes.c_longlong) for name in ("argument", "offset", "code")))


@cache
def _folder():
    return tempfile.TemporaryDirectory(prefix="osprey-emulation-")


def _gxx(*arguments):
    done = subprocess.run(
        ["g++", "-std=c++17", "-fPIC", *arguments], cwd=_folder().name, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr


@cache
def _runtime():
    names = "warp", "memory", "requests"
    _gxx("-O2", "-c", "-fcf-protection=none", "-fvisibility=hidden", *(EMULATION / f"{name}.cpp" for name in names))
    return tuple(f"{name}.o" for name in names)


@cache
def build(source):
    stem = Path(tempfile.mkdtemp(dir=_folder().name)) / "kernels"
    entries = "".join(f"\nENTRY({name})" for name in re.findall(r"^KERNEL (\w+)", source, re.MULTILINE))
    stem.with_suffix(".cpp").write_text(source + entries, encoding="utf-8")
    hooks = "-fsanitize=thread", "--param=tsan-instrument-func-entry-exit=0"
    _gxx(
        "-O1", "-g1", *hooks, "-fno-exceptions", "-include", EMULATION / "device.h", "-c", f"{stem}.cpp", f"-o{stem}.o"
    )
    _gxx("-shared", f"{stem}.o", *_runtime(), "-ldl", f"-o{stem}.so")
    return ctypes.CDLL(f"{stem}.so")


class Lanes:
    """Runs kernels on the fibers. Memory that nothing has written holds the byte `poison`: 0xFF is NaN and -1.

    With `count_sectors`, `sectors[kernel][argument]` adds up the sectors read, and the fewest that could have been.
    """

    def __init__(self, order=FORWARD, poison=0xFF, last_block_only=False, count_sectors=False):
        self.order, self.poison, self.last_block_only = order, poison, last_block_only
        self.sectors = {} if count_sectors else None

    def load(self, source, kernel):
        library = build(source)
        signature = library[f"signature_{kernel}"]
        signature.restype = ctypes.c_char_p
        return lambda *launch: self._run(library, source, kernel, signature().decode(), *launch)

    def _run(self, library, source, kernel, signature, blocks, threads, arguments):
        """Arrays come as bytes."""
        given = "".join("p" if value.ndim else {"float32": "f", "int32": "i"}[value.dtype.name] for value in arguments)
        if given != re.sub("[rw]", "p", signature) or threads % 32:
            raise KernelFault(f"{kernel} takes {signature} in whole warps, but got {given} in {threads} threads")
        values = [np.array(value.ctypes.data, np.uintp) if value.ndim else np.array(value) for value in arguments]
        addresses = np.array([value.ctypes.data for value in values], np.uintp)
        regions = np.zeros((len(arguments), 3), np.uintp)
        for region, value, letter in zip(regions, arguments, signature, strict=True):
            if value.ndim:
                region[:] = value.ctypes.data, value.nbytes, letter == "w"
        fault, order = _Fault(), np.array(self.order, np.intc)
        with _LOCK:
            counts = None if self.sectors is None else self.sectors.setdefault(kernel, np.zeros((len(values), 2), "i8"))
            library.count_sectors_into(None if counts is None else counts.ctypes)
            library.launch(
                *(library[f"invoke_{kernel}"], addresses.ctypes, regions.ctypes, len(regions)),
                *(blocks - 1 if self.last_block_only else 0, blocks, threads // 32),
                *(order.ctypes, self.poison, ctypes.byref(fault)),
            )
        if fault.what:
            raise KernelFault(_describe(fault, library, source, kernel))


def _describe(fault, library, source, kernel):
    names = re.findall(r"(\w+)(?:,|$)", re.search(rf"KERNEL {kernel}\((.*?)\)", source, re.DOTALL)[1])
    place = "" if fault.argument == -2 else f" at byte {fault.offset} of {[*names, 'shared memory'][fault.argument]}"
    trace = subprocess.run(["addr2line", "-ie", library._name, hex(fault.code)], capture_output=True, text=True).stdout
    lines = dict(enumerate(source.splitlines(), start=1))
    code = "".join(f"\n  {lines.get(int(line), '').strip()}" for line in re.findall(r"kernels\.cpp:(\d+)", trace))
    return f"{kernel}: {fault.what.decode()}{place}{code}"


class NativeSpeed:
    """Runs the native kernels in place of the lanes: for counting what the backend asks of a GPU in a large search."""

    poison = None

    def load(self, source, kernel):
        function = compiled.library()[kernel]
        return lambda blocks, threads, arguments: function(
            *(value.ctypes if value.ndim else np.ctypeslib.as_ctypes(np.array(value)) for value in arguments)
        )
