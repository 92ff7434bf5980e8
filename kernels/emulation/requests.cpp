// Counts how well a kernel's reads of its arguments coalesce. The nth read that each lane makes with one instruction,
// before the lanes next meet, is taken as one request of the warp. A GPU serves a request in sectors of 32 bytes.
#include <map>
#include <set>
#include <tuple>

#include "warp.h"

namespace {

constexpr size_t SECTOR_BYTES = 32;

long long (*counts)[2];  // for each argument: the sectors read, and the fewest that could hold the same bytes
std::map<std::tuple<const void*, int>, int> reads;  // by instruction and lane
std::map<std::tuple<int, const void*, int>, std::set<size_t>> requests;  // the bytes, by argument, instruction and n

}  // namespace

// Null to stop counting.
extern "C" __attribute__((visibility("default"))) void count_sectors_into(long long (*place)[2]) { counts = place; }

void note_read(int argument, size_t offset, size_t size, const void* code) {
    if (!counts) return;
    std::set<size_t>& bytes = requests[{argument, code, reads[{code, current_lane}]++}];
    for (size_t i = 0; i < size; ++i) bytes.insert(offset + i);
}

void end_requests() {
    for (const auto& [key, bytes] : requests) {
        std::set<size_t> sectors;
        for (size_t byte : bytes) sectors.insert(byte / SECTOR_BYTES);
        counts[std::get<0>(key)][0] += sectors.size();
        counts[std::get<0>(key)][1] += (bytes.size() + SECTOR_BYTES - 1) / SECTOR_BYTES;
    }
    reads.clear(), requests.clear();
}
