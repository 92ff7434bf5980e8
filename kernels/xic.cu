// Extracted ion chromatograms: the most intense peak within tolerance in each scan.

constexpr float NEUTRON = 1.00335484f;

struct Index {
    const unsigned long long* peaks;
    const unsigned* bins;
    const Block* blocks;
    const Position* positions;
};

// The bins of one block that can hold one m/z. As bits, positive floats keep their order.
struct Lookup {
    const unsigned long long* begin;
    const unsigned long long* end;
    unsigned low_bits;
    unsigned span_bits;
};

DEVICE int drift_bits(int drift, unsigned span_bits) { return drift * (int)span_bits >> 8; }

// How far above the low end of the tolerance a peak lies. It matches if that is at most `span_bits`.
DEVICE unsigned offset_bits(const Lookup& lookup, const Block& block, unsigned long long peak) {
    return (unsigned)(peak >> 32) - lookup.low_bits - drift_bits(block.drift[peak & 255], lookup.span_bits);
}

DEVICE Lookup look_up(const Index& index, const Block& block, float mz, float tolerance) {
    if (mz <= tolerance) return Lookup{index.peaks, index.peaks, 0, 0};
    const unsigned low = as_bits(mz - tolerance), high = as_bits(mz + tolerance);
    const int lowest = (int)(low - block.base_bits) + drift_bits(block.low_drift, high - low);
    const int highest = (int)(high - block.base_bits) + drift_bits(block.high_drift, high - low);
    const int low_bin = clamp(lowest >> block.shift, 0, block.bins);
    const int end_bin = clamp((highest >> block.shift) + 1, 0, block.bins);
    const unsigned* bins = index.bins + block.first_bin;
    const unsigned long long* peaks = index.peaks + block.first_peak;
    return Lookup{peaks + bins[low_bin], peaks + bins[end_bin], low, high - low};
}

// Raises cells[scan * step] to the matching peaks, for `scans` scans from the position `first`.
// Whether a peak matches cannot be predicted, so one that does not raises some cell to 0 instead of branching.
DEVICE void read_peaks(const Lookup lookup, const Block& block, int first, unsigned scans, unsigned* cells, int step) {
    const unsigned scale = 0xffffffffu / (lookup.span_bits + 1);
    for (const unsigned long long* at = lookup.begin; at < lookup.end; ++at) {
        const unsigned long long peak = *at;
        const unsigned offset = offset_bits(lookup, block, peak), scan = block.position[peak & 255] - first;
        const unsigned matches = 0u - ((offset <= lookup.span_bits) & (scan < scans));
        unsigned& cell = cells[least(scan, scans - 1) * step];
        cell = most(cell, (((unsigned)peak & ~255u) | offset * scale >> 24) & matches);
    }
}

// A lane reads one trace. All are looked up before any is read, so that on the CPU their cache misses overlap.
template <int traces, class Mz, class Cells>
DEVICE void read_traces(const Index& index, int first, int scans, float relative, float absolute, int step, Mz mz_of,
                        Cells cells_of) {
    const int end = index.positions[first + scans - 1].block_end;
    for (int b = index.positions[first].block_begin; b < end; ++b) {
        const Block& block = index.blocks[b];
        PerLane<traces, Lookup> lookups;
        LANES(k, traces) {
            const float mz = mz_of(k);
            lookups[k] = look_up(index, block, mz, most(mz * relative, absolute));
            prefetch(lookups[k].begin), prefetch(lookups[k].end);
        }
        LANES(k, traces) read_peaks(lookups[k], block, first, scans, cells_of(k), step);
    }
}

// cells: [assay, FRAGMENTS, stride]
KERNEL extract_xics(int items, const unsigned long long* peaks, const unsigned* bins, const Block* blocks,
                    const Position* positions, const Tolerances* tolerances, const Assay* assays, int stride,
                    unsigned* cells) {
    FOR_EACH_ITEM(item, items) {
        const Assay& assay = assays[item];
        unsigned* own = cells + item * FRAGMENTS * stride;
        const int count = FRAGMENTS * stride;
        LANES(i, count) own[i] = 0;
        sync_team();
        read_traces<FRAGMENTS>(
            Index{peaks, bins, blocks, positions}, assay.first, assay.scans, tolerances->ms2_relative,
            tolerances->ms2_absolute, 1, [&](int f) { return assay.mz[f]; }, [&](int f) { return own + f * stride; });
    }
}

