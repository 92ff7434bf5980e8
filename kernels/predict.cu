// Predicting fragment intensities, retention times and ion mobilities from sequences (docs/predictor.md).
//
// Four networks share one form. Each cleavage site gets a sum of embeddings, then come dense ReLU layers: for each
// site where the answer is fragments, and on the sum over sites where it is one number.

// A network's width, and how many residues it sees one by one on each side of a site.
constexpr int SKETCH_WIDTH = 32;
constexpr int SKETCH_REACH = 2;
constexpr int FRAGMENT_WIDTH = 128;
constexpr int FRAGMENT_REACH = 4;
constexpr int TIME_WIDTH = 128;
constexpr int TIME_REACH = 4;
constexpr int MOBILITY_WIDTH = 64;
constexpr int MOBILITY_REACH = 2;
constexpr int DENSE_WIDTH = 64;

constexpr int MAX_CHAIN = 48;  // residues; a network sees a longer peptide without its middle
constexpr int CHAIN_MARGIN = 4;  // the longest reach
constexpr int SITE_PLACES = 32;  // sites further from a terminus are alike
constexpr int CHARGE_STATES = 6;  // and so are higher charges
constexpr int SITE_IONS = 4;  // b+, b++, y+, y++; the full model has each again with the loss of H3PO4
constexpr int SHORTEST_ION = 3;  // shorter ones identify nothing
constexpr int H3PO4_LOSS = 3;  // into LOSS_NAMES of chemistry/masses.py
constexpr int IRT_UNIT = 40;  // of the time network's output
constexpr int UNIT_MOBILITY_MZ = 750;  // where 1/K0 is about 1
constexpr int MOBILITY_PARTS = 10;  // the mobility network's output is a correction in tenths
constexpr int POOLED_SITES = 8;  // divides a sum over sites, to keep it near 1
constexpr float H3PO4 = 97.9768956f;
constexpr float PHOSPHATE = 79.9663305f;

// The embeddings that each token has: as any residue, as one before the site, as the peptide's first and its last,
// and then at each place around the site.
constexpr int ANYWHERE_ROLE = 0;
constexpr int BEFORE_ROLE = 1;
constexpr int FIRST_ROLE = 2;
constexpr int LAST_ROLE = 3;
constexpr int NEARBY_ROLE = 4;

constexpr int STRIP = 32;  // columns of a layer that are worked on at once: a warp, or four AVX2 registers
constexpr int SITE_TILE = 3;  // sites that share a read of the weights: 12 of AVX2's 16 registers

// A network's first layer at work on one peptide.
template <int WIDTH> struct Embedder {
    float context[WIDTH];  // the terms of the whole peptide, and of the residues up to the site
    int tokens[MAX_CHAIN + 2 * CHAIN_MARGIN];  // 0 beyond the ends, or a modified N-terminus's token
};

// Where a place of the chain lies in the peptide.
DEVICE int place_in_peptide(int place, int length) {
    return place < MAX_CHAIN / 2 ? place : place + most(length - MAX_CHAIN, 0);
}

// A table has rows for a site's distance from each terminus, for the charge, and then for each token in each role.
template <int WIDTH, int REACH> DEVICE const float* embedding(const float* table, int token, int role) {
    return table + (2 * SITE_PLACES + CHARGE_STATES + token * (NEARBY_ROLE + 2 * REACH) + role) * WIDTH;
}

