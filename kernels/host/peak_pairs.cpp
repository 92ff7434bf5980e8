// The fragments that coeluting peaks share. engine/peak_pairs.py is the caller, and has the same in NumPy, which
// must first list millions of pairs.
#include <algorithm>
#include <cmath>

#include "export.h"

namespace {

constexpr int FRAGMENTS = 12;

// COMPARED of the caller.
struct Peak {
    float mz[FRAGMENTS], evidence[FRAGMENTS];  // evidence: shares of the peak's; 0 for a fragment that does not count
    float volts, mobility;
    int rank;  // the better of two peaks has the lower
    int peptide, family, casts;
};

// Marks the fragments of `own` that `other` has too, and returns their evidence.
float shared_with(const Peak& own, const Peak& other, float relative, float absolute, float* is_shared) {
    float reach[FRAGMENTS], found[FRAGMENTS] = {}, evidence = 0;
    for (int f = 0; f < FRAGMENTS; ++f) reach[f] = own.mz[f] * relative + absolute;
    for (int g = 0; g < FRAGMENTS; ++g) {
        const float mz = other.evidence[g] > 0 ? other.mz[g] : -1000.0f;
        for (int f = 0; f < FRAGMENTS; ++f) found[f] = std::fabs(own.mz[f] - mz) < reach[f] ? 1.0f : found[f];
    }
    for (int f = 0; f < FRAGMENTS; ++f) evidence += found[f] * own.evidence[f], is_shared[f] = std::max(is_shared[f], found[f]);
    return evidence;
}

}  // namespace

// For the peaks from `begin` to `end`. Peak i is held against those from first_near[i] to end_near[i].
// `rival` is the place of a peak's best rival, or -1.
EXPORT void compare_peaks(long long begin, long long end, const Peak* peaks, const float* precursor_mz,
                          const long long* first_near, const long long* end_near, double reach_mz, double reach_mobility,
                          double relative, double absolute, double rival_share, double* share, long long* rival) {
    for (long long i = begin; i < end; ++i) {
        const Peak& own = peaks[i];
        float is_shared[FRAGMENTS] = {}, unused[FRAGMENTS] = {};
        rival[i] = -1;
        for (long long k = first_near[i]; k < end_near[i]; ++k) {
            if (std::fabs(precursor_mz[k] - precursor_mz[i]) >= (float)reach_mz) continue;
            const Peak& other = peaks[k];
            const bool is_better = other.rank < own.rank;
            const bool is_together = other.volts == own.volts && std::fabs(other.mobility - own.mobility) < reach_mobility;
            if (!(is_better ? other.casts : own.casts) || !is_together || other.peptide == own.peptide) continue;
            if (shared_with(own, other, relative, absolute, is_better ? is_shared : unused) <= rival_share) continue;
            const bool is_rival = other.family != own.family && shared_with(other, own, relative, absolute, unused) > rival_share;
            if (is_rival && (rival[i] < 0 || other.rank < peaks[rival[i]].rank)) rival[i] = k;
        }
        share[i] = 0;
        for (int f = 0; f < FRAGMENTS; ++f) share[i] += is_shared[f] * own.evidence[f];
    }
}
