// The precursor's isotope envelope in the MS1 scans. Without MS1 scans these features are constant.

// How likely a precursor is to be seen at all. A decoy has its target's residues, and so its target's values.
DEVICE void put_composition(const Sequence& sequence, float charge, Result& result) {
    const auto residue = [&](int i) { return sequence.alphabet[sequence.codes[i]]; };
    const auto is_site = [&](int i) { return (residue(i).letter == 'K') | (residue(i).letter == 'R'); };
    const float basic = sum(sequence.length, [&](int i) { return one_if(is_site(i) | (residue(i).letter == 'H')); });
    put(result, missed_cleavages, least(sum(sequence.length - 1, [&](int i) { return one_if(is_site(i)); }), 4.0f));
    put(result, spare_charge, clamp(charge - basic - 1, -4.0f, 4.0f));
    put(result, modified_residues, least(sum(sequence.length, [&](int i) {
        return one_if((residue(i).shift != 0) & (residue(i).letter != 'C'));
    }), 4.0f));
}

KERNEL match_precursors(int items, const int* chosen, const Entry* entries, const long long* offsets,
                        const unsigned short* codes, const Residue* alphabet, const Assay* assays, int slots,
                        const Window* windows, const Elution* elutions, Result* results) {
    FOR_EACH_ITEM(item, items) {
        if (item % slots == 0) prefetch_sequences(item / slots, items / slots, chosen, entries, offsets, codes);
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
        put_composition(sequence_of(entries[chosen[item / slots]], offsets, codes, alphabet), assay.charge, result);
    }
}
