// The calls of CUDA's driver and runtime that CuPy makes for the backend, declared by CUDA's own headers.
// It is stricter than a GPU: new memory is poisoned, and a stream does nothing until something waits for it,
// so whatever is read too early, or overwritten too early, is wrong every time.
#include <cuda.h>
#include <dlfcn.h>
#include <driver_types.h>
#include <sys/mman.h>

#include <cstring>
#include <deque>
#include <functional>
#include <map>
#include <mutex>

#include "device.h"

struct CUstream_st {
    std::deque<std::function<void()>> pending;
    u64 done = 0;
};

struct CUevent_st {
    CUstream stream = nullptr;
    u64 position = 0;
};

struct CUmod_st {
    std::string ptx;
};

struct CUfunc_st : Function {};

extern "C" {
Settings settings;
Counts counts;
char fault[512];  // the first; as on a GPU, every later wait fails too
bool (*translate)(const char* ptx, const char* name, const Kernel** kernel, KernelCounts** counts);
}

namespace {

constexpr u64 GUARD_BYTES = 4096;           // after each allocation, so that an overrun cannot land in the next
constexpr u64 MAX_POISONED_BYTES = 1 << 26;  // larger ones take memory only where they are touched

using Allocations = std::map<char*, u64, std::greater<>>;
// Never destroyed, since CuPy frees memory while the process exits.
auto& device_memory = *new Allocations;
auto& pinned_memory = *new Allocations;
auto& streams = *new std::deque<CUstream_st>;
auto& mutex = *new std::mutex;
thread_local std::vector<Region> declared;

#define LOCKED const std::lock_guard<std::mutex> locked(mutex)

// The allocation's bytes from `address` on; 0 if there is none.
u64 room(const Allocations& allocations, const void* address) {
    const auto found = allocations.lower_bound((char*)address);
    if (found == allocations.end() || address >= found->first + found->second) return 0;
    return found->first + found->second - (char*)address;
}

cudaError_t fail(const std::string& what) {
    if (!*fault) strncpy(fault, what.c_str(), sizeof fault - 1);
    return cudaErrorIllegalAddress;
}

cudaError_t drain(CUstream stream, u64 until = ~0ull) {
    for (; !stream->pending.empty() && stream->done < until; stream->pending.pop_front(), ++stream->done)
        if (!*fault) stream->pending.front()();
    return *fault ? cudaErrorIllegalAddress : cudaSuccess;
}

cudaError_t enqueue(CUstream stream, std::function<void()> work) {
    if ((u64)stream <= (u64)CU_STREAM_PER_THREAD) return fail("work on the default stream");
    stream->pending.push_back(std::move(work));
    return cudaSuccess;
}

cudaError_t allocate(Allocations& allocations, void** address, s64 size, s64 limit, s64& used, s64& peak) {
    LOCKED;
    const int sparse = MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE;
    void* memory = MAP_FAILED;
    if (used + size <= limit) memory = mmap(0, size + GUARD_BYTES, PROT_READ | PROT_WRITE, sparse, -1, 0);
    if (memory == MAP_FAILED) return ++counts.failed_allocations, cudaErrorMemoryAllocation;
    if ((u64)size <= MAX_POISONED_BYTES) memset(memory, settings.poison, size);
    allocations[(char*)(*address = memory)] = size;
    ++counts.allocations, used += size, peak = std::max(peak, used);
    return cudaSuccess;
}

cudaError_t release(Allocations& allocations, void* address, s64& used) {
    LOCKED;
    const auto found = allocations.find((char*)address);
    if (found == allocations.end()) return address ? cudaErrorInvalidValue : cudaSuccess;
    for (CUstream_st& stream : streams) drain(&stream);  // freeing waits for the whole device
    munmap(address, found->second + GUARD_BYTES);
    used -= found->second;
    allocations.erase(found);
    return cudaSuccess;
}

int attribute(int which) {
    if (which == CU_DEVICE_ATTRIBUTE_COMPUTE_CAPABILITY_MAJOR) return settings.capability / 10;
    if (which == CU_DEVICE_ATTRIBUTE_COMPUTE_CAPABILITY_MINOR) return settings.capability % 10;
    return 0;
}

}  // namespace

