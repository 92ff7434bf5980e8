// Every b and y ion of the sequence at a peak: evidence beyond the assay's fragments, and spectra to tune on.

constexpr int LADDER_SITES = 63;  // of a longer peptide, only the first are read
constexpr int ION_SERIES = 4;  // b+, b++, y+, y++
constexpr int IONS_AT_ONCE = 32;
constexpr int ION_VALUES = sizeof(LadderIon) / sizeof(float);
constexpr int MASS_STEPS = 16777216;  // in a Da. Sums of these are exact; those of floats can be off by 0.3 ppm.

DEVICE long long mass_steps(float mass) { return (long long)(mass * MASS_STEPS); }

// Sums over the matches of each ion: of its signal x, and of the signal near the apex times 1 and the mass error.
struct IonSums {
    float x[IONS_AT_ONCE], xx[IONS_AT_ONCE], xy[IONS_AT_ONCE], height[IONS_AT_ONCE], error[IONS_AT_ONCE];
};

struct LadderScratch {
    long long prefix[LADDER_SITES + 1];  // mass of the residues up to each site, in steps
    float evidence[ION_SERIES][LADDER_SITES + 1];
    float mz[ION_SERIES * (LADDER_SITES + 1)];  // of the ions that are read
    unsigned char place[ION_SERIES * (LADDER_SITES + 1)];  // of each of those: series * 64 + site
    float coelution[IONS_AT_ONCE];
    IonSums sums;
    Targets<IONS_AT_ONCE> targets;
};

DEVICE long long steps_from_lane(long long steps, int source) {
    const unsigned long long high = (unsigned)from_lane((int)(steps >> 32), source);
    return (long long)(high << 32 | (unsigned)from_lane((int)steps, source));
}

// Fills in the mass up to each site, and returns that of all residues. The lanes take a residue each.
DEVICE long long add_up_residues(const Sequence& sequence, int sites, LadderScratch& scratch) {
    long long total = 0;
    for (int first = 0; first < sequence.length; first += TEAM_SIZE) {
        const int i = first + lane();
        long long up_to_own = i < sequence.length ? mass_steps(sequence.alphabet[sequence.codes[i]].mass) : 0;
        for (int step = 1; step < TEAM_SIZE; step *= 2) {
            const long long earlier = steps_from_lane(up_to_own, most(lane() - step, 0));
            if (lane() >= step) up_to_own += earlier;
        }
        if (i < sites) scratch.prefix[i] = total + up_to_own;
        total += steps_from_lane(up_to_own, TEAM_SIZE - 1);
    }
    sync_team();
    return total;
}

// Lists the ions that the run records, and returns their number. Unless whole spectra are asked for, those that are
// no evidence are left out: the shortest, and the doubly charged ions of a 2+ precursor.
DEVICE int list_ions(const Sequence& sequence, int sites, float charge, bool whole_spectra, const Tolerances& tolerances,
                     LadderScratch& scratch) {
    const long long total = add_up_residues(sequence, sites, scratch);
    const float low_mz = tolerances.low_fragment_mz, high_mz = tolerances.high_fragment_mz;
    const int shortest = whole_spectra ? 1 : SHORTEST_ION;
    int count = 0;
    for (int series = 0; series < ION_SERIES; series += charge > 2 || whole_spectra ? 1 : 2) {
        const int begin = series < 2 ? shortest - 1 : 0, end = series < 2 ? sites : least(sites, sequence.length - shortest);
        for (int first = begin; first < end; first += TEAM_SIZE) {
            const int site = least(first + lane(), end - 1);
            const long long steps = series < 2 ? scratch.prefix[site] : total - scratch.prefix[site] + mass_steps(WATER);
            const float mz = steps * ((series % 2 ? 0.5f : 1.0f) / MASS_STEPS) + PROTON;
            const bool is_read = (first + lane() < end) & (mz >= low_mz) & (mz <= high_mz);
            const int row = append_if(is_read, count);
            if (is_read) scratch.mz[row] = mz, scratch.place[row] = (unsigned char)(series * 64 + site);
        }
    }
    return count;
}

