// Which of the built libraries can be used.
#include "export.h"

#if defined(_MSC_VER) && defined(_M_X64)
#include <immintrin.h>
#include <intrin.h>
#endif

EXPORT unsigned kernels_crc() { return KERNELS_CRC; }

// 0: the baseline only (SSE2 or NEON); 1: AVX2 with FMA; 2: AVX-512.
EXPORT int instruction_set_level() {
#if defined(_MSC_VER) && defined(_M_X64)
    int basic[4], extended[4];
    __cpuid(basic, 1);
    __cpuidex(extended, 7, 0);
    const int fma_and_xsave = 1 << 12 | 1 << 27;
    if ((basic[2] & fma_and_xsave) != fma_and_xsave || !(extended[1] & 1 << 5)) return 0;
    const unsigned long long saved = _xgetbv(0);
    if ((saved & 0x6) != 0x6) return 0;
    const unsigned f_dq_bw_vl = 1u << 16 | 1u << 17 | 1u << 30 | 1u << 31;
    return (extended[1] & f_dq_bw_vl) == f_dq_bw_vl && (saved & 0xe0) == 0xe0 ? 2 : 1;
#elif defined(__x86_64__)
    if (!__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("fma")) return 0;
    const bool avx512 = __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512vl") &&
                        __builtin_cpu_supports("avx512dq") && __builtin_cpu_supports("avx512bw");
    return avx512 ? 2 : 1;
#else
    return 0;
#endif
}
