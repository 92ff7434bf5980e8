// The fragments of a batch's assays, gathered from the library. engine/assays.py has the same in NumPy, where it takes
// a fifth of the time of the kernels.

// The assays already hold their charge and length. A mass error is offset[i] + per_mz * m/z, in ppm or in Th.
// `factors` is the table of engine/intensities.py.
EXPORT void fill_fragments(long long count, const int* entry, const float* mz, const float* intensity,
                           const unsigned char* type, const unsigned char* number, const unsigned char* charge,
                           const float* offset, double per_mz, long long is_ppm, double power, const float* factors,
                           Assay* assays) {
    for (long long i = 0; i < count; ++i) {
        const long long own = entry[i] * (long long)FRAGMENTS, soon = entry[least(i + 8, count - 1)] * (long long)FRAGMENTS;
        prefetch(mz + soon), prefetch(mz + soon + FRAGMENTS - 1);
        prefetch(intensity + soon), prefetch(intensity + soon + FRAGMENTS - 1);
        prefetch(type + soon), prefetch(number + soon), prefetch(charge + soon);
        Assay& assay = assays[i];
        const int precursor = (assay.charge > 2) << 14 | least((int)assay.length, 63) << 6;
        assay.fragments = 0;
        for (int f = 0; f < FRAGMENTS; ++f) {
            const double theoretical = mz[own + f], error = offset[i] + per_mz * theoretical;
            const int place = number[own + f], is_y = type[own + f] == 'y', is_b = type[own + f] == 'b';
            const int kind = precursor | (charge[own + f] > 1) << 13 | !is_y << 12 | least(place, 63);
            assay.fragments += theoretical > 0;
            assay.mz[f] = theoretical > 0 ? (float)(theoretical + error * (is_ppm ? theoretical * 1e-6 : 1.0)) : 0;
            assay.weight[f] = powf(intensity[own + f], (float)power) * factors[kind];
            assay.fragment_charge[f] = most<unsigned char>(charge[own + f], 1);
            assay.ion[f] = (unsigned char)((place + is_y * Y_SERIES) * ((is_y | is_b) & (place < 64)));
        }
        const float scale = 1 / sqrtf(sum(FRAGMENTS, [&](int f) { return square(assay.weight[f]); }) + 1e-20f);
        LANES(f, FRAGMENTS) assay.weight[f] *= scale;
    }
}
