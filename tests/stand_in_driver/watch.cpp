// Checks each load and store: it must be aligned and lie within an argument, and no two threads may touch the same
// bytes, one of them writing, without a sync between them. Also counts how well a warp's accesses combine.
#include <sys/mman.h>

#include <algorithm>
#include <cstdlib>

#include "device.h"

namespace {

constexpr u64 SECTOR_BYTES = 32, BANKS = 32;

// An access to some of a word's four bytes. The clock ticks at each sync; time 0 is never.
struct Visit {
    u32 time;
    u16 thread;
    u8 bytes;
    bool has_company;  // other threads read the word as well
};

struct Word {
    Visit write, read;
};

struct Watched : Region {
    Word* words;
    u64 shadow_bytes() const { return (size / 4 + 1) * sizeof(Word); }
};

struct Request {
    bool is_shared;
    std::vector<u64> words;
};

std::vector<Watched> regions;  // shared memory first
std::vector<Request> requests;
u64 local_bytes, last_used;
u32 now, block_began, block_synced, warp_synced[32];

void watch(const Region& region) {
    regions.push_back({region, nullptr});
    if (!region.is_writable || !settings.find_races) return;
    const int sparse = MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE;
    regions.back().words = (Word*)mmap(0, regions.back().shadow_bytes(), PROT_READ | PROT_WRITE, sparse, -1, 0);
    if (regions.back().words == MAP_FAILED) throw Fault{"no memory to look for races"};
}

[[noreturn]] void fail(const char* what, const Region& region, u64 address) {
    throw Fault{what + (" at byte " + std::to_string((s64)(address - (u64)region.begin))) + " of " + region.name};
}

bool holds(const Region& region, u64 address, u64 size) {
    const u64 offset = address - (u64)region.begin;
    return offset < region.size && offset + size <= region.size;
}

u64 locate(u64 address, u64 size) {
    for (u64 i = 0; i < regions.size(); ++i)
        if (holds(regions[i], address, size)) return i;
    auto distance = [=](const Region& region) {
        return std::min(llabs(address - (u64)region.begin), llabs(address - (u64)region.begin - region.size));
    };
    auto is_nearer = [&](const Region& a, const Region& b) { return distance(a) < distance(b); };
    fail("access out of bounds", *std::min_element(regions.begin(), regions.end(), is_nearer), address);
}

// Whether nothing orders the visit before what `thread` does now.
inline bool is_concurrent(const Visit& visit, u32 thread, bool is_shared) {
    if (visit.time < block_began) return visit.time && !is_shared;  // each block has its own shared memory
    if (visit.time < block_synced) return false;
    if (visit.thread / WARP != thread / WARP) return true;
    return visit.time >= warp_synced[thread / WARP] && (visit.thread != thread || visit.has_company);
}

inline const char* race(Word& word, u32 thread, u8 bytes, bool is_write, bool is_shared) {
    auto is_other_warps = [=](const Visit& visit) {
        return visit.time < block_began || visit.thread / WARP != thread / WARP;
    };
    if (word.write.bytes & bytes && is_concurrent(word.write, thread, is_shared))
        return is_other_warps(word.write) ? "race between warps" : "race with another lane's write";
    const bool is_being_read = word.read.bytes & bytes && is_concurrent(word.read, thread, is_shared);
    if (is_write && is_being_read)
        return is_other_warps(word.read) ? "race between warps" : "race with another lane's read";
    if (is_being_read) word.read.has_company = true;
    else (is_write ? word.write : word.read) = Visit{now, (u16)thread, bytes, false};
    return nullptr;
}

void keep_distinct(std::vector<u64>& values) { values.erase(std::unique(values.begin(), values.end()), values.end()); }

}  // namespace

void watch_launch(const Launch& launch, char* shared, u64 shared_bytes) {
    for (const Watched& region : regions)
        if (region.words && region.words != MAP_FAILED) munmap(region.words, region.shadow_bytes());
    regions.clear(), requests.clear();
    const Kernel& kernel = *launch.function.kernel;
    now = last_used = 0, local_bytes = kernel.local_bytes;
    watch({shared, shared_bytes, true, "shared memory"});
    for (const bool is_writable : {true, false})  // in case one array is given twice
        for (const Region& region : launch.regions)
            if (region.is_writable == is_writable) watch(region);
    watch({(char*)kernel.constants, (u64)kernel.constant_bytes, false, "the constants"});
}

void watch_block() { watch_block_sync(), block_began = now; }
void watch_block_sync() { block_synced = ++now, std::fill_n(warp_synced, 32, now); }
void watch_warp_sync(u32 warp) { warp_synced[warp] = ++now; }

void* touch(Lane* lane, u64 address, int size, Access access, int site) {
    if (!holds(regions[last_used], address, size)) {
        if (address - (u64)lane->local < local_bytes) return (void*)address;
        last_used = locate(address, size);
    }
    const Watched& region = regions[last_used];
    const bool is_shared = last_used == 0;
    if (address & (size - 1)) fail("misaligned access", region, address);
    if (access != READ && !region.is_writable) fail("write to a constant", region, address);

    if (region.words && access != ATOMIC) {
        const u64 offset = address - (u64)region.begin;
        const u8 bytes = size >= 4 ? 15 : ((1 << size) - 1) << offset % 4;
        for (u64 word = offset / 4; word <= (offset + size - 1) / 4; ++word)
            if (const char* fault = race(region.words[word], lane->tid, bytes, access == WRITE, is_shared))
                fail(fault, region, address);
    }
    if (settings.count_requests) {
        if (requests.size() <= (u64)site) requests.resize(site + 1);
        requests[site].is_shared = is_shared;
        for (u64 word = address / 4; word <= (address + size - 1) / 4; ++word) requests[site].words.push_back(word);
    }
    return (void*)address;
}

// What the lanes ask with one instruction is one request. Global memory serves it in sectors;
// shared memory in passes, each of which takes one word from each bank.
void count_requests(KernelCounts& counts) {
    for (auto& [is_shared, words] : requests) {
        if (words.empty()) continue;
        std::sort(words.begin(), words.end());
        keep_distinct(words);
        if (is_shared) {
            int in_bank[BANKS] = {};
            for (u64 word : words) ++in_bank[word % BANKS];
            counts.bank_passes += *std::max_element(in_bank, in_bank + BANKS);
            counts.fewest_bank_passes += (words.size() + BANKS - 1) / BANKS;
        } else {
            counts.fewest_sectors += (4 * words.size() + SECTOR_BYTES - 1) / SECTOR_BYTES;
            for (u64& word : words) word = 4 * word / SECTOR_BYTES;
            keep_distinct(words);
            counts.sectors += words.size();
        }
        words.clear();
    }
}
