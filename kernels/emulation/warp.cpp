// A warp as 32 fibers. Each runs alone until it reaches a sync or a shuffle, as far ahead of the others as CUDA allows.
#include "warp.h"

#include <dlfcn.h>
#include <ucontext.h>

struct Fault {
    const char* what;
    long long argument;  // -1: shared memory; -2: none
    long long offset;
    long long code;  // address within this library
};

int current_lane;

namespace {

constexpr int SYNC = 0, EXIT = -1;  // a lane's reason to stop; a shuffle's is its step
constexpr size_t STACK_BYTES = (1 << 16) + 320;  // not a power of two, so that the lanes share no cache sets

alignas(64) char stacks[WARP][STACK_BYTES];
void *resume_lane[WARP][5], *resume_launch[5];
void (*kernel)(void**);
void** values;
const int* order;
int turn, first_reason;
unsigned block, warp, stops;
float offered[2][WARP];  // a lane may offer its next value before the others have taken its last
Fault* fault;

[[noreturn]] __attribute__((noinline)) void jump(void** place) { __builtin_longjmp(place, 1); }

__attribute__((noinline)) void switch_to(void** from, void** to) {
    if (!__builtin_setjmp(from)) jump(to);
}

void stop(int reason, const void* code) {
    if (turn == 0) first_reason = reason;
    if (reason != first_reason) fail("lanes diverge", -2, 0, code);
    void** own = resume_lane[current_lane];
    if (++turn == WARP) {
        turn = 0, ++stops;
        end_requests();
        if (reason == SYNC) watch_sync();
        if (reason == EXIT) return switch_to(own, resume_launch);
    }
    switch_to(own, resume_lane[current_lane = order[turn]]);
}

void run_lane() {
    switch_to(resume_lane[current_lane], resume_launch);
    for (;;) kernel(values), stop(EXIT, nullptr);
}

// ucontext only gives a lane its stack: switching with it would cost a system call each time.
__attribute__((noinline)) void start_lane() {
    static ucontext_t context;
    getcontext(&context);
    context.uc_stack.ss_sp = stacks[current_lane], context.uc_stack.ss_size = STACK_BYTES;
    makecontext(&context, run_lane, 0);
    if (!__builtin_setjmp(resume_launch)) setcontext(&context);
}

}  // namespace

unsigned emulated_thread() { return warp * WARP + current_lane; }
unsigned emulated_block() { return block; }
void emulated_sync() { stop(SYNC, __builtin_return_address(0)); }

// A shuffle makes lanes meet, but CUDA does not promise that it orders their memory accesses.
float emulated_shuffle(unsigned mask, float value, int step) {
    if (mask != 0xffffffffu || step < 1 || step >= WARP)
        fail("unsupported shuffle", -2, 0, __builtin_return_address(0));
    float* round = offered[stops % 2];
    round[current_lane] = value;
    stop(step, __builtin_return_address(0));
    return round[current_lane ^ step];
}

bool is_on_stack(const char* address) { return (size_t)(address - stacks[current_lane]) < STACK_BYTES; }

void fail(const char* what, int argument, long long offset, const void* code) {
    Dl_info library;
    const long long call = code && dladdr(code, &library) ? (char*)code - (char*)library.dli_fbase - 1 : 0;
    *fault = Fault{what, argument, offset, call};
    jump(resume_launch);
}

// Stops at the first fault. Not re-entrant.
extern "C" __attribute__((visibility("default"))) void
launch(void (*invoke)(void**), void** arguments, const Region* regions, int count, unsigned first_block,
       unsigned blocks, unsigned warps, const int* lane_order, int poison, Fault* found) {
    kernel = invoke, values = arguments, order = lane_order, fault = found, turn = 0;
    for (current_lane = 0; current_lane < WARP; ++current_lane) start_lane();
    watch_launch(regions, count);
    for (block = first_block; block < blocks && !fault->what; ++block) {
        watch_block(poison);
        for (warp = 0; warp < warps && !fault->what; ++warp) {
            watch_warp();
            switch_to(resume_launch, resume_lane[current_lane = order[0]]);
        }
    }
    end_watch();
}
