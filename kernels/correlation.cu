// Correlation matrices of the fragments, and their correlations with the best of them.

constexpr int MATRIX = 16;  // FRAGMENTS and the four MS1 traces: whole vectors on the CPU

struct CorrelationScratch {
    float centred[MAX_ROWS][MATRIX];
    float matrix[FRAGMENTS][MATRIX];
    float standing[MATRIX];
    float best[MAX_ROWS];
    float with_best[3][MATRIX];
};

// A warp takes two rows of the matrix at a time. This adds the sums of a column's two lanes, in both.
DEVICE float column_total(float part) { return TEAM_SIZE > MATRIX ? part + exchange(part, MATRIX) : part; }

// Fills the first `count` rows of the matrix with the correlations of value(row, trace) over `rows` rows.
template <class Value> DEVICE void correlate_pairs(int count, int rows, Value value, CorrelationScratch& scratch) {
    PerLane<MATRIX> total, squares;
    TILE_ROWS(row, rows, MATRIX) TILE_COLUMNS(c, MATRIX) total[c] += value(row, c), squares[c] += square(value(row, c));
    PerLane<MATRIX> mean, scale;
    TILE_COLUMNS(c, MATRIX) {
        total[c] = column_total(total[c]), squares[c] = column_total(squares[c]);
        mean[c] = total[c] / rows, scale[c] = 1 / sqrtf(spread(total[c], squares[c], rows));
    }
    TILE_ROWS(row, rows, MATRIX) TILE_COLUMNS(c, MATRIX) scratch.centred[row][c] = (value(row, c) - mean[c]) * scale[c];
    sync_team();
    TILE_ROWS(f, count / 2, MATRIX) {
        const int g = f + count / 2;  // two at a time, to hide the latency of the additions
        PerLane<MATRIX> first, second;
        for (int row = 0; row < rows; ++row) TILE_COLUMNS(c, MATRIX) {
            first[c] += scratch.centred[row][f] * scratch.centred[row][c];
            second[c] += scratch.centred[row][g] * scratch.centred[row][c];
        }
        TILE_COLUMNS(c, MATRIX) {
            scratch.matrix[f][c] = first[c] * one_if(c != f);
            scratch.matrix[g][c] = second[c] * one_if(c != g);
        }
    }
    sync_team();
}

// Osprey's coelution: intensities of the top fragments, within the bounds.
DEVICE void put_coelution(const float* signal, const Window& window, CorrelationScratch& scratch, Result& result) {
    const float* inside = signal + window.start * TRACES;
    correlate_pairs(TOP_FRAGMENTS, window.end - window.start + 1,
                    [&](int row, int c) { return square(inside[row * TRACES + c]); }, scratch);
    PerLane<MATRIX> total, top;
    for (int f = 0; f < TOP_FRAGMENTS; ++f)
        LANES(c, MATRIX) total[c] += scratch.matrix[f][c], top[c] = most(top[c], scratch.matrix[f][c]);
    put(result, fragment_coelution_sum, 0.5f * sum(TOP_FRAGMENTS, [&](int f) { return total[f]; }));
    put(result, fragment_coelution_max, maximum(TOP_FRAGMENTS, [&](int f) { return top[f]; }));
    put(result, n_coeluting_fragments, sum(TOP_FRAGMENTS, [&](int f) { return one_if(total[f] > 1e-3f); }));
    sync_team();
}

