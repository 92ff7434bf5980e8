"""Map kernels/ and cpu_fallback/ into the package, and compile kernels/ for the CPU where a compiler exists."""

import platform
import zlib
from pathlib import Path

from setuptools import Extension, find_packages, setup
from setuptools.command.build_ext import build_ext

# Instruction set: (flags of GCC and Clang, flags of MSVC). One library each; backend/native.py picks at run time.
INSTRUCTION_SETS = {"baseline": ([], [])}
if platform.machine().lower() in ("x86_64", "amd64"):
    INSTRUCTION_SETS["avx2"] = (["-mavx2", "-mfma"], ["/arch:AVX2"])
    INSTRUCTION_SETS["avx512"] = (["-mavx512f", "-mavx512vl", "-mavx512dq", "-mavx512bw", "-mfma"], ["/arch:AVX512"])

# Not -ffast-math: with it, loading the library could turn off denormals for the whole process.
GCC_FLAGS = ["-std=c++17", "-O3", "-g0", "-fno-wrapv", "-fvisibility=hidden", "-fno-math-errno", "-fno-trapping-math"]
GCC_FLAGS += ["-fno-signed-zeros", "-ffinite-math-only", "-fassociative-math"]
# GCC would unroll the short loops before it vectorises them. Clang ignores this.
GCC_FLAGS += ["--param=max-completely-peel-times=4"]
MSVC_FLAGS = ["/std:c++17", "/O2", "/fp:fast"]

# Lets compiled.py notice a library that is older than the kernels beside it.
KERNELS_CRC = zlib.crc32(b"".join(path.read_bytes() for path in sorted(Path("kernels").glob("*.cu*"))))


class BuildKernels(build_ext):
    """Builds plain shared libraries, which ctypes loads: they hold no Python code."""

    def build_extensions(self) -> None:
        self.parallel = None  # the libraries share their sources, and so the names of their object files
        super().build_extensions()

    def build_extension(self, ext: Extension) -> None:
        gcc, msvc = INSTRUCTION_SETS[ext.name.rpartition("_")[2]]
        ext.extra_compile_args = MSVC_FLAGS + msvc if self.compiler.compiler_type == "msvc" else GCC_FLAGS + gcc
        super().build_extension(ext)

    def get_export_symbols(self, ext: Extension) -> list[str]:
        return []


setup(
    packages=[*find_packages(include=["osprey_gpu*"]), "osprey_gpu.kernels", "osprey_gpu.cpu_fallback"],
    package_dir={
        "osprey_gpu": "osprey_gpu",
        "osprey_gpu.kernels": "kernels",
        "osprey_gpu.cpu_fallback": "cpu_fallback",
    },
    package_data={
        "osprey_gpu": ["py.typed"],
        "osprey_gpu.predict": ["weights.npz"],
        "osprey_gpu.engine": ["start_weights.json"],
        "osprey_gpu.kernels": ["*.cu", "*.cuh", "host/stages.cpp"],
    },
    include_package_data=False,
    ext_modules=[
        Extension(
            f"osprey_gpu.kernels.native_{name}",
            sources=sorted(path.as_posix() for path in Path("kernels/host").glob("*.cpp")),
            depends=sorted(path.as_posix() for glob in ("*.cu*", "host/*.h") for path in Path("kernels").glob(glob)),
            define_macros=[("KERNELS_CRC", f"{KERNELS_CRC}u")],
            language="c++",
            optional=True,
            py_limited_api=True,
        )
        for name in INSTRUCTION_SETS
    ],
    cmdclass={"build_ext": BuildKernels},
    options={"bdist_wheel": {"py_limited_api": "cp311"}},
)
