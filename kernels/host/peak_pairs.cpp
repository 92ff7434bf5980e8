// The fragments that coeluting peaks share. engine/peak_pairs.py is the caller, and has the same in NumPy, which
// must first list millions of pairs.
#include <algorithm>
#include <cmath>

#include "export.h"

namespace {

constexpr int FRAGMENTS = 12, PLACES = 16;  // whole vectors
constexpr int LISTED_AT_ONCE = 256;

// COMPARED of the caller.
struct Peak {
    float mz[PLACES], evidence[PLACES];  // both 0 for a fragment that does not count
    float volts, mobility;
    int rank;  // the better of two peaks has the lower
    int peptide, family, casts;
};

struct Marks {
    float of_fragment[PLACES] = {};  // 1 or 0

    void add_if(bool counts, const Marks& more) {
        for (int f = 0; f < PLACES; ++f) of_fragment[f] = std::max(of_fragment[f], more.of_fragment[f] * counts);
    }

    float evidence_of(const Peak& peak) const {
        float total = 0;
        for (int f = 0; f < PLACES; ++f) total += of_fragment[f] * peak.evidence[f];
        return total;
    }
};

// The fragments of `own` that `other` has too.
inline Marks shared_with(const Peak& own, const Peak& other, float relative, float absolute) {
    Marks marks;
    for (int f = 0; f < PLACES; ++f) {
        float nearest = own.mz[f];
#pragma GCC unroll 12
        for (int g = 0; g < FRAGMENTS; ++g) nearest = std::min(nearest, std::fabs(own.mz[f] - other.mz[g]));
        marks.of_fragment[f] = nearest < own.mz[f] * relative + absolute;
    }
    return marks;
}

}  // namespace

// For the peaks from `begin` to `end`. Peak i is held against those from first_near[i] to end_near[i].
// The last three are the caller's Overlaps.
EXPORT void compare_peaks(long long begin, long long end, const Peak* peaks, const float* precursor_mz,
                          const long long* first_near, const long long* end_near, double reach_mz, double isomer_mz,
                          double reach_mobility, double relative, double absolute, double rival_share, double* share,
                          double* unlike_share, long long* rival) {
    for (long long i = begin; i < end; ++i) {
        const Peak& own = peaks[i];
        Marks of_better, of_unlike;
        rival[i] = -1;
        for (long long k = first_near[i]; k < end_near[i];) {
            // Few lie in the same window, and which cannot be foreseen: they are listed without a branch.
            long long listed[LISTED_AT_ONCE];
            int count = 0;
            for (const long long last = std::min(k + LISTED_AT_ONCE, end_near[i]); k < last; ++k)
                listed[count] = k, count += std::fabs(precursor_mz[k] - precursor_mz[i]) < (float)reach_mz;
            for (int n = 0; n < count; ++n) {
                const Peak& other = peaks[listed[n]];
                const bool is_better = other.rank < own.rank, casts = (is_better ? other : own).casts;
                const bool is_together = (other.volts == own.volts) & (std::fabs(other.mobility - own.mobility) < reach_mobility);
                if (!(casts & is_together & (other.peptide != own.peptide))) continue;
                const Marks marks = shared_with(own, other, relative, absolute);
                const bool is_isomer = std::fabs(precursor_mz[listed[n]] - precursor_mz[i]) < (float)isomer_mz;
                of_better.add_if(is_better, marks);
                of_unlike.add_if(is_better & !is_isomer & (other.family != own.family), marks);
                if (marks.evidence_of(own) <= rival_share || other.family == own.family) continue;
                if (shared_with(other, own, relative, absolute).evidence_of(other) <= rival_share) continue;
                if (rival[i] < 0 || other.rank < peaks[rival[i]].rank) rival[i] = listed[n];
            }
        }
        share[i] = of_better.evidence_of(own), unlike_share[i] = of_unlike.evidence_of(own);
    }
}
