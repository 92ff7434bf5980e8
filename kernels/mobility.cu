// A peak's own ion mobility. The expected one is known far less well than an ion is wide, so peaks are detected within
// a wide range. Here the fragments vote on one mobility in that range, and are then extracted again, close about it.

constexpr float VOTING_SIGMAS = 2;  // each side of the apex
constexpr int VOTING_ISOTOPES = 2;  // of the precursor

// A point is a cell that gives up 8 more bits of intensity, before the mass error, to its step of mobility.
struct MobilityScratch {
    unsigned points[MAX_ROWS * HALF_TRACES];  // [row, trace]
    float fit[MAX_ROWS * HALF_TRACES];  // how close each point is to the apex and to the fragment's mass
    float signal[MAX_ROWS * HALF_TRACES];  // times the fit
    float support[MOBILITY_STEPS + 1];  // of one fragment, for each step of the range
    float votes[MOBILITY_STEPS + 1];
    Targets<FRAGMENTS> fragment_targets;
    Targets<4> survey_targets;
};

DEVICE float step_of(unsigned point) { return (float)(int)(point >> 8 & 255u); }
DEVICE float point_intensity(unsigned point) { return as_float(point & ~65535u); }
// 1 at a distance of 0, and 0 from a distance of 1 on.
DEVICE float closeness(float distance) { return square(most(1 - distance * distance, 0.0f)); }

template <int TARGETS>
DEVICE void read_points(const Index& index, const Targets<TARGETS>& targets, int first, int rows, unsigned* points) {
    LANES(i, rows * HALF_TRACES) points[i] = 0;
    sync_team();
    for_each_match(index, targets, first, rows, [&](const Match& match) {
        raise_cell(points[match.scan * HALF_TRACES + match.target], (match.cell & ~0xff00u) | match.mobility << 8);
    });
}

// The step with the most votes: sum of sqrt(weight) log(1 + the fragment's signal near the step), over 1 + 0.03 z^2.
// As in time, the logarithm keeps one interference from carrying the vote.
DEVICE int elected_step(const Assay& assay, int rows, float per_focus, MobilityScratch& scratch, Result& result) {
    const int low = assay.low_mobility, steps = assay.high_mobility - low + 1, padded = whole_vectors(steps);
    LANES(s, padded) scratch.votes[s] = 0;
    for (int f = 0; f < assay.fragments; ++f) {
        bool is_seen = false;
        LANES(s, padded) scratch.support[s] = 1;
        for (int i = f; i < rows * HALF_TRACES; i += HALF_TRACES) {
            if (scratch.points[i] == 0) continue;
            const float signal = scratch.signal[i], place = step_of(scratch.points[i]) - low;
            LANES(s, padded) scratch.support[s] += signal * closeness((s - place) * per_focus);
            is_seen = true;
        }
        const float say = sqrtf(assay.weight[f]);
        if (is_seen) LANES(s, padded) scratch.votes[s] += say * fast_log(scratch.support[s]);
    }
    const float expected = assay.expected_mobility - low, per_sd = assay.per_mobility_sd;
    LANES(s, padded) scratch.votes[s] = (scratch.votes[s] + 1e-3f) / (1 + 0.03f * square((s - expected) * per_sd));
    sync_team();
    const int best = highest(steps, scratch.votes);
    const float rival = maximum(steps, [&](int s) { return scratch.votes[s] * (1 - closeness((s - best) * 0.5f * per_focus)); });
    put(result, mobility_votes, fast_log(1 + scratch.votes[best]));
    put(result, mobility_margin, 1 - rival / scratch.votes[best]);
    return low + best;
}

// The mean step of the points near `centre`.
DEVICE float recentred(float centre, int rows, float per_focus, const MobilityScratch& scratch) {
    const auto distance = [&](int i) { return step_of(scratch.points[i]) - centre; };
    const auto say = [&](int i) { return scratch.signal[i] * closeness(distance(i) * per_focus); };
    const float moment = sum(rows * HALF_TRACES, [&](int i) { return say(i) * distance(i); });
    return centre + moment / (sum(rows * HALF_TRACES, say) + 1e-6f);
}

DEVICE void put_agreement(const Assay& assay, const Background& background, float centre, int rows, float per_focus,
                          const MobilityScratch& scratch, Result& result) {
    PerLane<HALF_TRACES> all, close, inside, moment, deviation, hits;
    for (int row = 0; row < rows; ++row) LANES(f, HALF_TRACES) {
        const float signal = scratch.signal[row * HALF_TRACES + f];
        const float distance = (step_of(scratch.points[row * HALF_TRACES + f]) - centre) * per_focus;
        const float within = signal * clamp(4 * (1 - fabsf(distance)), 0.0f, 1.0f);  // a soft edge
        all[f] += signal, close[f] += signal * closeness(distance);
        hits[f] += scratch.fit[row * HALF_TRACES + f] * closeness(distance);
        inside[f] += within, moment[f] += within * distance, deviation[f] += within * fabsf(distance);
    }
    put(result, mobility_surprise, fast_log(1 + sum(FRAGMENTS, [&](int f) {
        return sqrtf(assay.weight[f]) * fast_log(1 + hits[f] / (background.occupancy[f] + 0.05f));
    })));
    put(result, mobility_agreement, weighted_mean(assay, FRAGMENTS, [&](int f) { return close[f] / (all[f] + 0.1f); }));
    put(result, mobility_scatter,
        weighted_mean(assay, FRAGMENTS, [&](int f) { return (fabsf(moment[f]) + 0.1f) / (inside[f] + 0.1f); }));
    put(result, mobility_point_error, (sum(FRAGMENTS, [&](int f) { return deviation[f]; }) + 0.1f) /
                                          (sum(FRAGMENTS, [&](int f) { return inside[f]; }) + 0.1f));
}

