// Finding the peaks of the run's index that match some m/z values in a stretch of scans.

struct Index {
    const unsigned long long* peaks;
    const unsigned* bins;
    const Block* blocks;
    const Position* positions;
};

// The m/z ranges that are looked for, up to 32 of them. As bits, positive floats keep their order.
template <int TARGETS> struct Targets {
    unsigned low_bits[TARGETS];
    unsigned span_bits[TARGETS];
    unsigned error_scale[TARGETS];  // turns an offset within the span into a share of 2^32
    int count;
    unsigned low_mobility, span_mobility;  // in steps, for all
};

// A peak within the tolerance of a target.
struct Match {
    int target;
    unsigned scan;  // counted from the first that is read
    unsigned cell;
    unsigned mobility;  // its step, if the run has any
};

// An m/z of 0 matches nothing.
template <int TARGETS, class Mz>
DEVICE void set_targets(Targets<TARGETS>& targets, int count, float relative, float absolute, Steps mobility, Mz mz_of) {
    constexpr unsigned INFINITE_BITS = 0x7f800000u;
    sync_team();
    LANES(k, TARGETS) targets.low_bits[k] = INFINITE_BITS, targets.span_bits[k] = 0;
    LANES(k, count) {
        const float mz = mz_of(k), tolerance = most(mz * relative, absolute);
        const unsigned low = as_bits(mz - tolerance), high = as_bits(mz + tolerance);
        targets.low_bits[k] = mz > tolerance ? low : INFINITE_BITS;
        targets.span_bits[k] = mz > tolerance ? high - low : 0;
    }
    LANES(k, count) targets.error_scale[k] = 0xffffffffu / (targets.span_bits[k] + 1);
    if (lane() == 0) targets.count = count, targets.low_mobility = mobility.low, targets.span_mobility = mobility.high - mobility.low;
    sync_team();
}

DEVICE int drift_bits(int drift, unsigned span_bits) { return drift * (int)span_bits >> 8; }

// The range of a target's m/z over all scans of a block.
template <int TARGETS> DEVICE unsigned lowest_bits(const Block& block, const Targets<TARGETS>& targets, int k) {
    return targets.low_bits[k] + drift_bits(block.low_drift, targets.span_bits[k]);
}

template <int TARGETS> DEVICE unsigned highest_bits(const Block& block, const Targets<TARGETS>& targets, int k) {
    return targets.low_bits[k] + targets.span_bits[k] + drift_bits(block.high_drift, targets.span_bits[k]);
}

// The bins that hold a range are `first_bin` to `end_bin` - 1.
DEVICE int first_bin(const Block& block, unsigned bits) {
    return clamp((int)(bits - block.base_bits) >> block.shift, 0, block.bins);
}

DEVICE int end_bin(const Block& block, unsigned bits) {
    return clamp(((int)(bits - block.base_bits) >> block.shift) + 1, 0, block.bins);
}

// Fills `match`, which means something only if the answer is yes.
template <int TARGETS>
DEVICE bool is_match(const Targets<TARGETS>& targets, int k, const Block& block, unsigned long long peak, int first,
                     unsigned scans, Match& match) {
    const unsigned slot = peak & SLOT_MASK, span_bits = targets.span_bits[k];
    const unsigned offset = (unsigned)(peak >> 32) - targets.low_bits[k] - drift_bits(block.drift[slot], span_bits);
    const unsigned cell = ((unsigned)peak & ~block.tag_mask) | offset * targets.error_scale[k] >> 24;
    match = Match{k, (unsigned)(block.position[slot] - first), cell, (unsigned)peak >> SLOT_BITS & MOBILITY_STEPS};
    return (offset <= span_bits) & (match.scan < scans) & (match.mobility - targets.low_mobility <= targets.span_mobility);
}

// for_each_match gives visit(match) every match in `scans` scans from the position `first`, in no fixed order.
#ifdef __CUDACC__

// Matches that wait until there is one for nearly every lane.
struct Waiting {
    int target[TEAM_SIZE];
    unsigned scan[TEAM_SIZE], cell[TEAM_SIZE], mobility[TEAM_SIZE];
};

DEVICE void add_waiting(Waiting& waiting, int& count, bool is_found, const Match& match) {
    const int row = append_if(is_found, count);
    if (!is_found) return;
    waiting.target[row] = match.target, waiting.scan[row] = match.scan;
    waiting.cell[row] = match.cell, waiting.mobility[row] = match.mobility;
}

// Each lane visits one; lanes left over repeat the last, with an empty cell.
template <class Visit> DEVICE void visit_waiting(const Waiting& waiting, int& count, Visit visit) {
    sync_team();
    const int row = least(lane(), count - 1);
    visit(Match{waiting.target[row], waiting.scan[row], lane() < count ? waiting.cell[row] : 0, waiting.mobility[row]});
    count = 0;
    sync_team();
}

