// Sorting a run's peaks into m/z bins, on the host: it is done once, and uploaded once.

struct Peak {
    float mz;
    float intensity;
};

DEVICE void summarise(const Peak* scan, int count, ScanSummary& summary) {
    summary = ScanSummary{};
    if (count == 0) return;
    summary.noise = -maximum(count, [&](int i) { return -scan[i].intensity; });
    summary.total = sum(count, [&](int i) { return scan[i].intensity; });
    for (int zone = 0, begin = 0; zone < ZONES; ++zone) {
        const auto is_in_zone = [&](const Peak& peak) { return zone == ZONES - 1 || peak.mz < (zone + 1.0f) * ZONE_MZ; };
        const Peak* own = scan + begin;
        const int size = (int)(std::partition_point(own, scan + count, is_in_zone) - own);
        summary.zone_root_max[zone] = sqrtf(most(maximum(size, [&](int i) { return own[i].intensity; }), 0.0f));
        summary.zone_root_sum[zone] = sum(size, [&](int i) { return sqrtf(own[i].intensity); });
        begin += size;
    }
}

// A counting sort. Here a block's `position` holds the numbers of its scans in the run, and `peaks` begins with those
// of the first block.
EXPORT void sort_blocks(long long items, const Block* blocks, const long long* first_peak, const int* peak_count,
                        const Peak* unsorted, unsigned long long* peaks, unsigned* bins, ScanSummary* summaries) {
    for (int item = 0; item < items; ++item) {
        const Block block = blocks[item];
        unsigned* starts = bins + block.first_bin;
        memset(starts, 0, sizeof(unsigned) * (block.bins + 1));
        for (int s = 0; s < block.scans; ++s) {
            const int scan = block.position[s], count = peak_count[scan];
            const Peak* own = unsorted + first_peak[scan];
            const Peak* next = unsorted + first_peak[block.position[least(s + 1, block.scans - 1)]];
            for (int i = 0; i < least(count, 512); i += 8) prefetch(next + i);
            summarise(own, count, summaries[scan]);
            for (int i = 0; i < count; ++i) ++starts[((as_bits(own[i].mz) - block.base_bits) >> block.shift) + 1];
        }
        // Shifted by one bin: the scatter moves each entry on to its bin's end, the start of the next.
        unsigned total = 0;
        for (int bin = 1; bin <= block.bins; ++bin) {
            const unsigned count = starts[bin];
            starts[bin] = total;
            total += count;
        }
        unsigned long long* sorted = peaks + (block.first_peak - blocks[0].first_peak);
        memset(sorted, 0, sizeof(*sorted) * total);  // brings the block into the cache in order
        for (int s = 0; s < block.scans; ++s) {
            const long long begin = first_peak[block.position[s]], end = begin + peak_count[block.position[s]];
            for (long long i = begin; i < end; ++i) {
                const unsigned bits = as_bits(unsorted[i].mz);
                sorted[starts[((bits - block.base_bits) >> block.shift) + 1]++] =
                    (unsigned long long)bits << 32 | (as_bits(unsorted[i].intensity) & ~255u) | s;
            }
        }
    }
}
