// The records that kernels exchange with each other and with the host. layout.py reads them as NumPy types.

constexpr int FRAGMENTS = 12;
constexpr int TOP_FRAGMENTS = 6;
// A peak's traces are the columns of a [row, TRACES] matrix: the fragments, then these.
constexpr int MS1_TRACE = 12;  // M, M+1, M+2 and M-1 of the precursor
constexpr int HEAVY_TRACE = 16;  // M+1 of the top fragments
constexpr int LIGHT_TRACE = 22;  // M-1 of the top fragments
constexpr int TRACES = 32;  // the last four are empty: whole vectors on the CPU, a warp on the GPU
constexpr int HALF_TRACES = 16;
constexpr int MAX_ROWS = 49;
constexpr int MAX_SURVEY_SCANS = 96;
constexpr int WAVELET_RADIUS = 32;
constexpr int BLOCK_SCANS = 64;
constexpr int ZONES = 10;
constexpr int ZONE_MZ = 200;
constexpr int Y_SERIES = 128;  // added to the number of a y ion

// A peak as the run holds it.
RECORD Centroid {
    float mz;
    float intensity;
};

// A peak of the index is 64 bits: its m/z as a float, then its intensity as a float whose last bits give way to a tag.
// The tag ends in the peak's slot: its scan in the block. In a run with ion mobility, its step of that comes before.
constexpr int PLAIN_TAG_MASK = 255;
constexpr int MOBILITY_TAG_MASK = 16383;  // leaves the intensity good to 0.2%
constexpr int SLOT_MASK = 63;
constexpr int SLOT_BITS = 6;
constexpr int MOBILITY_STEPS = 255;  // the highest step, and its mask
static_assert(SLOT_MASK <= PLAIN_TAG_MASK && MOBILITY_TAG_MASK == (MOBILITY_STEPS << SLOT_BITS | SLOT_MASK), "a tag holds its parts");

// A range of mobility, ends included. The whole range lets every peak through, in a run without mobility too.
struct Steps {
    int low, high;
};

template <class Record> DEVICE Steps steps_of(const Record& record) { return Steps{record.low_mobility, record.high_mobility}; }

DEVICE Steps steps_within(float centre, float reach) {
    const auto nearest = [](float step) { return (int)(clamp(step, 0.0f, (float)MOBILITY_STEPS) + 0.5f); };
    return Steps{nearest(centre - reach), nearest(centre + reach)};
}

// Up to BLOCK_SCANS scans of one isolation window, as one timeline sees them. Their peaks are sorted into m/z bins.
RECORD Block {
    long long first_peak;
    long long first_bin;
    unsigned base_bits;  // bin = (bits of m/z - base_bits) >> shift
    int shift;
    int bins;
    int scans;
    int tag_mask;
    int low_drift;  // the least and the greatest of `drift`
    int high_drift;
    int position[BLOCK_SCANS];  // of each scan, on the timeline
    int drift[BLOCK_SCANS];  // the part of each scan's mass error that changes with time, in 128ths of the tolerance
};

// A timeline holds, in order of time, the scans of all windows that isolate the same precursors.
RECORD Position {
    int block_begin;  // blocks before this one end before the position
    int block_end;  // blocks from this one on start after it
    int survey_before;  // positions of the MS1 scans around it; -1 without MS1
    int survey_after;
    float survey_share;  // of the later of the two
    int scan;
};

RECORD Timeline {
    int begin;  // its positions
    int end;
    int half_rows;  // of the fixed window around an apex
    float sigma_scans;  // of a usual peak
    float noise;
    float survey_noise;
};

RECORD ScanSummary {
    float noise;  // the lowest intensity
    float total;
    float zone_root_max[ZONES];  // square root of the highest intensity in each ZONE_MZ of the m/z axis
    float zone_root_sum[ZONES];
};

// What an assay source gives for one entry: the most intense fragment first, and zeros after the last.
RECORD Fragments {
    float mz[FRAGMENTS];
    float intensity[FRAGMENTS];  // 1 for the most intense
    unsigned char ion_type[FRAGMENTS];  // 'b', 'y' ...; 0 where unknown
    unsigned char number[FRAGMENTS];
    unsigned char charge[FRAGMENTS];
    unsigned char loss[FRAGMENTS];  // into LOSS_NAMES of chemistry/masses.py
};

// Where the host wants an entry looked for. Times are in minutes.
RECORD Request {
    int timeline;
    float expected_rt;
    float rt_rarity;
    float expected_mobility;  // this and the next two in steps
    float mobility_sd;  // 0 if no mobility is expected: then all are searched
    float mobility_reach;
    int is_given;  // 1: do not detect a peak, but score the one with the next three times
    float apex_rt;
    float start_rt;
    float end_rt;
};

