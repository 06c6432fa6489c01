// Counter-based random numbers, bit for bit those of cpu_fallback/philox.py.

constexpr u32 FINE = 1u << 30;
constexpr u32 SEVERITY = 2u << 30;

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

// The coarse bytes of 32 consecutive draws.
struct CoarseBlock {
    u64 a, b, c, d;
    __device__ __forceinline__ int byte(u32 draw_number) const {
        const u64 word = draw_number & 16 ? (draw_number & 8 ? d : c) : (draw_number & 8 ? b : a);
        return (int)(word >> 8 * (draw_number & 7)) & 255;
    }
};

// Philox4x64-10, as numpy.random.Philox has it: the counter is raised before it is used.
__device__ __forceinline__ CoarseBlock coarse_block(const Model& model, i64 source, i64 year, u32 draw_number) {
    constexpr u64 FIRST = 0xD2E7470EE14C6C93ull, SECOND = 0xCA5A826395121157ull;
    u64 key0 = model.stream_key[2 * source], key1 = model.stream_key[2 * source + 1];
    CoarseBlock block = {(u64)(year * model.blocks_per_year + draw_number / 32 + 1), 0, 0, 0};
#pragma unroll
    for (int round = 0; round < 10; ++round) {
        block = {__umul64hi(SECOND, block.c) ^ block.b ^ key0, SECOND * block.c,
                 __umul64hi(FIRST, block.a) ^ block.d ^ key1, FIRST * block.a};
        key0 += 0x9E3779B97F4A7C15ull;
        key1 += 0xBB67AE8584CAA73Bull;
    }
    return block;
}