extern "C" {

// A launch gives the driver bare pointers. This tells it, for the thread's next launch, where each array ends.
void declare_argument(char* begin, u64 size, bool is_writable, const char* name) {
    declared.push_back({begin, size, is_writable, name});
}

// Drops what a test has left undone.
void reset() {
    LOCKED;
    for (CUstream_st& stream : streams) stream.done += stream.pending.size(), stream.pending.clear();
    *fault = 0;
}

// The driver.

CUresult cuGetProcAddress(const char* name, void** function, int, cuuint64_t, CUdriverProcAddressQueryResult* found) {
    static void* self = dlopen("libcuda.so.1", RTLD_NOW | RTLD_NOLOAD);
    *function = dlsym(self, name);
    if (found) *found = *function ? CU_GET_PROC_ADDRESS_SUCCESS : CU_GET_PROC_ADDRESS_SYMBOL_NOT_FOUND;
    return CUDA_SUCCESS;
}

CUresult cuInit(unsigned) { return settings.devices ? CUDA_SUCCESS : CUDA_ERROR_NO_DEVICE; }
CUresult cuDriverGetVersion(int* version) { return *version = settings.driver_version, CUDA_SUCCESS; }
CUresult cuDeviceGet(CUdevice* device, int) { return *device = 0, CUDA_SUCCESS; }
CUresult cuDeviceGetAttribute(int* value, CUdevice_attribute which, CUdevice) {
    return *value = attribute(which), CUDA_SUCCESS;
}
CUresult cuCtxGetCurrent(CUcontext* context) { return *context = (CUcontext)&settings, CUDA_SUCCESS; }
CUresult cuGetErrorName(CUresult, const char** name) { return *name = "CUDA_ERROR", CUDA_SUCCESS; }
CUresult cuGetErrorString(CUresult, const char** text) { return *text = fault, CUDA_SUCCESS; }
CUresult cuModuleUnload(CUmodule module) { return delete module, CUDA_SUCCESS; }
// NVRTC asks, in order to use the driver's cache, and does without.
CUresult cuGetExportTable(const void** table, const CUuuid*) { return *table = nullptr, CUDA_ERROR_NOT_SUPPORTED; }

CUresult cuModuleLoadData(CUmodule* module, const void* image) {
    return *module = new CUmod_st{(const char*)image}, CUDA_SUCCESS;
}

CUresult cuModuleGetFunction(CUfunction* function, CUmodule module, const char* name) {
    *function = new CUfunc_st{{nullptr, name, nullptr}};
    const bool is_done = translate(module->ptx.c_str(), name, &(*function)->kernel, &(*function)->counts);
    return is_done ? CUDA_SUCCESS : CUDA_ERROR_INVALID_PTX;
}

CUresult cuLaunchKernel(CUfunction function, unsigned blocks, unsigned grid_y, unsigned grid_z, unsigned threads,
                        unsigned block_y, unsigned block_z, unsigned shared_bytes, CUstream stream,
                        void** values, void**) {
    LOCKED;
    Launch launch{*function, blocks, threads, shared_bytes};
    launch.regions.swap(declared);
    const Kernel* kernel = function->kernel;
    if (!kernel) return CUDA_SUCCESS;
    const bool is_flat = grid_y * grid_z * block_y * block_z == 1;
    if (!is_flat || !blocks || blocks >> 31 || !threads || threads % WARP || (int)threads > kernel->max_threads)
        return fail(function->name + ": not a flat grid of whole warps within its bounds"), CUDA_ERROR_INVALID_VALUE;

    const bool is_declared = !launch.regions.empty();
    for (int i = 0; i < kernel->parameters; ++i) {
        u64 value = 0;
        memcpy(&value, values[i], kernel->parameter_bytes[i]);
        launch.parameters.push_back(value);
        if (const u64 size = is_declared ? 0 : room(device_memory, (char*)value))
            launch.regions.push_back({(char*)value, size, true, "argument " + std::to_string(i)});
    }
    for (const Region& region : launch.regions)
        if (room(device_memory, region.begin) < region.size)
            return (CUresult)fail(function->name + ": " + region.name + " is not in device memory");
    ++function->counts->launches;
    return (CUresult)enqueue(stream, [launch]() mutable {
        try {
            run(launch);
        } catch (const Fault& found) {
            fail(launch.function.name + ": " + found.what);
        }
    });
}

// The runtime.

cudaError_t cudaDriverGetVersion(int* version) { return *version = settings.driver_version, cudaSuccess; }
cudaError_t cudaRuntimeGetVersion(int* version) { return *version = settings.runtime_version, cudaSuccess; }
cudaError_t cudaGetDeviceCount(int* count) { return (*count = settings.devices) ? cudaSuccess : cudaErrorNoDevice; }
cudaError_t cudaGetDevice(int* device) { return *device = 0, cudaSuccess; }
cudaError_t cudaSetDevice(int device) { return device < settings.devices ? cudaSuccess : cudaErrorInvalidDevice; }
cudaError_t cudaDeviceGetAttribute(int* value, cudaDeviceAttr which, int) {
    return *value = attribute(which), cudaSuccess;
}
cudaError_t cudaGetLastError() { return cudaSuccess; }

const char* cudaGetErrorName(cudaError_t error) {
    switch (error) {
        case cudaErrorMemoryAllocation: return "cudaErrorMemoryAllocation";
        case cudaErrorNoDevice: return "cudaErrorNoDevice";
        case cudaErrorIllegalAddress: return "cudaErrorIllegalAddress";
        default: return "cudaErrorUnknown";
    }
}

const char* cudaGetErrorString(cudaError_t) { return fault; }

cudaError_t cudaGetDeviceProperties_v2(cudaDeviceProp* properties, int) {
    *properties = cudaDeviceProp{"Stand-in GPU"};
    properties->major = settings.capability / 10, properties->minor = settings.capability % 10;
    properties->totalGlobalMem = settings.memory_bytes;
    return cudaSuccess;
}

cudaError_t cudaMemGetInfo(size_t* free, size_t* total) {
    *free = settings.reported_free ? settings.reported_free : std::max(settings.memory_bytes - counts.used, 0ll);
    return *total = settings.memory_bytes, cudaSuccess;
}

cudaError_t cudaMalloc(void** address, size_t size) {
    return allocate(device_memory, address, size, settings.memory_bytes, counts.used, counts.peak);
}

cudaError_t cudaHostAlloc(void** address, size_t size, unsigned) {
    return allocate(pinned_memory, address, size, settings.pinned_bytes, counts.pinned, counts.pinned_peak);
}

cudaError_t cudaFree(void* address) { return release(device_memory, address, counts.used); }
cudaError_t cudaFreeHost(void* address) { return release(pinned_memory, address, counts.pinned); }

cudaError_t cudaMemcpyAsync(void* target, const void* source, size_t size, cudaMemcpyKind kind, cudaStream_t stream) {
    LOCKED;
    const bool is_in = kind == cudaMemcpyHostToDevice;
    if (!is_in && kind != cudaMemcpyDeviceToHost) return fail("a copy that is neither to nor from the host");
    if (room(device_memory, is_in ? target : source) < size) return fail("a copy beyond device memory");
    if (room(pinned_memory, is_in ? source : target) < size) counts.pageable_bytes += size;
    ++(is_in ? counts.copies_in : counts.copies_out);
    (is_in ? counts.bytes_in : counts.bytes_out) += size;
    return enqueue(stream, [=] { memcpy(target, source, size); });
}

cudaError_t cudaMemsetAsync(void* target, int value, size_t size, cudaStream_t stream) {
    LOCKED;
    if (room(device_memory, target) < size) return fail("a fill beyond device memory");
    return enqueue(stream, [=] { memset(target, value, size); });
}

cudaError_t cudaStreamCreateWithPriority(cudaStream_t* stream, unsigned flags, int) {
    LOCKED;
    if (flags != cudaStreamNonBlocking) return fail("a stream that would wait for the default stream");
    return ++counts.streams, *stream = &streams.emplace_back(), cudaSuccess;
}

cudaError_t cudaStreamSynchronize(cudaStream_t stream) {
    LOCKED;
    return ++counts.synchronisations, drain(stream);
}

cudaError_t cudaEventRecord(cudaEvent_t event, cudaStream_t stream) {
    LOCKED;
    return *event = {stream, stream->done + stream->pending.size()}, cudaSuccess;
}

cudaError_t cudaEventSynchronize(cudaEvent_t event) {
    LOCKED;
    return event->stream ? drain(event->stream, event->position) : cudaSuccess;
}

cudaError_t cudaStreamCreateWithFlags(cudaStream_t* made, unsigned flags) {
    return cudaStreamCreateWithPriority(made, flags, 0);
}
cudaError_t cudaStreamIsCapturing(cudaStream_t, cudaStreamCaptureStatus* status) { return *status = {}, cudaSuccess; }
cudaError_t cudaStreamDestroy(cudaStream_t) { return cudaSuccess; }
cudaError_t cudaEventCreateWithFlags(cudaEvent_t* event, unsigned) { return *event = new CUevent_st, cudaSuccess; }
cudaError_t cudaEventDestroy(cudaEvent_t event) { return delete event, cudaSuccess; }

}  // extern "C"
