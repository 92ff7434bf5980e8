"""Choosing a backend, and what the user is told when one cannot work."""

import logging
import sys

import pytest

from osprey_gpu import compiled
from osprey_gpu.backend.select import select_backend
from osprey_gpu.cli import main
from osprey_gpu.errors import OspreyError
from support.emulation_kernels import Lanes

ON_CPU = "native" if compiled.instruction_sets() else "numpy"


class NoNvrtc(Lanes):
    def load(self, source, kernel):
        raise RuntimeError("CuPy failed to load libnvrtc.so.12")


class Miscompiled(Lanes):
    def load(self, source, kernel):
        return (lambda *launch: None) if kernel == "polish_fragments" else super().load(source, kernel)


BROKEN = {
    "no driver": ({"driver": 0}, "no NVIDIA driver; install one"),
    "old driver": (
        {"driver": 12040, "runtime": 13000},
        r"runs CUDA 12.4, but CuPy needs CUDA 13.0.*580.*cupy-cuda12x\[ctk\]",
    ),
    "ancient driver": ({"driver": 11080}, r"runs CUDA 11.8, but CuPy needs CUDA 12.9; update the driver to 525"),
    "no device": ({"devices": 0}, "no GPU.*CUDA_VISIBLE_DEVICES"),
    "full device": ({"memory_bytes": 1000}, "no free memory"),
    "no NVRTC": ({"kernels": NoNvrtc()}, r"libnvrtc.*pip install 'cupy-cuda12x\[ctk\]'"),
    "wrong results": ({"kernels": Miscompiled()}, "disagrees with numpy.*polish_fragments: median_polish"),
}


@pytest.fixture(autouse=True)
def _log(caplog):
    caplog.set_level(logging.INFO)


@pytest.fixture
def no_cupy(monkeypatch):
    monkeypatch.setitem(sys.modules, "cupy", None)


@pytest.fixture
def no_compiler(monkeypatch):
    monkeypatch.setattr(compiled, "instruction_sets", tuple)


def warnings(caplog):
    return " ".join(record.getMessage() for record in caplog.records if record.levelno == logging.WARNING)


def test_auto_takes_a_gpu_that_passes_the_check(cuda, caplog):
    assert select_backend("auto").name == "cuda"
    assert "agrees with numpy" in caplog.text and not warnings(caplog)


def test_a_driver_of_an_earlier_minor_version_will_do(emulate):
    emulate(driver=12020, runtime=12090)
    assert select_backend("cuda").name == "cuda"


@pytest.mark.usefixtures("no_cupy")
def test_without_cupy_auto_says_so_without_alarm_and_cuda_names_the_extra(caplog):
    assert select_backend("auto").name == ON_CPU
    assert "GPU" not in warnings(caplog)
    assert ON_CPU == "numpy" or "CuPy is not installed" in caplog.text
    with pytest.raises(OspreyError, match=r"CuPy is not installed; run: pip install 'cupy-cuda1[23]x\[ctk\]'"):
        select_backend("cuda")


@pytest.mark.parametrize("fault", BROKEN)
def test_a_broken_gpu_fails_if_demanded_and_is_left_visibly_if_not(emulate, caplog, capsys, fault):
    options, message = BROKEN[fault]
    emulate(**options)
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


def test_doctor_reports_a_working_gpu(emulate, capsys):
    emulate()
    assert main(["doctor"]) == 0
    report = capsys.readouterr().out
    assert "Emulated GPU, sm_86, 1.0 GiB" in report and "will use the cuda backend" in report


@pytest.mark.usefixtures("no_cupy", "no_compiler")
def test_doctor_names_what_to_install_and_does_not_call_it_broken(capsys):
    assert main(["doctor"]) == 0
    report = capsys.readouterr().out
    assert "pip install 'cupy-cuda1" in report and "C++17 compiler" in report
    assert "will use the numpy backend" in report


@pytest.mark.usefixtures("no_cupy")
def test_doctor_reports_a_cudf_that_fails(monkeypatch, tmp_path, capsys):
    (tmp_path / "cudf.py").write_text("raise RuntimeError('no device')\n")
    monkeypatch.delitem(sys.modules, "cudf", raising=False)
    monkeypatch.syspath_prepend(tmp_path)
    assert main(["doctor"]) == 1
    assert "BROKEN  cuDF failed: no device" in capsys.readouterr().out
