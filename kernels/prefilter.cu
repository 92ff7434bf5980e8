// The signal prefilter: a scan may be an apex only if it and its two neighbours hold enough fragment peaks.

// hits, allowed: [assay, stride]
KERNEL prefilter_scans(int items, const Assay* assays, int stride, const unsigned* cells, int min_hits, int* hits,
                       int* allowed) {
    FOR_EACH_ITEM(item, items) {
        const Assay& assay = assays[item];
        const int begin = assay.search_begin, end = assay.search_end, needed = least(min_hits, assay.fragments);
        const unsigned* xics = cells + item * FRAGMENTS * stride;
        int* __restrict count = hits + item * stride;
        int* __restrict passes = allowed + item * stride;
        LANES(s, stride) count[s] = 0;
        for (int f = 0; f < FRAGMENTS; f += 4) {
            const unsigned *a = xics + f * stride, *b = a + stride, *c = b + stride, *d = c + stride;
            LANES(s, stride) count[s] += least(a[s], 1u) + least(b[s], 1u) + least(c[s], 1u) + least(d[s], 1u);
        }
        LANES(s, stride) passes[s] = count[s];
        sync_team();
        LANES(s, stride - 1) passes[s] += count[s + 1];
        sync_team();
        LANES(s, stride - 1) passes[s + 1] += count[s];
        sync_team();
        LANES(s, stride) passes[s] = (passes[s] >= needed) & (s >= begin) & (s < end);
    }
}
