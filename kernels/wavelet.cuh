// An assay's XICs over its whole RT window, each convolved with a Mexican hat of the run's peak width.

constexpr float WAVELET_SIGMAS = 1.9f;
constexpr int VECTOR = 8;  // floats in an AVX2 register; rows are padded to whole ones
constexpr int TAP_CENTRE = 40;  // WAVELET_RADIUS + VECTOR
// Where under one cell in SPARSE_CELLS is filled, as at high resolution, a CPU is faster going through a list of those.
constexpr int SPARSE_CELLS = 6;
constexpr int MAX_FILLED = TEAM_SIZE == 1 ? 2048 : 0;

DEVICE int whole_vectors(int count) { return (count + VECTOR - 1) / VECTOR * VECTOR; }

struct Wavelet {
    float taps[2 * TAP_CENTRE];  // 0 past the radius
};

DEVICE int wavelet_radius(float sigma_scans) {
    return least((int)(2.7f * (WAVELET_SIGMAS * sigma_scans) + 0.5f), WAVELET_RADIUS);
}

DEVICE void make_wavelet(float sigma_scans, Wavelet& wavelet) {
    const float scale = WAVELET_SIGMAS * sigma_scans;
    const int radius = wavelet_radius(sigma_scans);
    LANES(i, 2 * TAP_CENTRE) {
        const int t = i - TAP_CENTRE;
        const float zz = square(t / scale);
        wavelet.taps[i] = t * t <= radius * radius ? (1 - zz) * expf(-0.5f * zz) / scale : 0;
    }
    sync_team();
}

struct Xics {
    unsigned* cells;  // [FRAGMENTS, padded]
    int padded;  // scans
    int filled;  // cells that are not 0; counted on the CPU only
    unsigned* list;  // the first MAX_FILLED of those, as scan * 16 + fragment
};

DEVICE bool is_sparse(const Xics& xics) {
    return MAX_FILLED > 0 && xics.filled < least(MAX_FILLED, FRAGMENTS * xics.padded / SPARSE_CELLS);
}

DEVICE void read_xics(const Index& index, const Targets<FRAGMENTS>& targets, const Assay& assay, Xics& xics) {
    unsigned *cells = xics.cells, *list = xics.list;
    const int padded = xics.padded;
    int filled = 0;
    LANES(i, FRAGMENTS * padded) cells[i] = 0;
    sync_team();
    for_each_match(index, targets, assay.first, assay.scans, [&](const Match& match) {
        unsigned& cell = cells[match.target * padded + match.scan];
        if (MAX_FILLED > 0) list[least(filled, MAX_FILLED)] = match.scan * 16 + match.target, filled += cell == 0;
        raise_cell(cell, match.cell);
    });
    xics.filled = filled;
}

// How many fragments have a peak in each scan. `hits` gets a 0 on each side too.
DEVICE void count_hits(const Xics& xics, float* hits) {
    const int padded = xics.padded;
    LANES(s, padded) hits[s] = 0;
    if (lane() == 0) hits[-1] = hits[padded] = 0;
    if (is_sparse(xics)) {
        for (int i = 0; i < xics.filled; ++i) hits[xics.list[i] / 16] += 1;
        return;
    }
    for (int f = 0; f < FRAGMENTS; f += 4) {
        const unsigned *a = xics.cells + f * padded, *b = a + padded, *c = b + padded, *d = c + padded;
        LANES(s, padded) hits[s] += (int)(least(a[s], 1u) + least(b[s], 1u) + least(c[s], 1u) + least(d[s], 1u));
    }
    sync_team();
}

// The square root of intensity over the noise floor, which counts for less the further off its mass is.
DEVICE float cell_signal(unsigned cell, float per_noise) {
    return sqrtf(cell_intensity(cell) * per_noise) * (1 - 0.8f * square(cell_error(cell)));
}

// Both convolutions fill coefficients[fragment * pitch + scan], and `totals` with sums over the scans.
// This one adds a wavelet for each filled cell. It spills into the `pitch - padded` places before and after each row.
DEVICE void convolve_sparse(const Xics& xics, float per_noise, const Wavelet& wavelet, int pitch, float* coefficients,
                            Background& totals) {
    const int margin = pitch - xics.padded;
    LANES(i, FRAGMENTS * pitch + margin) coefficients[i - margin] = 0;
    totals = Background{};
    const int filled = xics.filled;
    unsigned cells[MAX_FILLED + 1];
    float signals[MAX_FILLED + 1];
    for (int i = 0; i < filled; ++i) cells[i] = xics.cells[xics.list[i] % 16 * xics.padded + xics.list[i] / 16];
    LANES(i, filled) signals[i] = cell_signal(cells[i], per_noise);
    for (int i = 0; i < filled; ++i) {
        const unsigned f = xics.list[i] % 16, scan = xics.list[i] / 16;
        const float signal = signals[i];
        totals.occupancy[f] += 1, totals.level[f] += signal;
        // In aligned vectors: a load that overlaps only part of the last store would wait for it.
        float* own = coefficients + f * pitch + scan / VECTOR * VECTOR;
        const float* taps = wavelet.taps + TAP_CENTRE - scan % VECTOR;
        for (int t = -margin; t <= margin; t += VECTOR) LANES(j, VECTOR) own[t + j] += signal * taps[t + j];
    }
}

// `signal` is a row to work in, with WAVELET_RADIUS more places on each side.
DEVICE void convolve_dense(const Xics& xics, float per_noise, const Wavelet& wavelet, int radius, float* signal,
                           int pitch, float* coefficients, Background& totals) {
    const int padded = xics.padded;
    const float* taps = wavelet.taps + TAP_CENTRE;
    LANES(i, WAVELET_RADIUS) signal[i - WAVELET_RADIUS] = signal[padded + i] = 0;
    for (int f = 0; f < FRAGMENTS; ++f) {
        const unsigned* xic = xics.cells + f * padded;
        float* own = coefficients + f * pitch;
        const float centre = taps[0];
        LANES(s, padded) signal[s] = cell_signal(xic[s], per_noise), own[s] = centre * signal[s];
        const float occupancy = sum(padded, [&](int s) { return one_if(xic[s] != 0); });
        const float level = sum(padded, [&](int s) { return signal[s]; });
        if (lane() == 0) totals.occupancy[f] = occupancy, totals.level[f] = level;
        sync_team();
        for (int t = 1; t <= radius && occupancy > 0; t += 4) {  // four taps a pass, for fewer stores
            const float a = taps[t], b = taps[t + 1], c = taps[t + 2], d = taps[t + 3];
            const float *early = signal - t, *late = signal + t;
            LANES(s, padded)
                own[s] += a * (early[s] + late[s]) + b * (early[s - 1] + late[s + 1]) +
                          c * (early[s - 2] + late[s + 2]) + d * (early[s - 3] + late[s + 3]);
        }
        sync_team();
    }
}
