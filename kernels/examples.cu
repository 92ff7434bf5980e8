// The first layer of a step of descent: from the step's examples to rows, and back to the predictor's embeddings.
// `examples` is [step, batch].

// The same random-looking bits on every backend. The constants are those of Wellons's lowbias32.
DEVICE unsigned scrambled(unsigned bits) {
    bits = (bits ^ bits >> 16) * 0x7feb352du;
    bits = (bits ^ bits >> 15) * 0x846ca68bu;
    return bits ^ bits >> 16;
}

// The sum of four random bytes is near enough to normal.
DEVICE float standard_noise(unsigned bits) {
    const int total = (bits & 255) + (bits >> 8 & 255) + (bits >> 16 & 255) + (bits >> 24);
    return (total - 510) * (1 / 147.8f);
}

// The classifier's input, with noise of `jitter` SDs. An item is an example; `features` is float16 [example, columns].
KERNEL gather_features(int items, int step, const int* examples, const Layer* layers, const unsigned short* features,
                       int columns, const float* centre, const float* scale, float jitter, int seed, float* activations) {
    constexpr int EXAMPLES_AHEAD = 4, HALVES_OF_A_LINE = 32;
    FOR_EACH_ITEM(item, items) {
        const int draw = step * items + (int)item;
        const auto features_of = [&](int own_draw) { return features + (long long)examples[own_draw] * columns; };
        for (int j = 0; TEAM_SIZE == 1 && item + EXAMPLES_AHEAD < items && j < columns; j += HALVES_OF_A_LINE)
            prefetch(features_of(draw + EXAMPLES_AHEAD) + j);
        const unsigned short* own = features_of(draw);
        const unsigned key = scrambled(scrambled(seed) + draw);
        float* row = activations + item * layers[0].inputs;
        LANES(j, columns) row[j] = (half_value(own[j]) - centre[j]) * scale[j];
        if (jitter > 0) LANES(j, columns) row[j] += jitter * standard_noise(scrambled(key + j));
    }
}

constexpr int MAX_EMBEDDING = 128;
constexpr int CHAIN_TOKENS = 56;  // MAX_CHAIN and its margins
// The terms of a site are the roles of networks.cuh, and before them these three.
constexpr int FROM_N_TERM = -3, FROM_C_TERM = -2, CHARGE_TERM = -1;

// A peptide as a network's tokens.
RECORD Chain {
    int length;
    int charge;
    unsigned char tokens[CHAIN_TOKENS];
};

// The table of embeddings, which follows the layers among the weights. The sites' rows begin the activations.
RECORD Table {
    int first_weight;
    int width;
    int roles;
    int tokens;
    int is_pooled;  // 1: the first layer's input is each peptide's sum over its sites
};

// Gives visit(row) the table's rows for a term at a place. A modified residue is learned as a difference from its
// plain token, so it gains from all that the plain one learns.
template <class Visit>
DEVICE void for_each_row(const Table& table, const int* plain_tokens, const Chain& chain, int term, int place, Visit visit) {
    if (term == FROM_N_TERM) return visit(least(place, SITE_PLACES - 1));
    if (term == FROM_C_TERM) return visit(SITE_PLACES + least(chain.length - 2 - place, SITE_PLACES - 1));
    if (term == CHARGE_TERM) return visit(2 * SITE_PLACES + clamp(chain.charge, 1, CHARGE_STATES) - 1);
    const int reach = (table.roles - NEARBY_ROLE) / 2;
    const int token = chain.tokens[CHAIN_MARGIN + place + (term < NEARBY_ROLE ? 0 : term - NEARBY_ROLE + 1 - reach)];
    visit(2 * SITE_PLACES + CHARGE_STATES + token * table.roles + term);
    if (plain_tokens[token] != token) visit(2 * SITE_PLACES + CHARGE_STATES + plain_tokens[token] * table.roles + term);
}

DEVICE bool is_of_one_site(int term) { return term < CHARGE_TERM || term >= NEARBY_ROLE; }

