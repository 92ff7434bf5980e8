// Every b and y ion of the sequence at a peak: evidence beyond the assay's fragments, and spectra to tune on.

constexpr int LADDER_SITES = 63;  // of a longer peptide, only the first are read
constexpr int ION_SERIES = 4;  // b+, b++, y+, y++
constexpr int IONS_AT_ONCE = 32;

struct LadderScratch {
    float prefix[LADDER_SITES + 1];  // mass of the residues up to each site
    float evidence[ION_SERIES][LADDER_SITES + 1];
};

// Sums over the matches of one ion.
struct IonSums {
    float x, xx, xy, height, error;
};

DEVICE void add_matches(const Lookup& lookup, const Block& block, int first, unsigned rows, float per_noise,
                        const Elution& elution, IonSums& sums) {
    for (const unsigned long long* at = lookup.begin; at < lookup.end; ++at) {
        const unsigned long long peak = *at;
        const unsigned row = block.position[peak & 255] - first, offset = offset_bits(lookup, block, peak);
        const bool matches = (offset <= lookup.span_bits) & (row < rows);
        const float signal = sqrtf(cell_intensity((unsigned)peak) * per_noise) * one_if(matches);
        const int safe = least(row, rows - 1);
        sums.x += signal, sums.xx += signal * signal, sums.xy += signal * elution.profile[safe];
        const float near_apex = signal * square(elution.gaussian[safe]);
        sums.height += near_apex, sums.error += near_apex * (int)offset;
    }
}

DEVICE void put_ladder(const Assay& assay, int length, int sites, LadderScratch& scratch, Result& result) {
    const auto b = [&](int site) { return most(scratch.evidence[0][site], scratch.evidence[1][site]); };
    const auto y = [&](int site) { return most(scratch.evidence[2][site], scratch.evidence[3][site]); };
    put(result, ladder_coverage, sum(sites, [&](int site) { return most(b(site), y(site)); }) / most(sites, 1));
    put(result, ladder_complements, sum(sites, [&](int site) { return least(b(site), y(site)); }));
    sync_team();
    LANES(f, FRAGMENTS) {
        const int is_y = assay.ion[f] >= Y_SERIES, number = assay.ion[f] - is_y * Y_SERIES;
        const int site = is_y ? length - 1 - number : number - 1;
        if (assay.ion[f] != 0 && site >= 0 && site < sites && assay.fragment_charge[f] <= 2)
            scratch.evidence[2 * is_y + assay.fragment_charge[f] - 1][site] = 0;
    }
    sync_team();
    put(result, ladder_b_evidence, sum(sites, [&](int site) { return scratch.evidence[0][site]; }));
    put(result, ladder_y_evidence, sum(sites, [&](int site) { return scratch.evidence[2][site]; }));
    put(result, ladder_double_evidence,
        sum(sites, [&](int site) { return scratch.evidence[1][site] + scratch.evidence[3][site]; }));
    sync_team();
}

// ladder: [slot, ION_SERIES, ladder_sites], or none if ladder_sites is 0.
KERNEL match_ladders(int items, const int* chosen, const Entry* entries, const long long* offsets,
                     const unsigned short* codes, const Residue* alphabet, const unsigned long long* peaks,
                     const unsigned* bins, const Block* blocks, const Position* positions, const Tolerances* tolerances,
                     const MassCorrection* ms2_correction, const Assay* assays, int slots, const Window* windows,
                     const Elution* elutions, int ladder_sites, LadderIon* ladder, Result* results) {
    TEAM_SCRATCH(LadderScratch, scratch);
    FOR_EACH_ITEM(item, items) {
        const Window window = windows[item];
        if (window.rows == 0) continue;
        const Assay& assay = assays[item / slots];
        const Elution& elution = elutions[item];
        const Index index{peaks, bins, blocks, positions};
        const Sequence sequence = sequence_of(entries[chosen[item / slots]], offsets, codes, alphabet);
        const int sites = least(sequence.length - 1, LADDER_SITES), first = assay.first + window.first, rows = window.rows;

        float total = 0;
        for (int i = 0; i < sequence.length; ++i) {
            total += alphabet[sequence.codes[i]].mass;
            if (lane() == 0 && i < sites) scratch.prefix[i] = total;
        }
        for (int series = 0; series < ION_SERIES; ++series) LANES(site, sites) scratch.evidence[series][site] = 0;
        LANES(i, ION_SERIES * ladder_sites) ladder[item * ION_SERIES * ladder_sites + i] = LadderIon{};
        sync_team();
        const float y = sum(rows, [&](int r) { return elution.profile[r]; });
        const float yy = sum(rows, [&](int r) { return square(elution.profile[r]); });
        const float cubes = sum(rows, [&](int r) { return square(elution.gaussian[r]) * elution.gaussian[r]; });

        // Doubly charged ions of a 2+ precursor are too rare to be worth reading, unless spectra are asked for.
        const int step = assay.charge > 2 || ladder_sites > 0 ? 1 : 2, ions = ION_SERIES / step * sites;
        for (int done = 0; done < ions; done += IONS_AT_ONCE) {
            const int count = least(ions - done, IONS_AT_ONCE);
            PerLane<IONS_AT_ONCE> exact_mz, mz, span_bits;
            PerLane<IONS_AT_ONCE, IonSums> sums;
            LANES(k, count) {
                const int series = (done + k) / sites * step, site = (done + k) % sites;
                const float mass = series < 2 ? scratch.prefix[site] : total - scratch.prefix[site] + WATER;
                const float own = mass * (series % 2 ? 0.5f : 1.0f) + PROTON;
                const bool recorded = (own >= tolerances->low_fragment_mz) & (own <= tolerances->high_fragment_mz);
                exact_mz[k] = own, mz[k] = recorded ? observed_mz(*ms2_correction, own) : 0;
            }
            const int end = positions[first + rows - 1].block_end;
            for (int b = positions[first].block_begin; b < end; ++b) {
                PerLane<IONS_AT_ONCE, Lookup> lookups;
                LANES(k, count) {
                    const float tolerance = most(mz[k] * tolerances->ms2_relative, tolerances->ms2_absolute);
                    lookups[k] = look_up(index, blocks[b], mz[k], tolerance);
                    span_bits[k] = (int)lookups[k].span_bits;
                    prefetch(lookups[k].begin);
                }
                LANES(k, count) add_matches(lookups[k], blocks[b], first, rows, 1 / assay.noise, elution, sums[k]);
            }
            LANES(k, count) {
                const int series = (done + k) / sites * step, site = (done + k) % sites;
                const int number = series < 2 ? site + 1 : sequence.length - 1 - site;
                const float coelution = pearson(sums[k].x, sums[k].xx, y, yy, sums[k].xy, rows);
                const bool counts = (number >= SHORTEST_ION) & ((series % 2 == 0) | (assay.charge > 2));
                scratch.evidence[series][site] = square(most(coelution, 0.0f)) * one_if(counts);
                if (site >= ladder_sites || mz[k] == 0) continue;
                const float error = (2 * sums[k].error / (span_bits[k] + 1) - sums[k].height) / (sums[k].height + 1e-6f);
                ladder[(item * ION_SERIES + series) * ladder_sites + site] =
                    LadderIon{exact_mz[k], sums[k].height / cubes, coelution, error};
            }
        }
        sync_team();
        put_ladder(assay, sequence.length, sites, scratch, results[item]);
    }
}
