// Choosing a peptide's most intense b and y ions from a network's scores.

constexpr int SITE_IONS = 4;  // b+, b++, y+, y++; the full model has each again with the loss of H3PO4
constexpr int SHORTEST_ION = 3;  // shorter ones identify nothing
constexpr int H3PO4_LOSS = 3;  // into LOSS_NAMES of chemistry/masses.py
constexpr float H3PO4 = 97.9768956f;
constexpr float PHOSPHATE = 79.9663305f;

// The ions of one peptide, from which the most intense are chosen.
template <int KINDS> struct Ions {
    float score[KINDS * MAX_CHAIN];  // [kind, site]: log of the square root of intensity, and later a sorting key
    float b_mass[MAX_CHAIN];  // without protons
    float y_mass[MAX_CHAIN];
};

// Whole vectors for each kind of ion.
DEVICE int padded_sites(int sites) { return (sites + 7) & ~7; }

// Summed as integers: float32 sums would be off by more than 0.3 ppm.
template <int KINDS> DEVICE void weigh_ions(Ions<KINDS>& ions, const Sequence& sequence) {
    constexpr float STEPS_PER_DA = 1 << 24;
    const auto steps = [&](int i) { return (long long)(sequence.alphabet[sequence.codes[i]].mass * STEPS_PER_DA); };
    long long b = 0, whole = (long long)(WATER * STEPS_PER_DA);
    for (int i = 0; i < sequence.length; ++i) whole += steps(i);
    for (int site = 0, i = 0; site < padded_sites(least(sequence.length, MAX_CHAIN) - 1); ++site) {
        for (; i <= place_in_peptide(site, sequence.length) && i < sequence.length; ++i) b += steps(i);
        if (lane() == 0) ions.b_mass[site] = b / STEPS_PER_DA, ions.y_mass[site] = (whole - b) / STEPS_PER_DA;
    }
    sync_team();
}

DEVICE bool loses_h3po4(const Residue& residue) {
    return (residue.letter == 'S' || residue.letter == 'T') &&
           fabsf(residue.shift - residue.n_term_shift - PHOSPHATE) < 0.005f;
}

DEVICE int ion_charge(int kind) { return 1 + kind % 2; }
DEVICE bool is_y_ion(int kind) { return kind % SITE_IONS >= 2; }
DEVICE float ion_mz(float mass, int kind) {
    return (mass - (kind >= SITE_IONS ? H3PO4 : 0.0f)) * (kind % 2 ? 0.5f : 1.0f) + PROTON;
}

// A key sorts as its score does, and its last 9 bits name the ion, so no two tie. 0 is below all keys.
constexpr int KEY_STEPS = 16384;  // to a unit of score
constexpr unsigned KEY_OF_ZERO = 0x40000000u;
DEVICE float ion_key(float score, int kind, int site) {
    return as_float(KEY_OF_ZERO + (int)(clamp(score, -60.0f, 60.0f) * KEY_STEPS) * 512 + kind * 64 + site);
}

// Fills place f with the ion that `key` names, or with zeros if that is 0. `best` is the most intense ion's key.
template <int KINDS>
DEVICE void put_ion(const Ions<KINDS>& ions, int length, unsigned key, unsigned best, Fragments& fragments, int f) {
    const int kind = key / 64 % 8, site = key % 64, b_number = place_in_peptide(site, length) + 1;
    const float below_best = (float)(best / 512 - key / 512) / KEY_STEPS;
    const bool is_y = is_y_ion(kind);
    fragments.mz[f] = key ? ion_mz(is_y ? ions.y_mass[site] : ions.b_mass[site], kind) : 0.0f;
    fragments.intensity[f] = key ? expf(-2 * least(below_best, 10.0f)) : 0.0f;
    fragments.ion_type[f] = key ? (is_y ? 'y' : 'b') : 0;
    fragments.number[f] = key ? (is_y ? length - b_number : b_number) : 0;
    fragments.charge[f] = key ? ion_charge(kind) : 0;
    fragments.loss[f] = kind >= SITE_IONS ? H3PO4_LOSS : 0;
}

template <int KINDS>
DEVICE void choose_ions(Ions<KINDS>& ions, const Sequence& sequence, int charge, float low_mz, float high_mz,
                        Fragments& fragments) {
    const int length = sequence.length, sites = least(length, MAX_CHAIN) - 1, stride = padded_sites(sites);
    weigh_ions(ions, sequence);
    int first_phosphate = length, last_phosphate = -1;
    for (int i = 0; KINDS > SITE_IONS && i < length; ++i)
        if (loses_h3po4(sequence.alphabet[sequence.codes[i]]))
            first_phosphate = least(first_phosphate, i), last_phosphate = i;
    const int kinds = last_phosphate < 0 ? SITE_IONS : KINDS;
    for (int kind = 0; kind < kinds; ++kind) {
        const bool is_y = is_y_ion(kind), has_loss = kind >= SITE_IONS;
        const float* mass = is_y ? ions.y_mass : ions.b_mass;
        // The ion must be long enough, and hold a phosphate if it is to lose one.
        const int first = is_y ? 0 : most(SHORTEST_ION - 1, has_loss ? first_phosphate : 0);
        const int last = is_y ? least(length - 1 - SHORTEST_ION, has_loss ? last_phosphate - 1 : length) : length - 2;
        const int end = ion_charge(kind) <= charge ? last + 1 : 0;
        float* score = ions.score + kind * stride;
        LANES(site, stride) {
            const int place = place_in_peptide(site, length);
            const float mz = ion_mz(mass[site], kind), key = ion_key(score[site], kind, site);
            score[site] = (place >= first) & (place < end) & (mz >= low_mz) & (mz <= high_mz) ? key : 0.0f;
        }
    }
    sync_team();
    float key = -LOWEST, best = 0;
    for (int f = 0; f < FRAGMENTS; ++f) {
        key = most(maximum(kinds * stride, [&](int i) { return ions.score[i] < key ? ions.score[i] : 0.0f; }), 0.0f);
        best = most(best, key);
        if (lane() == 0) put_ion(ions, length, as_bits(key), as_bits(best), fragments, f);
    }
}
