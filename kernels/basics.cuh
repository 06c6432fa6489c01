// Types and small tools. NVRTC has no standard headers, hence the typedefs.
// The constants are generated from gpu_narp/model.

#include "generated/constants.cuh"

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

// An array that is written.
template <typename T, int STRIDE = 1>
struct Span {
    T* data;
    INLINE T& operator[](i64 index) const { return data[index * STRIDE]; }
    INLINE Span from(i64 index) const { return {data + index * STRIDE}; }
};

// A piece of some words, counted through all of them from the lowest bits of the first.
template <typename Piece, int STRIDE>
INLINE int piece_of(Span<u64, STRIDE> words, u32 index) {
#ifndef ON_GPU
    typedef Piece __attribute__((may_alias)) Aliased;
    return ((const Aliased*)words.data)[index];
#else
    constexpr u32 PER_WORD = 8 / sizeof(Piece);
    return (Piece)(words[index / PER_WORD] >> 8 * sizeof(Piece) * (index % PER_WORD));
#endif
}

// One that a single thread owns. Those of a warp's threads are interleaved, so that their accesses coalesce.
template <typename T>
using ThreadSpan = Span<T, LANES>;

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

// `value > bound`, for a bound that is not negative. The bits of such doubles order as they do, and most cards compare
// integers ten times as fast.
INLINE bool exceeds(double value, double bound) {
#ifdef ON_GPU
    return __double_as_longlong(value) > __double_as_longlong(bound);
#else
    return value > bound;
#endif
}

// The same for `min`, of two doubles that are not negative.
INLINE double lesser(double one, double other) { return exceeds(one, other) ? other : one; }

template <typename T>
INLINE void exchange(T& one, T& other) {
    const T kept = one;
    one = other;
    other = kept;
}

// Adds to a total that other threads add to as well, and returns what it was. Integers make the order irrelevant.
INLINE i64 add(i64* total, i64 amount) { return (i64)atomicAdd((u64*)total, (u64)amount); }

// The first values of a table.
INLINE Pack pack_at(Table<i64> table) {
#ifdef ON_GPU
    return table[0];
#else
    return *(const Pack*)table.data;
#endif
}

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
