// What the parts of the emulation share. tests/support/emulation_kernels.py builds and drives them.
#pragma once
#include <stddef.h>

constexpr int WARP = 32;

struct Region {
    char* begin;
    size_t size;
    size_t is_writable;
};

// Constant for as long as a lane is inside a kernel.
__attribute__((const)) unsigned emulated_thread();
__attribute__((const)) unsigned emulated_block();
void emulated_sync();
float emulated_shuffle(unsigned mask, float value, int step);

// warp.cpp
extern int current_lane;
bool is_on_stack(const char* address);
[[noreturn]] void fail(const char* fault, int argument, long long offset, const void* code);

// memory.cpp
void watch_launch(const Region* arguments, int count);
void watch_block(int poison);
void watch_warp();
void watch_sync();
void end_watch();

// requests.cpp
void note_read(int argument, size_t offset, size_t size, const void* code);
void end_requests();
