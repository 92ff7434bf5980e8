"""Choosing a backend, and what the user is told when one cannot work."""

import logging
import subprocess
import sys

import pytest

from osprey_gpu import compiled
from osprey_gpu.backend.cuda_setup import install_command
from osprey_gpu.backend.select import select_backend
from osprey_gpu.cli import main
from osprey_gpu.errors import OspreyError

ON_CPU = "native" if compiled.instruction_sets() else "numpy"

CUDA_12 = r'pip install "cupy-cuda12x>=14" "cuda-toolkit\[cudart,nvrtc\]==12\.\*"'


def lose_nvrtc(gpu, monkeypatch):
    def fail(*arguments, **options):
        raise RuntimeError("Failure finding libnvrtc.so.12")

    monkeypatch.setattr(gpu.cupy, "RawModule", fail)


def lose_cache_folder(gpu, monkeypatch):
    """After CuPy's import, which makes it."""
    folder = f"{__file__}/cache"
    monkeypatch.setenv("CUPY_CACHE_DIR", folder)
    monkeypatch.setattr(gpu.cupy.cuda.compiler._kernel_cache_backend, "_cache_dir", folder)
    monkeypatch.setattr("osprey_gpu.backend.cuda.SOURCE", "// not yet compiled")


def miscompile(gpu, monkeypatch):
    gpu.idle_kernels.add("polish_fragments")


def limit_in_gigabytes(gpu, monkeypatch):
    monkeypatch.setenv("CUPY_GPU_MEMORY_LIMIT", "4GB")


def install_second_cupy(gpu, monkeypatch):
    monkeypatch.setattr("importlib.metadata.distributions", lambda name: [name])


BROKEN = {
    "no driver": ({"driver_version": 0}, "no NVIDIA driver; install one"),
    "old driver": (
        {"driver_version": 12040, "runtime_version": 13000},
        rf"runs CUDA 12.4, but CuPy needs CUDA 13.0.*580.*{CUDA_12}",
    ),
    "ancient driver": ({"driver_version": 11080}, "runs CUDA 11.8, but CuPy needs CUDA 12.9; update the driver to 525"),
    "old GPU": (
        {"driver_version": 13000, "runtime_version": 13000, "capability": 70},
        rf"CUDA 13 does not support this GPU \(sm_70\).*{CUDA_12}",
    ),
    "no device": ({"devices": 0}, "no GPU.*CUDA_VISIBLE_DEVICES"),
    "full device": ({"memory_bytes": 1000}, "no free memory"),
    "no NVRTC": (lose_nvrtc, f"libnvrtc.*{CUDA_12}"),
    "no cache": (lose_cache_folder, r"cache \(Not a directory\); set CUPY_CACHE_DIR to a writable folder$"),
    "bad limit": (limit_in_gigabytes, "CUPY_GPU_MEMORY_LIMIT is '4GB'; give bytes"),
    "two CuPys": (install_second_cupy, "two CuPys are installed; run: pip uninstall cupy-cuda12x cupy-cuda13x"),
    "wrong results": (miscompile, "disagrees with numpy.*polish_fragments: median_polish"),
}


@pytest.fixture(autouse=True)
def _log(caplog):
    caplog.set_level(logging.INFO)


@pytest.fixture
def no_cupy(monkeypatch):
    monkeypatch.setitem(sys.modules, "cupy", None)
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES", raising=False)


@pytest.fixture
def no_compiler(monkeypatch):
    monkeypatch.setattr(compiled, "instruction_sets", tuple)


def warnings(caplog):
    return " ".join(record.getMessage() for record in caplog.records if record.levelno == logging.WARNING)


def test_auto_takes_a_gpu_that_passes_the_check(cuda, caplog):
    assert select_backend("auto").name == "cuda"
    assert "agrees with numpy" in caplog.text and not warnings(caplog)


def test_a_driver_of_an_earlier_minor_version_will_do(stand_in):
    stand_in(driver_version=12020, runtime_version=12090, find_races=False)
    assert select_backend("cuda").name == "cuda"


