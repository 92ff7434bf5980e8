// Picking, from a few neighbouring peaks of the index, those within a range of m/z, of scans and of mobility.
//
// Fragments lie where peaks crowd, so a look-up gives about 17 peaks, of which 1 to 5 match. Compilers cannot vectorise
// the making of a list, and without AVX2's help here, extraction takes about 1.5 times as long.
#ifdef __AVX2__
#include <immintrin.h>
#endif

constexpr int SIFTED_AT_ONCE = 16;

// Lets through what is at most `span` above `low`.
struct Sieve {
    unsigned low_bits, span_bits, low_slot, span_slots, low_mobility, span_mobility;
};

// sift() looks at `count` peaks, or SIFTED_AT_ONCE if that is less. It lists item + 32 i for each peak i that passes,
// and returns how many do. `list` must have room for SIFTED_AT_ONCE.
#if defined(__AVX512F__)

static inline __mmask16 is_within(__mmask16 wanted, __m512i values, unsigned low, unsigned span) {
    return _mm512_mask_cmple_epu32_mask(wanted, _mm512_sub_epi32(values, _mm512_set1_epi32(low)), _mm512_set1_epi32(span));
}

static inline int sift(const unsigned long long* peaks, int count, const Sieve sieve, unsigned item, unsigned* list) {
    const __m512i place = _mm512_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15);
    const __m512i even = _mm512_slli_epi32(place, 1), odd = _mm512_add_epi32(even, _mm512_set1_epi32(1));
    __mmask16 passes = (1u << least(count, SIFTED_AT_ONCE)) - 1;
    const __m512i a = _mm512_maskz_loadu_epi64(passes, peaks), b = _mm512_maskz_loadu_epi64(passes >> 8, peaks + 8);
    const __m512i low = _mm512_permutex2var_epi32(a, even, b), high = _mm512_permutex2var_epi32(a, odd, b);
    passes = is_within(passes, high, sieve.low_bits, sieve.span_bits);
    passes = is_within(passes, _mm512_and_si512(low, _mm512_set1_epi32(SLOT_MASK)), sieve.low_slot, sieve.span_slots);
    if (sieve.span_mobility < MOBILITY_STEPS) {
        const __m512i step = _mm512_and_si512(_mm512_srli_epi32(low, SLOT_BITS), _mm512_set1_epi32(MOBILITY_STEPS));
        passes = is_within(passes, step, sieve.low_mobility, sieve.span_mobility);
    }
    const __m512i items = _mm512_add_epi32(_mm512_slli_epi32(place, 5), _mm512_set1_epi32(item));
    _mm512_storeu_si512(list, _mm512_maskz_compress_epi32(passes, items));
    return _mm_popcnt_u32(passes);
}

#elif defined(__AVX2__)

// For each mask of 8 bits, the peaks that it names, as 32 i. The shuffles below leave them in the order 0 1 4 5 2 3 6 7.
struct SiftTable {
    unsigned char steps[256][8] = {}, count[256] = {};
    constexpr SiftTable() {
        constexpr int bit_of_peak[] = {0, 1, 4, 5, 2, 3, 6, 7};
        for (int mask = 0; mask < 256; ++mask)
            for (int i = 0; i < 8; ++i)
                if (mask >> bit_of_peak[i] & 1) steps[mask][count[mask]++] = (unsigned char)(32 * i);
    }
};
constexpr SiftTable SIFT_TABLE;

static inline __m256i is_within(__m256i values, unsigned low, unsigned span) {
    const __m256i offset = _mm256_sub_epi32(values, _mm256_set1_epi32(low));
    return _mm256_cmpeq_epi32(_mm256_min_epu32(offset, _mm256_set1_epi32(span)), offset);
}

// Peaks `first` to `first` + 3. Those from `count` on are not read, and have an m/z of 0.
static inline __m256 four_peaks(const unsigned long long* peaks, int first, int count) {
    const __m256i place = _mm256_setr_epi64x(first, first + 1, first + 2, first + 3);
    const __m256i exists = _mm256_cmpgt_epi32(_mm256_set1_epi32(count), _mm256_slli_epi64(place, 32));
    return _mm256_castpd_ps(_mm256_maskload_pd((const double*)peaks + first, exists));
}

static inline int sift(const unsigned long long* peaks, int count, const Sieve sieve, unsigned item, unsigned* list) {
    int size = 0;
    for (int first = 0; first < SIFTED_AT_ONCE; first += 8) {
        const __m256 a = four_peaks(peaks, first, count), b = four_peaks(peaks, first + 4, count);
        const __m256i high = _mm256_castps_si256(_mm256_shuffle_ps(a, b, _MM_SHUFFLE(3, 1, 3, 1)));
        const __m256i low = _mm256_castps_si256(_mm256_shuffle_ps(a, b, _MM_SHUFFLE(2, 0, 2, 0)));
        const __m256i slot = _mm256_and_si256(low, _mm256_set1_epi32(SLOT_MASK));
        __m256i passes = _mm256_and_si256(is_within(high, sieve.low_bits, sieve.span_bits),
                                          is_within(slot, sieve.low_slot, sieve.span_slots));
        if (sieve.span_mobility < MOBILITY_STEPS) {
            const __m256i step = _mm256_and_si256(_mm256_srli_epi32(low, SLOT_BITS), _mm256_set1_epi32(MOBILITY_STEPS));
            passes = _mm256_and_si256(passes, is_within(step, sieve.low_mobility, sieve.span_mobility));
        }
        const int mask = _mm256_movemask_ps(_mm256_castsi256_ps(passes));
        const __m256i steps = _mm256_cvtepu8_epi32(_mm_loadl_epi64((const __m128i*)SIFT_TABLE.steps[mask]));
        _mm256_storeu_si256((__m256i*)(list + size), _mm256_add_epi32(steps, _mm256_set1_epi32(item + 32 * first)));
        size += SIFT_TABLE.count[mask];
    }
    return size;
}

#else

static inline int sift(const unsigned long long* peaks, int count, const Sieve sieve, unsigned item, unsigned* list) {
    int size = 0;
    for (int i = 0; i < least(count, SIFTED_AT_ONCE); ++i) {
        const unsigned bits = (unsigned)(peaks[i] >> 32), slot = (unsigned)peaks[i] & SLOT_MASK;
        const unsigned step = (unsigned)peaks[i] >> SLOT_BITS & MOBILITY_STEPS;
        list[size] = item + 32 * i;
        size += (bits - sieve.low_bits <= sieve.span_bits) & (slot - sieve.low_slot <= sieve.span_slots) &
                (step - sieve.low_mobility <= sieve.span_mobility);
    }
    return size;
}

#endif
