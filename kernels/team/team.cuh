// A team is the threads that follow one trajectory together: a warp on a GPU, and one thread on the CPU.
//
// A function that takes a `Team` is called by all its lanes together. They take the same branches, and write to memory
// only inside the team's operations. Any other function runs on one lane, inside such an operation. A lambda that adds
// to a local variable adds to that of its own lane, so a reduction must follow.

#include "team/warp.cuh"

// The best value that a lane has met, and where.
struct Best {
    double value;
    int at;
};

// The operations that are made of the others.
template <typename Lanes>
struct TeamOf : Lanes {
    template <typename T>
    INLINE void set(T& variable, T value) const {
        this->once([&] { variable = value; });
    }

    template <typename To, typename T>
    INLINE void fill(To to, i64 count, T value) const {
        this->transform(to, (int)count, [&](int) { return value; });
    }

    template <typename To, typename From>
    INLINE void copy(To to, From from, i64 count) const {
        this->transform(to, (int)count, [&](int at) { return from[at]; });
    }

    // As `each`, but if `is_serial` all turns run in order on one lane.
    template <typename Body>
    INLINE void each_unless_serial(bool is_serial, int count, Body body) const {
        const int lanes = is_serial ? 1 : Lanes::SIZE;
        this->each(lanes, [&](int lane) {
            FOR (int at = lane; at < count; at += lanes) body(at);
        });
    }

    // Lists the numbers from `first` until before `last` that pass a test, and returns how many do.
    template <Picks PICKS = PREDICTABLE, typename Test>
    INLINE int list_where(Span<int> list, int first, int last, Test passes) const {
        return this->template compact<PICKS>(list, last - first,
                                             [&](int at) { return Pick{first + at, passes(first + at)}; });
    }

    // Whether any number from `first` until before `last` passes a test. All are tested.
    template <typename Test>
    INLINE bool any_of(int first, int last, Test passes) const {
        int passed = 0;
        this->each(last - first, [&](int at) { passed |= passes(first + at); });
        return this->any(passed);
    }

    template <typename Test>
    INLINE int count_of(int first, int last, Test passes) const {
        int passed = 0;
        this->each(last - first, [&](int at) { passed += passes(first + at); });
        return total(passed);
    }

    // Of integers.
    template <typename T>
    INLINE T total(T value) const {
        return this->reduce(value, [](T one, T other) { return one + other; });
    }

    // Doubles must not be negative, here or in `greatest`.
    template <typename T>
    INLINE T least(T value) const {
        return this->reduce(value, [](T one, T other) { return is_below(other, one) ? other : one; });
    }

    template <typename T>
    INLINE T greatest(T value) const {
        return this->reduce(value, [](T one, T other) { return is_below(one, other) ? other : one; });
    }

    // Of equal values the first wins, as it does in a loop.
    INLINE Best greatest(Best own) const {
        const double top = greatest(own.value);
        return {top, least(is_below(own.value, top) ? 0x7FFFFFFF : own.at)};
    }

    INLINE Best least(Best own) const {
        const double bottom = least(own.value);
        return {bottom, least(is_below(bottom, own.value) ? 0x7FFFFFFF : own.at)};
    }

    // The bits that are set on any lane.
    template <typename T>
    INLINE T united(T bits) const {
        return this->reduce(bits, [](T one, T other) { return one | other; });
    }

   private:
    INLINE static bool is_below(i64 one, i64 other) { return one < other; }
    INLINE static bool is_below(int one, int other) { return one < other; }

    INLINE static bool is_below(double one, double other) { return exceeds(other, one); }
};

typedef TeamOf<OneThread> Alone;
#ifdef ON_GPU
typedef TeamOf<Warp> Team;
#else
typedef Alone Team;
#endif
