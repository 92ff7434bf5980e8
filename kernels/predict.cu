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

constexpr int IRT_UNIT = 40;  // of the time network's output
constexpr int UNIT_MOBILITY_MZ = 750;  // where 1/K0 is about 1
constexpr int MOBILITY_PARTS = 10;  // the mobility network's output is a correction in tenths
constexpr int POOLED_SITES = 8;  // divides a sum over sites, to keep it near 1
constexpr int SITE_TILE = 3;  // sites that share a read of the weights: 12 of AVX2's 16 registers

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
