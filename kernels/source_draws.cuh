// The draws of a source of capacity, through the header of each cell of sixteen years.
// cpu_fallback/source_draws.py explains the method.

// The headers of sixteen consecutive draws.
__device__ __forceinline__ Block header_block(const Model& model, i64 source, i64 year, u32 draw_number) {
    const i64 counter = (year >> 4) * model.blocks_per_cell + draw_number / 16;
    return philox4x64(model.stream_key[2 * source], model.stream_key[2 * source + 1], (u64)counter);
}

__device__ __forceinline__ int header_in(const Block& block, u32 draw_number) {
    const u64 word = draw_number & 8 ? (draw_number & 4 ? block.d : block.c) : (draw_number & 4 ? block.b : block.a);
    return (int)(word >> 16 * (draw_number & 3)) & 0xffff;
}

// The draw, or without `exact` a lower bound on it that has only a leading byte.
__device__ __forceinline__ i64 source_draw(const Model& model, i64 source, i64 year, u32 draw_number, int header, bool exact) {
    constexpr double WORD = 4294967296.0, DRAWS = 256.0 * WORD;
    double level = header >> 4, share = 1.0;
    if (exact) level += ((double)(draw(model.stream_key, source, year >> 4, draw_number | CELL) >> 32) + 0.5) / WORD;
    if ((header ^ year) & 15) {
        const double fine = exact ? (double)fine_bits(model, source, year, draw_number) / WORD : 0.0;
        share -= (coarse_byte(model, source, year, draw_number) + fine) / 256.0;
    }
    const double kept = sqrt(sqrt(sqrt(sqrt(1.0 - level / 4096.0)))) * share;
    return exact ? (i64)fmin((1.0 - kept) * DRAWS, DRAWS - 1.0) : (i64)(256.0 - 1e-9 - 256.0 * kept) << 32;
}
