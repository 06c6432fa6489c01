// A team of one thread, for which each operation is a plain loop. It also states what the operations mean.

#include "basics.cuh"

// An item for `compact`.
struct Pick {
    int item;
    bool is_kept;
};

// Whether a processor could predict which items `compact` keeps. If not, it does without branches.
enum Picks { PREDICTABLE, UNPREDICTABLE };

struct OneThread {
    static constexpr int SIZE = 1;

    INLINE int lane() const { return 0; }

    // Runs `body` on the first lane, and gives all lanes its result.
    template <typename Body>
    INLINE auto once(Body body) const {
        return body();
    }

    // Calls `body` with each number below `count`. Its turns may share nothing but integer atomics.
    template <typename Body>
    INLINE void each(int count, Body body) const {
        FOR (int at = 0; at < count; ++at) body(at);
    }

    // The same for turns that share nothing at all, so that a CPU may run them in vectors.
    template <typename Body>
    INLINE void elementwise(int count, Body body) const {
        FOR_ALL (int at = 0; at < count; ++at) body(at);
    }

    // Sets each element. `value_of` writes nothing, and of `to` it reads only its own element.
    template <typename To, typename ValueOf>
    INLINE void transform(To to, int count, ValueOf value_of) const {
        FOR_ALL (int at = 0; at < count; ++at) to[at] = value_of(at);
    }

    // Calls `body` with each number and its key. Turns with the same key run in order, so they may add to one double.
    template <typename KeyOf, typename Body>
    INLINE void each_by_key(int count, KeyOf key_of, Body body) const {
        FOR (int at = 0; at < count; ++at) body(at, key_of(at));
    }

    // Turns that come in rounds, of which each begins at its `start` and may use what the earlier ones wrote.
    template <typename Body>
    INLINE void each_in_rounds(Table<int> start, int rounds, Body body) const {
        each(start[rounds], body);
    }

    // Lists in order the items that `pick` keeps, and returns their number. `pick` may read its own place in the list,
    // which must have room for `count`.
    template <Picks PICKS = PREDICTABLE, typename PickAt>
    INLINE int compact(Span<int> list, int count, PickAt pick) const {
        int kept = 0;
        FOR (int at = 0; at < count; ++at) {
            const Pick own = pick(at);
            if (PICKS == UNPREDICTABLE || own.is_kept) list[kept] = own.item;
            kept += own.is_kept;
        }
        return kept;
    }

    // An exclusive prefix sum. Calls `put` with each number whose size is not 0, and the sum of the sizes before it.
    // Returns the sum of all.
    template <typename SizeOf, typename Put>
    INLINE int scan(int count, SizeOf size_of, Put put) const {
        int total = 0;
        FOR (int at = 0; at < count; ++at) {
            const int size = size_of(at);
            if (size) put(at, total);
            total += size;
        }
        return total;
    }

    // Combines one value from each lane. The order must make no difference.
    template <typename T, typename Combine>
    INLINE T reduce(T value, Combine) const {
        return value;
    }

    INLINE bool any(bool holds) const { return holds; }

    // Adds doubles in the order in which a warp does, so that both round alike.
    template <typename TermOf>
    INLINE double sum(int count, TermOf term_of) const {
        double partial[WARP_LANES] = {};
        FOR (int first = 0; first < count; first += WARP_LANES)
            elementwise(min(count - first, WARP_LANES), [&](int lane) { partial[lane] += term_of(first + lane); });
        FOR_UNROLLED (int apart = WARP_LANES / 2; apart > 0; apart /= 2)
            if (apart < count) elementwise(apart, [&](int lane) { partial[lane] += partial[lane + apart]; });
        return partial[0];
    }
};