// A precursor to look for on one timeline. Scans are counted from `first`.
RECORD Assay {
    int first;  // position of the first scan to extract
    int scans;
    int search_begin;  // an apex must lie in these scans
    int search_end;
    int half_rows;  // of the fixed window around an apex
    int given_apex;  // -1 to detect peaks
    int given_start;
    int given_end;
    int low_mobility;  // the steps to extract
    int high_mobility;
    float expected_mobility;
    float per_mobility_sd;  // 0 if no mobility is expected
    float expected_rt;
    float sigma_scans;  // of a usual peak
    float noise;
    float survey_noise;
    float precursor_mz;
    float charge;
    float length;
    float rt_rarity;
    int fragments;
    float mz[FRAGMENTS];  // where the run shows them: calibrated
    float weight[FRAGMENTS];  // square roots of the library's intensities, as a unit vector
    unsigned char fragment_charge[FRAGMENTS];
    unsigned char ion[FRAGMENTS];  // b: its number; y: Y_SERIES + its number; others: 0
};

// A tolerance in Th is the greater of `relative` times m/z and `absolute`.
RECORD Tolerances {
    float ms2_relative;
    float ms2_absolute;
    float ms1_relative;
    float ms1_absolute;
    float rt_sd;
    float rt;  // minutes each side of the expected time
    float low_fragment_mz;  // that the run records
    float high_fragment_mz;
    float lowest_mobility;  // 1/K0 of step 0
    float mobility_step;  // in 1/K0; 0 in a run without mobility
    float mobility_focus;  // steps each side of a peak's own mobility
};

// The run shows an ion at m/z + error * (absolute + relative * m/z), where the error is a quadratic in m/z.
RECORD MassCorrection {
    float offset;
    float per_mz;
    float per_mz_squared;
    float absolute;  // 1 for errors in Th, else 0
    float relative;  // 1e-6 for errors in ppm, else 0
};

DEVICE float observed_mz(const MassCorrection& correction, float mz) {
    const float error = correction.offset + mz * (correction.per_mz + mz * correction.per_mz_squared);
    return mz + error * (correction.absolute + correction.relative * mz);
}

// Over an assay's whole RT window.
RECORD Background {
    float occupancy[FRAGMENTS];  // share of scans with signal
    float level[FRAGMENTS];  // mean signal
};

// The scans around one candidate peak. `apex`, `start` and `end` (inclusive) are rows.
RECORD Window {
    int rows;  // 0 for an empty slot
    int first;  // scan of the first row
    int apex;
    int start;
    int end;
    int low_mobility;  // the steps to extract
    int high_mobility;
};

// Signal is the square root of intensity over the noise floor.
RECORD Elution {
    float gaussian[MAX_ROWS];  // the usual peak, at this one's apex
    float profile[MAX_ROWS];  // consensus signal of the fragments
    float height[TRACES];  // signal at the apex, by least squares
    float sustained[TRACES];  // the lesser of the heights by odd scans and by even scans
    float shape[TRACES];  // correlation with `gaussian`
    float coelution[TRACES];  // correlation with `profile`
    float presence[TRACES];
    float accurate[TRACES];  // presence, each point counted by how close its mass is
    float error[TRACES];
    float point_error[TRACES];
};

// A candidate peak.
RECORD Result {
    float apex_rt;
    float start_rt;
    float end_rt;
    float apex_intensity;
    float ms1_area;
    float heavy_area;
    float mobility;  // 1/K0
    float area[FRAGMENTS];
    float correlation[FRAGMENTS];
    float features[FEATURES];
};

// What goes back to the host of an entry that passes the screen.
RECORD Screened {
    int item;
    float score;
};

// What goes back to the host of a peak that passes the gate. An unsigned short holds a float16.
RECORD Survivor {
    int item;  // assay * slots + slot
    float apex_rt;
    float start_rt;
    float end_rt;
    float apex_intensity;
    float ms1_area;
    float heavy_area;
    float mobility;  // 1/K0
    float fragment_mz[FRAGMENTS];
    float fragment_area[FRAGMENTS];
    unsigned short fragment_weight[FRAGMENTS];
    unsigned short fragment_correlation[FRAGMENTS];
    unsigned short features[FEATURES];
};

// One b or y ion at a peak.
RECORD LadderIon {
    float mz;  // 0 where the run cannot show it
    float height;  // of its signal
    float coelution;
    float error;  // of its mass, in tolerances
};

DEVICE void put(Result& result, int feature, float value) {
    if (lane() == 0) result.features[feature] = value;
}

template <class Term> DEVICE float weighted_mean(const Assay& assay, int fragments, Term term) {
    return sum(fragments, [&](int f) { return assay.weight[f] * term(f); }) /
           (sum(fragments, [&](int f) { return assay.weight[f]; }) + 1e-9f);
}

// A cell of an XIC is an intensity whose last 8 bits hold the mass error, so that an integer maximum picks a peak.
DEVICE float cell_intensity(unsigned cell) { return as_float(cell & ~255u); }
DEVICE float cell_error(unsigned cell) { return ((int)(cell & 255u) - 127.5f) * (1 / 128.0f); }
