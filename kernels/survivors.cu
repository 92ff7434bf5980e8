// Deciding what goes back to the host, and packing it. `count` must start at 0.

// After detect_peaks with one slot.
KERNEL collect_screened(int items, const Window* windows, const Result* results, int* count, Screened* screened) {
    FOR_EACH_ITEM(item, items) {
        if (windows[item].rows == 0) continue;
        const int row = next_row(count);
        if (lane() == 0) screened[row] = Screened{(int)item, results[item].features[cwt_score]};
    }
}

// The gate is a linear classifier. It empties the slots of the peaks that score under `gate_score`, and of those that
// score `gate_margin` less than the assay's best. The ladder's features come later, so it sees those before them.
KERNEL gate_peaks(int items, int slots, const float* gate_weights, float gate_score, float gate_margin,
                  const Result* results, Window* windows) {
    FOR_EACH_ITEM(item, items) {
        const auto score_of = [&](int slot) {
            const float* features = results[item * slots + slot].features;
            return sum(ladder_y_evidence, [&](int i) { return gate_weights[i] * features[i]; });
        };
        Window* own = windows + item * slots;
        float lowest = gate_score;
        for (int slot = 0; slot < slots; ++slot)
            if (own[slot].rows > 0) lowest = most(lowest, score_of(slot) - gate_margin);
        for (int slot = 0; slot < slots; ++slot) {
            const bool fails = own[slot].rows > 0 && score_of(slot) < lowest;
            sync_team();
            if (fails && lane() == 0) own[slot].rows = 0;
        }
    }
}

KERNEL collect_survivors(int items, const Fragments* fragments, const Assay* assays, int slots, const Window* windows,
                         const Result* results, int* count, Survivor* survivors) {
    FOR_EACH_ITEM(item, items) {
        if (windows[item].rows == 0) continue;
        const Result& result = results[item];
        Survivor& survivor = survivors[next_row(count)];
        LANES(i, FEATURES) survivor.features[i] = half_bits(result.features[i]);
        LANES(f, FRAGMENTS) {
            survivor.fragment_mz[f] = fragments[item / slots].mz[f];
            survivor.fragment_area[f] = result.area[f];
            survivor.fragment_weight[f] = half_bits(assays[item / slots].weight[f]);
            survivor.fragment_correlation[f] = half_bits(result.correlation[f]);
        }
        if (lane() != 0) continue;
        survivor.item = (int)item;
        survivor.apex_rt = result.apex_rt, survivor.start_rt = result.start_rt, survivor.end_rt = result.end_rt;
        survivor.apex_intensity = result.apex_intensity, survivor.ms1_area = result.ms1_area;
        survivor.heavy_area = result.heavy_area, survivor.mobility = result.mobility;
    }
}
