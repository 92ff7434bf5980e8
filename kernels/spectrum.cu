// The spectrum at a peak against the library's: intensities, mass errors, isotopes and the odds of a chance match.

DEVICE float scan_cosine(const Assay& assay, const float* row) {
    return sum(FRAGMENTS, [&](int f) { return row[f] * assay.weight[f]; }) /
           sqrtf(sum(FRAGMENTS, [&](int f) { return square(row[f]); }) + 1e-6f);
}

// As in Comet, each zone of the m/z axis is scaled to its highest peak, and a chance match is taken off each fragment.
DEVICE float scan_xcorr(const Assay& assay, const Tolerances& tolerances, const ScanSummary& scan, const float* row) {
    const float root_noise = sqrtf(assay.noise);
    return sum(assay.fragments, [&](int f) {
        const int zone = least((int)assay.mz[f] / ZONE_MZ, ZONES - 1);
        const float width = 2 * most(assay.mz[f] * tolerances.ms2_relative, tolerances.ms2_absolute);
        const float root = row[f] * root_noise, chance = scan.zone_root_sum[zone] * width / ZONE_MZ;
        return (root - chance) / (most(scan.zone_root_max[zone], root) + 1e-6f);
    });
}

DEVICE int longest_series(const Assay& assay, const float* row) {
    unsigned long long b = 0, y = 0;
    for (int f = 0; f < FRAGMENTS; ++f) {
        const unsigned long long bit = (unsigned long long)((row[f] > 0) & (assay.ion[f] != 0)) << (assay.ion[f] & 63);
        y |= assay.ion[f] >= Y_SERIES ? bit : 0;
        b |= assay.ion[f] >= Y_SERIES ? 0 : bit;
    }
    int length = 0;
    for (; b | y; ++length) b &= b << 1, y &= y << 1;
    return length;
}

DEVICE void put_scans(const Assay& assay, const Tolerances& tolerances, const Window& window, const Elution& elution,
                      const float* signal, const Position* positions, const ScanSummary* summaries, Result& result) {
    float sg_xcorr = 0, sg_cosine = 0;
    for (int offset = -2; offset <= 2; ++offset) {
        const int row = clamp(window.apex + offset, 0, window.rows - 1);
        const float weight = (17 - 5 * offset * offset) / 35.0f;
        const float score = scan_xcorr(assay, tolerances, summaries[positions[row].scan], signal + row * TRACES);
        if (offset == 0) put(result, xcorr, score);
        sg_xcorr += weight * score, sg_cosine += weight * scan_cosine(assay, signal + row * TRACES);
    }
    put(result, sg_weighted_xcorr, sg_xcorr);
    put(result, sg_weighted_cosine, sg_cosine);

    float total = 1e-6f, mean = 0, squares = 0;
    for (int row = window.start; row <= window.end; ++row) {
        const float weight = square(elution.gaussian[row]), cosine = scan_cosine(assay, signal + row * TRACES);
        total += weight, mean += weight * cosine, squares += weight * cosine * cosine;
    }
    put(result, cosine_mean, mean / total);
    put(result, cosine_spread, sqrtf(most(squares / total - square(mean / total), 0.0f) + 1e-3f));

    const float* apex = signal + window.apex * TRACES;
    const ScanSummary& scan = summaries[positions[window.apex].scan];
    const float matched = sum(FRAGMENTS, [&](int f) { return square(apex[f]); });
    put(result, explained_intensity, fast_log((matched + 1) / (scan.total / assay.noise + 1)));
    put(result, consecutive_ions, longest_series(assay, apex));
    put(result, scan_noise, fast_log(scan.noise / assay.noise + 0.01f));
}

template <class Seen, class Expected> DEVICE float cosine(Seen seen, Expected expected) {
    return sum(FRAGMENTS, [&](int f) { return seen(f) * expected(f); }) /
           (sqrtf(sum(FRAGMENTS, [&](int f) { return square(seen(f)); }) + 1e-6f) *
            sqrtf(sum(FRAGMENTS, [&](int f) { return square(expected(f)); })));
}

// Returns the scale of the library's weights that fits the heights; interference and gaps pull it little.
DEVICE float put_intensities(const Assay& assay, const Elution& elution, Result& result) {
    const float *height = elution.height, *weight = assay.weight;
    const auto library = [&](int f) { return weight[f]; };
    put(result, library_cosine, cosine([&](int f) { return height[f]; }, library));
    put(result, library_cosine_linear, cosine([&](int f) { return square(height[f]); }, [&](int f) { return square(weight[f]); }));
    put(result, library_cosine_coeluting, cosine([&](int f) { return height[f] * most(elution.shape[f], 0.0f); }, library));
    put(result, library_cosine_sustained, cosine([&](int f) { return elution.sustained[f]; }, library));

    float scale = sum(FRAGMENTS, [&](int f) { return height[f] * weight[f]; });
    for (int round = 0; round < 3; ++round) {
        PerLane<FRAGMENTS> trust;
        LANES(f, FRAGMENTS) trust[f] = weight[f] / (0.1f + square((height[f] - scale * weight[f]) / (scale * weight[f] + 1)));
        scale = sum(FRAGMENTS, [&](int f) { return trust[f] * height[f]; }) /
                sum(FRAGMENTS, [&](int f) { return trust[f] * weight[f]; });
    }
    PerLane<FRAGMENTS> misfit;
    LANES(f, FRAGMENTS) misfit[f] = fast_log((height[f] + 1) / (scale * weight[f] + 1));
    put(result, amplitude, fast_log(scale * weight[0] + 0.1f));
    put(result, intensity_misfit, weighted_mean(assay, FRAGMENTS, [&](int f) { return fabsf(misfit[f]); }));
    put(result, missing_signal, sqrtf(sum(FRAGMENTS, [&](int f) { return square(least(misfit[f], 0.0f)); })));
    put(result, excess_signal, sqrtf(sum(FRAGMENTS, [&](int f) { return square(most(misfit[f], 0.0f)); })));
    return scale;
}

