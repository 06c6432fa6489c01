// Just enough of CUDA to run the kernels on the host, one warp at a time.
// Each thread of a warp is a fiber that gives way to the next at a shuffle.
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <ucontext.h>

#include <utility>

#define __device__
#define __global__
#define __forceinline__ inline
#define __launch_bounds__(...)

struct Index { unsigned x; };
static Index threadIdx, blockIdx, blockDim;

template <typename T> T __ldg(const T* address) { return *address; }
template <typename T> T atomicAdd(T* address, T amount) { return std::exchange(*address, *address + amount); }
inline int __popc(unsigned bits) { return __builtin_popcount(bits); }
inline int __ffs(unsigned bits) { return __builtin_ffs(bits); }
inline int __clzll(long long bits) { return bits ? __builtin_clzll(bits) : 64; }
inline unsigned long long __umul64hi(unsigned long long a, unsigned long long b) { return (unsigned __int128)a * b >> 64; }

namespace emulator {
constexpr int LANES = 32;
static ucontext_t scheduler, fibers[LANES];
static char stacks[LANES][1 << 16];
static bool finished[LANES], has_fibers;
static long long offered[2][LANES];
static int shuffles[LANES];
static void (*kernel)(void**);
static void** arguments;

inline void fail(const char* why) {
    fprintf(stderr, "emulator: %s\n", why);
    abort();
}

template <typename T> T shuffle(unsigned mask, T value, int from) {
    const int lane = threadIdx.x % LANES, turn = shuffles[lane]++ % 2;
    if (mask != 0xffffffffu || !has_fibers) fail("a shuffle without the whole warp");
    memcpy(&offered[turn][lane], &value, sizeof value);
    swapcontext(&fibers[lane], &scheduler);
    if (from >= 0) memcpy(&value, &offered[turn][from], sizeof value);
    return value;
}

inline void run_lane() {
    kernel(arguments);
    finished[threadIdx.x % LANES] = true;
}

inline void run_warp(unsigned first) {
    for (int lane = 0; lane < LANES; ++lane) {
        finished[lane] = false;
        shuffles[lane] = 0;
        if (!has_fibers) continue;
        getcontext(&fibers[lane]);
        fibers[lane].uc_stack = {stacks[lane], 0, sizeof stacks[lane]};
        fibers[lane].uc_link = &scheduler;
        makecontext(&fibers[lane], run_lane, 0);
    }
    while (!finished[0]) {
        for (int lane = 0; lane < LANES; ++lane) {
            threadIdx.x = first + lane;
            if (has_fibers) swapcontext(&scheduler, &fibers[lane]);
            else run_lane();
        }
        for (int lane = 1; lane < LANES; ++lane)
            if (finished[lane] != finished[0]) fail("some threads of a warp missed a shuffle");
    }
}

template <typename... Parameters, size_t... At>
void call(void (*function)(Parameters...), void** values, std::index_sequence<At...>) {
    function(*static_cast<Parameters*>(values[At])...);
}

template <typename... Parameters> void call(void (*function)(Parameters...), void** values) {
    call(function, values, std::index_sequence_for<Parameters...>{});
}
}  // namespace emulator

template <typename T> T __shfl_sync(unsigned mask, T value, int lane) { return emulator::shuffle(mask, value, lane); }
template <typename T> T __shfl_up_sync(unsigned mask, T value, int distance) {
    return emulator::shuffle(mask, value, (int)(threadIdx.x % emulator::LANES) - distance);
}

// Blocks run last to first, so that nothing can rely on their order.
extern "C" void launch(void (*kernel)(void**), unsigned blocks, unsigned threads, void** arguments, bool shuffles) {
    emulator::kernel = kernel;
    emulator::arguments = arguments;
    emulator::has_fibers = shuffles;
    blockDim.x = threads;
    for (blockIdx.x = blocks; blockIdx.x-- > 0;)
        for (unsigned first = 0; first < threads; first += emulator::LANES) emulator::run_warp(first);
}

#define ENTRY_POINT(name) extern "C" void call_##name(void** values) { emulator::call(name, values); }
