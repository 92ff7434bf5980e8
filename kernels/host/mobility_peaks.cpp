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

// A stable radix sort of positive floats, which order as their bits do.
class Sorter {
    static constexpr int PASSES = 3, BITS = 11, BUCKETS = 1 << BITS;
    std::vector<uint64_t> keys, spare;

public:
    void sort(const float* values, int count) {
        keys.resize(count), spare.resize(count);
        uint32_t starts[PASSES][BUCKETS] = {};
        for (int i = 0; i < count; ++i) {
            const uint32_t bits = bits_of(values[i]);
            keys[i] = uint64_t{bits} << 32 | i;
            for (int pass = 0; pass < PASSES; ++pass) ++starts[pass][(bits >> BITS * pass) % BUCKETS];
        }
        for (int pass = 0; pass < PASSES; ++pass) {
            uint32_t total = 0;
            for (uint32_t& start : starts[pass]) total += start, start = total - start;
            for (const uint64_t key : keys) spare[starts[pass][(key >> (32 + BITS * pass)) % BUCKETS]++] = key;
            keys.swap(spare);
        }
    }

    uint32_t operator[](int rank) const { return static_cast<uint32_t>(keys[rank]); }
};

struct Sums {
    double mz, mobility, intensity;
    int points;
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
            Sums& sum = sums[parent[i]];
            const double weight = intensity[i];
            sum.mz += weight * mz[i], sum.mobility += weight * mobility[i], sum.intensity += weight, ++sum.points;
        }
    }

    int store(float lone_floor, float* peak_mz, float* peak_mobility, float* peak_intensity) {
        int peaks = 0;
        for (int i = 0; i < count; ++i) {
            parent[peaks] = i;
            peaks += (sums[i].points > 1) | ((sums[i].points == 1) & (sums[i].intensity >= lone_floor));
        }
        for (int peak = 0; peak < peaks; ++peak) {
            const Sums& sum = sums[parent[peak]];
            mz[peak] = static_cast<float>(sum.mz / sum.intensity);
            mobility[peak] = static_cast<float>(sum.mobility / sum.intensity);
            intensity[peak] = static_cast<float>(sum.intensity);
        }
        order.sort(mz.data(), peaks);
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
