// A kernel is written for a team of lanes that shares one item: a warp on the GPU, one lane on the CPU,
// where the compiler vectorises the loops. Only this file and the end of lookup.cuh differ between the two.

constexpr int TEAMS_PER_BLOCK = 4;

// A struct that Python knows too: layout.py reads it as a NumPy type.
#define RECORD struct

#ifdef __CUDACC__

#define DEVICE __device__ __forceinline__
// Asking for 4 blocks on a multiprocessor allows 128 registers. Left to itself, ptxas spills to fit more blocks.
#define KERNEL extern "C" __global__ void __launch_bounds__(32 * TEAMS_PER_BLOCK, 4)
// The lanes of a team leave together, so `continue` is safe wherever they agree on the condition.
#define FOR_EACH_ITEM(item, items)                                                             \
    for (long long item = (long long)blockIdx.x * TEAMS_PER_BLOCK + threadIdx.x / 32, once = 1; \
         once && item < items; once = 0)
#define TEAM_SCRATCH(Type, name)                   \
    __shared__ Type name##_block[TEAMS_PER_BLOCK]; \
    Type& name = name##_block[threadIdx.x / 32]

constexpr int TEAM_SIZE = 32;
DEVICE int lane() { return threadIdx.x % 32; }
DEVICE void sync_team() { __syncwarp(); }
DEVICE float exchange(float value, int step) { return __shfl_xor_sync(0xffffffffu, value, step); }
DEVICE unsigned as_bits(float value) { return __float_as_uint(value); }
DEVICE float as_float(unsigned bits) { return __uint_as_float(bits); }
// The next free row of a list that all teams fill. On the GPU the rows come in no fixed order.
DEVICE int next_row(int* count) { return __shfl_sync(0xffffffffu, lane() == 0 ? atomicAdd(count, 1) : 0, 0); }
// The row of a list that this lane may fill if it wants one. `count`, the list's length, is the same in all lanes.
DEVICE int append_if(bool wanted, int& count) {
    const unsigned lanes = __ballot_sync(0xffffffffu, wanted);
    const int row = count + __popc(lanes & ((1u << lane()) - 1));
    count += __popc(lanes);
    return row;
}
// Adds every lane's value to `total`, and returns the total as it is before this lane's.
DEVICE unsigned running_sum(unsigned value, unsigned& total) {
    unsigned up_to_own = value;
    for (int step = 1; step < 32; step *= 2) {
        const unsigned earlier = __shfl_up_sync(0xffffffffu, up_to_own, step);
        if (lane() >= step) up_to_own += earlier;
    }
    const unsigned before = total + up_to_own - value;
    total += __shfl_sync(0xffffffffu, up_to_own, 31);
    return before;
}
DEVICE int lanes_with(bool condition) { return __popc(__ballot_sync(0xffffffffu, condition)); }
DEVICE int from_lane(int value, int source) { return __shfl_sync(0xffffffffu, value, source); }
// Several lanes may do these two to one place at a time.
DEVICE unsigned count_up(unsigned& count) { return atomicAdd(&count, 1u); }
DEVICE void raise_cell(unsigned& cell, unsigned value) { atomicMax(&cell, value); }
// Whose share of a buffer to work in. On the CPU one team does all items, so its share stays in the cache.
DEVICE long long team_of(long long item) { return item; }

// Nested, these share a matrix among the lanes, several rows at a time. `width` must divide 32.
// All lanes count the same rounds: with a count for each, the compiler's unrolling would put them out of step.
#define TILE_ROWS(row, rows, width)                                                       \
    for (int first_##row = 0; first_##row < (rows); first_##row += TEAM_SIZE / (width)) \
        if (const int row = first_##row + lane() / (width); row < (rows))
#define TILE_COLUMNS(column, width) if (const int column = lane() % (width); true)

#else

#ifdef _MSC_VER
#define DEVICE static __forceinline
#else
#define DEVICE static inline __attribute__((always_inline))
#endif
#define KERNEL EXPORT void
#define FOR_EACH_ITEM(item, items) for (long long item = 0; item < items; ++item)
#define TEAM_SCRATCH(Type, name) alignas(64) Type name

constexpr int TEAM_SIZE = 1;
DEVICE int lane() { return 0; }
DEVICE void sync_team() {}
DEVICE float exchange(float value, int) { return value; }
DEVICE unsigned as_bits(float value) { unsigned bits; memcpy(&bits, &value, 4); return bits; }
DEVICE float as_float(unsigned bits) { float value; memcpy(&value, &bits, 4); return value; }
DEVICE int next_row(int* count) { return (*count)++; }
DEVICE int append_if(bool wanted, int& count) { return (count += wanted) - wanted; }
DEVICE unsigned running_sum(unsigned value, unsigned& total) { return (total += value) - value; }
DEVICE int lanes_with(bool condition) { return condition; }
DEVICE int from_lane(int value, int) { return value; }
DEVICE unsigned count_up(unsigned& count) { return count++; }
DEVICE void raise_cell(unsigned& cell, unsigned value) { cell = cell > value ? cell : value; }
DEVICE long long team_of(long long) { return 0; }

#define TILE_ROWS(row, rows, width) for (int row = 0; row < (rows); ++row)
#define TILE_COLUMNS(column, width) LANES(column, width)

#endif

// Shares 0 to count - 1 among the lanes. A lane gets the same indices in every such loop.
// No index may read what another writes, on any backend; the pragma tells GCC so.
#if defined(__GNUC__) && !defined(__clang__) && !defined(__CUDACC__)
#define LANES(i, count) _Pragma("GCC ivdep") for (int i = lane(); i < (count); i += TEAM_SIZE)
#else
#define LANES(i, count) for (int i = lane(); i < (count); i += TEAM_SIZE)
#endif

#if defined(__GNUC__) && !defined(__CUDACC__)
DEVICE void prefetch(const void* address) { __builtin_prefetch(address); }
#else
DEVICE void prefetch(const void*) {}
#endif
