"""The stand-in computes what CUDA defines, reports what CUDA leaves undefined, and counts what a profiler would."""

import numpy as np
import pytest

from osprey_gpu.backend.cuda import memory_pool
from stand_in_driver.ptx import UnknownPtx
from stand_in_driver.translate import translate

SOURCE = r"""
#define KERNEL extern "C" __global__ void
#define ALL 0xffffffffu
#define I threadIdx.x
__constant__ int PRIMES[4] = {2, 3, 5, 7};

KERNEL floats(const float* x, float* out) {
    const float v = x[I];
    unsigned short half;
    float rounded;
    asm("{ cvt.rn.f16.f32 %0, %1; }" : "=h"(half) : "f"(v));
    asm("{ cvt.f32.f16 %0, %1; }" : "=f"(rounded) : "h"(half));
    const float4 four = ((const float4*)x)[I % 8];
    const float found[] = {expf(v), logf(fabsf(v)), powf(fabsf(v), 1.7f), sqrtf(fabsf(v)), tanhf(v), floorf(v),
                           (float)(int)v, rounded, four.y - four.w, (float)(v / 3.0), log1pf(v * v), sinf(v)};
    for (int k = 0; k < 12; ++k) out[32 * k + I] = found[k];
}

KERNEL integers(const int* x, int* out) {
    const int v = x[I];
    int held[8];
    for (int k = 0; k < 8; ++k) held[k] = x[k];
    held[I & 7] = 0;
    const int found[] = {__popc(v), __clz(v), __ffs(v), v / 7, v % x[1], v >> (I & 15), (signed char)v,
                         (int)((long long)v * v >> 32), held[v & 7], PRIMES[v & 3], (int)__byte_perm(v, 0, 0x0123),
                         (int)__ballot_sync(ALL, v > 0), __shfl_sync(ALL, v, 5), __shfl_up_sync(ALL, v, 3),
                         __shfl_down_sync(ALL, v, 2, 8), (int)__match_any_sync(ALL, v & 3), __any_sync(ALL, I == 9)};
    for (int k = 0; k < 17; ++k) out[32 * k + I] = found[k];
}

KERNEL tally(int* out) {
    __shared__ int total;
    if (I == 0) total = 0;
    __syncthreads();
    atomicAdd(&total, I), atomicMax(out + 1, I), atomicOr(out + 2, 1 << I % 5);
    __syncthreads();
    if (I == 0) atomicAdd(out, total);
}

KERNEL overrun(float* values) { values[I % 32] = values[I % 32 + 33]; }
KERNEL share(float* values) { __shared__ float own; own = values[I]; __syncwarp(); values[I] = own; }
KERNEL diverge(float* values) { if (I < 16) __syncwarp(); }
KERNEL collide(float* values) { values[I % 32] = 1; }
KERNEL misalign(float* values) { *(float2*)(values + 1) = make_float2(1, 2); }
KERNEL trust_a_shuffle(float* values) { values[I] = 1; values[32 + I] = __shfl_xor_sync(ALL, I, 1) + values[I ^ 1]; }

KERNEL spaced(const float* values, float* out, int step) {
    __shared__ float tile[1024];
    tile[I * step + (step ? 0 : I)] = values[I * step];
    __syncwarp();
    out[I] = tile[0];
}

KERNEL branch(float* values, int lanes) {
    if (I < lanes) for (int k = 0; k < 100 * lanes; ++k) values[I] = sqrtf(values[I] + k);
}
"""


def launch(gpu, kernel, *arguments, blocks=1, threads=32):
    """Returns the last array as the kernel leaves it."""
    cupy, values = gpu.cupy, []
    function = cupy.RawModule(code=SOURCE).get_function(kernel)
    with cupy.cuda.Stream(non_blocking=True) as stream, cupy.cuda.using_allocator(memory_pool(cupy).malloc):
        for value in arguments:
            if value.ndim:
                last = value.copy()
                device = cupy.ndarray(last.shape, last.dtype)
                device.data.copy_from_host_async(value.ctypes.data, value.nbytes, stream)
                gpu.declare("values", device)
            values.append(device if value.ndim else value)
        function((blocks,), (threads,), tuple(values))
        device.data.copy_to_host_async(last.ctypes.data, last.nbytes, stream)
        stream.synchronize()
    return last