// Returns the number of sites. `tokens` has two for each code: the residue's, and that of the N-terminus before it.
template <int WIDTH, int REACH>
DEVICE int begin_peptide(Embedder<WIDTH>& embedder, const float* table, const unsigned char* tokens,
                         const Sequence& sequence, int charge) {
    const int length = least(sequence.length, MAX_CHAIN);
    int* chain = embedder.tokens + CHAIN_MARGIN;
    LANES(i, length) chain[i] = tokens[2 * sequence.codes[place_in_peptide(i, sequence.length)]];
    LANES(i, CHAIN_MARGIN) chain[length + i] = 0, chain[-1 - i] = i == 0 ? tokens[2 * sequence.codes[0] + 1] : 0;
    sync_team();
    const float* of_charge = table + (2 * SITE_PLACES + clamp(charge, 1, CHARGE_STATES) - 1) * WIDTH;
    const auto row = [&](int i, int role) { return embedding<WIDTH, REACH>(table, chain[i], role); };
    const float *first = row(0, FIRST_ROLE), *last = row(length - 1, LAST_ROLE);
    LANES(j, WIDTH) embedder.context[j] = of_charge[j] + first[j] + last[j];
    for (int i = -1; i < length; ++i) {
        const float* anywhere = row(i, ANYWHERE_ROLE);
        prefetch(row(i, BEFORE_ROLE));  // also keeps GCC from fusing two turns of this loop, which it cannot vectorise
        LANES(j, WIDTH) embedder.context[j] += anywhere[j];
    }
    return length - 1;
}

// A function that sums a column of the embeddings of nearby[K] and those after it. It has no loop, so that the loop
// over columns is the one that compilers vectorise.
template <int WIDTH, int REACH, int K = 0> DEVICE auto nearby_sum(const float* table, const int* nearby) {
    if constexpr (K == 2 * REACH) {
        return [](int) { return 0.0f; };
    } else {
        const float* row = embedding<WIDTH, REACH>(table, nearby[K], NEARBY_ROLE + K);
        return [row, rest = nearby_sum<WIDTH, REACH, K + 1>(table, nearby)](int j) { return row[j] + rest(j); };
    }
}

// Gives use(column, value) the first layer at the site after residue `site`. Sites must come in order.
template <int WIDTH, int REACH, class Use>
DEVICE void embed_site(Embedder<WIDTH>& embedder, const float* table, int site, int sites, Use use) {
    const int* nearby = embedder.tokens + CHAIN_MARGIN + site + 1 - REACH;
    const float* before = embedding<WIDTH, REACH>(table, nearby[REACH - 1], BEFORE_ROLE);
    const float* from_n = table + least(site, SITE_PLACES - 1) * WIDTH;
    const float* from_c = table + (SITE_PLACES + least(sites - 1 - site, SITE_PLACES - 1)) * WIDTH;
    const auto neighbours = nearby_sum<WIDTH, REACH>(table, nearby);
    LANES(j, WIDTH) {
        embedder.context[j] += before[j];
        use(j, most(embedder.context[j] + from_n[j] + from_c[j] + neighbours(j), 0.0f));
    }
}

// A ReLU layer on ROWS rows; `layer` is weights [IN, DENSE_WIDTH], then biases. Written here rather than left to a
// BLAS, so that activations stay in the cache and a GPU needs only NVRTC. With OpenBLAS, the NumPy twin takes six
// times the CPU time (benchmarks/predictor.py).
template <int ROWS, int IN> DEVICE void dense_layer(const float* layer, const float* input, float* output) {
    sync_team();
    for (int strip = 0; strip < DENSE_WIDTH; strip += STRIP) {
        PerLane<STRIP> total[ROWS];
        for (int k = 0; k < IN; ++k)
            for (int row = 0; row < ROWS; ++row)
                LANES(j, STRIP) total[row][j] += input[row * IN + k] * layer[k * DENSE_WIDTH + strip + j];
        for (int row = 0; row < ROWS; ++row)
            LANES(j, STRIP)
                output[row * DENSE_WIDTH + strip + j] = most(total[row][j] + layer[IN * DENSE_WIDTH + strip + j], 0.0f);
    }
    sync_team();
}

// One output of a last layer, which is weights [OUT, IN], then a strip of biases.
template <int IN, int OUT> DEVICE float last_layer(const float* layer, const float* input, int output) {
    return layer[OUT * IN + output] + sum(IN, [&](int j) { return layer[output * IN + j] * input[j]; });
}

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

