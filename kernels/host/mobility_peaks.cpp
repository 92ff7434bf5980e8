// Centroiding in m/z and ion mobility. osprey_gpu/spectra/mobility.py explains the method and is the counterpart.
#include <algorithm>
#include <cstdint>
#include <cstring>
#include <new>
#include <vector>

#include "export.h"

namespace {

constexpr int LANES = 8;  // consecutive points that meet their neighbours together, in one vector
constexpr int MAX_NEIGHBOURS = 1000;
constexpr int32_t PLACE_BITS = 0xfff;  // the low bits of a density give way to the neighbour's place

int32_t bits_of(float value) {
    int32_t bits;
    std::memcpy(&bits, &value, 4);
    return bits;
}

// A stable sort of positive floats, which order as their bits do.
class Sorter {
    static constexpr int BITS = 11, BUCKETS = 1 << BITS, MOVES_PER_KEY = 16;
    std::vector<uint64_t> keys, spare;  // a value's bits above its place

    void take(const float* values, int count) {
        keys.resize(count);
        for (int i = 0; i < count; ++i) keys[i] = static_cast<uint64_t>(bits_of(values[i])) << 32 | i;
    }

    // By insertion, unless the keys prove to be far from their order.
    void finish() {
        int64_t moves_left = MOVES_PER_KEY * static_cast<int64_t>(keys.size());
        for (size_t i = 1; i < keys.size(); ++i) {
            const uint64_t key = keys[i];
            size_t place = i;
            for (; place > 0 && keys[place - 1] > key; --place, --moves_left) keys[place] = keys[place - 1];
            keys[place] = key;
            if (moves_left < 0) return std::sort(keys.begin(), keys.end());
        }
    }

public:
    // Two radix passes over the range of the values resolve about 2 ppm, which is less than a time-of-flight bin.
    void sort(const float* values, int count) {
        take(values, count);
        int32_t low = INT32_MAX, high = 0, shift = 0;
        for (int i = 0; i < count; ++i) {
            const int32_t bits = bits_of(values[i]);
            low = bits < low ? bits : low, high = bits > high ? bits : high;
        }
        while ((high - low) >> shift >= BUCKETS * BUCKETS) ++shift;
        const auto digit = [=](uint64_t key, int pass) {
            return (((key >> 32) - low) >> (shift + BITS * pass)) % BUCKETS;
        };
        uint32_t starts[2][BUCKETS] = {};
        for (const uint64_t key : keys) ++starts[0][digit(key, 0)], ++starts[1][digit(key, 1)];
        spare.resize(count);
        for (int pass = 0; pass < 2; ++pass) {
            uint32_t total = 0;
            for (uint32_t& start : starts[pass]) total += start, start = total - start;
            for (const uint64_t key : keys) spare[starts[pass][digit(key, pass)]++] = key;
            keys.swap(spare);
        }
        finish();
    }

    void sort_nearly_sorted(const float* values, int count) { take(values, count), finish(); }

    uint32_t operator[](int rank) const { return static_cast<uint32_t>(keys[rank]); }
};

// Weighted by intensity. Offsets from the summit are small, so floats hold them well.
struct Sums {
    float mz_offset, mobility_offset, intensity, points;
};

struct Scan {
    float relative_radius, mobility_radius;
    int count = 0;
    Sorter order;
    std::vector<float> mz, mobility, intensity, density;  // in order of m/z, padded to whole vectors
    std::vector<int> parent, first_near, last_near;
    std::vector<Sums> sums;

    void load(const float* own_mz, const float* own_mobility, const float* own_intensity, int points) {
        count = points;
        order.sort(own_mz, count);
        for (auto* values : {&mz, &mobility, &intensity, &density}) values->resize(count + LANES);
        parent.resize(count + LANES);
        for (int i = 0; i < count + LANES; ++i) {
            const uint32_t source = order[std::min(i, count - 1)];
            mz[i] = own_mz[source], mobility[i] = own_mobility[source], intensity[i] = own_intensity[source];
        }
    }

    // For each group of LANES points, the points that may lie within the radius in m/z.
    void find_ranges() {
        first_near.clear(), last_near.clear();
        for (int group = 0, first = 0, last = 0; group < count; group += LANES) {
            const float low = mz[group] * (1 - relative_radius), high = mz[group + LANES - 1] * (1 + relative_radius);
            while (mz[first] < low) ++first;
            last = std::max(last, std::min(group + LANES, count));
            while (last < count && mz[last] <= high) ++last;
            first_near.push_back(std::max(first, group - MAX_NEIGHBOURS));
            last_near.push_back(std::min(last, group + MAX_NEIGHBOURS));
        }
    }