def test_floating_point_functions_give_numpys_values(stand_in):
    x = np.random.default_rng(0).uniform(-9, 9, 32).astype("f4")
    expected = [np.exp(x), np.log(abs(x)), abs(x) ** 1.7, abs(x) ** 0.5, np.tanh(x), np.floor(x), np.trunc(x)]
    expected += [x.astype("f2"), np.tile(x[1::4] - x[3::4], 4), x / 3, np.log1p(x * x), np.sin(x)]
    gpu = stand_in()
    np.testing.assert_allclose(launch(gpu, "floats", x, np.zeros((12, 32), "f4")), expected, rtol=2e-6)
    assert gpu.kernels["floats"].float64_instructions > 0


def test_integer_and_warp_functions_give_their_definitions(stand_in):
    x, lane = np.random.default_rng(0).integers(-(2**31), 2**31, 32), np.arange(32)
    bits = [f"{value % 2**32:032b}" for value in x]
    expected = [
        [each.count("1") for each in bits],
        [each.index("1") for each in bits],
        [32 - each.rindex("1") for each in bits],
        np.trunc(x / 7),
        np.fmod(x, x[1]),
        x >> (lane & 15),
        x.astype("i1"),
        x * x >> 32,
        np.where(x & 7 == lane & 7, 0, x[x & 7]),
        np.array([2, 3, 5, 7])[x & 3],
        x.astype("i4").byteswap(),
        np.full(32, (x > 0) @ 2**lane),
        np.full(32, x[5]),
        x[np.where(lane < 3, lane, lane - 3)],
        x[np.where(lane % 8 > 5, lane, lane + 2)],
        (x[:, None] & 3 == x & 3) @ 2**lane,
        np.ones(32),
    ]
    found = launch(stand_in(), "integers", x.astype("i4"), np.zeros((17, 32), "i4"))
    np.testing.assert_array_equal(found, np.array(expected, "i8").astype("i4"))


def test_warps_and_blocks_may_share_memory_through_atomics_and_barriers(stand_in):
    assert launch(stand_in(), "tally", np.zeros(3, "i4"), blocks=3, threads=64).tolist() == [3 * sum(range(64)), 63, 31]


@pytest.mark.parametrize(
    ("kernel", "fault"),
    [
        ("overrun", "out of bounds at byte 256 of values"),
        ("share", "race with another lane's write at byte 0 of shared memory"),
        ("diverge", "lanes diverge"),
        ("collide", "race between warps"),
        ("misalign", "misaligned access at byte 4"),
        ("trust_a_shuffle", "race with another lane's write"),
    ],
)
def test_each_kind_of_fault_is_reported(stand_in, kernel, fault):
    with pytest.raises(RuntimeError, match=f"{kernel}: .*{fault}"):
        launch(stand_in(), kernel, np.zeros(64, "f4"), threads=64)


@pytest.mark.parametrize(
    ("step", "sectors", "fewest", "passes"), [(0, 1, 1, 1), (1, 4, 4, 1), (2, 8, 4, 2), (8, 32, 4, 8)]
)
def test_sectors_and_bank_conflicts_are_counted(stand_in, step, sectors, fewest, passes):
    gpu = stand_in(count_requests=True)
    launch(gpu, "spaced", np.zeros(256, "f4"), np.zeros(32, "f4"), np.int32(step))
    counts = gpu.kernels["spaced"]
    # Writing `out` takes four sectors, and reading tile[0] one pass.
    assert (counts.sectors - 4, counts.fewest_sectors - 4) == (sectors, fewest)
    assert (counts.bank_passes - 1, counts.fewest_bank_passes - 1) == (passes, 1)


@pytest.mark.parametrize("lanes", [5, 32])
def test_active_lanes_are_counted(stand_in, lanes):
    gpu = stand_in()
    launch(gpu, "branch", np.zeros(32, "f4"), np.int32(lanes))
    counts = gpu.kernels["branch"]
    assert counts.lane_instructions / counts.instructions == pytest.approx(lanes, abs=0.2)


def test_an_unknown_instruction_is_named():
    with pytest.raises(UnknownPtx, match=r"dp4a\.u32\.u32"):
        translate(".visible .entry dot()\n{\n dp4a.u32.u32 %r1, %r2, %r3, %r4;\n ret;\n}\n", "dot")