// The lanes that hold one ion are neighbours. This adds up their terms in the last of them, and says which lane that is.
// The order of the additions is fixed, as that of atomic ones would not be.
template <int TERMS> DEVICE bool total_by_ion(int ion, float (&terms)[TERMS]) {
    for (int step = 1; step < TEAM_SIZE; step *= 2) {
        const int source = most(lane() - step, 0);
        const bool is_same_ion = (from_lane(ion, source) == ion) & (lane() >= step);
        for (float& term : terms) {
            const float earlier = as_float(from_lane(as_bits(term), source));
            term += is_same_ion ? earlier : 0;
        }
    }
    return (lane() == TEAM_SIZE - 1) | (from_lane(ion, least(lane() + 1, TEAM_SIZE - 1)) != ion);
}

DEVICE void sum_matches(const Index& index, int first, int rows, float per_noise, const Elution& elution,
                        LadderScratch& scratch) {
    IonSums& sums = scratch.sums;
    LANES(k, IONS_AT_ONCE) sums.x[k] = sums.xx[k] = sums.xy[k] = sums.height[k] = sums.error[k] = 0;
    for_each_match(index, scratch.targets, first, rows, [&](const Match& match) {
        const int k = match.target;
        const float signal = sqrtf(cell_intensity(match.cell) * per_noise);
        const float near_apex = signal * square(elution.gaussian[match.scan]);
        float terms[] = {signal, signal * signal, signal * elution.profile[match.scan], near_apex,
                         near_apex * cell_error(match.cell)};
        if (!total_by_ion(k, terms)) return;
        sums.x[k] += terms[0], sums.xx[k] += terms[1], sums.xy[k] += terms[2];
        sums.height[k] += terms[3], sums.error[k] += terms[4];
    });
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
        if (item % slots == 0) prefetch_sequences(item / slots, items / slots, chosen, entries, offsets, codes);
        const Window window = windows[item];
        if (window.rows == 0) continue;
        const Assay& assay = assays[item / slots];
        const Elution& elution = elutions[item];
        const Index index{peaks, bins, blocks, positions};
        const Sequence sequence = sequence_of(entries[chosen[item / slots]], offsets, codes, alphabet);
        const int sites = least(sequence.length - 1, LADDER_SITES), first = assay.first + window.first, rows = window.rows;

        LANES(i, ION_SERIES * (LADDER_SITES + 1)) (&scratch.evidence[0][0])[i] = 0;
        float* ladder_values = (float*)(ladder + item * ION_SERIES * ladder_sites);  // so that neighbours clear neighbours
        LANES(i, ION_SERIES * ladder_sites * ION_VALUES) ladder_values[i] = 0;
        const int ions = list_ions(sequence, sites, assay.charge, ladder_sites > 0, *tolerances, scratch);
        const float y = sum(rows, [&](int r) { return elution.profile[r]; });
        const float yy = sum(rows, [&](int r) { return square(elution.profile[r]); });
        const float cubes = sum(rows, [&](int r) { return square(elution.gaussian[r]) * elution.gaussian[r]; });

        const MassCorrection correction = *ms2_correction;
        const IonSums& sums = scratch.sums;
        for (int done = 0; done < ions; done += IONS_AT_ONCE) {
            const int count = least(ions - done, IONS_AT_ONCE);
            set_targets(scratch.targets, count, tolerances->ms2_relative, tolerances->ms2_absolute, steps_of(window),
                        [&](int k) { return observed_mz(correction, scratch.mz[done + k]); });
            sum_matches(index, first, rows, 1 / assay.noise, elution, scratch);
            LANES(k, IONS_AT_ONCE) scratch.coelution[k] = pearson(sums.x[k], sums.xx[k], y, yy, sums.xy[k], rows);
            LANES(k, count) {
                const int series = scratch.place[done + k] / 64, site = scratch.place[done + k] % 64;
                const int number = series < 2 ? site + 1 : sequence.length - 1 - site;
                const bool counts = (number >= SHORTEST_ION) & ((series % 2 == 0) | (assay.charge > 2));
                scratch.evidence[series][site] = square(most(scratch.coelution[k], 0.0f)) * one_if(counts);
                if (site >= ladder_sites) continue;
                const float error = sums.error[k] / (sums.height[k] + 1e-6f);
                ladder[(item * ION_SERIES + series) * ladder_sites + site] =
                    LadderIon{scratch.mz[done + k], sums.height[k] / cubes, scratch.coelution[k], error};
            }
        }
        sync_team();
        put_ladder(assay, sequence.length, sites, scratch, results[item]);
    }
}