    // Calls meet(lane, neighbour, 1 - d^2) for a group's points and all in their range.
    template <class Meet>
    void for_neighbours(int group, Meet meet) const {
        float own_mz[LANES], own_mobility[LANES], mz_scale[LANES];
        for (int lane = 0; lane < LANES; ++lane) {
            own_mz[lane] = mz[group + lane], own_mobility[lane] = mobility[group + lane];
            mz_scale[lane] = 1 / (own_mz[lane] * relative_radius);
        }
        const float mobility_scale = 1 / mobility_radius;
        for (int other = first_near[group / LANES], last = last_near[group / LANES]; other < last; ++other) {
            const float other_mz = mz[other], other_mobility = mobility[other];
            for (int lane = 0; lane < LANES; ++lane) {
                const float x = (other_mz - own_mz[lane]) * mz_scale[lane];
                const float y = (other_mobility - own_mobility[lane]) * mobility_scale;
                meet(lane, other, 1 - x * x - y * y);
            }
        }
    }

    void find_densities() {
        for (int group = 0; group < count; group += LANES) {
            float sum[LANES] = {};
            for_neighbours(group, [&](int lane, int other, float closeness) {
                sum[lane] += intensity[other] * (closeness > 0 ? closeness : 0);
            });
            std::copy(sum, sum + LANES, &density[group]);
        }
    }

    // A parent ranks above its child by density and then by place, so there are no cycles.
    void find_parents() {
        for (int group = 0; group < count; group += LANES) {
            const int first = first_near[group / LANES];
            const auto rank = [&](int point) { return (bits_of(density[point]) & ~PLACE_BITS) | (point - first); };
            int32_t best[LANES];
            for (int lane = 0; lane < LANES; ++lane) best[lane] = rank(group + lane);
            for_neighbours(group, [&](int lane, int other, float closeness) {
                const int32_t offer = rank(other) & -static_cast<int32_t>(closeness > 0);
                best[lane] = offer > best[lane] ? offer : best[lane];
            });
            for (int lane = 0; lane < LANES; ++lane) parent[group + lane] = first + (best[lane] & PLACE_BITS);
        }
    }

    void sum_at_summits() {
        // Each round halves every path; most are a step or two long.
        for (bool moved = true; moved;) {
            moved = false;
            for (int i = 0; i < count; ++i) {
                const int next = parent[parent[i]];
                moved |= next != parent[i];
                parent[i] = next;
            }
        }
        sums.assign(count, Sums{});
        for (int i = 0; i < count; ++i) {
            const int summit = parent[i];
            const float weight = intensity[i];
            sums[summit].mz_offset += weight * (mz[i] - mz[summit]);
            sums[summit].mobility_offset += weight * (mobility[i] - mobility[summit]);
            sums[summit].intensity += weight;
            sums[summit].points += 1;
        }
    }

    int store(float lone_floor, float* peak_mz, float* peak_mobility, float* peak_intensity) {
        int peaks = 0;
        for (int i = 0; i < count; ++i) {
            parent[peaks] = i;
            peaks += (sums[i].points > 1) | ((sums[i].points == 1) & (sums[i].intensity >= lone_floor));
        }
        for (int peak = 0; peak < peaks; ++peak) {
            const int summit = parent[peak];  // never before `peak`, so not yet overwritten
            mz[peak] = mz[summit] + sums[summit].mz_offset / sums[summit].intensity;
            mobility[peak] = mobility[summit] + sums[summit].mobility_offset / sums[summit].intensity;
            intensity[peak] = sums[summit].intensity;
        }
        order.sort_nearly_sorted(mz.data(), peaks);
        for (int rank = 0; rank < peaks; ++rank) {
            const uint32_t peak = order[rank];
            peak_mz[rank] = mz[peak], peak_mobility[rank] = mobility[peak], peak_intensity[rank] = intensity[peak];
        }
        return peaks;
    }
};

}  // namespace

// Scan i has the points up to ends[i]. The peaks' arrays have room for every point. Returns 0 if memory runs out.
EXPORT int mobility_peaks(int64_t scans, const int64_t* ends, const float* lone_floor, const float* mz,
                          const float* mobility, const float* intensity, double relative_radius,
                          double mobility_radius, float* peak_mz, float* peak_mobility, float* peak_intensity,
                          int64_t* peak_counts) try {
    Scan scan{static_cast<float>(relative_radius), static_cast<float>(mobility_radius)};
    for (int64_t i = 0, start = 0, stored = 0; i < scans; start = ends[i++]) {
        if (ends[i] == start) continue;
        scan.load(mz + start, mobility + start, intensity + start, static_cast<int>(ends[i] - start));
        scan.find_ranges();
        scan.find_densities();
        scan.find_parents();
        scan.sum_at_summits();
        peak_counts[i] = scan.store(lone_floor[i], peak_mz + stored, peak_mobility + stored, peak_intensity + stored);
        stored += peak_counts[i];
    }
    return 1;
} catch (const std::bad_alloc&) {
    return 0;
}
