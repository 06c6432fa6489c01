// Just enough of CUDA to run the kernels on the host, one warp at a time.
//
// Each lane is a fiber. It runs alone until its warp must meet, and from there the lanes go on in a new random order.
// So a missing `__syncwarp` shows here, though lanes that run in step would hide it.
#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <ucontext.h>

#include <utility>

#define __device__
#define __global__
#define __constant__
#define __shared__ thread_local  // which is static inside a function, and may also follow `extern`
#define __forceinline__ inline
#define __noinline__
#define __launch_bounds__(...)

struct Index {
    unsigned x;
};
static Index threadIdx, blockIdx, blockDim;

namespace emulator {
constexpr int LANES = 32, STACK_BYTES = 1 << 19, MAX_SHARED_BYTES = 48 * 1024;
enum Meeting { ENDED, SYNCHRONISATION, VOTE, SHUFFLE };

struct Fiber {
    void* place[5];  // for `__builtin_setjmp`
    Meeting meeting;
    unsigned long long offers[2];  // at this meeting and at the last, which a slower lane may still read
};
static Fiber host, fibers[LANES];
static void (*running_kernel)();
static unsigned meetings;

// These are not instrumented, since the sanitizers know of only one stack.
[[gnu::noinline, gnu::no_sanitize("address")]] static void jump_to(Fiber& to) { __builtin_longjmp(to.place, 1); }

[[gnu::noinline, gnu::no_sanitize("address")]] static void switch_fiber(Fiber& from, Fiber& to) {
    if (!__builtin_setjmp(from.place)) jump_to(to);
}

inline void meet(Meeting meeting, unsigned long long offer = 0) {
    Fiber& own = fibers[threadIdx.x % LANES];
    own.meeting = meeting;
    own.offers[meetings % 2] = offer;
    switch_fiber(own, host);
}

inline unsigned long long offer_of(unsigned lane) { return fibers[lane % LANES].offers[(meetings - 1) % 2]; }

static void run_lane() {
    while (true) {
        meet(ENDED);
        running_kernel();
    }
}

// `setcontext` is slow, so it only gives a fiber its stack.
[[gnu::noinline, gnu::no_sanitize("address")]] static void start_fiber() {
    ucontext_t context;
    getcontext(&context);
    context.uc_stack = {malloc(STACK_BYTES), 0, STACK_BYTES};
    makecontext(&context, run_lane, 0);
    if (!__builtin_setjmp(host.place)) setcontext(&context);
}

// Says whether all lanes came to each meeting.
static bool run_warp(unsigned first_thread) {
    static unsigned long long random = 1;
    do {
        random = random * 6364136223846793005ull + 1442695040888963407ull;
        const unsigned stride = random >> 59 | 1, first = random >> 54;
        for (unsigned turn = 0; turn < LANES; ++turn) {
            threadIdx.x = first_thread + (first + turn * stride) % LANES;
            switch_fiber(host, fibers[threadIdx.x % LANES]);
        }
        ++meetings;
        for (const Fiber& fiber : fibers)
            if (fiber.meeting != fibers[0].meeting) return false;
    } while (fibers[0].meeting != ENDED);
    return true;
}

// Blocks run last to first, so that nothing can rely on their order. Shared memory starts as all ones.
static bool launch(void (*kernel)(), unsigned blocks, unsigned threads, void* shared_memory, unsigned shared_bytes) {
    static bool has_idle_fibers = false;
    for (threadIdx.x = 0; threadIdx.x < LANES && !has_idle_fibers; ++threadIdx.x) start_fiber();
    running_kernel = kernel;
    blockDim.x = threads;
    for (blockIdx.x = blocks; blockIdx.x-- > 0;) {
        memset(shared_memory, -1, shared_bytes);
        for (unsigned first = 0; first < threads; first += LANES)
            if (!run_warp(first)) return has_idle_fibers = false;
    }
    return has_idle_fibers = true;
}
}  // namespace emulator

// Every mask in the kernels names the whole warp. The simulator checks that.
inline void __syncwarp(unsigned) { emulator::meet(emulator::SYNCHRONISATION); }

inline unsigned __ballot_sync(unsigned, bool holds) {
    emulator::meet(emulator::VOTE, holds);
    static unsigned counted_at, ballot;
    if (counted_at != emulator::meetings) {
        ballot = 0;
        for (unsigned lane = 0; lane < emulator::LANES; ++lane) ballot |= emulator::offer_of(lane) << lane;
        counted_at = emulator::meetings;
    }
    return ballot;
}

inline bool __any_sync(unsigned mask, bool holds) { return __ballot_sync(mask, holds); }

template <typename T>
T __shfl_sync(unsigned, T value, unsigned from_lane) {
    unsigned long long bits = 0;
    memcpy(&bits, &value, sizeof value);
    emulator::meet(emulator::SHUFFLE, bits);
    bits = emulator::offer_of(from_lane);
    memcpy(&value, &bits, sizeof value);
    return value;
}

template <typename T>
T __shfl_xor_sync(unsigned mask, T value, unsigned apart) {
    return __shfl_sync(mask, value, threadIdx.x ^ apart);
}

template <typename T>
T __ldg(const T* address) {
    return *address;
}
template <typename T>
T atomicAdd(T* address, T amount) {
    return std::exchange(*address, *address + amount);
}
template <typename T>
T atomicOr(T* address, T bits) {
    return std::exchange(*address, *address | bits);
}
template <typename T>
T atomicAnd(T* address, T bits) {
    return std::exchange(*address, *address & bits);
}
inline unsigned atomicInc(unsigned* address, unsigned last) {
    return std::exchange(*address, *address >= last ? 0 : *address + 1);
}
inline int __popc(unsigned bits) { return __builtin_popcount(bits); }
inline int __popcll(unsigned long long bits) { return __builtin_popcountll(bits); }
inline int __ffsll(long long bits) { return __builtin_ffsll(bits); }
inline float __int_as_float(int bits) { return __builtin_bit_cast(float, bits); }
inline int __float_as_int(float value) { return __builtin_bit_cast(int, value); }
inline long long __double_as_longlong(double value) { return __builtin_bit_cast(long long, value); }
inline unsigned long long __umul64hi(unsigned long long a, unsigned long long b) {
    return (unsigned __int128)a * b >> 64;
}

namespace gpu_narp {
thread_local unsigned long long shared_scratch[emulator::MAX_SHARED_BYTES / 8];
}

extern "C" bool launch_kernel(void (*kernel)(), unsigned blocks, unsigned threads, unsigned shared_bytes) {
    return emulator::launch(kernel, blocks, threads, gpu_narp::shared_scratch, shared_bytes);
}
