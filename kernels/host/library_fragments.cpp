// Loops over a library's fragments and residues that NumPy makes a large part of a load. Each gives, bit for bit, what
// the NumPy code beside its caller gives: library/fragments.py, library/decoy_ions.py, chemistry/peptides.py and
// catalogue/packed_peptides.py.
#include <algorithm>
#include <cmath>
#include <cstdint>
#include <cstring>

#include "export.h"

#ifdef _MSC_VER
#pragma float_control(precise, on)
#endif

namespace {

constexpr int FRAGMENTS = 12, MAX_RESIDUES = 255;

struct Fragments {  // as in layout.cuh
    float mz[FRAGMENTS], intensity[FRAGMENTS];
    uint8_t ion_type[FRAGMENTS], number[FRAGMENTS], charge[FRAGMENTS], loss[FRAGMENTS];
};

struct Peak {  // PEAK of library/contents.py
    float mz, intensity;
    uint8_t ion_type, number, charge, loss;
};

// Peptides picked from a large library lie far apart. Asking for the one this far ahead hides the wait for memory.
constexpr int PEPTIDES_AHEAD = 16;

void prefetch([[maybe_unused]] const void* address) {
#ifdef __GNUC__
    __builtin_prefetch(address);
#endif
}

bool is_suffix_ion(uint8_t ion_type) { return ion_type >= 'x'; }

// Keeps the compiler from fusing or reordering steps, which would make a library's hash depend on the processor.
double rounded(double value) {
    volatile double stored = value;
    return stored;
}

// Lower for the more intense peak, then for the lower m/z.
uint64_t rank_of(const Peak& peak) {
    uint32_t bits;
    std::memcpy(&bits, &peak.intensity, 4);
    return uint64_t{0x7FFFFFFF - bits} << 21 | static_cast<uint32_t>(std::min(peak.mz * 512, float{(1 << 21) - 1}));
}

// The best peaks so far, in order, each m/z once.
struct Ranking {
    Peak peaks[FRAGMENTS + 1];
    uint64_t ranks[FRAGMENTS + 1];
    int count = 0;

    void add(const Peak& peak) {
        const uint64_t rank = rank_of(peak);
        int place = 0;
        while (place < count && peaks[place].mz != peak.mz) ++place;
        if (place < count && ranks[place] <= rank) return;
        if (place == count && count < FRAGMENTS) ++count;
        for (; place > 0 && ranks[place - 1] > rank; --place) {
            peaks[place] = peaks[place - 1];
            ranks[place] = ranks[place - 1];
        }
        peaks[place] = peak;
        ranks[place] = rank;
    }
};

}  // namespace

// Precursor i has peaks[peak_offsets[i]:peak_offsets[i + 1]]. It is filled in if each that has an intensity lies
// within `tolerance_mz` of the ion that it is labelled as. `steps` are the masses of the codes, in `step_da`.
EXPORT void fill_exact_fragments(int64_t precursors, const int64_t* peak_offsets, const Peak* peaks,
                                 const int64_t* offsets, const uint16_t* codes, const int64_t* steps,
                                 const double* ion_mass, double step_da, double proton, double tolerance_mz,
                                 Fragments* best, bool* is_filled) {
    int64_t ladder[MAX_RESIDUES + 1] = {};
    for (int64_t i = 0; i < precursors; ++i) {
        const int64_t first = offsets[i], length = offsets[i + 1] - first;
        if (length > MAX_RESIDUES) continue;
        for (int64_t r = 0; r < length; ++r) ladder[r + 1] = ladder[r] + steps[codes[first + r]];

        Ranking ranking;
        int64_t p = peak_offsets[i];
        for (; p < peak_offsets[i + 1]; ++p) {
            Peak peak = peaks[p];
            if (peak.intensity <= 0) continue;
            if (!peak.ion_type || !peak.number || peak.number >= length) break;
            const int64_t start = is_suffix_ion(peak.ion_type) * (length - peak.number);
            const double residues = rounded(static_cast<double>(ladder[start + peak.number] - ladder[start]) * step_da);
            const double mass = rounded(residues + ion_mass[peak.ion_type]);
            const double mz = rounded(rounded(mass / std::max<int>(peak.charge, 1)) + proton);
            if (peak.mz <= tolerance_mz || std::abs(peak.mz - mz) > tolerance_mz) break;
            peak.mz = static_cast<float>(mz);
            ranking.add(peak);
        }
        is_filled[i] = p == peak_offsets[i + 1];
        for (int f = 0; is_filled[i] && f < ranking.count; ++f) {
            const Peak& peak = ranking.peaks[f];
            best[i].mz[f] = peak.mz;
            best[i].intensity[f] = peak.intensity;
            best[i].ion_type[f] = peak.ion_type;
            best[i].number[f] = peak.number;
            best[i].charge[f] = peak.charge;
        }
    }
}

EXPORT void shared_fragment_fractions(int64_t targets, const Fragments* fragments, const int64_t* offsets,
                                      const int64_t* gain, double step_da, double tolerance_mz, double* shared) {
    const float tolerance = static_cast<float>(tolerance_mz);
    for (int64_t i = 0; i < targets; ++i) {
        const Fragments& target = fragments[i];
        float decoy_mz[FRAGMENTS] = {};
        int count = 0;
        for (; count < FRAGMENTS && target.mz[count] > 0; ++count) {
            const int is_suffix = is_suffix_ion(target.ion_type[count]), sign = 1 - 2 * is_suffix;
            const int64_t moved = gain[offsets[i + is_suffix] + sign * target.number[count]] * sign;
            const double moved_da = rounded(static_cast<double>(moved) * step_da);
            const double moved_mz = moved_da / std::max<int>(target.charge[count], 1);
            decoy_mz[count] = static_cast<float>(std::max(target.mz[count] + moved_mz, 1.0));
        }
        int is_shared[FRAGMENTS] = {}, total = 0;
        for (int t = 0; t < count; ++t)
            for (int d = 0; d < FRAGMENTS; ++d) is_shared[d] |= std::abs(decoy_mz[d] - target.mz[t]) < tolerance;
        for (int d = 0; d < count; ++d) total += is_shared[d];
        shared[i] = static_cast<double>(total) / std::max(count, 1);
    }
}

EXPORT void copy_codes(int64_t peptides, const int64_t* lengths, const uint16_t* source, const int64_t* source_starts,
                       uint16_t* target, const int64_t* target_starts) {
    for (int64_t i = 0; i < peptides; ++i) {
        const int64_t ahead = std::min(i + PEPTIDES_AHEAD, peptides - 1);
        prefetch(source + source_starts[ahead]);
        prefetch(target + target_starts[ahead]);
        std::memcpy(target + target_starts[i], source + source_starts[i], lengths[i] * sizeof(uint16_t));
    }
}

EXPORT void sum_residue_bits(int64_t peptides, const int64_t* offsets, const uint8_t* residues,
                             const uint64_t* residue_bits, const uint64_t* place_bits, uint64_t* sums) {
    for (int64_t i = 0; i < peptides; ++i) {
        uint64_t sum = 0;
        for (int64_t r = offsets[i]; r < offsets[i + 1]; ++r)
            sum += residue_bits[residues[r]] * place_bits[std::min<int64_t>(r - offsets[i], MAX_RESIDUES - 1)];
        sums[i] = sum;
    }
}
