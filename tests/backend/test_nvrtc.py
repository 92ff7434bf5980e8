"""The kernels compile for every supported GPU, and fit it."""

import pytest

from osprey_gpu.kernels.layout import KERNELS, SOURCE
from stand_in_driver.nvrtc import ARCHITECTURES, compile_for, nvrtc, usage

pytestmark = pytest.mark.skipif(nvrtc() is None, reason="needs the nvidia-cuda-nvrtc-cu12 package")


@pytest.mark.parametrize("architecture", ARCHITECTURES)
def test_every_kernel_compiles_without_warnings_or_spills(architecture):
    log = compile_for(SOURCE, architecture)
    kernels = usage(log)
    assert "warning" not in log
    assert kernels.keys() == KERNELS.keys()
    # A stack frame is local memory too, as when an array in registers is indexed by a variable.
    assert {name: each for name, each in kernels.items() if each.spilled_bytes or each.stack_bytes} == {}
    assert all(each.registers > 0 and each.shared_bytes <= 48 << 10 for each in kernels.values())


def test_a_spill_would_be_noticed():
    source = """extern "C" __global__ void __launch_bounds__(1024, 2) crowded(volatile float* values) {
        float held[80];
        _Pragma("unroll") for (int i = 0; i < 80; ++i) held[i] = values[i];
        _Pragma("unroll") for (int i = 0; i < 80; ++i) values[i] = held[79 - i];
    }"""
    assert usage(compile_for(source, 80))["crowded"].spilled_bytes > 0


def test_host_only_code_would_be_noticed():
    with pytest.raises(ValueError, match="INFINITY"):
        compile_for('extern "C" __global__ void fill(float* value) { *value = INFINITY; }', 80)
