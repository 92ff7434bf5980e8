// Runs a grid, a block at a time. The lanes of a warp that stand at its earliest step take that step together,
// so lanes that have branched apart join again as they do on a GPU.
#include <algorithm>
#include <cstring>
#ifdef __SSE__
#include <xmmintrin.h>
#endif

#include "device.h"

namespace {

#define EACH_LANE(i, mask) for (u32 rest = (mask), i; rest && (i = __builtin_ctz(rest), true); rest &= rest - 1)

// CuPy always compiles with -ftz=true.
struct FlushedDenormals {
#ifdef __SSE__
    const unsigned before = _mm_getcsr();
    FlushedDenormals() { _mm_setcsr(before | 0x8040); }
    ~FlushedDenormals() { _mm_setcsr(before); }
#endif
};

void shuffle(Lane* lanes, int own) {
    const Offer& offer = lanes[own].offer;
    const int step = offer.source & 31, segment = offer.clamp >> 8 & 31;
    const int first = own & segment, bound = first | (offer.clamp & 31 & ~segment);
    int source = first | (step & ~segment);
    if (offer.meeting == SHFL_UP) source = own - step;
    if (offer.meeting == SHFL_DOWN) source = own + step;
    if (offer.meeting == SHFL_BFLY) source = own ^ step;
    lanes[own].flag = offer.meeting == SHFL_UP ? source >= bound : source <= bound;
    if (!lanes[own].flag) source = own;
    lanes[own].result = offer.mask >> source & 1 ? lanes[source].offer.value : settings.poison * 0x01010101;
}

s64 combined(Meeting meeting, s64 a, s64 b) {
    switch (meeting) {
        case REDUX_ADD: return a + b;
        case REDUX_MIN: return std::min(a, b);
        case REDUX_MAX: return std::max(a, b);
        case REDUX_AND: return a & b;
        case REDUX_OR: return a | b;
        default: return a ^ b;
    }
}

void vote(Lane* lanes, int own) {
    Lane& lane = lanes[own];
    const u32 mask = lane.offer.mask;
    u32 ayes = 0, alike = 0;
    EACH_LANE(i, mask) {
        ayes |= (u32)(lanes[i].offer.value != 0) << i;
        alike |= (u32)(lanes[i].offer.value == lane.offer.value) << i;
    }
    lane.flag = alike == mask;
    switch (lane.offer.meeting) {
        case VOTE_ALL: lane.result = ayes == mask; break;
        case VOTE_ANY: lane.result = ayes != 0; break;
        case VOTE_UNI: lane.result = alike == mask; break;
        case VOTE_BALLOT: lane.result = ayes; break;
        case MATCH_ANY: lane.result = alike; break;
        case MATCH_ALL: lane.result = alike == mask ? mask : 0; break;
        default:
            lane.result = lane.offer.value;
            EACH_LANE(i, mask & ~(1u << own))
                lane.result = combined(lane.offer.meeting, lane.result, lanes[i].offer.value);
    }
}

// Lets the lanes go on if all that `offer` names have come. Only a sync orders their memory accesses.
bool meet(Lane* lanes, const Offer offer) {
    EACH_LANE(i, offer.mask)
        if (lanes[i].offer.meeting != offer.meeting || lanes[i].offer.mask != offer.mask) return false;
    if (offer.meeting == SYNC_WARP) {
        if (offer.value != settings.ignored_sync) watch_warp_sync(lanes->tid / WARP);
    } else {
        EACH_LANE(i, offer.mask) offer.meeting <= SHFL_IDX ? shuffle(lanes, i) : vote(lanes, i);
    }
    EACH_LANE(i, offer.mask) lanes[i].offer.meeting = NONE;
    return true;
}

// Until every lane has left or waits for the block. Returns whether any waits.
bool run_warp(const Function& function, Lane* lanes, Register* registers) {
    for (;;) {
        int earliest = EXIT;
        u32 active = 0;
        for (int i = 0; i < WARP; ++i) {
            if (lanes[i].offer.meeting != NONE || lanes[i].step > earliest) continue;
            if (lanes[i].step < earliest) earliest = lanes[i].step, active = 0;
            active |= 1u << i;
        }
        if (earliest == EXIT) break;

        const Step& step = function.kernel->steps[earliest];
        for (int turn = 0; turn < WARP; ++turn) {
            const u32 i = turn * settings.lane_stride % WARP;
            if (active >> i & 1) lanes[i].active = active, lanes[i].step = step.run(registers + i, lanes + i);
        }
        function.counts->instructions += step.instructions;
        function.counts->lane_instructions += step.instructions * __builtin_popcount(active);
        function.counts->float64_instructions += step.float64_instructions;
        if (settings.count_requests) count_requests(*function.counts);

        EACH_LANE(i, active) {
            if (lanes[i].offer.meeting <= SYNC_BLOCK) continue;
            if (!(lanes[i].offer.mask >> i & 1)) throw Fault{"a lane is missing from its own mask"};
            meet(lanes, lanes[i].offer);
        }
    }
    if (std::any_of(lanes, lanes + WARP, [](Lane& lane) { return lane.offer.meeting > SYNC_BLOCK; }))
        throw Fault{"lanes diverge: some wait at a sync, shuffle or vote that others never reach"};
    return std::any_of(lanes, lanes + WARP, [](Lane& lane) { return lane.offer.meeting == SYNC_BLOCK; });
}

}  // namespace

void run(Launch& launch) {
    const Kernel& kernel = *launch.function.kernel;
    [[maybe_unused]] const FlushedDenormals flushed;
    const u64 shared_bytes = kernel.shared_bytes + launch.dynamic_shared_bytes;
    std::vector<char> shared(shared_bytes + 1), local(launch.threads * kernel.local_bytes + 1, settings.poison);
    std::vector<Register> registers(launch.threads * kernel.registers, {settings.poison * 0x0101010101010101ull});
    std::vector<Lane> lanes(launch.threads);
    watch_launch(launch, shared.data(), shared_bytes);

    for (u32 block = settings.last_block_only ? launch.blocks - 1 : 0; block < launch.blocks; ++block) {
        memset(shared.data(), settings.poison, shared_bytes);
        for (u32 i = 0; i < launch.threads; ++i)
            lanes[i] = Lane{touch, i, launch.threads, block, launch.blocks, i % WARP, 0,
                            (char*)launch.parameters.data(), shared.data(), &local[i * kernel.local_bytes]};
        watch_block();
        for (bool is_waiting = true; is_waiting;) {
            is_waiting = false;
            for (u32 first = 0; first < launch.threads; first += WARP)
                is_waiting |= run_warp(launch.function, &lanes[first], &registers[first * kernel.registers]);
            for (Lane& lane : lanes) lane.offer.meeting = NONE;
            watch_block_sync();
        }
    }
}
