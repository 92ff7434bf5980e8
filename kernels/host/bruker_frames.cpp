// Unpacking a timsTOF frame. osprey_gpu/spectra/bruker/frames.py gives the layout and is the counterpart.
#include <cstdint>

#include "export.h"

// `planes` holds scans + 2 * peaks words. Returns 0 if the frame contradicts those counts.
EXPORT int bruker_frame(const uint8_t* planes, int64_t scans, int64_t peaks, int64_t* counts, int64_t* tof,
                        uint32_t* intensity) {
    const int64_t words = scans + 2 * peaks;
    const auto word = [&](int64_t i) {
        return uint32_t{planes[i]} | uint32_t{planes[words + i]} << 8 | uint32_t{planes[2 * words + i]} << 16 |
               uint32_t{planes[3 * words + i]} << 24;
    };
    if (word(0) != scans) return 0;
    for (int64_t peak = 0; peak < peaks; ++peak) {
        tof[peak] = word(scans + 2 * peak);
        intensity[peak] = word(scans + 2 * peak + 1);
    }
    for (int64_t scan = 0, peak = 0; scan < scans; ++scan) {
        counts[scan] = scan + 1 < scans ? word(scan + 1) / 2 : peaks - peak;
        if (counts[scan] > peaks - peak) return 0;
        for (int64_t bin = -1, end = peak + counts[scan]; peak < end; ++peak) tof[peak] = bin += tof[peak];
    }
    return 1;
}
