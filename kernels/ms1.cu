// The precursor's isotope envelope in the MS1 scans. Without MS1 scans these features are constant.

KERNEL match_precursors(int items, const Assay* assays, int slots, const Window* windows, const Elution* elutions,
                        Result* results) {
    FOR_EACH_ITEM(item, items) {
        if (windows[item].rows == 0) continue;
        const Assay& assay = assays[item / slots];
        const Elution& elution = elutions[item];
        Result& result = results[item];
        const float *height = elution.height + MS1_TRACE, *coelution = elution.coelution + MS1_TRACE;

        // Heights are square roots, and so is the envelope: 1, first, second, and 0 at M-1.
        const float heavy = heavy_atoms(assay.precursor_mz * assay.charge);
        const float first = sqrtf(heavy), second = heavy * 0.70710678f;
        const float norms = sum(4, [&](int k) { return square(height[k]); }) * (1 + heavy + second * second);
        put(result, ms1_isotope_cosine, (height[0] + height[1] * first + height[2] * second) / sqrtf(norms + 1e-6f));
        put(result, ms1_precursor_coelution, coelution[0]);
        put(result, ms1_heavy_1_correlation, coelution[1]);
        put(result, ms1_heavy_2_correlation, coelution[2]);
        put(result, ms1_light_correlation, coelution[3]);
        put(result, ms1_shape, elution.shape[MS1_TRACE]);
        put(result, ms1_light_ratio, fast_log((height[3] + 1) / (height[0] + 1)));
        put(result, ms1_heavy_ratio, fast_log((height[1] + 1) / (height[0] * first + 1)));
        put(result, ms1_height, fast_log(height[0] + 1));
        const float fragments = sum(FRAGMENTS, [&](int f) { return elution.height[f] * assay.weight[f]; });
        put(result, ms1_to_ms2, fast_log((height[0] + 1) / (fragments + 1)));
        put(result, ms1_presence, elution.presence[MS1_TRACE]);
        put(result, ms1_mass_error, elution.error[MS1_TRACE]);
        put(result, ms1_point_mass_error, elution.point_error[MS1_TRACE]);
        put(result, ms1_heavy_mass_error, elution.point_error[MS1_TRACE + 1]);
        put(result, precursor_mz, assay.precursor_mz / 1000);
        put(result, precursor_charge, assay.charge);
        put(result, rt_rarity, assay.rt_rarity);
        put(result, peptide_length, fast_log(assay.length));
    }
}
