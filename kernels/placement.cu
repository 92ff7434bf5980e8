// Placing entries in a run: the scans to extract, and where the run shows the fragments.

constexpr int LONGEST_ION = 63;  // residues; longer peptides and ions count as this long in the intensity correction

// The first position of the timeline at or after the time; its end if there is none.
// Each lane probes one place, so a round leaves a half of the range on the CPU and a 33rd on the GPU.
DEVICE int position_at(const float* rt, const Timeline& timeline, float minutes) {
    int low = timeline.begin;
    for (int count = timeline.end - low; count > 1;) {
        const int part = (count + TEAM_SIZE) / (TEAM_SIZE + 1), last_start = count - part;
        const bool is_earlier = rt[low + least((lane() + 1) * part, last_start) - 1] < minutes;
        low += least(lanes_with(is_earlier) * part, last_start);
        count = part;
    }
    return low + (rt[low] < minutes);
}

DEVICE int nearest_position(const float* rt, const Timeline& timeline, float minutes) {
    const int after = least(position_at(rt, timeline, minutes), timeline.end - 1), before = most(after - 1, timeline.begin);
    return minutes - rt[before] < rt[after] - minutes ? before : after;
}

DEVICE void place_scans(const float* rt, const Timeline& timeline, const Request& request, float tolerance, Assay& assay) {
    const float centre = request.is_given ? request.apex_rt : request.expected_rt;
    int begin = position_at(rt, timeline, centre - tolerance), end = position_at(rt, timeline, centre + tolerance);
    int apex = 0, start = 0, last = 0;
    if (request.is_given) {
        apex = nearest_position(rt, timeline, request.apex_rt);
        start = least(nearest_position(rt, timeline, request.start_rt), apex);
        last = most(nearest_position(rt, timeline, request.end_rt), apex);
        begin = least(begin, apex), end = most(end, apex + 1);
    }
    if (lane() != 0) return;
    const int first = least(most(begin - timeline.half_rows, timeline.begin), timeline.end - 1);
    assay.first = first, assay.scans = least(end + timeline.half_rows, timeline.end) - first;
    assay.search_begin = begin - first, assay.search_end = end - first;
    assay.given_apex = request.is_given ? apex - first : -1;
    assay.given_start = request.is_given ? start - first : -1;
    assay.given_end = request.is_given ? last - first : -1;
}

// `intensity_factors` is the table of engine/intensities.py.
KERNEL place_assays(int items, const int* chosen, const Entry* entries, const long long* offsets, const Request* requests,
                    const Fragments* fragments, const Timeline* timelines, const float* rt, const Tolerances* tolerances,
                    const MassCorrection* ms1_correction, const MassCorrection* ms2_correction, float intensity_power,
                    const float* intensity_factors, Assay* assays) {
    FOR_EACH_ITEM(item, items) {
        prefetch_sequences(item, items, chosen, entries, offsets);
        const Entry entry = entries[chosen[item]];
        const Request request = requests[item];
        const Timeline timeline = timelines[request.timeline];
        const Fragments& own = fragments[item];
        const int length = (int)(offsets[entry.peptide + 1] - offsets[entry.peptide]);
        Assay& assay = assays[item];

        PerLane<FRAGMENTS> weight;
        LANES(f, FRAGMENTS) {
            const int number = own.number[f], is_y = own.ion_type[f] == 'y', is_b = own.ion_type[f] == 'b';
            const int kind = (entry.charge > 2) << 14 | (own.charge[f] > 1) << 13 | !is_y << 12 |
                             least(length, LONGEST_ION) << 6 | least(number, LONGEST_ION);
            const float scaled = fast_exp(intensity_power * fast_log(most(own.intensity[f], 1e-30f)));
            weight[f] = scaled * intensity_factors[kind] * one_if(own.intensity[f] > 0);
            assay.mz[f] = own.mz[f] > 0 ? observed_mz(*ms2_correction, own.mz[f]) : 0;
            assay.fragment_charge[f] = (unsigned char)most((int)own.charge[f], 1);
            assay.ion[f] = (unsigned char)((number + is_y * Y_SERIES) * ((is_y | is_b) & (number <= LONGEST_ION)));
        }
        const float scale = 1 / sqrtf(sum(FRAGMENTS, [&](int f) { return square(weight[f]); }) + 1e-20f);
        const int count = (int)sum(FRAGMENTS, [&](int f) { return one_if(own.mz[f] > 0); });
        LANES(f, FRAGMENTS) assay.weight[f] = weight[f] * scale;

        place_scans(rt, timeline, request, tolerances->rt, assay);
        if (lane() != 0) continue;
        if (count == 0) assay.search_end = assay.search_begin;  // the run records none of its fragments
        assay.half_rows = timeline.half_rows, assay.sigma_scans = timeline.sigma_scans;
        assay.noise = timeline.noise, assay.survey_noise = timeline.survey_noise;
        assay.expected_rt = request.expected_rt, assay.rt_rarity = request.rt_rarity;
        const bool is_expected = request.mobility_sd > 0;
        const Steps steps = is_expected ? steps_within(request.expected_mobility, request.mobility_reach) : Steps{0, MOBILITY_STEPS};
        assay.low_mobility = steps.low, assay.high_mobility = steps.high;
        assay.expected_mobility = request.expected_mobility, assay.per_mobility_sd = is_expected ? 1 / request.mobility_sd : 0;
        assay.precursor_mz = observed_mz(*ms1_correction, entry.precursor_mz);
        assay.charge = entry.charge, assay.length = length, assay.fragments = count;
    }
}
