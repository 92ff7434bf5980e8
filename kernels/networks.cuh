// The layers of the predictor's networks: a sum of embeddings for each cleavage site, and dense layers.

constexpr int DENSE_WIDTH = 64;

constexpr int MAX_CHAIN = 48;  // residues; a network sees a longer peptide without its middle
constexpr int CHAIN_MARGIN = 4;  // the longest reach
constexpr int SITE_PLACES = 32;  // sites further from a terminus are alike
constexpr int CHARGE_STATES = 6;  // and so are higher charges

// The embeddings that each token has: as any residue, as one before the site, as the peptide's first and its last,
// and then at each place around the site.
constexpr int ANYWHERE_ROLE = 0;
constexpr int BEFORE_ROLE = 1;
constexpr int FIRST_ROLE = 2;
constexpr int LAST_ROLE = 3;
constexpr int NEARBY_ROLE = 4;

constexpr int STRIP = 32;  // columns of a layer that are worked on at once: a warp, or four AVX2 registers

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
