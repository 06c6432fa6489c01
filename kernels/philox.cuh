// Counter-based random numbers, bit for bit those of cpu_fallback/philox.py.

constexpr u32 FINE = 1u << 30;
constexpr u32 SEVERITY = 2u << 30;
constexpr u32 CELL = 3u << 30;

// Philox2x32-10.
__device__ __forceinline__ u64 draw(Table<u64> keys, i64 stream, i64 year, u32 address) {
    const u64 salt = keys[2 * stream + 1];
    u32 key = (u32)keys[2 * stream], left = address ^ (u32)salt, right = (u32)year ^ (u32)(salt >> 32);
#pragma unroll
    for (int round = 0; round < 10; ++round) {
        const u64 product = (u64)left * 0xD256D193u;
        left = (u32)(product >> 32) ^ key ^ right;
        right = (u32)product;
        key += 0x9E3779B9u;
    }
    return (u64)left << 32 | right;
}

__device__ __forceinline__ i64 fine_bits(const Model& model, i64 component, i64 year, u32 draw_number) {
    return (i64)(draw(model.stream_key, component, year, draw_number | FINE) >> 32);
}

// One draw holds the bytes of eight consecutive years.
__device__ __forceinline__ int coarse_byte(const Model& model, i64 component, i64 year, u32 draw_number) {
    return (int)(draw(model.stream_key, component, year >> 3, draw_number) >> 8 * (year & 7)) & 255;
}

struct Block {
    u64 a, b, c, d;
};

// Philox4x64-10, as numpy.random.Philox has it: the counter is raised before it is used.
__device__ __forceinline__ Block philox4x64(u64 key0, u64 key1, u64 counter) {
    constexpr u64 FIRST = 0xD2E7470EE14C6C93ull, SECOND = 0xCA5A826395121157ull;
    Block block = {counter + 1, 0, 0, 0};
#pragma unroll
    for (int round = 0; round < 10; ++round) {
        block = {__umul64hi(SECOND, block.c) ^ block.b ^ key0, SECOND * block.c,
                 __umul64hi(FIRST, block.a) ^ block.d ^ key1, FIRST * block.a};
        key0 += 0x9E3779B97F4A7C15ull;
        key1 += 0xBB67AE8584CAA73Bull;
    }
    return block;
}
