// Consensus peak detection: each fragment's trace is convolved with a Mexican hat of the run's peak width, and the
// fragments vote. A vote grows only with the logarithm of a coefficient, so one interference cannot carry a peak.
// It is one kernel with the extraction, since most assays have no peak, and nothing of those need leave the cache.

constexpr int WORK_ROWS = 17;  // the fragments' coefficients and the five rows of Work
constexpr int WORK_MARGIN = 64;  // 2 * WAVELET_RADIUS, for each row
constexpr float RUNNER_UP_SHARE = 0.5f;  // of the best score, for another peak to be scored in full

// Rows over the scans. Each has WAVELET_RADIUS more places on both sides.
struct Work {
    float* hits;
    float* score;
    float* cosine;  // of the coefficients with the library's intensities
    float* norm;
    float* maxima;
    float* coefficients;
};

DEVICE Work work_rows(float* memory, int padded) {
    const auto row = [&](int number) { return memory + number * (padded + WORK_MARGIN) + WAVELET_RADIUS; };
    return Work{row(0), row(1), row(2), row(3), row(4), row(5)};
}

struct DetectionScratch {
    Wavelet wavelet;
    Targets<FRAGMENTS> targets;
    Background background;
    float per_level[FRAGMENTS];
    float say[FRAGMENTS];
};

// The signal prefilter: a scan may be an apex only if it and its two neighbours hold enough fragment peaks.
struct Prefilter {
    const float* hits;
    float needed;
    int begin, end;
};

DEVICE bool may_be_apex(const Prefilter& filter, int s) {
    const float hits = filter.hits[s - 1] + filter.hits[s] + filter.hits[s + 1];
    return (hits >= filter.needed) & (s >= filter.begin) & (s < filter.end);
}

// Leaves in `score` the evidence, sum of sqrt(weight) log(1 + coefficient / (level + 0.3)), and in `cosine` and `norm`
// the sums of weight * coefficient and of coefficient^2.
DEVICE void vote(const Assay& assay, int padded, int pitch, DetectionScratch& scratch, const Work work) {
    LANES(f, FRAGMENTS) {
        scratch.background.occupancy[f] /= assay.scans, scratch.background.level[f] /= assay.scans;
        scratch.per_level[f] = 1 / (scratch.background.level[f] + 0.3f);
        scratch.say[f] = sqrtf(assay.weight[f]) * LN_2;
    }
    LANES(s, padded) work.score[s] = work.cosine[s] = work.norm[s] = 0;
    sync_team();
    for (int f = 0; f < FRAGMENTS; f += 2) {  // two a pass, for fewer stores
        const float *first = work.coefficients + f * pitch, *second = first + pitch;
        const float weight[] = {assay.weight[f], assay.weight[f + 1]}, say[] = {scratch.say[f], scratch.say[f + 1]};
        const float per_level[] = {scratch.per_level[f], scratch.per_level[f + 1]};
        LANES(s, padded) {
            const float a = most(first[s], 0.0f), b = most(second[s], 0.0f);
            work.cosine[s] += weight[0] * a + weight[1] * b;
            work.norm[s] += a * a + b * b;
            work.score[s] += say[0] * rough_log2(1 + a * per_level[0]) + say[1] * rough_log2(1 + b * per_level[1]);
        }
    }
}

// score = evidence * cosine / (1 + 0.03 z^2), where z is the distance from the expected time in standard deviations.
DEVICE void score_scans(const Assay& assay, const float* times, float rt_sd, int padded, const Prefilter filter,
                        const Work work) {
    const float expected_rt = assay.expected_rt, per_sd = 1 / rt_sd;
    const int scans = assay.scans;
    LANES(s, scans) work.maxima[s] = times[s];
    LANES(s, padded) {
        const float z = s < scans ? (work.maxima[s] - expected_rt) * per_sd : 0;
        work.cosine[s] /= sqrtf(work.norm[s] + 1e-6f);
        work.score[s] *= work.cosine[s] / (1 + 0.03f * z * z) * one_if(s < scans);
    }
    if (lane() == 0) work.score[-1] = work.score[padded] = 0;
    sync_team();
    LANES(s, padded) {
        const bool rises = work.score[s] > work.score[s - 1], falls = work.score[s] >= work.score[s + 1];
        work.maxima[s] = work.score[s] * one_if(rises & falls & may_be_apex(filter, s));
    }
    sync_team();
}

DEVICE void clear_around(float* maxima, int scans, int apex, int reach) {
    sync_team();
    const int begin = most(apex - reach, 0), end = least(apex + reach + 1, scans);
    LANES(i, end - begin) maxima[begin + i] = 0;
    sync_team();
}