struct PeakCells {
    unsigned traces[MAX_ROWS][TRACES];
    unsigned survey[MAX_SURVEY_SCANS][4];
};

// The precursor's isotopes, interpolated from the MS1 scans to the times of the rows.
DEVICE void read_survey(const Index& index, const Tolerances& tolerances, const Assay& assay, int first, int rows,
                        PeakCells& scratch) {
    const int begin = index.positions[first].survey_before;
    if (begin < 0) return;
    const int scans = least(index.positions[first + rows - 1].survey_after - begin + 1, MAX_SURVEY_SCANS);
    LANES(i, scans * 4) (&scratch.survey[0][0])[i] = 0;
    sync_team();
    read_traces<4>(
        index, begin, scans, tolerances.ms1_relative, tolerances.ms1_absolute, 4,
        [&](int k) { return assay.precursor_mz + (k == 3 ? -1 : k) * NEUTRON / assay.charge; },
        [&](int k) { return &scratch.survey[0][0] + k; });
    sync_team();
    for (int row = 0; row < rows; ++row) {
        const Position position = index.positions[first + row];
        const unsigned* before = scratch.survey[least(position.survey_before - begin, scans - 1)];
        const unsigned* after = scratch.survey[least(position.survey_after - begin, scans - 1)];
        LANES(k, 4) {
            const float early = cell_intensity(before[k]) * (1 - position.survey_share);
            const float late = cell_intensity(after[k]) * position.survey_share;
            const unsigned early_error = before[k] & 255u, late_error = after[k] & 255u;
            const unsigned error = early >= late ? early_error : late_error;
            scratch.traces[row][MS1_TRACE + k] = (as_bits(early + late) & ~255u) | error;
        }
    }
}

// Of the M+1 and M-1 traces, which are read only around a peak; 0 for none.
DEVICE float isotope_mz(const Assay& assay, int trace) {
    const int f = trace - (trace < LIGHT_TRACE ? HEAVY_TRACE : LIGHT_TRACE);
    return f < assay.fragments ? assay.mz[f] + (trace < LIGHT_TRACE ? NEUTRON : -NEUTRON) / assay.fragment_charge[f] : 0;
}

// signal, error: [slot, max_rows, TRACES]
KERNEL extract_peak_traces(int items, const unsigned long long* peaks, const unsigned* bins, const Block* blocks,
                           const Position* positions, const Tolerances* tolerances, const Assay* assays, int stride,
                           const unsigned* cells, int slots, const Window* windows, int max_rows, float* signal,
                           float* error) {
    TEAM_SCRATCH(PeakCells, scratch);
    FOR_EACH_ITEM(item, items) {
        const Window window = windows[item];
        if (window.rows == 0) continue;
        const Assay& assay = assays[item / slots];
        const Index index{peaks, bins, blocks, positions};
        const int first = assay.first + window.first;
        unsigned* traces = &scratch.traces[0][0];
        LANES(i, window.rows * TRACES) traces[i] = 0;
        sync_team();
        const unsigned* xics = cells + item / slots * FRAGMENTS * stride + window.first;
        for (int f = 0; f < FRAGMENTS; ++f) LANES(row, window.rows) traces[row * TRACES + f] = xics[f * stride + row];
        read_traces<2 * TOP_FRAGMENTS>(
            index, first, window.rows, tolerances->ms2_relative, tolerances->ms2_absolute, TRACES,
            [&](int k) { return isotope_mz(assay, HEAVY_TRACE + k); }, [&](int k) { return traces + HEAVY_TRACE + k; });
        read_survey(index, *tolerances, assay, first, window.rows, scratch);
        sync_team();

        PerLane<TRACES> scale;
        const float per_noise = 1 / assay.noise, per_survey_noise = 1 / assay.survey_noise;
        LANES(c, TRACES) scale[c] = c / 4 == MS1_TRACE / 4 ? per_survey_noise : per_noise;
        for (int row = 0; row < window.rows; ++row) {
            float* __restrict signal_row = signal + (item * max_rows + row) * TRACES;
            float* __restrict error_row = error + (item * max_rows + row) * TRACES;
            LANES(c, TRACES) {
                signal_row[c] = sqrtf(cell_intensity(scratch.traces[row][c]) * scale[c]);
                error_row[c] = cell_error(scratch.traces[row][c]);
            }
        }
    }
}
