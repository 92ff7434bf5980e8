// Extracted ion chromatograms: the most intense peak within tolerance in each scan.

constexpr float NEUTRON = 1.00335484f;

DEVICE void target_fragments(Targets<FRAGMENTS>& targets, const Tolerances& tolerances, const Assay& assay, Steps mobility) {
    set_targets(targets, FRAGMENTS, tolerances.ms2_relative, tolerances.ms2_absolute, mobility, [&](int f) { return assay.mz[f]; });
}

// cells: [assay, FRAGMENTS, stride]
KERNEL extract_xics(int items, const unsigned long long* peaks, const unsigned* bins, const Block* blocks,
                    const Position* positions, const Tolerances* tolerances, const Assay* assays, int stride,
                    unsigned* cells) {
    TEAM_SCRATCH(Targets<FRAGMENTS>, targets);
    FOR_EACH_ITEM(item, items) {
        const Assay& assay = assays[item];
        unsigned* own = cells + item * FRAGMENTS * stride;
        LANES(i, FRAGMENTS * stride) own[i] = 0;
        target_fragments(targets, *tolerances, assay, steps_of(assay));
        for_each_match(Index{peaks, bins, blocks, positions}, targets, assay.first, assay.scans,
                       [&](const Match& match) { raise_cell(own[match.target * stride + match.scan], match.cell); });
    }
}

constexpr int ISOTOPE_TRACES = 2 * TOP_FRAGMENTS;

// A GPU's shared memory has 32 banks, and a trace's rows would all fall into two. A gap after each pair spreads them.
constexpr int ROW_PAIR_GAP = TEAM_SIZE > 1 ? 4 : 0;
DEVICE int row_start(int row) { return row * HALF_TRACES + (row >> 1) * ROW_PAIR_GAP; }

// The traces that are read only around a peak.
struct PeakScratch {
    // [row, (the fragments' M+1 and M-1, then the precursor's four)]
    unsigned isotopes[MAX_ROWS * (HALF_TRACES + ROW_PAIR_GAP / 2)];
    unsigned survey[MAX_SURVEY_SCANS * 4];
    Targets<ISOTOPE_TRACES> fragment_targets;
    Targets<4> survey_targets;
};

DEVICE void read_isotopes(const Index& index, const Tolerances& tolerances, const Assay& assay, int first, int rows,
                          Steps mobility, PeakScratch& scratch) {
    LANES(i, row_start(rows)) scratch.isotopes[i] = 0;
    set_targets(scratch.fragment_targets, ISOTOPE_TRACES, tolerances.ms2_relative, tolerances.ms2_absolute, mobility, [&](int k) {
        const int f = k % TOP_FRAGMENTS;
        const float step = (k < TOP_FRAGMENTS ? NEUTRON : -NEUTRON) / assay.fragment_charge[f];
        return f < assay.fragments ? assay.mz[f] + step : 0;
    });
    for_each_match(index, scratch.fragment_targets, first, rows, [&](const Match& match) {
        raise_cell(scratch.isotopes[row_start(match.scan) + match.target], match.cell);
    });
}

// The precursor's isotopes, interpolated from the MS1 scans to the times of the rows.
DEVICE void read_survey(const Index& index, const Tolerances& tolerances, const Assay& assay, int first, int rows,
                        Steps mobility, PeakScratch& scratch) {
    const int begin = index.positions[first].survey_before;
    if (begin < 0) return;
    const int scans = least(index.positions[first + rows - 1].survey_after - begin + 1, MAX_SURVEY_SCANS);
    LANES(i, scans * 4) scratch.survey[i] = 0;
    set_targets(scratch.survey_targets, 4, tolerances.ms1_relative, tolerances.ms1_absolute, mobility,
                [&](int k) { return assay.precursor_mz + (k == 3 ? -1 : k) * NEUTRON / assay.charge; });
    for_each_match(index, scratch.survey_targets, begin, scans,
                   [&](const Match& match) { raise_cell(scratch.survey[match.scan * 4 + match.target], match.cell); });
    TILE_ROWS(row, rows, 4) {
        const Position position = index.positions[first + row];
        const unsigned* before = scratch.survey + 4 * least(position.survey_before - begin, scans - 1);
        const unsigned* after = scratch.survey + 4 * least(position.survey_after - begin, scans - 1);
        unsigned* own = scratch.isotopes + row_start(row) + MS1_TRACE;
        TILE_COLUMNS(k, 4) {
            const float early = cell_intensity(before[k]) * (1 - position.survey_share);
            const float late = cell_intensity(after[k]) * position.survey_share;
            const unsigned early_error = before[k] & 255u, late_error = after[k] & 255u;
            own[k] = (as_bits(early + late) & ~255u) | (early >= late ? early_error : late_error);
        }
    }
    sync_team();
}

// peak_cells: [slot, max_rows, HALF_TRACES]; signal, error: [slot, max_rows, TRACES]
KERNEL extract_peak_traces(int items, const unsigned long long* peaks, const unsigned* bins, const Block* blocks,
                           const Position* positions, const Tolerances* tolerances, const Assay* assays, int slots,
                           const Window* windows, int max_rows, const unsigned* peak_cells, float* signal,
                           float* error) {
    TEAM_SCRATCH(PeakScratch, scratch);
    FOR_EACH_ITEM(item, items) {
        const Window window = windows[item];
        if (window.rows == 0) continue;
        const Assay& assay = assays[item / slots];
        const Index index{peaks, bins, blocks, positions};
        read_isotopes(index, *tolerances, assay, assay.first + window.first, window.rows, steps_of(window), scratch);
        read_survey(index, *tolerances, assay, assay.first + window.first, window.rows, steps_of(window), scratch);

        const float per_noise = 1 / assay.noise, per_survey_noise = 1 / assay.survey_noise;
        TILE_ROWS(row, window.rows, HALF_TRACES) {
            const long long place = item * max_rows + row;
            const unsigned *fragments = peak_cells + place * HALF_TRACES, *isotopes = scratch.isotopes + row_start(row);
            float *signal_row = signal + place * TRACES, *error_row = error + place * TRACES;
            TILE_COLUMNS(c, HALF_TRACES) {
                const unsigned of_survey = 0u - (c >= MS1_TRACE);  // a mask
                const unsigned left = fragments[c] | (isotopes[c] & of_survey), right = isotopes[c] & ~of_survey;
                signal_row[c] = sqrtf(cell_intensity(left) * (of_survey ? per_survey_noise : per_noise));
                signal_row[HEAVY_TRACE + c] = sqrtf(cell_intensity(right) * per_noise);
                error_row[c] = cell_error(left), error_row[HEAVY_TRACE + c] = cell_error(right);
            }
        }
    }
}