// From the matrix over the fixed window. Leaves in `standing` how well each fragment represents the peak.
DEVICE void put_pairs(const Assay& assay, const Elution& elution, CorrelationScratch& scratch, Result& result) {
    PerLane<MATRIX> weighted, squares;
    for (int f = 0; f < FRAGMENTS; ++f) LANES(c, MATRIX) {
        weighted[c] += assay.weight[f] * scratch.matrix[f][c];
        squares[c] += square(most(scratch.matrix[f][c], 0.0f));
    }
    const float breadth = sum(FRAGMENTS, [&](int f) { return assay.weight[f]; });
    const float pairs = sum(FRAGMENTS, [&](int f) { return assay.weight[f] * weighted[f]; });
    put(result, pair_correlation, pairs / (breadth * breadth - 0.999f));
    put(result, pair_correlation_squares, fast_log(0.1f + sum(FRAGMENTS, [&](int f) { return squares[f]; })));

    // A fragment against the weighted sum of the others, each scaled to unit variance.
    PerLane<MATRIX> others;
    LANES(f, FRAGMENTS) {
        const float variance = 1 - square(assay.weight[f]) + pairs - 2 * assay.weight[f] * weighted[f];
        others[f] = weighted[f] / sqrtf(most(variance, 0.0f) + 0.01f);
        result.correlation[f] = elution.coelution[f];
        scratch.standing[f] = weighted[f] + elution.shape[f];
    }
    put(result, correlation_weighted, weighted_mean(assay, FRAGMENTS, [&](int f) { return others[f]; }));
    put(result, n_correlated, sum(FRAGMENTS, [&](int f) { return clamp(2.5f * others[f] - 1, 0.0f, 1.0f); }));
    sync_team();
}

DEVICE void put_best(const Assay& assay, const float* __restrict signal, const float* __restrict error, int rows,
                     CorrelationScratch& scratch, Result& result) {
    const int best = highest(least(assay.fragments, TOP_FRAGMENTS), scratch.standing);
    const auto intensity = [&](int row) { return square(signal[clamp(row, 0, rows - 1) * TRACES + best]); };
    LANES(row, rows) scratch.best[row] = 0.5f * intensity(row) + 0.25f * (intensity(row - 1) + intensity(row + 1));
    sync_team();
    const float y = sum(rows, [&](int r) { return scratch.best[r]; });
    const float yy = sum(rows, [&](int r) { return square(scratch.best[r]); });
    for (int level = 0; level < 3; ++level) {
        const float limit = level == 0 ? 1.0f : level == 1 ? 0.45f : 0.2f;
        PerLane<MATRIX> x, xx, xy;
        TILE_ROWS(row, rows, MATRIX) TILE_COLUMNS(c, MATRIX) {
            const float value = square(signal[row * TRACES + c]) * one_if(fabsf(error[row * TRACES + c]) <= limit);
            x[c] += value, xx[c] += value * value, xy[c] += value * scratch.best[row];
        }
        TILE_COLUMNS(c, MATRIX) x[c] = column_total(x[c]), xx[c] = column_total(xx[c]), xy[c] = column_total(xy[c]);
        LANES(c, MATRIX) scratch.with_best[level][c] = pearson(x[c], xx[c], y, yy, xy[c], rows);
        put(result, best_correlation + level,
            weighted_mean(assay, FRAGMENTS, [&](int f) { return scratch.with_best[level][f]; }));
    }
    sync_team();
    const int minor = FRAGMENTS - TOP_FRAGMENTS;
    put(result, best_correlation_minor, sum(minor, [&](int f) { return scratch.with_best[0][TOP_FRAGMENTS + f]; }) / minor);
    put(result, ms1_correlation_tight, scratch.with_best[1][MS1_TRACE]);
}

KERNEL correlate_fragments(int items, const Assay* assays, int slots, int max_rows, const float* signal,
                           const float* error, const Window* windows, const Elution* elutions, Result* results) {
    TEAM_SCRATCH(CorrelationScratch, scratch);
    FOR_EACH_ITEM(item, items) {
        const Window window = windows[item];
        if (window.rows == 0) continue;
        const Assay& assay = assays[item / slots];
        const float* own = signal + item * max_rows * TRACES;
        put_coelution(own, window, scratch, results[item]);
        correlate_pairs(FRAGMENTS, window.rows, [&](int row, int c) { return own[row * TRACES + c]; }, scratch);
        put_pairs(assay, elutions[item], scratch, results[item]);
        put_best(assay, own, error + item * max_rows * TRACES, window.rows, scratch, results[item]);
    }
}
