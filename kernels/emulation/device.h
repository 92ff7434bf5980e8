// What NVRTC provides to a kernel, for tests that run the CUDA branch of the source on the CPU.
// The kernels are compiled with -fsanitize=thread only so that each load and store calls a hook in memory.cpp.
#include <math.h>
#include <stddef.h>

#include <type_traits>
#include <utility>

#include "warp.h"

#define __CUDACC__
#define __device__
#define __global__
#define __forceinline__ inline __attribute__((always_inline))
#define __launch_bounds__(...)
#define __shared__ static __attribute__((section("shared_memory")))
#define threadIdx (Dimension{emulated_thread()})
#define blockIdx (Dimension{emulated_block()})

struct Dimension {
    unsigned x;
};

__forceinline__ void __syncwarp() { emulated_sync(); }
__forceinline__ unsigned __float_as_uint(float value) { return __builtin_bit_cast(unsigned, value); }
__forceinline__ float __uint_as_float(unsigned bits) { return __builtin_bit_cast(float, bits); }
__forceinline__ float __shfl_xor_sync(unsigned mask, float value, int step) {
    return emulated_shuffle(mask, value, step);
}

#define UNWATCHED __attribute__((no_sanitize_thread))

// Like the driver, this takes each argument's bytes on trust.
template <class... Parameter, size_t... i>
UNWATCHED void unpack(void (*kernel)(Parameter...), void** values, std::index_sequence<i...>) {
    kernel(*(Parameter*)values[i]...);
}

template <class... Parameter> UNWATCHED void invoke(void (*kernel)(Parameter...), void** values) {
    unpack(kernel, values, std::index_sequence_for<Parameter...>{});
}

// A letter for each parameter: read-only or writable pointer, float, int, or something else.
template <class T> constexpr char letter() {
    if (std::is_pointer_v<T>) return std::is_const_v<std::remove_pointer_t<T>> ? 'r' : 'w';
    return std::is_same_v<T, float> ? 'f' : std::is_same_v<T, int> ? 'i' : '?';
}

template <class... Parameter> const char* signature(void (*)(Parameter...)) {
    static const char letters[] = {letter<Parameter>()..., 0};
    return letters;
}

#define ENTRY(kernel)                                                         \
    extern "C" void invoke_##kernel(void** values) { invoke(kernel, values); } \
    extern "C" const char* signature_##kernel() { return signature(kernel); }