// Each fold of a network has `size` weights: its layers in order, then its table of embeddings.
DEVICE const float* weights_of_fold(const Entry& entry, const float* weights, int folds, int size) {
    return weights + entry.fold % folds * size;
}

KERNEL sketch_fragments(int items, const int* chosen, const Entry* entries, const long long* offsets,
                        const unsigned short* codes, const Residue* alphabet, const unsigned char* sketch_tokens,
                        const float* sketch_weights, int sketch_folds, int sketch_size, float low_mz, float high_mz,
                        Fragments* fragments) {
    struct Scratch {
        float hidden[SKETCH_WIDTH];
        Ions<SITE_IONS> ions;
        Embedder<SKETCH_WIDTH> embedder;
    };
    TEAM_SCRATCH(Scratch, scratch);
    FOR_EACH_ITEM(item, items) {
        const Entry entry = entries[chosen[item]];
        const Sequence sequence = sequence_of(entry, offsets, codes, alphabet);
        const float* last = weights_of_fold(entry, sketch_weights, sketch_folds, sketch_size);
        const float* table = last + SITE_IONS * SKETCH_WIDTH + STRIP;
        const int sites =
            begin_peptide<SKETCH_WIDTH, SKETCH_REACH>(scratch.embedder, table, sketch_tokens, sequence, entry.charge);
        for (int site = 0; site < sites; ++site) {
            embed_site<SKETCH_WIDTH, SKETCH_REACH>(scratch.embedder, table, site, sites,
                                                   [&](int j, float value) { scratch.hidden[j] = value; });
            for (int kind = 0; kind < SITE_IONS; ++kind) {
                const float score = last_layer<SKETCH_WIDTH, SITE_IONS>(last, scratch.hidden, kind);
                if (lane() == 0) scratch.ions.score[kind * padded_sites(sites) + site] = score;
            }
        }
        choose_ions(scratch.ions, sequence, entry.charge, low_mz, high_mz, fragments[item]);
    }
}

KERNEL predict_fragments(int items, const int* chosen, const Entry* entries, const long long* offsets,
                         const unsigned short* codes, const Residue* alphabet, const unsigned char* fragment_tokens,
                         const float* fragment_weights, int fragment_folds, int fragment_size, float low_mz,
                         float high_mz, Fragments* fragments) {
    constexpr int KINDS = 2 * SITE_IONS;
    struct Scratch {
        float wide[SITE_TILE * FRAGMENT_WIDTH];
        float narrow[SITE_TILE * DENSE_WIDTH];
        Ions<KINDS> ions;
        Embedder<FRAGMENT_WIDTH> embedder;
    };
    TEAM_SCRATCH(Scratch, scratch);
    FOR_EACH_ITEM(item, items) {
        const Entry entry = entries[chosen[item]];
        const Sequence sequence = sequence_of(entry, offsets, codes, alphabet);
        const float* second = weights_of_fold(entry, fragment_weights, fragment_folds, fragment_size);
        const float* third = second + (FRAGMENT_WIDTH + 1) * DENSE_WIDTH;
        const float* last = third + (DENSE_WIDTH + 1) * DENSE_WIDTH;
        const float* table = last + KINDS * DENSE_WIDTH + STRIP;
        const int sites = begin_peptide<FRAGMENT_WIDTH, FRAGMENT_REACH>(scratch.embedder, table, fragment_tokens,
                                                                        sequence, entry.charge);
        LANES(j, SITE_TILE * FRAGMENT_WIDTH) scratch.wide[j] = 0;  // a short tile has rows that are not filled
        for (int tile = 0; tile < sites; tile += SITE_TILE) {
            const int rows = least(SITE_TILE, sites - tile);
            for (int row = 0; row < rows; ++row)
                embed_site<FRAGMENT_WIDTH, FRAGMENT_REACH>(
                    scratch.embedder, table, tile + row, sites,
                    [&](int j, float value) { scratch.wide[row * FRAGMENT_WIDTH + j] = value; });
            dense_layer<SITE_TILE, FRAGMENT_WIDTH>(second, scratch.wide, scratch.narrow);
            dense_layer<SITE_TILE, DENSE_WIDTH>(third, scratch.narrow, scratch.wide);
            for (int row = 0; row < rows; ++row)
                for (int kind = 0; kind < KINDS; ++kind) {
                    const float score = last_layer<DENSE_WIDTH, KINDS>(last, scratch.wide + row * DENSE_WIDTH, kind);
                    if (lane() == 0) scratch.ions.score[kind * padded_sites(sites) + tile + row] = score;
                }
        }
        choose_ions(scratch.ions, sequence, entry.charge, low_mz, high_mz, fragments[item]);
    }
}