DEVICE void put_odds(const Assay& assay, const Elution& elution, const Background& background, float scale,
                     Result& result) {
    PerLane<FRAGMENTS> rarity;
    LANES(f, FRAGMENTS) rarity[f] = -fast_log(0.98f * background.occupancy[f] + 0.02f);
    put(result, presence, weighted_mean(assay, FRAGMENTS, [&](int f) { return elution.presence[f]; }));
    put(result, n_present, sum(FRAGMENTS, [&](int f) { return least(2 * elution.accurate[f], 1.0f); }));
    PerLane<FRAGMENTS> evidence;
    LANES(f, FRAGMENTS) evidence[f] = most(elution.shape[f], 0.0f) * elution.sustained[f] / (elution.height[f] + 0.1f);
    put(result, n_sustained, sum(FRAGMENTS, [&](int f) { return evidence[f]; }));
    put(result, heavy_ion_evidence, sum(FRAGMENTS, [&](int f) { return evidence[f] * least(assay.mz[f], 1200.0f); }) / 1000);
    put(result, y_ion_evidence, sum(FRAGMENTS, [&](int f) { return evidence[f] * one_if(assay.ion[f] >= Y_SERIES); }));
    put(result, surprise, fast_log(1 + sum(FRAGMENTS, [&](int f) { return elution.accurate[f] * rarity[f]; })));
    put(result, surprise_fitted, sum(FRAGMENTS, [&](int f) {
        const float expected = scale * assay.weight[f], chance = square(expected) / (square(expected) + 1.5f);
        const float agreement = 1 / (1 + 2 * square((elution.height[f] - expected) / (expected + 1)));
        return chance * (elution.accurate[f] * agreement * (rarity[f] + 0.5f) - (1 - elution.presence[f]));
    }));
    put(result, Feature::background, weighted_mean(assay, FRAGMENTS, [&](int f) { return background.occupancy[f]; }));
    put(result, signal_to_background, weighted_mean(assay, FRAGMENTS, [&](int f) {
        return fast_log((elution.height[f] + 0.3f) / (background.level[f] + 0.3f));
    }));
}

DEVICE void put_mass_errors(const Assay& assay, const Elution& elution, Result& result) {
    const auto say = [&](int f) { return elution.height[f] * assay.weight[f]; };
    const float signal = sum(FRAGMENTS, say) + 1e-3f;
    const float seen = sum(FRAGMENTS, [&](int f) { return elution.presence[f]; }) + 1e-3f;
    put(result, mass_accuracy_deviation_mean, sum(FRAGMENTS, [&](int f) { return say(f) * elution.error[f]; }) / signal);
    put(result, weighted_mass_error, sqrtf(sum(FRAGMENTS, [&](int f) { return say(f) * square(elution.error[f]); }) / signal));
    put(result, abs_mass_accuracy_deviation_mean,
        sum(FRAGMENTS, [&](int f) { return elution.presence[f] * fabsf(elution.error[f]); }) / seen);
    put(result, point_mass_error, sum(FRAGMENTS, [&](int f) { return elution.presence[f] * elution.point_error[f]; }) / seen);
}

DEVICE void put_isotopes(const Assay& assay, const Elution& elution, Result& result) {
    const float* height = elution.height;
    const auto heavy_share = [&](int f) { return sqrtf(heavy_atoms(assay.mz[f] * assay.fragment_charge[f])); };
    put(result, heavy_correlation, weighted_mean(assay, TOP_FRAGMENTS, [&](int f) { return elution.coelution[HEAVY_TRACE + f]; }));
    put(result, light_correlation, weighted_mean(assay, TOP_FRAGMENTS, [&](int f) { return elution.coelution[LIGHT_TRACE + f]; }));
    put(result, heavy_shortfall, weighted_mean(assay, TOP_FRAGMENTS, [&](int f) {
        return most(fast_log((height[f] * heavy_share(f) + 1) / (height[HEAVY_TRACE + f] + 1)), 0.0f);
    }));
    put(result, light_share, weighted_mean(assay, TOP_FRAGMENTS, [&](int f) {
        const float explained = least(height[LIGHT_TRACE + f] * heavy_share(f) / (height[f] + 0.1f), 1.0f);
        return explained * elution.presence[f] * most(elution.coelution[LIGHT_TRACE + f], 0.0f);
    }));
}

KERNEL match_spectra(int items, const Position* positions, const ScanSummary* summaries, const Tolerances* tolerances,
                     const Assay* assays, const Background* backgrounds, int slots, int max_rows, const float* signal,
                     const Window* windows, const Elution* elutions, Result* results) {
    FOR_EACH_ITEM(item, items) {
        const Window window = windows[item];
        if (window.rows == 0) continue;
        const Assay& assay = assays[item / slots];
        const Elution& elution = elutions[item];
        Result& result = results[item];
        put_scans(assay, *tolerances, window, elution, signal + item * max_rows * TRACES,
                  positions + assay.first + window.first, summaries, result);
        put_odds(assay, elution, backgrounds[item / slots], put_intensities(assay, elution, result), result);
        put_mass_errors(assay, elution, result);
        put_isotopes(assay, elution, result);
        put(result, library_breadth, sum(FRAGMENTS, [&](int f) { return assay.weight[f]; }));
    }
}
