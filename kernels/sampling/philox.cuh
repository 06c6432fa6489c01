// Gives any random number from its key and its address alone, so that threads need share no generator. These are Philox
// counter-based generators, bit for bit those of gpu_narp/sampling/philox.py.

#include "launch.cuh"
#include "team/team.cuh"

// The key and the two counter words of one draw.
struct Address {
    u32 key, left, right;
};

INLINE Address address_of(Table<u64> keys, i64 stream, i64 year, u32 address) {
    const u64 salt = keys[2 * stream + 1];
    return {(u32)keys[2 * stream], address ^ (u32)salt, (u32)year ^ (u32)(salt >> 32)};
}

INLINE u64 low_product(u32 word, u32 factor) { return (u64)word * factor; }

// Philox2x32-10, on one word or on a Pack of them. Only the low 32 bits of each count.
template <typename Word>
INLINE auto philox2x32(Word key, Word left, Word right) {
    decltype(low_product(left, 0u)) product = {};
    FOR_UNROLLED (int round = 0; round < PHILOX_ROUNDS; ++round) {
        product = low_product(left, (u32)PHILOX_MULTIPLIER);
        left = (Word)(product >> 32) ^ key ^ right;
        right = (Word)product;
        key += (u32)PHILOX_KEY_STEP;
    }
    return (decltype(product))left << 32 | (product & 0xFFFFFFFF);
}

INLINE u64 draw(Address at) { return philox2x32(at.key, at.left, at.right); }

INLINE u64 draw(Table<u64> keys, i64 stream, i64 year, u32 address) {
    return draw(address_of(keys, stream, year, address));
}

// Many draws. They are listed first and then made in one loop, a Pack at a time.
struct DrawList {
    Span<u64> key, bits;  // before the draws are made, `bits` holds their counters

    INLINE static DrawList of(const Scratch& scratch) { return {scratch.draw_key(), scratch.draw_bits()}; }

    INLINE void put(int at, Address address) const {
        key[at] = address.key;
        bits[at] = (u64)address.left << 32 | address.right;
    }

    INLINE void make(Team team, int count) const {
        team.each((count + PACK - 1) / PACK, [&](int pack) {
            Pack& own = *(Pack*)&bits[pack * PACK];
            own = philox2x32(*(const Pack*)&key[pack * PACK], own >> 32, own);
        });
    }

    INLINE u64 operator[](int at) const { return bits[at]; }
};

// The draws of one stream and year at consecutive addresses. `base` is that of address 0.
INLINE void draw_run(ThreadSpan<u64> bits, Address base, u32 first, int count) {
    FOR (int at = 0; at < count; at += PACK)
        *(Pack*)&bits[at] =
            philox2x32(Pack{} + base.key, (counting_pack() + (first + at)) ^ base.left, Pack{} + base.right);
}

// Philox4x64-10, as numpy.random.Philox has it: the counter is raised before it is used. It fills four words.
template <typename Words>
INLINE void philox4x64(u64 key0, u64 key1, u64 counter, Words words) {
    constexpr u64 FIRST = 0xD2E7470EE14C6C93ull, SECOND = 0xCA5A826395121157ull;
    u64 a = counter + 1, b = 0, c = 0, d = 0;
    FOR_UNROLLED (int round = 0; round < PHILOX_ROUNDS; ++round) {
        const u64 next_a = __umul64hi(SECOND, c) ^ b ^ key0, next_c = __umul64hi(FIRST, a) ^ d ^ key1;
        b = SECOND * c;
        d = FIRST * a;
        a = next_a;
        c = next_c;
        key0 += 0x9E3779B97F4A7C15ull;
        key1 += 0xBB67AE8584CAA73Bull;
    }
    words[0] = a;
    words[1] = b;
    words[2] = c;
    words[3] = d;
}
