// A candidate's elution profile and bounds, its fragments' areas, and how each trace looks at the peak.

struct ElutionScratch {
    float trust[TRACES];
    float raw[MAX_ROWS];
    float centre[TRACES];
    float area[TRACES];
};

// Correlates every trace with `model`.
template <class Store>
DEVICE void correlate_traces(const float* __restrict signal, int rows, const float* model, Store store) {
    PerLane<TRACES> x, xx, xy;
    float y = 0, yy = 0;
    for (int row = 0; row < rows; ++row) {
        const float expected = model[row];
        y += expected, yy += expected * expected;
        LANES(c, TRACES) {
            const float value = signal[row * TRACES + c];
            x[c] += value, xx[c] += value * value, xy[c] += value * expected;
        }
    }
    LANES(c, TRACES) store(c, pearson(x[c], xx[c], y, yy, xy[c], rows));
    sync_team();
}

// Signal is a square root, so a peak of sigma s shows in it with sigma s * sqrt(2).
DEVICE void place_gaussian(float apex, float sigma_scans, int rows, Elution& elution) {
    LANES(row, rows) elution.gaussian[row] = expf(-0.25f * square((row - apex) / sigma_scans));
    sync_team();
}

DEVICE float smoothed(const float* values, int rows, int row) {
    return 0.5f * values[row] + 0.25f * (values[most(row - 1, 0)] + values[least(row + 1, rows - 1)]);
}

// Walks from the apex to where the profile has faded or starts to rise again.
DEVICE int find_bound(const float* profile, int rows, int apex, int direction, float sigma_scans) {
    int row = clamp(apex + direction * (int)(1.5f * sigma_scans + 0.5f), 0, rows - 1);
    while (row + direction >= 0 && row + direction < rows && profile[row] > 0.25f * profile[apex] &&
           profile[row + direction] < 0.97f * profile[row])
        row += direction;
    return row;
}

DEVICE void measure_traces(const float* __restrict signal, const float* __restrict error, int rows, Elution& elution,
                           ElutionScratch& scratch) {
    PerLane<TRACES> height, odd_height, seen, accurate, mass, signed_error, point_error, moment;
    float total = 0, cubes = 0, odd_cubes = 0;
    for (int row = 0; row < rows; ++row) {
        const float gaussian = elution.gaussian[row], weight = gaussian * gaussian;
        const float odd_weight = (row & 1) * weight;
        total += weight, cubes += weight * gaussian, odd_cubes += odd_weight * gaussian;
        LANES(c, TRACES) {
            const float value = signal[row * TRACES + c], deviation = error[row * TRACES + c];
            const float hit = weight * one_if(value > 0);
            height[c] += weight * value, odd_height[c] += odd_weight * value;
            seen[c] += hit;
            accurate[c] += hit * square(1 - deviation * deviation);
            signed_error[c] += weight * value * deviation;
            point_error[c] += hit * fabsf(deviation);
            mass[c] += gaussian * value;
            moment[c] += gaussian * value * row;
        }
    }
    LANES(c, TRACES) {
        elution.height[c] = height[c] / cubes;
        elution.sustained[c] =
            least(odd_height[c] / (odd_cubes + 1e-3f), most(height[c] - odd_height[c], 0.0f) / (cubes - odd_cubes + 1e-3f));
        elution.presence[c] = seen[c] / total;
        elution.accurate[c] = accurate[c] / total;
        elution.error[c] = signed_error[c] / (height[c] + 1e-3f);
        elution.point_error[c] = (point_error[c] + 1e-3f) / (seen[c] + 1e-3f);
        scratch.centre[c] = moment[c] / (mass[c] + 1e-6f);
    }
    sync_team();
}

// Areas within the bounds, less the lower of the two flanks' mean intensities.
DEVICE void integrate(const float* __restrict signal, const Window& window, ElutionScratch& scratch) {
    PerLane<TRACES> inside, before, after;
    const int rows_before = most(window.start - 1, 0), rows_after = most(window.rows - window.end - 2, 0);
    for (int row = 0; row < rows_before; ++row) LANES(c, TRACES) before[c] += square(signal[row * TRACES + c]);
    for (int row = window.start; row <= window.end; ++row) LANES(c, TRACES) inside[c] += square(signal[row * TRACES + c]);
    for (int row = window.end + 2; row < window.rows; ++row) LANES(c, TRACES) after[c] += square(signal[row * TRACES + c]);
    const float width = window.end - window.start + 1;
    const float per_before = width / most(rows_before, 1), per_after = width / most(rows_after, 1);
    LANES(c, TRACES) scratch.area[c] = most(inside[c] - least(before[c] * per_before, after[c] * per_after), 0.0f);
    sync_team();
}

DEVICE float time_at(const float* times, int rows, float row) {
    const int before = clamp((int)row, 0, most(rows - 2, 0));
    return times[before] + (row - before) * (times[least(before + 1, rows - 1)] - times[before]);
}

