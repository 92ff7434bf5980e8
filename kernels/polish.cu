// Tukey's median polish of the top fragments over the peak: log signal = fragment + scan + residual.

constexpr int POLISH_SCANS = 8;  // spread evenly over a wider peak
constexpr int POLISH_SWEEPS = 2;

struct PolishScratch {
    float value[POLISH_SCANS][POLISH_SCANS];  // [scan][fragment]
    float residual[POLISH_SCANS][POLISH_SCANS];
    float transposed[POLISH_SCANS][POLISH_SCANS];
    float scan_effect[POLISH_SCANS];
    float fragment_effect[POLISH_SCANS];
};

// The greatest of the values that the lanes of one column of a tile hold, in each of them.
DEVICE float column_maximum(float value) {
    for (int step = POLISH_SCANS; step < TEAM_SIZE; step *= 2) value = most(value, exchange(value, step));
    return value;
}

// Moves the median of each column, over `count` rows, into `effect`, and writes what is left transposed.
// A median is found by counting ranks: that has no branches, so the columns go through it side by side.
DEVICE void sweep(const float (*from)[POLISH_SCANS], int count, float* effect, float (*to)[POLISH_SCANS]) {
    PerLane<POLISH_SCANS> lower, upper;
    TILE_COLUMNS(c, POLISH_SCANS) lower[c] = upper[c] = LOWEST;
    const float lower_rank = (count - 1) / 2, upper_rank = count / 2;
    TILE_ROWS(i, count, POLISH_SCANS) {
        PerLane<POLISH_SCANS> rank;
        for (int j = 0; j < count; ++j) TILE_COLUMNS(c, POLISH_SCANS) rank[c] += one_if(from[j][c] < from[i][c]);
        TILE_COLUMNS(c, POLISH_SCANS) {
            const float value = from[i][c];
            lower[c] = most(lower[c], rank[c] <= lower_rank ? value : LOWEST);
            upper[c] = most(upper[c], rank[c] <= upper_rank ? value : LOWEST);
        }
    }
    TILE_COLUMNS(c, POLISH_SCANS) {
        const float median = 0.5f * (column_maximum(lower[c]) + column_maximum(upper[c]));
        if (lane() < POLISH_SCANS) effect[c] += median;
        TILE_ROWS(row, POLISH_SCANS, POLISH_SCANS) {
            // On a GPU, columns 4 apart would write to one bank of shared memory, so they take different rows.
            const int i = TEAM_SIZE > 1 ? row ^ (c & 4) : row;
            to[c][i] = from[i][c] - median;
        }
    }
    sync_team();
}

DEVICE void put_polish(const Assay& assay, int fragments, int scans, PolishScratch& scratch, Result& result) {
    PerLane<POLISH_SCANS> x, xx, y, yy, xy, residual, residual_squares, misfit;
    for (int s = 0; s < scans; ++s) LANES(f, POLISH_SCANS) {
        const float seen = scratch.value[s][f], left = scratch.residual[s][f], fitted = seen - left;
        x[f] += seen, xx[f] += seen * seen, y[f] += fitted, yy[f] += fitted * fitted, xy[f] += seen * fitted;
        residual[f] += left, residual_squares[f] += left * left, misfit[f] += fabsf(left);
    }
    PerLane<POLISH_SCANS> level, fit, scale;
    LANES(f, POLISH_SCANS) {
        fit[f] = square(most(pearson(x[f], xx[f], y[f], yy[f], xy[f], scans), 0.0f));
        scale[f] = one_if(f < fragments) / sqrtf(spread(residual[f], residual_squares[f], scans) + 1e-3f);
    }
    const float top = maximum(scans, [&](int s) { return scratch.scan_effect[s]; });
    LANES(f, fragments) level[f] = most(expf(scratch.fragment_effect[f] + top) - 1, 0.0f);
    const float norms = sum(fragments, [&](int f) { return square(level[f]); }) *
                        sum(fragments, [&](int f) { return square(assay.weight[f]); });
    put(result, median_polish_cosine, sum(fragments, [&](int f) { return level[f] * assay.weight[f]; }) / sqrtf(norms + 1e-3f));
    put(result, median_polish_residual_ratio,
        sum(fragments, [&](int f) { return misfit[f]; }) / (sum(fragments, [&](int f) { return x[f]; }) + 1e-3f));
    put(result, median_polish_min_fragment_r2, -maximum(fragments, [&](int f) { return -fit[f]; }));

    // The correlations of all pairs add up to the squared length of the sum of the unit vectors, less their own.
    float pairs = 0;
    for (int s = 0; s < scans; ++s) {
        PerLane<POLISH_SCANS> unit;
        LANES(f, POLISH_SCANS) unit[f] = (scratch.residual[s][f] - residual[f] / scans) * scale[f];
        pairs += square(sum(POLISH_SCANS, [&](int f) { return unit[f]; })) -
                 sum(POLISH_SCANS, [&](int f) { return square(unit[f]); });
    }
    put(result, median_polish_residual_correlation, pairs / most(fragments * (fragments - 1), 1));
}

KERNEL polish_fragments(int items, const Assay* assays, int slots, int max_rows, const float* signal,
                        const Window* windows, Result* results) {
    TEAM_SCRATCH(PolishScratch, scratch);
    FOR_EACH_ITEM(item, items) {
        const Window window = windows[item];
        if (window.rows == 0) continue;
        const Assay& assay = assays[item / slots];
        const int width = window.end - window.start + 1, scans = least(width, POLISH_SCANS);
        const int fragments = least(assay.fragments, TOP_FRAGMENTS);
        TILE_ROWS(s, POLISH_SCANS, POLISH_SCANS) {
            const int row = window.start + (2 * least(s, scans - 1) + 1) * width / (2 * scans);
            const float* values = signal + (item * max_rows + row) * TRACES;
            TILE_COLUMNS(f, POLISH_SCANS) scratch.residual[s][f] = scratch.value[s][f] = fast_log(1 + values[f]);
        }
        LANES(i, POLISH_SCANS) scratch.scan_effect[i] = scratch.fragment_effect[i] = 0;
        sync_team();
        for (int round = 0; round < POLISH_SWEEPS; ++round) {
            sweep(scratch.residual, scans, scratch.fragment_effect, scratch.transposed);
            sweep(scratch.transposed, fragments, scratch.scan_effect, scratch.residual);
        }
        put_polish(assay, fragments, scans, scratch, results[item]);
    }
}