template <int WIDTH> struct Pool {
    float total[WIDTH];
    float hidden[DENSE_WIDTH];
    Embedder<WIDTH> embedder;
};

// The output of a network that gives one number for a peptide.
template <int WIDTH, int REACH>
DEVICE float pooled_output(Pool<WIDTH>& pool, const float* weights, const unsigned char* tokens,
                           const Sequence& sequence, int charge) {
    const float* last = weights + (WIDTH + 1) * DENSE_WIDTH;
    const float* table = last + DENSE_WIDTH + STRIP;
    const int sites = begin_peptide<WIDTH, REACH>(pool.embedder, table, tokens, sequence, charge);
    LANES(j, WIDTH) pool.total[j] = 0;
    for (int site = 0; site < sites; ++site)
        embed_site<WIDTH, REACH>(pool.embedder, table, site, sites,
                                 [&](int j, float value) { pool.total[j] += value / POOLED_SITES; });
    dense_layer<1, WIDTH>(weights, pool.total, pool.hidden);
    return last_layer<DENSE_WIDTH, 1>(last, pool.hidden, 0);
}

KERNEL predict_times(int items, const int* chosen, const Entry* entries, const long long* offsets,
                     const unsigned short* codes, const Residue* alphabet, const unsigned char* time_tokens,
                     const float* time_weights, int time_folds, int time_size, float* rt) {
    TEAM_SCRATCH(Pool<TIME_WIDTH>, pool);
    Entry known = {0, -1, 0, 0};  // on the CPU, the charges of a peptide follow each other and share one prediction
    float irt = 0;
    FOR_EACH_ITEM(item, items) {
        const Entry entry = entries[chosen[item]];
        if (entry.peptide != known.peptide || entry.fold != known.fold) {
            const Sequence sequence = sequence_of(entry, offsets, codes, alphabet);
            const float* weights = weights_of_fold(entry, time_weights, time_folds, time_size);
            irt = IRT_UNIT * pooled_output<TIME_WIDTH, TIME_REACH>(pool, weights, time_tokens, sequence, 1);
            known = entry;
        }
        if (lane() == 0) rt[item] = irt;
    }
}

// 1/K0 = sqrt(m/z / UNIT_MOBILITY_MZ) (1 + output / MOBILITY_PARTS), in V s/cm2.
KERNEL predict_mobilities(int items, const int* chosen, const Entry* entries, const long long* offsets,
                          const unsigned short* codes, const Residue* alphabet, const unsigned char* mobility_tokens,
                          const float* mobility_weights, int mobility_folds, int mobility_size, float* mobility) {
    TEAM_SCRATCH(Pool<MOBILITY_WIDTH>, pool);
    FOR_EACH_ITEM(item, items) {
        const Entry entry = entries[chosen[item]];
        const Sequence sequence = sequence_of(entry, offsets, codes, alphabet);
        const float* weights = weights_of_fold(entry, mobility_weights, mobility_folds, mobility_size);
        const float output =
            pooled_output<MOBILITY_WIDTH, MOBILITY_REACH>(pool, weights, mobility_tokens, sequence, entry.charge);
        if (lane() == 0) mobility[item] = sqrtf(entry.precursor_mz / UNIT_MOBILITY_MZ) * (1 + output / MOBILITY_PARTS);
    }
}
