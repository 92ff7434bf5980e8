// Sorting a run's peaks into m/z bins.

DEVICE unsigned long long pack_peak(const Centroid peak, int tag_mask, int tag) {
    return (unsigned long long)as_bits(peak.mz) << 32 | (as_bits(peak.intensity) & ~tag_mask) | tag;
}

DEVICE int peaks_below(const Centroid* scan, int count, float mz) {
    int low = 0;
    for (; count > 1; count -= count / 2) low += scan[low + count / 2 - 1].mz < mz ? count / 2 : 0;
    return low + (count > 0 && scan[low].mz < mz);
}

DEVICE void summarise(const Centroid* scan, int count, ScanSummary& summary) {
    const float noise = count ? -maximum(count, [&](int i) { return -scan[i].intensity; }) : 0;
    const float total = sum(count, [&](int i) { return scan[i].intensity; });
    if (lane() == 0) summary.noise = noise, summary.total = total;
    PerLane<ZONES, int> ends;
    LANES(zone, ZONES) ends[zone] = zone == ZONES - 1 ? count : peaks_below(scan, count, (zone + 1.0f) * ZONE_MZ);
    for (int zone = 0, begin = 0; zone < ZONES; ++zone) {
        const Centroid* own = scan + begin;
        const int size = from_lane(ends[zone], zone) - begin;
        const float highest = most(maximum(size, [&](int i) { return own[i].intensity; }), 0.0f);
        const float roots = sum(size, [&](int i) { return sqrtf(own[i].intensity); });
        if (lane() == 0) summary.zone_root_max[zone] = sqrtf(highest), summary.zone_root_sum[zone] = roots;
        begin += size;
    }
}

// A counting sort of each block. Here a block's `position` holds the numbers of its scans in the run, and `peaks`
// begins with those of the first block. The order within a bin is not fixed. `peak_mobility` is read only for
// blocks whose tag has room for it.
KERNEL sort_blocks(int items, const Block* blocks, const long long* first_peak, const int* peak_count,
                   const Centroid* centroids, const unsigned char* peak_mobility, unsigned long long* peaks,
                   unsigned* bins, ScanSummary* summaries) {
    FOR_EACH_ITEM(item, items) {
        const Block& block = blocks[item];
        const unsigned base_bits = block.base_bits;
        const int shift = block.shift, bin_count = block.bins, tag_mask = block.tag_mask;
        const auto bin_of = [&](const Centroid peak) { return (as_bits(peak.mz) - base_bits) >> shift; };
        // Each bin's count, then its start, and once its peaks are in place its end: the start of the next.
        unsigned* ends = bins + block.first_bin + 1;
        LANES(bin, bin_count + 1) ends[bin - 1] = 0;
        sync_team();
        for (int slot = 0; slot < block.scans; ++slot) {
            const int scan = block.position[slot], count = peak_count[scan];
            const Centroid* own = centroids + first_peak[scan];
            const Centroid* next = centroids + first_peak[block.position[least(slot + 1, block.scans - 1)]];
            for (int i = 0; i < least(count, 512); i += 8) prefetch(next + i);
            summarise(own, count, summaries[scan]);
            for (int i = lane(); i < count; i += TEAM_SIZE) count_up(ends[bin_of(own[i])]);
        }
        sync_team();
        unsigned total = 0;
        for (int first = 0; first < bin_count; first += TEAM_SIZE) {
            const int bin = first + lane();
            const unsigned start = running_sum(bin < bin_count ? ends[bin] : 0, total);
            if (bin < bin_count) ends[bin] = start;
        }
        unsigned long long* sorted = peaks + (block.first_peak - blocks[0].first_peak);
        if (TEAM_SIZE == 1) LANES(i, (int)total) sorted[i] = 0;  // brings the block into a CPU's cache in order
        sync_team();
        for (int slot = 0; slot < block.scans; ++slot) {
            const int scan = block.position[slot], count = peak_count[scan];
            const Centroid* own = centroids + first_peak[scan];
            for (int i = lane(); i < count; i += TEAM_SIZE) {
                const int step = tag_mask == MOBILITY_TAG_MASK ? peak_mobility[first_peak[scan] + i] : 0;
                sorted[count_up(ends[bin_of(own[i])])] = pack_peak(own[i], tag_mask, step << SLOT_BITS | slot);
            }
            sync_team();
        }
    }
}