// Gives visit(term, place) the terms that all sites of a peptide share.
template <class Visit> DEVICE void for_each_shared_term(const Chain& chain, Visit visit) {
    visit(CHARGE_TERM, 0), visit(FIRST_ROLE, 0), visit(LAST_ROLE, chain.length - 1);
    for (int place = -1; place < chain.length; ++place) visit(ANYWHERE_ROLE, place);
}

struct EmbeddingSums {
    float running[MAX_EMBEDDING], site[MAX_EMBEDDING], pooled[MAX_EMBEDDING];
};

// An item is an example. `first_site` [step, batch] is the row of each one's first site.
KERNEL embed_chains(int items, int step, const int* examples, const int* first_site, const Chain* chains,
                    const Table* tables, const int* plain_tokens, const Layer* layers, const float* weights,
                    float* activations) {
    TEAM_SCRATCH(EmbeddingSums, sums);
    FOR_EACH_ITEM(item, items) {
        const Table table = *tables;
        const Chain& chain = chains[examples[step * items + item]];
        const int width = table.width;
        const auto add = [&](float* total, int term, int place) {
            for_each_row(table, plain_tokens, chain, term, place, [&](int row) {
                const float* embedding = weights + table.first_weight + row * width;
                LANES(j, width) total[j] += embedding[j];
            });
        };
        LANES(j, width) sums.running[j] = sums.pooled[j] = 0;
        for_each_shared_term(chain, [&](int term, int place) { add(sums.running, term, place); });
        for (int site = 0; site < chain.length - 1; ++site) {
            add(sums.running, BEFORE_ROLE, site);
            LANES(j, width) sums.site[j] = sums.running[j];
            for (int term = FROM_N_TERM; term < table.roles; ++term)
                if (is_of_one_site(term)) add(sums.site, term, site);
            float* row = activations + (first_site[step * items + item] + site) * width;
            LANES(j, width) row[j] = most(sums.site[j], 0.0f), sums.pooled[j] += row[j] / POOLED_SITES;
        }
        if (table.is_pooled) LANES(j, width) activations[layers[0].input + item * width + j] = sums.pooled[j];
    }
}

// An item is a term, which has rows of the table to itself.
KERNEL sum_embeddings(int items, int step, int batch, const int* examples, const int* first_site, const Chain* chains,
                      const Table* tables, const int* plain_tokens, const Layer* layers, const float* activations,
                      const float* slopes, float* gradient) {
    TEAM_SCRATCH(EmbeddingSums, sums);
    FOR_EACH_ITEM(item, items) {
        const Table table = *tables;
        const int term = FROM_N_TERM + (int)item, width = table.width;
        float* by_table = gradient + table.first_weight;
        const int first_row = term < 0 ? (int)item * SITE_PLACES : 2 * SITE_PLACES + CHARGE_STATES + term;
        const int rows = term < CHARGE_TERM ? SITE_PLACES : term < 0 ? CHARGE_STATES : table.tokens;
        for (int i = 0; i < rows; ++i) LANES(j, width) by_table[(first_row + i * (term < 0 ? 1 : table.roles)) * width + j] = 0;

        for (int example = 0; example < batch; ++example) {
            const Chain& chain = chains[examples[step * batch + example]];
            const auto add = [&](const float* slope, int place) {
                for_each_row(table, plain_tokens, chain, term, place, [&](int row) {
                    LANES(j, width) by_table[row * width + j] += slope[j];
                });
            };
            LANES(j, width) sums.running[j] = 0;  // over this site and the later ones
            for (int site = chain.length - 2; site >= 0; --site) {
                const int row = first_site[step * batch + example] + site;
                const float* slope = slopes + layers[0].input + (table.is_pooled ? example : row) * width;
                if (table.is_pooled) {
                    LANES(j, width) sums.site[j] = slope[j] / POOLED_SITES * one_if(activations[row * width + j] > 0);
                } else {
                    LANES(j, width) sums.site[j] = slope[j];
                }
                if (is_of_one_site(term)) add(sums.site, site);
                else LANES(j, width) sums.running[j] += sums.site[j];
                if (term == BEFORE_ROLE) add(sums.running, site);
            }
            for_each_shared_term(chain, [&](int shared, int place) {
                if (shared == term) add(sums.running, place);
            });
        }
    }
}
