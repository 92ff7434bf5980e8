// Rows of float16 features as float32. NumPy's cast, which gives the same bits, takes five times as long.

// `stride` is in values.
EXPORT void widen_rows(const unsigned short* halves, long long stride, const long long* rows, long long count,
                       long long width, float* values) {
    constexpr int ROWS_AHEAD = 8, HALVES_OF_A_LINE = 32;
    for (long long row = 0; row < count; ++row) {
        const unsigned short* own = halves + rows[row] * stride;
        for (long long i = 0; i < width && row + ROWS_AHEAD < count; i += HALVES_OF_A_LINE)
            prefetch(halves + rows[row + ROWS_AHEAD] * stride + i);
        LANES(i, (int)width) values[row * width + i] = half_value(own[i]);
    }
}
