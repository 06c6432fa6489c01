// Just enough of CUDA to run the kernels on the host, one thread at a time. They share nothing but atomic sums.
#include <math.h>
#include <string.h>

#include <utility>

#define __device__
#define __global__
#define __forceinline__ inline
#define __noinline__
#define __launch_bounds__(...)

struct Index {
    unsigned x;
};
static Index threadIdx, blockIdx, blockDim;

template <typename T>
T __ldg(const T* address) {
    return *address;
}
template <typename T>
T atomicAdd(T* address, T amount) {
    return std::exchange(*address, *address + amount);
}
inline int __popc(unsigned bits) { return __builtin_popcount(bits); }
inline int __popcll(unsigned long long bits) { return __builtin_popcountll(bits); }
inline int __ffsll(long long bits) { return __builtin_ffsll(bits); }
inline int __float_as_int(float value) { return __builtin_bit_cast(int, value); }
inline long long __double_as_longlong(double value) { return __builtin_bit_cast(long long, value); }
inline unsigned long long __umul64hi(unsigned long long a, unsigned long long b) {
    return (unsigned __int128)a * b >> 64;
}

// Threads run last to first, so that nothing can rely on their order. It refuses an argument of the wrong size.
template <typename Argument>
bool emulate(void (*kernel)(Argument), unsigned blocks, unsigned threads, const void* bytes, unsigned size) {
    if (size != sizeof(Argument)) return false;
    blockDim.x = threads;
    for (blockIdx.x = blocks; blockIdx.x-- > 0;)
        for (threadIdx.x = threads; threadIdx.x-- > 0;) kernel(*static_cast<const Argument*>(bytes));
    return true;
}

#define ENTRY_POINT(name)                                                                                \
    extern "C" bool launch_##name(unsigned blocks, unsigned threads, const void* bytes, unsigned size) { \
        return emulate(name, blocks, threads, bytes, size);                                              \
    }