@pytest.mark.parametrize(("driver", "capability", "major"), [(13000, 75, 13), (13000, 70, 12), (12080, 90, 12)])
def test_cuda_13_is_advised_only_where_driver_and_gpu_can_use_it(stand_in, driver, capability, major):
    stand_in(driver_version=driver, capability=capability)
    assert f"cupy-cuda{major}x" in install_command()


def test_auto_leaves_hidden_gpus_alone_without_alarm(stand_in, monkeypatch, caplog):
    gpu = stand_in()
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")
    assert select_backend("auto").name == ON_CPU
    assert "GPU" not in warnings(caplog) and gpu.counts.allocations == 0


def test_a_cache_folder_that_stops_cupys_import_gets_its_own_cure(stand_in, monkeypatch):
    monkeypatch.setenv("CUPY_CACHE_DIR", f"{__file__}/cache")
    script = "from osprey_gpu.cli import main; main(['doctor'])"
    report = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout
    assert "set CUPY_CACHE_DIR to a writable folder" in report and "uninstall" not in report


@pytest.mark.usefixtures("no_cupy")
def test_without_cupy_auto_says_so_without_alarm_and_cuda_names_the_extra(caplog):
    assert select_backend("auto").name == ON_CPU
    assert "GPU" not in warnings(caplog)
    assert ON_CPU == "numpy" or "CuPy is not installed" in caplog.text
    with pytest.raises(OspreyError, match=r'CuPy is not installed; run: pip install "cupy-cuda1[23]x'):
        select_backend("cuda")


@pytest.mark.parametrize("fault", BROKEN)
def test_a_broken_gpu_fails_if_demanded_and_is_left_visibly_if_not(stand_in, monkeypatch, caplog, capsys, fault):
    breakage, message = BROKEN[fault]
    if callable(breakage):
        breakage(stand_in(find_races=False), monkeypatch)
    else:
        stand_in(**breakage)
    with pytest.raises(OspreyError, match=message) as error:
        select_backend("cuda")
    cause = str(error.value).removeprefix("the cuda backend cannot be used: ")
    assert select_backend("auto").name == ON_CPU
    assert cause in warnings(caplog)
    assert main(["doctor"]) == 1
    report = capsys.readouterr().out
    assert f"BROKEN  {cause}" in report and f"will use the {ON_CPU} backend" in report


def test_a_cupy_that_cannot_be_imported_is_not_taken_for_an_absent_one(tmp_path, monkeypatch):
    (tmp_path / "cupy.py").write_text("import a_library_that_is_missing\n")
    monkeypatch.delitem(sys.modules, "cupy", raising=False)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr("osprey_gpu.backend.cuda_setup.driver_version", lambda: 12090)
    with pytest.raises(OspreyError, match=r"cannot be imported.*a_library_that_is_missing.*pip install"):
        select_backend("cuda")


@pytest.mark.usefixtures("no_cupy", "no_compiler")
def test_without_a_compiler_the_search_says_that_it_uses_numpy(caplog):
    assert select_backend("auto").name == "numpy"
    assert "using numpy" in warnings(caplog) and "install a C++17 compiler" in warnings(caplog)
    with pytest.raises(OspreyError, match=r"native backend cannot be used.*install a C\+\+17 compiler"):
        select_backend("native")


def test_an_unknown_backend_lists_the_known():
    with pytest.raises(OspreyError, match="auto, cuda, native, numpy"):
        select_backend("opencl")


def test_doctor_reports_a_working_gpu(stand_in, capsys):
    assert main(["doctor"]) == 0
    report = capsys.readouterr().out
    assert "Stand-in GPU, sm_86, 1.0 GiB" in report and "will use the cuda backend" in report


@pytest.mark.usefixtures("no_cupy", "no_compiler")
def test_doctor_names_what_to_install_and_does_not_call_it_broken(capsys):
    assert main(["doctor"]) == 0
    report = capsys.readouterr().out
    assert 'pip install "cupy-cuda1' in report and "C++17 compiler" in report
    assert "will use the numpy backend" in report
