// Checks every load and store of a kernel: it must lie within an argument or shared memory, and no two lanes may touch
// the same word, one of them writing, without a sync between them. Warps may not share a written word at all.
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>

#include <vector>

#include "warp.h"

extern char __start_shared_memory[], __stop_shared_memory[];  // from the linker

namespace {

constexpr unsigned char MANY_LANES = WARP, OTHER_WARP = WARP + 1;

// The last accesses to four bytes. An epoch is the time between two syncs; 0 is never.
struct Word {
    unsigned write_epoch, read_epoch;
    unsigned char writer, reader;
};

struct Watched : Region {
    Word* words;
};

std::vector<Watched> regions;  // shared memory, then the arguments
unsigned epoch, warp_epoch;
size_t last_used;

size_t shadow_bytes(const Region& region) { return (region.size / 4 + 1) * sizeof(Word); }

void watch(const Region& region) {
    const int sparse = MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE;
    void* words = region.is_writable ? mmap(0, shadow_bytes(region), PROT_READ | PROT_WRITE, sparse, -1, 0) : nullptr;
    if (words == MAP_FAILED) abort();
    regions.push_back({region, (Word*)words});
}

bool holds(const Region& region, const char* address, size_t size) {
    return (size_t)(address - region.begin) < region.size && address + size <= region.begin + region.size;
}

// The region that holds the bytes.
size_t locate(const char* address, size_t size, const void* code) {
    size_t nearest = 0;
    for (size_t i = 0; i < regions.size(); ++i) {
        if (holds(regions[i], address, size)) return i;
        if (llabs(address - regions[i].begin) < llabs(address - regions[nearest].begin)) nearest = i;
    }
    fail("access out of bounds", (int)nearest - 1, address - regions[nearest].begin, code);
}

bool is_other_warps(unsigned access_epoch) { return access_epoch && access_epoch < warp_epoch; }

const char* race(Word& word, bool is_write) {
    if (is_other_warps(word.read_epoch)) word.reader = OTHER_WARP;
    if (is_other_warps(word.write_epoch) || (is_write && word.reader == OTHER_WARP)) return "race between warps";
    if (word.write_epoch == epoch && word.writer != current_lane) return "race with another lane's write";
    if (is_write) {
        if (word.read_epoch == epoch && word.reader != current_lane) return "race with another lane's read";
        word.write_epoch = epoch, word.writer = current_lane;
    } else if (word.reader != OTHER_WARP) {
        word.reader = word.read_epoch == epoch && word.reader != current_lane ? MANY_LANES : current_lane;
        word.read_epoch = epoch;
    }
    return nullptr;
}

inline void access(const char* address, size_t size, bool is_write, const void* code) {
    if (is_on_stack(address)) return;
    if (!holds(regions[last_used], address, size)) last_used = locate(address, size, code);
    const Watched& region = regions[last_used];
    const size_t offset = address - region.begin;
    if (last_used && !is_write) note_read((int)last_used - 1, offset, size, code);
    if (!region.words) {
        if (is_write) fail("write to a constant", (int)last_used - 1, offset, code);
        return;
    }
    for (size_t word = offset / 4; word <= (offset + size - 1) / 4; ++word)
        if (const char* fault = race(region.words[word], is_write)) fail(fault, (int)last_used - 1, word * 4, code);
}

}  // namespace

void watch_launch(const Region* arguments, int count) {
    epoch = last_used = 0;
    watch(Region{__start_shared_memory, (size_t)(__stop_shared_memory - __start_shared_memory), true});
    for (int i = 0; i < count; ++i) watch(arguments[i]);
}

void watch_block(int poison) {
    memset(regions[0].begin, poison, regions[0].size);
    memset(regions[0].words, 0, shadow_bytes(regions[0]));
}

void watch_warp() { warp_epoch = ++epoch; }
void watch_sync() { ++epoch; }

void end_watch() {
    for (const Watched& region : regions)
        if (region.words) munmap(region.words, shadow_bytes(region));
    regions.clear();
}

// The calls that -fsanitize=thread puts before each access. The sanitizer's own library is not linked.
#define HOOK extern "C" __attribute__((visibility("hidden"))) void
#define HOOKS(size)                                                                                   \
    HOOK __tsan_read##size(char* address) { access(address, size, false, __builtin_return_address(0)); } \
    HOOK __tsan_write##size(char* address) { access(address, size, true, __builtin_return_address(0)); }
HOOKS(1) HOOKS(2) HOOKS(4) HOOKS(8) HOOKS(16)
HOOK __tsan_read_range(char* address, size_t size) { access(address, size, false, __builtin_return_address(0)); }
HOOK __tsan_write_range(char* address, size_t size) { access(address, size, true, __builtin_return_address(0)); }
HOOK __tsan_init() {}
