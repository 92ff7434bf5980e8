// Sorting a run's peaks into m/z bins, on the host: it is done once, and uploaded once.

DEVICE void summarise(const float* mz, const float* intensity, int count, ScanSummary& summary) {
    summary = ScanSummary{};
    if (count == 0) return;
    summary.noise = -maximum(count, [&](int i) { return -intensity[i]; });
    summary.total = sum(count, [&](int i) { return intensity[i]; });
    for (int zone = 0, begin = 0; zone < ZONES; ++zone) {
        int end = count;
        if (zone < ZONES - 1) end = (int)(std::lower_bound(mz + begin, mz + count, (zone + 1.0f) * ZONE_MZ) - mz);
        const float* own = intensity + begin;
        summary.zone_root_max[zone] = sqrtf(most(maximum(end - begin, [&](int i) { return own[i]; }), 0.0f));
        summary.zone_root_sum[zone] = sum(end - begin, [&](int i) { return sqrtf(own[i]); });
        begin = end;
    }
}

// A counting sort. Here a block's `position` holds the numbers of its scans in the run.
EXPORT void sort_blocks(int items, const Block* blocks, const long long* first_peak, const int* peak_count,
                        const float* mz, const float* intensity, unsigned long long* peaks, unsigned* bins,
                        ScanSummary* summaries) {
    for (int item = 0; item < items; ++item) {
        const Block block = blocks[item];
        unsigned* starts = bins + block.first_bin;
        memset(starts, 0, sizeof(unsigned) * (block.bins + 1));
        for (int s = 0; s < block.scans; ++s) {
            const int scan = block.position[s], count = peak_count[scan];
            const float* own = mz + first_peak[scan];
            summarise(own, intensity + first_peak[scan], count, summaries[scan]);
            for (int i = 0; i < count; ++i) ++starts[((as_bits(own[i]) - block.base_bits) >> block.shift) + 1];
        }
        // Shifted by one bin: the scatter moves each entry on to its bin's end, the start of the next.
        unsigned total = 0;
        for (int bin = 1; bin <= block.bins; ++bin) {
            const unsigned count = starts[bin];
            starts[bin] = total;
            total += count;
        }
        unsigned long long* sorted = peaks + block.first_peak;
        memset(sorted, 0, sizeof(*sorted) * total);  // brings the block into the cache in order
        for (int s = 0; s < block.scans; ++s) {
            const long long begin = first_peak[block.position[s]], end = begin + peak_count[block.position[s]];
            for (long long i = begin; i < end; ++i) {
                const unsigned bits = as_bits(mz[i]);
                sorted[starts[((bits - block.base_bits) >> block.shift) + 1]++] =
                    (unsigned long long)bits << 32 | (as_bits(intensity[i]) & ~255u) | s;
            }
        }
    }
}
