// Types and small tools. NVRTC has no standard headers, hence the typedefs.
// The constants and the structs are generated from gpu_narp/model.

#include "generated/constants.cuh"

#ifndef KERNEL  // on a GPU; cpu.h defines these for the CPU
#define INLINE __device__ __forceinline__
#define OUTLINED __device__ __noinline__
#define OUTLINED_METHOD OUTLINED
#if __CUDA_ARCH__ >= 700
#define IN_PLACE __grid_constant__  // keeps the launch in constant memory, even where its address is taken
#else
#define IN_PLACE
#endif
#define KERNEL(name)                                                                            \
    INLINE void name##_thread(const Launch& launch, i64 thread);                                \
    extern "C" __global__ void __launch_bounds__(BLOCK, 1) name(const IN_PLACE Launch launch) { \
        const i64 thread = (i64)blockIdx.x * blockDim.x + threadIdx.x;                          \
        if (thread < launch.batch.thread_count) name##_thread(launch, thread);                  \
    }                                                                                           \
    INLINE void name##_thread(const Launch& launch, i64 thread)
// Loops over the study have unknown counts; unrolling them only costs registers and compile time.
#define FOR _Pragma("unroll 1") for
// The same for a loop whose turns are independent, which a CPU runs in vectors.
#define FOR_ALL FOR
#define FOR_UNROLLED _Pragma("unroll") for
constexpr int PACK = 1;
typedef unsigned long long Pack;
typedef double RealPack;
INLINE Pack part_of(const Pack& pack, int) { return pack; }
INLINE Pack counting_pack() { return 0; }
INLINE Pack low_product(Pack pack, unsigned factor) { return (Pack)(unsigned)pack * factor; }
#endif

typedef unsigned char u8;
typedef unsigned short u16;
typedef unsigned int u32;
typedef unsigned long long u64;
typedef long long i64;

constexpr double HUGE_VALUE = 1e300;

// An array of the model, read through the read-only cache.
template <typename T>
struct Table {
    const T* data;
    INLINE T operator[](i64 index) const { return __ldg(data + index); }
    INLINE Table from(i64 index) const { return {data + index}; }
};

// An array of one thread. Those of a warp are interleaved, so that their accesses coalesce.
template <typename T>
struct Span {
    T* data;
    INLINE T& operator[](i64 index) const { return data[index * INTERLEAVE]; }
    INLINE Span from(i64 index) const { return {data + index * INTERLEAVE}; }
};

// The memory of one thread, in a buffer that holds `bytes` for each.
struct Memory {
    u8* warp_start;
    int place_in_warp;

    INLINE static Memory of(u8* buffer, i64 bytes, i64 thread) {
        return {buffer + thread / INTERLEAVE * INTERLEAVE * bytes, (int)(thread % INTERLEAVE)};
    }

    template <typename T>
    INLINE Span<T> span(i64 offset) const {
        return {(T*)(warp_start + offset * INTERLEAVE) + (INTERLEAVE > 1 ? place_in_warp : 0)};
    }
};

template <typename T>
INLINE T min(T one, T other) {
    return other < one ? other : one;
}

template <typename T>
INLINE T max(T one, T other) {
    return other > one ? other : one;
}

template <typename T>
INLINE T clamped(T value, T low, T high) {
    return min(max(value, low), high);
}

template <typename T>
INLINE void exchange(T& one, T& other) {
    const T kept = one;
    one = other;
    other = kept;
}

template <typename T>
INLINE void fill(Span<T> values, i64 count, T value) {
    FOR_ALL (i64 at = 0; at < count; ++at) values[at] = value;
}

template <typename T>
INLINE void copy(Span<T> to, Span<T> from, i64 count) {
    FOR_ALL (i64 at = 0; at < count; ++at) to[at] = from[at];
}

// Adds to a total that other threads add to as well, and returns what it was. Integers make the order irrelevant.
INLINE i64 add(i64* total, i64 amount) { return (i64)atomicAdd((u64*)total, (u64)amount); }

// The bits that are set in any part.
INLINE u64 any_part(Pack pack) {
    u64 bits = 0;
    FOR_ALL (int part = 0; part < PACK; ++part) bits |= part_of(pack, part);
    return bits;
}

INLINE int lowest_bit(u64 bits) { return __ffsll((i64)bits) - 1; }

template <int EXPONENT>
constexpr double POWER_OF_TEN = 10.0 * POWER_OF_TEN<EXPONENT - 1>;
template <>
constexpr double POWER_OF_TEN<0> = 1.0;

// The first index in [low, high) whose value is above `value`, else high.
INLINE i64 first_above(Table<i64> rising, i64 low, i64 high, i64 value) {
    i64 count = high - low;
    if (count <= 0) return low;
    FOR (; count > 1; count -= count / 2) low += rising[low + count / 2] <= value ? count / 2 : 0;
    return low + (rising[low] <= value);
}

#include "generated/structs.cuh"
