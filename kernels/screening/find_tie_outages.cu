// Marks the steps in which some drawn tie is not in its normal state, for studies in which most steps are short and
// most ties are in. A thread takes a patch, and one draw serves eight of its years.

#include "screening/patch.cuh"

// Names the tie too, if it is the only one and is wholly open.
INLINE void mark_tie_outage(const Patch& patch, i64 tie, int state, int cell_year, int step) {
    const Network& network = patch.model().network;
    const u64 bit = 1ull << step % MARK_BITS;
    const bool is_first = !(atomicOr(&patch.word_of(patch.batch().tie_marks, cell_year), bit) & bit);
    const i64 normal = network.state_start[tie];
    const bool opens = network.state_admittance[normal + state] == 0.0 && network.state_admittance[normal] != 0.0;
    patch.open_tie(cell_year, step) = (u16)(is_first && opens ? tie : NO_SINGLE_TIE);
}

INLINE void mark_tie_outages(const Patch& patch, i64 component, int first_year, int highest_byte) {
    const Model& model = patch.model();
    const ThreadSpan<u64> coarse = patch.scratch.draw_bits();
    const Address base = coarse_address(model, component, patch.cell * CELL_YEARS + first_year, 0);
    const u32 first_draw = draw_number_of(model, patch.first_step);
    draw_run(coarse, base, first_draw, patch.step_count);
    u64 doubtful = 0;
    FOR_ALL (u64 at = 0; at < (u64)patch.step_count; ++at)
        doubtful |= (u64)may_hold_low_byte(coarse[at], highest_byte) << at;
    if (model.steps_per_draw > 1) doubtful = ~0ull;
    FOR (; doubtful && lowest_bit(doubtful) < patch.step_count; doubtful &= doubtful - 1) {
        const int step = patch.first_step + lowest_bit(doubtful);
        const u64 bytes = coarse[draw_number_of(model, step) - first_draw];
        FOR (int year = first_year; year < first_year + 8; ++year) {
            if (coarse_in(bytes, year) > highest_byte || !(patch.wanted_years() >> year & 1)) continue;
            if (const int state = drawn_state(model, component, patch.moment(year, step), coarse_in(bytes, year)))
                mark_tie_outage(patch, component - model.sources.count, state, year, step);
        }
    }
}

THREAD_KERNEL(find_tie_outages) {
    const Patch patch = patch_of(in_launch, thread);
    const Model& model = patch.model();
    FOR (i64 component = model.sources.count; component < model.sources.count + model.network.tie_count; ++component) {
        if (model.outages.chance[component] != DRAWN) continue;
        const int highest_byte = model.outages.last_odd_byte[component];
        FOR (int first_year = 0; first_year < CELL_YEARS; first_year += 8)
            if (patch.wanted_years() >> first_year & 255) mark_tie_outages(patch, component, first_year, highest_byte);
    }
}
