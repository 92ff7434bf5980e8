// Arithmetic that every stage shares.

constexpr float LOWEST = -1e30f;
constexpr float LN_2 = 0.69314718f;

template <class T> DEVICE T least(T a, T b) { return a < b ? a : b; }
template <class T> DEVICE T most(T a, T b) { return a > b ? a : b; }
template <class T> DEVICE T clamp(T value, T low, T high) { return least(most(value, low), high); }
DEVICE float square(float value) { return value * value; }
// By a mask: given a choice between 1 and 0, compilers turn a sum of them into a branch.
DEVICE float one_if(bool condition) { return as_float((0u - condition) & 0x3f800000u); }

// For a positive value, to 1e-5. The C library's logf would stop the CPU's loops from being vectorised.
DEVICE float fast_log(float value) {
    const int exponent = (int)(as_bits(value) - 0x3f3504f3u) >> 23;
    const float mantissa = as_float(as_bits(value) - ((unsigned)exponent << 23));
    const float z = (mantissa - 1) / (mantissa + 1), zz = z * z;
    return exponent * LN_2 + z * (2 + zz * (0.6666667f + zz * 0.41f));
}

// To 1e-5 of the result, for a value from -80 to 80. The polynomial is that of exp on what the power of 2 leaves.
DEVICE float fast_exp(float value) {
    const int exponent = (int)(clamp(value, -80.0f, 80.0f) / LN_2 + 127.5f);  // with a float's bias
    const float x = clamp(value, -80.0f, 80.0f) - (exponent - 127) * LN_2;
    return as_float(exponent << 23) * (1 + x * (1 + x * (0.5f + x * (1 / 6.0f + x * (1 / 24.0f + x * (1 / 120.0f))))));
}

// For a value of at least 1, to 2e-4, with no division. A float's bits, read as a number, grow nearly as its
// logarithm does; the polynomial is a least-squares fit of log2(1 + m) - m, which is what they lack.
DEVICE float rough_log2(float value) {
    const int bits = (int)(as_bits(value) - as_bits(1.0f));
    const float m = as_float((bits & 0x7fffff) | as_bits(1.0f)) - 1;
    return bits * (1.0f / (1 << 23)) + m * (0.438073f + m * (-0.674767f + m * (0.317001f - m * 0.080307f)));
}

// The sum of term(0) to term(count - 1), in every lane.
template <class Term> DEVICE float sum(int count, Term term) {
    float total = 0;
    LANES(i, count) total += term(i);
    for (int step = TEAM_SIZE / 2; step > 0; step /= 2) total += exchange(total, step);
    return total;
}

template <class Term> DEVICE float maximum(int count, Term term) {
    float best = LOWEST;
    LANES(i, count) best = most(best, term(i));
    for (int step = TEAM_SIZE / 2; step > 0; step /= 2) best = most(best, exchange(best, step));
    return best;
}

// The first index at which `values` is highest.
DEVICE int highest(int count, const float* values) {
    const float best = maximum(count, [&](int i) { return values[i]; });
    return (int)-maximum(count, [&](int i) { return values[i] == best ? (float)-i : LOWEST; });
}

// One running value for each index of a LANES loop: a register on the GPU, vectors on the CPU.
template <int count, class T = float> struct PerLane {
    T values[(count + TEAM_SIZE - 1) / TEAM_SIZE] = {};
#ifdef __CUDACC__
    static_assert(count <= TEAM_SIZE, "one value a lane");
    __device__ T& operator[](int) { return values[0]; }
#else
    T& operator[](int i) { return values[i]; }
#endif
};

// Sum of squared deviations. The small excess makes a flat trace correlate with nothing, whatever the rounding.
DEVICE float spread(float total, float squares, float count) {
    return most(squares - total * total / count, 0.0f) + 1e-4f * squares + 1e-6f;
}

DEVICE float pearson(float x, float xx, float y, float yy, float xy, float count) {
    return (xy - x * y / count) / (sqrtf(spread(x, xx, count)) * sqrtf(spread(y, yy, count)));
}

// The Poisson mean of the number of heavy isotopes in a peptide or fragment (averagine).
DEVICE float heavy_atoms(float mass) { return mass * (1 / 1800.0f); }

constexpr unsigned HALF_REBIAS = 112u << 23;

// The value of a finite float16's bits.
DEVICE float half_value(unsigned bits) {
    const unsigned size = bits & 0x7fffu;
    const unsigned normal = (size << 13) + HALF_REBIAS, subnormal = as_bits((int)size * (1 / 16777216.0f));
    return as_float((bits & 0x8000u) << 16 | (size < 0x400u ? subnormal : normal));
}

// The bits of a float16, for a finite value below 65520: rounded to the nearest, ties to even.
DEVICE unsigned short half_bits(float value) {
    const unsigned bits = as_bits(value), size = bits & 0x7fffffffu;
    const unsigned normal = (size - HALF_REBIAS + 0xfffu + (size >> 13 & 1)) >> 13;
    const unsigned subnormal = as_bits(as_float(size) + 0.5f) - as_bits(0.5f);  // the addition does the rounding
    return (unsigned short)((bits >> 16 & 0x8000u) | (size < (113u << 23) ? subnormal : normal));
}
