// PTX's arithmetic, where C++ has no operator for it or leaves a case undefined. Every register has 64 bits.
#include <algorithm>
#include <bit>
#include <cmath>
#include <cstdint>
#include <limits>
#include <type_traits>

// CuPy compiles with -ftz=true, which makes a subnormal float zero.
inline float flushed(float value) {
    return std::fabs(value) < std::numeric_limits<float>::min() ? std::copysign(0.0f, value) : value;
}

template <typename T>
T from_bits(uint64_t bits) {
    if constexpr (std::is_same_v<T, double>) return std::bit_cast<double>(bits);
    else if constexpr (std::is_same_v<T, float>) return flushed(std::bit_cast<float>(uint32_t(bits)));
    else return T(bits);
}

template <typename T>
uint64_t to_bits(T value) {
    if constexpr (std::is_same_v<T, double>) return std::bit_cast<uint64_t>(value);
    else if constexpr (std::is_same_v<T, float>) return std::bit_cast<uint32_t>(flushed(value));
    else return uint64_t(value);
}

// The same number in a type that holds the product of two.
template <typename T>
auto wide(T value) {
    if constexpr (sizeof(T) < 8) return std::conditional_t<std::is_signed_v<T>, int64_t, uint64_t>(value);
    else return std::conditional_t<std::is_signed_v<T>, __int128, unsigned __int128>(value);
}

// A card gives some number for an integer divided by zero, and does not stop.
template <typename T>
T quotient(T a, T b) {
    return std::is_integral_v<T> && b == 0 ? T(-1) : a / b;
}

template <typename T>
T least(T a, T b) {
    return b < a || a != a ? b : a;
}

template <typename T>
T greatest(T a, T b) {
    return b > a || a != a ? b : a;
}

template <typename T>
T inverted(T a) {
    if constexpr (std::is_same_v<T, bool>) return !a;
    else return ~a;
}

template <typename T>
T shifted_left(T a, uint32_t by) {
    return by < 8 * sizeof(T) ? uint64_t(a) << by : 0;
}

template <typename T>
T shifted_right(T a, uint32_t by) {
    return by < 8 * sizeof(T) ? a >> by : a < 0 ? -1 : 0;
}

template <typename T>
T reversed(T a) {
    T result = 0;
    for (unsigned bit = 0; bit < 8 * sizeof(T); ++bit) result = result << 1 | (a >> bit & 1);
    return result;
}

template <typename T>
T inserted(T field, T into, uint32_t first_bit, uint32_t bit_count) {
    const T mask = shifted_left(T(shifted_left(T(1), bit_count) - 1), first_bit);
    return (into & ~mask) | (shifted_left(field, first_bit) & mask);
}

template <typename T>
T saturated(double value) {
    using Range = std::numeric_limits<T>;
    return value != value                  ? 0
           : value >= double(Range::max()) ? Range::max()
           : value <= double(Range::min()) ? Range::min()
                                           : T(value);
}