// How far from `centre` the precursor's first isotopes lie in the MS1 scans, in units of the focus; 1 without signal.
DEVICE float survey_distance(const Index& index, const Tolerances& tolerances, const Assay& assay, Steps range,
                             float centre, int first, int rows, MobilityScratch& scratch) {
    const int begin = index.positions[first].survey_before;
    if (begin < 0) return 1;
    const int scans = least(index.positions[first + rows - 1].survey_after - begin + 1, MAX_ROWS);
    set_targets(scratch.survey_targets, VOTING_ISOTOPES, tolerances.ms1_relative, tolerances.ms1_absolute, range,
                [&](int k) { return assay.precursor_mz + k * NEUTRON / assay.charge; });
    read_points(index, scratch.survey_targets, begin, scans, scratch.points);
    const auto say = [&](int i) { return point_intensity(scratch.points[i]); };
    const float total = sum(scans * HALF_TRACES, say);
    const float moment = sum(scans * HALF_TRACES, [&](int i) { return say(i) * (step_of(scratch.points[i]) - centre); });
    return total > 0 ? fabsf(moment) / (total * tolerances.mobility_focus) : 1;
}

// Narrows each window's range of mobility, and reads its peak_cells again.
KERNEL focus_mobility(int items, const unsigned long long* peaks, const unsigned* bins, const Block* blocks,
                      const Position* positions, const Tolerances* tolerances, const Assay* assays,
                      const Background* backgrounds, int slots, int max_rows, Window* windows, unsigned* peak_cells,
                      Result* results) {
    TEAM_SCRATCH(MobilityScratch, scratch);
    FOR_EACH_ITEM(item, items) {
        const Window window = windows[item];
        if (window.rows == 0) continue;
        Result& result = results[item];
        if (tolerances->mobility_step == 0) {
            LANES(i, ms1_mobility_error + 1 - mobility_deviation) result.features[mobility_deviation + i] = 0;
            if (lane() == 0) result.mobility = 0;
            continue;
        }
        const Assay& assay = assays[item / slots];
        const Index index{peaks, bins, blocks, positions};
        const float focus = tolerances->mobility_focus, per_focus = 1 / focus, per_noise = 1 / assay.noise;
        const int reach = (int)(VOTING_SIGMAS * assay.sigma_scans + 0.5f), first_row = most(window.apex - reach, 0);
        const int first = assay.first + window.first + first_row, apex = window.apex - first_row;
        const int rows = least(window.apex + reach + 1, window.rows) - first_row;

        target_fragments(scratch.fragment_targets, *tolerances, assay, steps_of(assay));
        read_points(index, scratch.fragment_targets, first, rows, scratch.points);
        const float per_reach = 1.0f / (reach + 1);
        LANES(i, rows * HALF_TRACES) {
            const unsigned point = scratch.points[i];
            scratch.fit[i] = one_if(point != 0) * closeness((i / HALF_TRACES - apex) * per_reach) * closeness(cell_error(point));
            scratch.signal[i] = sqrtf(point_intensity(point) * per_noise) * scratch.fit[i];
        }
        sync_team();
        const float centre = recentred(elected_step(assay, rows, per_focus, scratch, result), rows, per_focus, scratch);
        const Steps range = steps_within(centre, focus);

        const float deviation = clamp((centre - assay.expected_mobility) * assay.per_mobility_sd, -10.0f, 10.0f);
        put(result, mobility_deviation, deviation);
        put(result, abs_mobility_deviation, assay.per_mobility_sd > 0 ? fabsf(deviation) : 1);
        put_agreement(assay, backgrounds[item / slots], centre, rows, per_focus, scratch, result);
        put(result, ms1_mobility_error, survey_distance(index, *tolerances, assay, range, centre, first, rows, scratch));

        unsigned* cells = peak_cells + item * max_rows * HALF_TRACES;
        LANES(i, window.rows * HALF_TRACES) cells[i] = 0;
        target_fragments(scratch.fragment_targets, *tolerances, assay, range);
        for_each_match(index, scratch.fragment_targets, assay.first + window.first, window.rows,
                       [&](const Match& match) { raise_cell(cells[match.scan * HALF_TRACES + match.target], match.cell); });
        if (lane() != 0) continue;
        windows[item].low_mobility = range.low, windows[item].high_mobility = range.high;
        result.mobility = tolerances->lowest_mobility + centre * tolerances->mobility_step;
    }
}
