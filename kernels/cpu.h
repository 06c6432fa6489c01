// What the kernels need of CUDA, for the compiled CPU engine. It includes no header, so any C++ compiler will do.
// A launch runs its threads one after another; the cores are shared out by years, outside the library.

#ifdef _WIN32
#define EXPORTED extern "C" __declspec(dllexport)
#else
#define EXPORTED extern "C" __attribute__((visibility("default")))
#endif

#define INLINE inline __attribute__((always_inline))
#define OUTLINED_METHOD __attribute__((noinline, flatten))  // `flatten` takes in the lambdas that a team is given
#define OUTLINED static OUTLINED_METHOD
#define TEAM_SHARED
#define THREAD_KERNEL(name)                                                                                \
    INLINE void name##_body(InLaunch in_launch, i64 thread);                                               \
    EXPORTED __attribute__((flatten)) void name(const Launch* launch) {                                    \
        for (i64 thread = 0; thread < launch->batch.thread_count; ++thread) name##_body({launch}, thread); \
    }                                                                                                      \
    INLINE void name##_body(InLaunch in_launch, i64 thread)
#define TEAM_KERNEL(name)                                                                            \
    INLINE void name##_body(InLaunch in_launch, Team team);                                          \
    EXPORTED __attribute__((flatten)) void name(const Launch* launch) { name##_body({launch}, {}); } \
    INLINE void name##_body(InLaunch in_launch, Team team)
#define FOR for
#define FOR_UNROLLED _Pragma("GCC unroll 16") for
#ifdef __clang__
#define FOR_ALL _Pragma("clang loop vectorize(assume_safety)") for
#else
#define FOR_ALL _Pragma("GCC ivdep") _Pragma("GCC unroll 1") for  // unrolled early, it would not be vectorised
#endif

// As many 64-bit integers as a vector register holds. On a GPU that is one.
// AVX-512 is left alone: it lowers the clock of some processors, and costs more than it gains.
#if defined(__AVX2__)
constexpr int PACK = 4;
#else
constexpr int PACK = 2;
#endif
typedef unsigned long long Pack __attribute__((vector_size(8 * PACK), aligned(8), may_alias));
INLINE unsigned long long part_of(const Pack& pack, int at) { return pack[at]; }

typedef unsigned HalfOfWord __attribute__((may_alias));

INLINE Pack counting_pack() {
    Pack counts = {};
    for (int at = 0; at < PACK; ++at) counts[at] = at;
    return counts;
}

// The whole product of each part's low 32 bits with a factor. Clang finds the instruction for that, and GCC does not.
INLINE Pack low_product(Pack pack, unsigned factor) {
    const Pack factors = Pack{} + factor;
#if defined(__x86_64__) && !defined(__clang__)
    typedef int Halves __attribute__((vector_size(8 * PACK)));
#if defined(__AVX2__)
    return (Pack)__builtin_ia32_pmuludq256((Halves)pack, (Halves)factors);
#else
    return (Pack)__builtin_ia32_pmuludq128((Halves)pack, (Halves)factors);
#endif
#else
    return (pack & 0xFFFFFFFF) * factors;
#endif
}

// Sixteen floats, in as many vector registers as they take. On a GPU a `Floats` is one float.
constexpr int FLOATS = 16;
struct __attribute__((may_alias)) Floats {
    typedef float Register __attribute__((vector_size(8 * PACK), aligned(4), may_alias));
    static constexpr int WIDTH = 2 * PACK, REGISTERS = FLOATS / WIDTH;
    Register part[REGISTERS];

    Floats() = default;
    INLINE Floats(float value) {
        FOR_UNROLLED (int at = 0; at < REGISTERS; ++at) part[at] = value - Register{};
    }
};

#define OF_EACH_REGISTER(expression)                                                        \
    Floats result;                                                                          \
    FOR_UNROLLED (int at = 0; at < Floats::REGISTERS; ++at) result.part[at] = (expression); \
    return result
INLINE Floats operator+(const Floats& a, const Floats& b) { OF_EACH_REGISTER(a.part[at] + b.part[at]); }
INLINE Floats operator-(const Floats& a, const Floats& b) { OF_EACH_REGISTER(a.part[at] - b.part[at]); }
INLINE Floats operator*(const Floats& a, const Floats& b) { OF_EACH_REGISTER(a.part[at] * b.part[at]); }
INLINE Floats operator/(const Floats& a, const Floats& b) { OF_EACH_REGISTER(a.part[at] / b.part[at]); }
INLINE Floats min(const Floats& a, const Floats& b) {
    OF_EACH_REGISTER(b.part[at] < a.part[at] ? b.part[at] : a.part[at]);
}
INLINE Floats max(const Floats& a, const Floats& b) {
    OF_EACH_REGISTER(b.part[at] > a.part[at] ? b.part[at] : a.part[at]);
}
// `value`, but zero where `a` equals `b`.
INLINE Floats unless_equal(const Floats& a, const Floats& b, const Floats& value) {
    OF_EACH_REGISTER(a.part[at] == b.part[at] ? Floats::Register{} : value.part[at]);
}
INLINE Floats as_floats(const int* whole) {
    typedef int Wholes __attribute__((vector_size(8 * PACK), aligned(4), may_alias));
    OF_EACH_REGISTER(__builtin_convertvector(((const Wholes*)whole)[at], Floats::Register));
}
INLINE float& part_of(Floats& floats, int at) { return ((float*)floats.part)[at]; }

template <typename T>
INLINE T __ldg(const T* address) {
    return *address;
}

template <typename T>
INLINE T atomicAdd(T* address, T amount) {
    return (*address += amount) - amount;
}

INLINE unsigned long long atomicOr(unsigned long long* address, unsigned long long bits) {
    const unsigned long long before = *address;
    *address |= bits;
    return before;
}

INLINE void atomicAnd(unsigned long long* address, unsigned long long bits) { *address &= bits; }
INLINE unsigned atomicInc(unsigned* address, unsigned) { return (*address)++; }
INLINE int __ffsll(long long bits) { return __builtin_ffsll(bits); }
INLINE int __popcll(unsigned long long bits) { return __builtin_popcountll(bits); }
INLINE int __popc(unsigned bits) { return __builtin_popcount(bits); }
INLINE long long __double_as_longlong(double value) { return __builtin_bit_cast(long long, value); }
INLINE int __float_as_int(float value) { return __builtin_bit_cast(int, value); }
INLINE float __int_as_float(int bits) { return __builtin_bit_cast(float, bits); }
INLINE unsigned long long __umul64hi(unsigned long long a, unsigned long long b) {
    return (unsigned __int128)a * b >> 64;
}
#define fabs __builtin_fabs
#define fabsf __builtin_fabsf
#define rint __builtin_rint
#define sqrt __builtin_sqrt

// The widest vectors that this processor and its operating system run: 0 for the baseline, and 1 for AVX2.
EXPORTED int vector_level() {
#ifdef __x86_64__
    struct Leaf {
        unsigned a, b, c, d;
    };
    const auto cpuid = [](unsigned number) {
        Leaf leaf;
        __asm__("cpuid" : "=a"(leaf.a), "=b"(leaf.b), "=c"(leaf.c), "=d"(leaf.d) : "a"(number), "c"(0));
        return leaf;
    };
    const auto has = [](unsigned bits, unsigned wanted) { return (bits & wanted) == wanted; };
    constexpr unsigned POPCNT_OSXSAVE_AVX = 0x18800000, BMI_AVX2_BMI2 = 0x128, SAVES_YMM = 0x6;
    if (cpuid(0).a < 7 || !has(cpuid(1).c, POPCNT_OSXSAVE_AVX) || !has(cpuid(7).b, BMI_AVX2_BMI2)) return 0;
    unsigned saved, upper;
    __asm__ volatile("xgetbv" : "=a"(saved), "=d"(upper) : "c"(0));
    return has(saved, SAVES_YMM);
#else
    return 0;
#endif
}