DEVICE Window window_at(const Assay& assay, int apex) {
    const int first = most(apex - assay.half_rows, 0), rows = least(apex + assay.half_rows + 1, assay.scans) - first;
    const bool given = assay.given_apex >= 0;
    const int start = given ? most(assay.given_start - first, 0) : -1, end = given ? least(assay.given_end - first, rows - 1) : -1;
    return Window{rows, first, apex - first, start, end, assay.low_mobility, assay.high_mobility};
}

// As [row, HALF_TRACES], with zeros after the fragments.
DEVICE void copy_window(const Xics& xics, const Window window, unsigned* cells) {
    const unsigned* first = xics.cells + window.first;
    const int padded = xics.padded;
    LANES(i, window.rows * HALF_TRACES) cells[i] = 0;
    TILE_ROWS(row, window.rows, HALF_TRACES)
        TILE_COLUMNS(f, HALF_TRACES) if (f < FRAGMENTS) cells[row * HALF_TRACES + f] = first[f * padded + row];
}

// xic_work: [team, FRAGMENTS, stride]; work: [team, WORK_ROWS, stride + WORK_MARGIN]; windows, results: [assay, slots];
// peak_cells: [assay, slots, max_rows, HALF_TRACES], or none if max_rows is 0.
KERNEL detect_peaks(int items, const unsigned long long* peaks, const unsigned* bins, const Block* blocks,
                    const Position* positions, const float* rt, const Tolerances* tolerances, const Assay* assays,
                    int stride, int slots, int max_rows, int min_hits, float min_score, unsigned* xic_work, float* work,
                    Background* backgrounds, Window* windows, unsigned* peak_cells, Result* results) {
    TEAM_SCRATCH(DetectionScratch, scratch);
    unsigned filled_cells[MAX_FILLED + 1];
    float wavelet_sigma = 0;  // on the CPU, neighbouring assays share a wavelet
    FOR_EACH_ITEM(item, items) {
        const Assay& assay = assays[item];
        const int padded = whole_vectors(assay.scans);
        const bool given = assay.given_apex >= 0;
        const Work rows = work_rows(work + team_of(item) * WORK_ROWS * (stride + WORK_MARGIN), padded);
        LANES(slot, slots) windows[item * slots + slot] = Window{};

        Xics xics{xic_work + team_of(item) * FRAGMENTS * stride, padded, 0, filled_cells};
        target_fragments(scratch.targets, *tolerances, assay, steps_of(assay));
        read_xics(Index{peaks, bins, blocks, positions}, scratch.targets, assay, xics);
        count_hits(xics, rows.hits);
        const Prefilter filter{rows.hits, (float)least(min_hits, assay.fragments), assay.search_begin, assay.search_end};
        if (!given && sum(padded, [&](int s) { return one_if(may_be_apex(filter, s)); }) == 0) continue;

        if (assay.sigma_scans != wavelet_sigma) make_wavelet(wavelet_sigma = assay.sigma_scans, scratch.wavelet);
        const int radius = wavelet_radius(assay.sigma_scans), pitch = padded + whole_vectors(radius);
        const float per_noise = 1 / assay.noise;
        Background& totals = scratch.background;
        if (is_sparse(xics)) convolve_sparse(xics, per_noise, scratch.wavelet, pitch, rows.coefficients, totals);
        else convolve_dense(xics, per_noise, scratch.wavelet, radius, rows.score, pitch, rows.coefficients, totals);
        vote(assay, padded, pitch, scratch, rows);
        score_scans(assay, rt + assay.first, tolerances->rt_sd, padded, filter, rows);
        const float best = given ? rows.score[assay.given_apex] : maximum(padded, [&](int s) { return rows.maxima[s]; });
        if (!given && best <= min_score) continue;

        LANES(f, FRAGMENTS) {
            backgrounds[item].occupancy[f] = scratch.background.occupancy[f];
            backgrounds[item].level[f] = scratch.background.level[f];
        }
        const float usual = sum(padded, [&](int s) { return rows.score[s]; }) / assay.scans;
        const int reach = (int)(1.5f * assay.sigma_scans + 0.5f);
        int apex = given ? assay.given_apex : highest(padded, rows.maxima);
        for (long long slot = item * slots; slot < (item + 1) * slots; ++slot) {
            const bool is_best = slot == item * slots;
            const float found = is_best ? best : rows.maxima[apex];
            if (given ? !is_best : found <= most(min_score, RUNNER_UP_SHARE * best)) break;
            clear_around(rows.maxima, padded, apex, reach);
            const int next = highest(padded, rows.maxima);
            const Window window = window_at(assay, apex);
            if (lane() == 0) windows[slot] = window;
            if (max_rows > 0) copy_window(xics, window, peak_cells + slot * max_rows * HALF_TRACES);
            put(results[slot], cwt_score, found);
            put(results[slot], cwt_margin, found - (is_best ? rows.maxima[next] : best));
            put(results[slot], cwt_cosine, rows.cosine[apex]);
            put(results[slot], cwt_contrast, fast_log((found + 0.1f) / (usual + 0.1f)));
            apex = next;
        }
    }
}
