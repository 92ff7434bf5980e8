// What the parts of the stand-in share. __init__.py mirrors Settings and Counts.
#pragma once

#include <string>
#include <vector>

#include "kernel.h"

struct Settings {
    s64 driver_version, runtime_version, devices, capability;
    s64 memory_bytes, pinned_bytes;
    s64 reported_free;    // in place of the truth, as when memory is fragmented
    s64 poison;           // the byte in memory that nothing has written
    s64 lane_stride;      // lanes take turns in the order 0, stride, 2 * stride, ... modulo 32
    s64 find_races, count_requests, last_block_only;
    s64 ignored_sync;     // a __syncwarp, counted from 1 in each kernel, that orders nothing
};

struct Counts {
    s64 streams, synchronisations, allocations, failed_allocations, used, peak, pinned, pinned_peak;
    s64 copies_in, bytes_in, copies_out, bytes_out, pageable_bytes;
};

struct KernelCounts {
    s64 launches, instructions, lane_instructions, float64_instructions;
    s64 sectors, fewest_sectors;            // of 32 bytes, in global memory
    s64 bank_passes, fewest_bank_passes;    // in shared memory
};

struct Function {
    const Kernel* kernel;  // none: launches do nothing
    std::string name;
    KernelCounts* counts;
};

// The memory behind a kernel's argument.
struct Region {
    char* begin;
    u64 size;
    bool is_writable;
    std::string name;
};

struct Launch {
    Function function;
    u32 blocks, threads, dynamic_shared_bytes;
    std::vector<u64> parameters;
    std::vector<Region> regions;
};

// What would be undefined behaviour on a GPU.
struct Fault {
    std::string what;
};

extern "C" Settings settings;

// warps.cpp
void run(Launch& launch);

// watch.cpp
void watch_launch(const Launch& launch, char* shared, u64 shared_bytes);
void watch_block();
void watch_block_sync();
void watch_warp_sync(u32 warp);
void* touch(Lane* lane, u64 address, int size, Access access, int site);
void count_requests(KernelCounts& counts);
