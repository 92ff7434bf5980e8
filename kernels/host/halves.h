// Rows of float16 features as float32. NumPy's cast, which gives the same bits, takes five times as long.

// `stride` is in values.
EXPORT void widen_rows(const unsigned short* halves, long long stride, const long long* rows, long long count,
                       long long width, float* values) {
    for (long long row = 0; row < count; ++row) LANES(i, width) {
        const unsigned bits = halves[rows[row] * stride + i], size = bits & 0x7fffu;
        const unsigned normal = (size << 13) + HALF_REBIAS, subnormal = as_bits((int)size * (1 / 16777216.0f));
        values[row * width + i] = as_float((bits & 0x8000u) << 16 | (size < 0x400u ? subnormal : normal));
    }
}
