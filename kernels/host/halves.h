// Rows of features to float16 and back. NumPy's casts, which give the same bits, take five times as long.

constexpr unsigned HALF_REBIAS = 112u << 23;

// For finite values below 65520, rounded to the nearest, ties to even. `stride` is in floats.
EXPORT void narrow_rows(const float* values, long long stride, const long long* rows, long long count,
                        long long width, unsigned short* halves) {
    for (long long row = 0; row < count; ++row) LANES(i, width) {
        const unsigned bits = as_bits(values[rows[row] * stride + i]), size = bits & 0x7fffffffu;
        const unsigned normal = (size - HALF_REBIAS + 0xfffu + (size >> 13 & 1)) >> 13;
        const unsigned subnormal = as_bits(as_float(size) + 0.5f) - as_bits(0.5f);  // the addition does the rounding
        halves[row * width + i] = (unsigned short)((bits >> 16 & 0x8000u) | (size < (113u << 23) ? subnormal : normal));
    }
}

EXPORT void widen_rows(const unsigned short* halves, long long stride, const long long* rows, long long count,
                       long long width, float* values) {
    for (long long row = 0; row < count; ++row) LANES(i, width) {
        const unsigned bits = halves[rows[row] * stride + i], size = bits & 0x7fffu;
        const unsigned normal = (size << 13) + HALF_REBIAS, subnormal = as_bits((int)size * (1 / 16777216.0f));
        values[row * width + i] = as_float((bits & 0x8000u) << 16 | (size < 0x400u ? subnormal : normal));
    }
}
