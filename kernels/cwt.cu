// Consensus peak detection: each fragment's trace is convolved with a Mexican hat of the run's peak width, and the
// fragments vote. A vote grows only with the logarithm of a coefficient, so one interference cannot carry a peak.

constexpr int WORK_ROWS = 5;
constexpr float WAVELET_SIGMAS = 1.9f;
constexpr float RUNNER_UP_SHARE = 0.5f;  // of the best score, for another peak to be scored in full

struct Wavelet {
    float taps[WAVELET_RADIUS + 1];
};

DEVICE int make_wavelet(float sigma_scans, Wavelet& wavelet) {
    const float scale = WAVELET_SIGMAS * sigma_scans;
    const int radius = least((int)(2.7f * scale + 0.5f), WAVELET_RADIUS);
    LANES(t, (radius + 3) / 4 * 4 + 1) {
        const float zz = square(t / scale);
        wavelet.taps[t] = (1 - zz) * expf(-0.5f * zz) / scale * one_if(t <= radius);
    }
    sync_team();
    return radius;
}

struct Votes {
    float* __restrict signal;  // with WAVELET_RADIUS zeros on each side
    float* __restrict coefficient;
    float* __restrict dot;
    float* __restrict norm;
    float* __restrict evidence;
};

DEVICE void vote(const Assay& assay, int f, const unsigned* __restrict xic, int padded, const Wavelet& wavelet,
                 int radius, Votes votes, Background& background) {
    const float per_noise = 1 / assay.noise, weight = assay.weight[f];
    const float occupancy = sum(padded, [&](int s) { return one_if(xic[s] != 0); }) / assay.scans;
    LANES(s, padded) votes.signal[s] = sqrtf(cell_intensity(xic[s]) * per_noise) * (1 - 0.8f * square(cell_error(xic[s])));
    const float level = sum(padded, [&](int s) { return votes.signal[s]; }) / assay.scans;
    if (lane() == 0) background.occupancy[f] = occupancy, background.level[f] = level;
    sync_team();
    const float centre = wavelet.taps[0];
    LANES(s, padded) votes.coefficient[s] = centre * votes.signal[s];
    for (int t = 1; t <= radius; t += 4) {  // four taps a pass, for fewer stores; those past the radius are 0
        const float a = wavelet.taps[t], b = wavelet.taps[t + 1], c = wavelet.taps[t + 2], d = wavelet.taps[t + 3];
        const float *early = votes.signal - t, *late = votes.signal + t;
        LANES(s, padded)
            votes.coefficient[s] += a * (early[s] + late[s]) + b * (early[s - 1] + late[s + 1]) +
                                    c * (early[s - 2] + late[s + 2]) + d * (early[s - 3] + late[s + 3]);
    }
    const float per_level = 1 / (level + 0.3f), say = sqrtf(weight);
    LANES(s, padded) {
        const float coefficient = most(votes.coefficient[s], 0.0f);
        votes.dot[s] += weight * coefficient;
        votes.norm[s] += coefficient * coefficient;
        votes.evidence[s] += say * fast_log(1 + coefficient * per_level);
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
    if (assay.given_apex < 0) return Window{rows, first, apex - first, -1, -1};
    return Window{rows, first, apex - first, most(assay.given_start - first, 0), least(assay.given_end - first, rows - 1)};
}

// work: [assay, WORK_ROWS * stride + 2 * WAVELET_RADIUS]; windows, results: [assay, slots]
KERNEL detect_peaks(int items, const float* rt, const Tolerances* tolerances, const Assay* assays, int stride,
                    const unsigned* cells, const int* allowed, int slots, float min_score, float* work,
                    Background* backgrounds, Window* windows, Result* results) {
    TEAM_SCRATCH(Wavelet, wavelet);
    FOR_EACH_ITEM(item, items) {
        const Assay& assay = assays[item];
        const int* passes = allowed + item * stride;
        const int scans = assay.scans, padded = (scans + 7) / 8 * 8, size = WORK_ROWS * stride + 2 * WAVELET_RADIUS;
        const bool given = assay.given_apex >= 0;
        LANES(slot, slots) windows[item * slots + slot] = Window{}, results[item * slots + slot].found = 0;
        if (!given && maximum(padded, [&](int s) { return (float)passes[s]; }) == 0) continue;

        float* own = work + item * size;
        LANES(i, size - stride) own[stride + i] = 0;  // all but the coefficients
        const Votes votes{own + 4 * stride + WAVELET_RADIUS, own, own + stride, own + 2 * stride, own + 3 * stride};
        const int radius = make_wavelet(assay.sigma_scans, wavelet);
        LANES(f, FRAGMENTS) backgrounds[item].occupancy[f] = backgrounds[item].level[f] = 0;
        sync_team();
        for (int f = 0; f < assay.fragments; ++f)
            vote(assay, f, cells + (item * FRAGMENTS + f) * stride, padded, wavelet, radius, votes, backgrounds[item]);

        float *__restrict cosine = votes.dot, *__restrict score = votes.signal, *__restrict maxima = votes.coefficient;
        const float* times = rt + assay.first;
        const float expected_rt = assay.expected_rt, per_sd = 1 / tolerances->rt_sd;
        LANES(s, scans) {
            cosine[s] /= sqrtf(votes.norm[s] + 1e-6f);
            score[s] = votes.evidence[s] * cosine[s] / (1 + 0.03f * square((times[s] - expected_rt) * per_sd));
        }
        const float usual = sum(scans, [&](int s) { return score[s]; }) / scans;
        sync_team();
        LANES(s, scans) {
            const bool rises = score[s] > score[s - 1], falls = score[s] >= score[s + 1];
            maxima[s] = score[s] * one_if(rises & falls & (passes[s] != 0));
        }
        sync_team();

        const int reach = (int)(1.5f * assay.sigma_scans + 0.5f);
        int apex = given ? assay.given_apex : highest(scans, maxima);
        const float best = given ? score[apex] : maxima[apex];
        for (int slot = 0; slot < slots; ++slot) {
            const float found = slot == 0 ? best : maxima[apex];
            if (given ? slot > 0 : found <= most(min_score, RUNNER_UP_SHARE * best)) break;
            clear_around(maxima, scans, apex, reach);
            const int next = highest(scans, maxima);
            Result& result = results[item * slots + slot];
            if (lane() == 0) windows[item * slots + slot] = window_at(assay, apex), result.found = 1;
            put(result, cwt_score, found);
            put(result, cwt_margin, found - (slot == 0 ? maxima[next] : best));
            put(result, cwt_cosine, cosine[apex]);
            put(result, cwt_contrast, fast_log((found + 0.1f) / (usual + 0.1f)));
            apex = next;
        }
    }
}
