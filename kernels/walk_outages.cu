// Outages with duration: a thread follows one walker through one year, and adds what it loses to its channel.

enum Spell { FIRST_FAILURE, FAILURE, REPAIR };

// -ln((bits + 1/2) / 2^32) times 2^32, in integers so that every machine agrees.
__device__ __forceinline__ i64 exponential(const Model& model, u32 bits) {
    const i64 odd = 2 * (i64)bits + 1;
    const int shift = __clzll(odd) - 31;
    const i64 mantissa = (odd << shift) - (1ll << 32), point = mantissa >> 20, upper = model.log_table[point];
    return shift * model.log_table[0] + upper - ((upper - model.log_table[point + 1]) * (mantissa & 0xfffff) >> 20);
}

// Steps until the hazard met after `time` passes an exponential draw.
__device__ __forceinline__ i64 spell_length(const Model& model, i64 hazard, i64 time, u32 bits) {
    if (hazard == 0) return model.step_count;
    const i64 wanted = exponential(model, bits);
    if (hazard > 0) return wanted / hazard + 1;
    const i64 row = (-1 - hazard) * (model.time_count + 1), start = row + time;
    return first_above(model.cumulative_hazard, start, row + model.time_count, model.cumulative_hazard[start] + wanted) - start;
}

__device__ __forceinline__ i64 severity(const Model& model, i64 walker, i64 year, u32 cycle) {
    const i64 table = model.walker_severity[walker];
    i64 entry = model.table_guide[table * GUIDE_WIDTH];
    const i64 last = model.table_guide[(table + 1) * GUIDE_WIDTH - 1];
    if (entry != last) {
        const i64 bits = (i64)(draw(model.walker_key, walker, year, cycle | SEVERITY) >> (64 - DRAW_BITS));
        entry = first_above(model.table_key, entry, last, table << DRAW_BITS | bits);
    }
    return model.table_value[entry];
}

extern "C" __global__ void __launch_bounds__(BLOCK) walk_outages(
    const Model* __restrict__ model_pointer, i64 first_year, i64 year_count, const i64* __restrict__ time_offset,
    i64* amount_out) {
    const Model& model = *model_pointer;
    const i64 walker = thread_number() / year_count, batch_year = thread_number() % year_count;
    if (walker >= model.walker_count) return;
    const i64 year = first_year + batch_year, offset = time_offset[batch_year], steps = model.step_count;
    const i64 threshold = model.walker_starts_out[(walker * model.time_count + offset) / steps];
    const bool starts_out = (i64)(draw(model.walker_key, walker, year, FINE) >> 32) < threshold;
    i64* channel = amount_out + model.walker_channel[walker] * steps * year_count + batch_year;
    const i64 base = walker * model.time_count + offset, pieces_end = model.rating_start[walker + 1];

    i64 step = 0, piece = model.rating_start[walker];
    for (u32 cycle = 0; step < steps; ++cycle) {
        const u64 bits = draw(model.walker_key, walker, year, cycle);
        const i64 hazard = model.walker_hazard[3 * walker + (cycle ? FAILURE : FIRST_FAILURE)];
        if (cycle || !starts_out) step += spell_length(model, hazard, model.walker_ages[walker] ? 0 : offset + step, (u32)(bits >> 32));
        if (step >= steps) break;
        const i64 end = step + spell_length(model, model.walker_hazard[3 * walker + REPAIR], offset + step, (u32)bits);
        const i64 lost_ppm = severity(model, walker, year, cycle);
        piece = first_above(model.rating_key, piece, pieces_end, base + step) - 1;
        for (; step < end && step < steps; ++step) {
            if (piece + 1 < pieces_end && model.rating_key[piece + 1] <= base + step) ++piece;
            add(channel + step * year_count, model.rating_kw[piece] * lost_ppm / MILLION);
        }
    }
}
