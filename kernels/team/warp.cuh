// A team of the 32 lanes of a warp. one_thread.cuh says what each operation means.
//
// An operation that touches memory has a `__syncwarp` at both ends. The first keeps its writes from overtaking the
// reads of a slower lane, and the second shows them to all.

#include "team/one_thread.cuh"

#ifdef ON_GPU
constexpr u32 ALL_LANES = 0xFFFFFFFF;
constexpr int LOADS_IN_FLIGHT = 4;  // of each lane, so that it waits for memory once for all of them

template <typename T>
constexpr bool IS_VOID = false;
template <>
constexpr bool IS_VOID<void> = true;

struct Warp {
    static constexpr int SIZE = WARP_LANES;

    INLINE int lane() const { return threadIdx.x; }

    template <typename Body>
    INLINE auto once(Body body) const {
        typedef decltype(body()) Result;
        __syncwarp(ALL_LANES);
        if constexpr (IS_VOID<Result>) {
            if (lane() == 0) body();
            __syncwarp(ALL_LANES);
        } else {
            const Result result = lane() == 0 ? body() : Result();
            __syncwarp(ALL_LANES);
            return (Result)__shfl_sync(ALL_LANES, +result, 0);
        }
    }

    template <typename Body>
    INLINE void each(int count, Body body) const {
        __syncwarp(ALL_LANES);
        FOR (int at = lane(); at < count; at += SIZE) body(at);
        __syncwarp(ALL_LANES);
    }

    template <typename Body>
    INLINE void elementwise(int count, Body body) const {
        each(count, body);
    }

    template <typename To, typename ValueOf>
    INLINE void transform(To to, int count, ValueOf value_of) const {
        __syncwarp(ALL_LANES);
        int first = 0;
        FOR (; first + LOADS_IN_FLIGHT * SIZE <= count; first += LOADS_IN_FLIGHT * SIZE) {
            decltype(value_of(0)) values[LOADS_IN_FLIGHT];
            FOR_UNROLLED (int turn = 0; turn < LOADS_IN_FLIGHT; ++turn)
                values[turn] = value_of(first + turn * SIZE + lane());
            FOR_UNROLLED (int turn = 0; turn < LOADS_IN_FLIGHT; ++turn) to[first + turn * SIZE + lane()] = values[turn];
        }
        FOR (int at = first + lane(); at < count; at += SIZE) to[at] = value_of(at);
        __syncwarp(ALL_LANES);
    }

    template <typename KeyOf, typename Body>
    INLINE void each_by_key(int count, KeyOf key_of, Body body) const {
        __syncwarp(ALL_LANES);
        FOR (int first = 0; first < count; first += SIZE) {
            const int at = first + lane(), key = at < count ? key_of(at) : 0;
            const int earlier_count = __popc(lanes_with(key) & lanes_below());
            FOR (int turn = 0; any(at < count && turn <= earlier_count); ++turn) {
                if (at < count && turn == earlier_count) body(at, key);
                __syncwarp(ALL_LANES);
            }
        }
    }

    template <typename Body>
    INLINE void each_in_rounds(Table<int> start, int rounds, Body body) const {
        __syncwarp(ALL_LANES);
        FOR (int round = 0; round < rounds; ++round) {
            FOR (int at = start[round] + lane(); at < start[round + 1]; at += SIZE) body(at);
            __syncwarp(ALL_LANES);
        }
    }

    template <Picks PICKS = PREDICTABLE, typename PickAt>
    INLINE int compact(Span<int> list, int count, PickAt pick) const {
        __syncwarp(ALL_LANES);
        int kept = 0;
        FOR (int first = 0; first < count; first += SIZE) {
            const Pick own = first + lane() < count ? pick(first + lane()) : Pick{0, false};
            __syncwarp(ALL_LANES);
            const u32 keepers = __ballot_sync(ALL_LANES, own.is_kept);
            if (own.is_kept) list[kept + __popc(keepers & lanes_below())] = own.item;
            kept += __popc(keepers);
        }
        __syncwarp(ALL_LANES);
        return kept;
    }

    template <typename SizeOf, typename Put>
    INLINE int scan(int count, SizeOf size_of, Put put) const {
        __syncwarp(ALL_LANES);
        int total = 0;
        FOR (int first = 0; first < count; first += SIZE) {
            const int size = first + lane() < count ? size_of(first + lane()) : 0;
            int before = total;
            // A ballot for each bit of the sizes. They are small, and mostly 0 or 1.
            FOR (int bit = 0; any(size >> bit); ++bit) {
                const u32 ones = __ballot_sync(ALL_LANES, size >> bit & 1);
                before += __popc(ones & lanes_below()) << bit;
                total += __popc(ones) << bit;
            }
            if (size) put(first + lane(), before);
        }
        __syncwarp(ALL_LANES);
        return total;
    }

    template <typename T, typename Combine>
    INLINE T reduce(T value, Combine combine) const {
        FOR_UNROLLED (int apart = SIZE / 2; apart > 0; apart /= 2)
            value = combine(value, __shfl_xor_sync(ALL_LANES, value, apart));
        return value;
    }

    INLINE bool any(bool holds) const { return __any_sync(ALL_LANES, holds); }

    template <typename TermOf>
    INLINE double sum(int count, TermOf term_of) const {
        double partial = 0.0;
        each(count, [&](int at) { partial += term_of(at); });
        FOR (int apart = SIZE / 2; apart > 0; apart /= 2)
            if (apart < count) partial += __shfl_xor_sync(ALL_LANES, partial, apart);
        return __shfl_sync(ALL_LANES, partial, 0);
    }

   private:
    INLINE u32 lanes_below() const { return (1u << lane()) - 1; }

    // As `__match_any_sync`, which cards before sm_70 lack. No key may be negative.
    INLINE u32 lanes_with(int key) const {
        u32 lanes = ALL_LANES;
        FOR (; any(key); key >>= 1) lanes &= __ballot_sync(ALL_LANES, key & 1) ^ (key & 1 ? 0 : ALL_LANES);
        return lanes;
    }
};
#endif