DEVICE void put_shape(const Assay& assay, const Window& window, float apex, const Elution& elution,
                      const ElutionScratch& scratch, Result& result) {
    const int rows = window.rows;
    const float *profile = elution.profile, *gaussian = elution.gaussian, top = profile[window.apex] + 1e-3f;
    const float fall = (top - profile[window.start]) / most(window.apex - window.start, 1) +
                       (top - profile[window.end]) / most(window.end - window.apex, 1);
    put(result, peak_sharpness, clamp(0.5f * fall / top * assay.sigma_scans, -1.0f, 1.0f));
    put(result, shape_correlation, weighted_mean(assay, FRAGMENTS, [&](int f) { return elution.shape[f]; }));
    put(result, shape_correlation_squares, sum(FRAGMENTS, [&](int f) { return square(most(elution.shape[f], 0.0f)); }));
    put(result, profile_shape,
        pearson(sum(rows, [&](int r) { return scratch.raw[r]; }), sum(rows, [&](int r) { return square(scratch.raw[r]); }),
                sum(rows, [&](int r) { return gaussian[r]; }), sum(rows, [&](int r) { return square(gaussian[r]); }),
                sum(rows, [&](int r) { return scratch.raw[r] * gaussian[r]; }), rows));

    const float* inside = scratch.raw + window.start;
    const int width = window.end - window.start + 1;
    const float mass = sum(width, [&](int r) { return square(inside[r]); }) + 1e-6f;
    const float mean = sum(width, [&](int r) { return square(inside[r]) * r; }) / mass;
    const float variance = sum(width, [&](int r) { return square(inside[r] * (r - mean)); }) / mass;
    put(result, peak_width, 0.5f * fast_log((variance + 0.01f) / square(assay.sigma_scans)));

    const float odd = sum(rows, [&](int r) { return (r & 1) * scratch.raw[r] * gaussian[r]; }) /
                      (sum(rows, [&](int r) { return (r & 1) * square(gaussian[r]); }) + 1e-3f);
    const float even = sum(rows, [&](int r) { return (~r & 1) * scratch.raw[r] * gaussian[r]; }) /
                       (sum(rows, [&](int r) { return (~r & 1) * square(gaussian[r]); }) + 1e-3f);
    put(result, scan_balance, least(odd, even) / (most(odd, even) + 1e-3f));
    put(result, apex_scatter, weighted_mean(assay, FRAGMENTS, [&](int f) {
        const float distance = least(fabsf(scratch.centre[f] - apex) / assay.sigma_scans, 1.5f);
        return 1 + elution.presence[f] * (distance - 1);
    }));
}

KERNEL measure_elution(int items, const float* rt, const Tolerances* tolerances, const Assay* assays, int slots,
                       int max_rows, const float* signal, const float* error, Window* windows, Elution* elutions,
                       Result* results) {
    TEAM_SCRATCH(ElutionScratch, scratch);
    FOR_EACH_ITEM(item, items) {
        Window window = windows[item];
        if (window.rows == 0) continue;
        const Assay& assay = assays[item / slots];
        const float* own = signal + item * max_rows * TRACES;
        const int rows = window.rows;
        Elution& elution = elutions[item];
        Result& result = results[item];

        // The profile is the sum of the fragments that peak here, each scaled to the same height.
        place_gaussian(window.apex, assay.sigma_scans, rows, elution);
        correlate_traces(own, rows, elution.gaussian, [&](int c, float r) { scratch.trust[c] = square(most(r, 0.0f)); });
        LANES(f, FRAGMENTS) scratch.trust[f] = (scratch.trust[f] + 0.01f) * assay.weight[f];
        sync_team();
        LANES(row, rows) {
            float total = 0;
            for (int f = 0; f < FRAGMENTS; ++f) total += scratch.trust[f] * own[row * TRACES + f];
            scratch.raw[row] = total;
        }
        sync_team();
        LANES(row, rows) elution.profile[row] = smoothed(scratch.raw, rows, row);
        sync_team();

        const auto core = [&](int r) { return square(scratch.raw[r] * elution.gaussian[r]); };
        const float shift = sum(rows, [&](int r) { return core(r) * (r - window.apex); }) / (sum(rows, core) + 1e-6f);
        if (window.start < 0) {
            window.start = find_bound(elution.profile, rows, window.apex, -1, assay.sigma_scans);
            window.end = find_bound(elution.profile, rows, window.apex, 1, assay.sigma_scans);
        }
        // The centre of the product of two like peaks lies halfway between them.
        const float apex = clamp(window.apex + clamp(2 * shift, -1.0f, 1.0f), (float)window.start, (float)window.end);
        sync_team();
        place_gaussian(apex, assay.sigma_scans, rows, elution);
        correlate_traces(own, rows, elution.gaussian, [&](int c, float r) { elution.shape[c] = r; });
        correlate_traces(own, rows, elution.profile, [&](int c, float r) { elution.coelution[c] = r; });
        measure_traces(own, error + item * max_rows * TRACES, rows, elution, scratch);
        integrate(own, window, scratch);

        const float* times = rt + assay.first + window.first;
        const float apex_rt = time_at(times, rows, apex), step = (times[rows - 1] - times[0]) / most(rows - 1, 1);
        const float top = sum(FRAGMENTS, [&](int f) { return square(own[window.apex * TRACES + f]); });
        const float heavy = sum(TOP_FRAGMENTS, [&](int f) { return scratch.area[HEAVY_TRACE + f]; });
        LANES(f, FRAGMENTS) result.area[f] = scratch.area[f] * assay.noise * step;
        if (lane() == 0) {
            windows[item] = window;
            result.apex_rt = apex_rt, result.start_rt = times[window.start], result.end_rt = times[window.end];
            result.apex_intensity = top * assay.noise;
            const float* isotopes = scratch.area + MS1_TRACE;
            result.ms1_area = (isotopes[0] + isotopes[1] + isotopes[2]) * assay.survey_noise * step;
            result.heavy_area = heavy * assay.noise * step;
        }
        const float deviation = clamp((apex_rt - assay.expected_rt) / tolerances->rt_sd, -10.0f, 10.0f);
        put(result, rt_deviation, deviation);
        put(result, abs_rt_deviation, fabsf(deviation));
        put(result, peak_apex, fast_log(1 + top));
        put(result, peak_area, fast_log(1 + sum(FRAGMENTS, [&](int f) { return scratch.area[f]; })));
        put_shape(assay, window, apex, elution, scratch, result);
    }
}