// A lane looks up one target in one block. Then the lanes share the peaks of those 32 look-ups evenly, neighbours reading
// neighbours. With 32 targets all lanes visit together, by ascending target, so that `visit` may add up what they hold.
template <int TARGETS, class Visit>
DEVICE void for_each_match(const Index& index, const Targets<TARGETS>& targets, int first, int scans, Visit visit) {
    const Block* blocks = index.blocks + index.positions[first].block_begin;
    const int lookups = (int)(index.blocks + index.positions[first + scans - 1].block_end - blocks) * TARGETS;
    const auto read = [&](int lookup, unsigned place, Match& match) {
        const Block& block = blocks[lookup / TARGETS];
        return is_match(targets, lookup % TARGETS, block, index.peaks[block.first_peak + place], first, scans, match);
    };
    TEAM_SCRATCH(Waiting, waiting);
    int waiting_count = 0;
    for (int done = 0; done < lookups; done += TEAM_SIZE) {
        const int lookup = least(done + lane(), lookups - 1), k = lookup % TARGETS;
        const Block& block = blocks[lookup / TARGETS];
        const unsigned* bins = index.bins + block.first_bin;
        const unsigned begin = bins[first_bin(block, lowest_bits(block, targets, k))];
        const unsigned end = done + lane() < lookups ? bins[end_bin(block, highest_bits(block, targets, k))] : begin;
        unsigned total = 0;
        const int earlier = running_sum(end - begin, total);  // peaks of the lanes before this one
        for (int number = lane(); number - lane() < (int)total; number += TEAM_SIZE) {
            int owner = 0;
            for (int step = TEAM_SIZE / 2; step > 0; step /= 2)
                owner += from_lane(earlier, owner + step) <= number ? step : 0;
            const unsigned place = from_lane(begin - earlier, owner) + number;
            Match match;
            const bool is_found = number < (int)total && read(done + owner, place, match);
            if constexpr (TARGETS == TEAM_SIZE) {
                if (waiting_count + lanes_with(is_found) > TEAM_SIZE) visit_waiting(waiting, waiting_count, visit);
                add_waiting(waiting, waiting_count, is_found, match);
            } else if (is_found) {
                visit(match);
            }
        }
        if (waiting_count) visit_waiting(waiting, waiting_count, visit);  // the next block's targets start again from 0
    }
    sync_team();
}

#else

constexpr int MAX_LISTED = 512;

// A CPU can foresee neither how many peaks a look-up gives nor which of them match, and each wrong guess costs as much
// as several peaks. So all targets are looked up in a block, which lets their cache misses overlap, then the likely
// peaks of all are listed, and then those are visited. An item of the list is a peak's place in the block * 32 + its target.
template <int TARGETS, class Visit>
DEVICE void for_each_match(const Index& index, const Targets<TARGETS>& targets, int first, int scans, Visit visit) {
    const int end_block = index.positions[first + scans - 1].block_end, count = targets.count;
    for (int b = index.positions[first].block_begin; b < end_block; ++b) {
        const Block& block = index.blocks[b];
        const unsigned* bins = index.bins + block.first_bin;
        const unsigned long long* peaks = index.peaks + block.first_peak;
        unsigned begin[TARGETS], end[TARGETS], low[TARGETS], high[TARGETS], listed[MAX_LISTED + SIFTED_AT_ONCE];
        LANES(k, TARGETS) {
            low[k] = lowest_bits(block, targets, k), high[k] = highest_bits(block, targets, k);
            begin[k] = first_bin(block, low[k]), end[k] = end_bin(block, high[k]);
        }
        for (int k = 0; k < count; ++k) {
            begin[k] = bins[begin[k]], end[k] = bins[end[k]];
            prefetch(peaks + begin[k]), prefetch(peaks + (begin[k] + end[k]) / 2), prefetch(peaks + end[k]);
        }
        int low_slot = 0, end_slot = 0;  // a block's positions ascend
        LANES(slot, BLOCK_SCANS) {
            low_slot += (slot < block.scans) & (block.position[slot] < first);
            end_slot += (slot < block.scans) & (block.position[slot] < first + scans);
        }
        for (int k = 0; k < count && low_slot < end_slot;) {
            int size = 0;
            while (k < count && size < MAX_LISTED) {
                const Sieve sieve{low[k], high[k] - low[k], (unsigned)low_slot, (unsigned)(end_slot - low_slot - 1),
                                  targets.low_mobility, targets.span_mobility};
                const int left = end[k] - begin[k];
                size += sift(peaks + begin[k], left, sieve, begin[k] * 32 + k, listed + size);
                if (left <= SIFTED_AT_ONCE) ++k;
                else begin[k] += SIFTED_AT_ONCE;
            }
            Match match;
            for (int i = 0; i < size; ++i)
                if (is_match(targets, listed[i] % 32, block, peaks[listed[i] / 32], first, scans, match)) visit(match);
        }
    }
}

#endif
