// What a translated kernel sees: one lane's registers, and the calls through which it reaches memory and other lanes.
// It includes nothing, since it is compiled once for each kernel.
#pragma once

using u8 = unsigned char;
using u16 = unsigned short;
using u32 = unsigned;
using u64 = unsigned long long;
using s8 = signed char;
using s16 = short;
using s32 = int;
using s64 = long long;
using f16 = _Float16;
using f32 = float;
using f64 = double;
using u128 = unsigned __int128;
using s128 = __int128;

constexpr int WARP = 32;
constexpr int EXIT = 1 << 30;  // the step after a lane's last

// PTX registers hold bits, which each instruction reads as its own type.
union Register {
    ::u64 u64; ::u32 u32; ::u16 u16; ::u8 u8;
    ::s64 s64; ::s32 s32; ::s16 s16; ::s8 s8;
    ::f64 f64; ::f32 f32; ::f16 f16;
};

enum Access { READ, WRITE, ATOMIC };

enum Meeting {
    NONE, SYNC_BLOCK, SYNC_WARP, SHFL_UP, SHFL_DOWN, SHFL_BFLY, SHFL_IDX, VOTE_ALL, VOTE_ANY, VOTE_UNI, VOTE_BALLOT,
    MATCH_ANY, MATCH_ALL, REDUX_ADD, REDUX_MIN, REDUX_MAX, REDUX_AND, REDUX_OR, REDUX_XOR
};

// What a lane brings to a shuffle, a vote or a sync.
struct Offer {
    Meeting meeting;
    u32 mask;
    s64 value;
    u32 source, clamp;
};

struct Lane {
    // Gives the address, once it is checked. `site` numbers the accesses of a step.
    void* (*touch)(Lane* lane, u64 address, int size, Access access, int site);
    u32 tid, ntid, ctaid, nctaid, laneid, active;
    char *parameters, *shared, *local;
    Offer offer;
    s64 result;
    bool flag;
    int step;
};

// A run of instructions that ends at a branch or where lanes meet. It returns the lane's next step.
struct Step {
    int (*run)(Register* registers, Lane* lane);
    int instructions, float64_instructions;
};

struct Kernel {
    const Step* steps;
    int registers, shared_bytes, local_bytes, max_threads, parameters;
    const int* parameter_bytes;
    const u8* constants;
    int constant_bytes;
};

// `direction` is the sign of the side to round to.
inline f32 directed(long double exact, int direction) {
    const f32 nearest = (f32)exact;
    return (nearest - exact) * direction < 0 ? __builtin_nextafterf(nearest, direction * __builtin_inff()) : nearest;
}

inline s128 clamped(long double value, s128 low, s128 high) {
    return value != value ? 0 : value <= low ? low : value >= high ? high : (s128)value;
}

inline u64 low_bits(u32 count) { return count >= 64 ? ~0ull : (1ull << count) - 1; }

inline s64 bit_field(s128 value, u32 position, u32 length, bool is_signed) {
    const u64 field = (u64)(value >> (position < 64 ? position : 64)) & low_bits(length);
    return is_signed && length && length < 64 && field >> (length - 1) ? field | ~low_bits(length) : field;
}

inline u64 reversed(u64 value, int width) {
    u64 result = 0;
    for (int bit = 0; bit < width; ++bit) result = result << 1 | (value >> bit & 1);
    return result;
}

inline u32 permuted(u32 low, u32 high, u32 selectors) {
    u32 result = 0;
    for (int place = 0; place < 4; ++place, selectors >>= 4) {
        const u8 byte = ((u64)high << 32 | low) >> 8 * (selectors & 7);
        result |= (u32)(selectors & 8 ? (byte & 128 ? 255 : 0) : byte) << 8 * place;
    }
    return result;
}

inline u32 by_truth_table(u32 a, u32 b, u32 c, u32 table) {
    u32 result = 0;
    for (int row = 0; row < 8; ++row)
        if (table >> row & 1) result |= (row & 4 ? a : ~a) & (row & 2 ? b : ~b) & (row & 1 ? c : ~c);
    return result;
}
