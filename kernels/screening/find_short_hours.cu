// Marks the steps in which a drawn source may make its area short; a thread takes a patch. If no unit or tie has
// outages with duration, it also settles the hours that help from near by serves, and leaves them unmarked.

#include "screening/drawn_help.cuh"

// Draws a source's headers, and returns the steps in which one of the years may be below its trigger.
INLINE u64 suspect_steps_of(const Patch& patch, i64 source) {
    const Model& model = patch.model();
    const ThreadSpan<u64> words = draw_patch_headers(patch, source);
    const Table<u16> highest =
        model.sources.trigger_header.from(source * words_per_year(model) * MARK_BITS + patch.first_step);
    u64 steps = 0;
    int at = 0;
    const bool has_header_a_step = model.steps_per_draw == 1 && patch.first_draw == (u32)patch.first_step;
    FOR (; has_header_a_step && at + 4 * PACK <= patch.step_count; at += 4 * PACK) {
        // Four headers to a word: a field's top bit survives the subtraction unless its level is above the highest.
        constexpr u64 LEVELS = 0x0FFF0FFF0FFF0FFFull, TOP_BITS = 0x8000800080008000ull;
        const Pack bounds = *(const Pack*)highest.from(at).data, headers = *(const Pack*)&words[at / 4];
        Pack passed = ((((bounds >> 4 & LEVELS) | TOP_BITS) - (headers >> 4 & LEVELS)) & TOP_BITS) >> 15;
        passed |= passed >> 15;
        steps |= any_part(((passed | passed >> 30) & 15) << (4 * counting_pack() + at));
    }
    FOR (; at < patch.step_count; ++at)
        steps |= (u64)(patch.header(source, draw_number_of(model, patch.first_step + at)) <= highest[at]) << at;
    return steps;
}

// The years in which a source's draw may be below its trigger, as bits. It draws their neighbourhoods.
INLINE int suspect_years_of(const Patch& patch, i64 source, int step, u32 draw_number) {
    const Model& model = patch.model();
    const u32 header = patch.header(source, draw_number), lowest = header % CELL_YEARS;
    const i64 trigger = model.sources.highest_trigger[source * model.step_count + step];
    const int highest = (int)((trigger - 1) >> (DRAW_BITS - BOUND_BITS));
    if (min_draw(model, header, 0, true) > highest) return 0;

    // The other years lie above the lowest by their coarse bytes, each a 256th of the headroom.
    const u32 headroom = (u32)model.sources.headroom[header >> 4] + 2;
    const int highest_coarse = 256 - (int)(((1u << BOUND_BITS) - (u32)highest + headroom - 1) / headroom);
    const ThreadSpan<u64> draws = draw_neighbourhood(patch, source, draw_number, lowest);
    if (!(may_hold_low_byte(draws[0], highest_coarse) | may_hold_low_byte(draws[1], highest_coarse)))
        return 1 << lowest;
    const int own_half = lowest & 8, other_half = own_half ^ 8, in_other_half = low_bytes(draws[1], highest_coarse);
    if (in_other_half && model.neighbourhoods.are_plain) draw_neighbourhood(patch, source, draw_number, other_half);
    return 1 << lowest | low_bytes(draws[0], highest_coarse) << own_half | in_other_half << other_half;
}

// Of the `count` areas in `scratch.order()`, keeps those that are short, with their margins in `scratch.short_kw()`.
// Says whether their neighbours serve them.
INLINE bool neighbours_serve(const NeighbourHour& hour, int& count) {
    const ThreadSpan<int> areas = hour.patch.scratch.order();
    const ThreadSpan<i64> margin_kw = hour.patch.scratch.short_kw();
    const int suspect_count = count;
    count = 0;
    FOR (int at = 0; at < suspect_count; ++at) {
        margin_kw[count] = hour.own_margin_kw(areas[count] = areas[at]);
        count += margin_kw[count] < 0;
    }
    FOR (int at = 0; at < count; ++at)
        if (!hour.is_served(areas[at], margin_kw[at], count)) return false;
    return true;
}

// Whether an hour is served at every load level, or is listed for that test. A short hour that is served is counted.
INLINE bool is_served_locally(Patch& patch, int cell_year, int step, int suspect_count) {
    const Model& model = patch.model();
    const NeighbourHour hour = {patch, patch.moment(cell_year, step), (u32)cell_year};
    const i64 time = hour.moment.time;
    // The triggers are the highest of all weather years, and in this one the step may not be searched.
    if (model.weather_count > 1 && (!model.is_evaluated[time] || model.sources.always_short[time])) return true;
    int rivals = 0;
    FOR (int at = 0; at < suspect_count; ++at) {
        patch.scratch.order()[rivals] = patch.scratch.suspects()[at];
        rivals += patch.scratch.suspect_years()[at] >> cell_year & 1;
    }
    if (!model.neighbourhoods.are_plain || !neighbours_serve(hour, rivals))
        return LISTS_HOURS ? list_hour(patch, cell_year, step, rivals)
                           : local_help_serves(patch, cell_year, step, rivals);
    if (rivals) add(patch.batch().short_hours + patch.batch_year(cell_year), 1);
    return true;
}

// The years in which a step needs another look, as bits.
INLINE int unsettled_years(Patch& patch, int step, int wanted_years) {
    const Model& model = patch.model();
    const ThreadSpan<int> suspects = patch.scratch.suspects(), suspect_years = patch.scratch.suspect_years();
    const ThreadSpan<u64> suspect_steps = patch.scratch.suspect_steps();
    const u64 step_bit = 1ull << (step - patch.first_step);
    const u32 draw_number = draw_number_of(model, step);
    int years = 0, count = 0;
    FOR (i64 at = 0, drawn = model.sources.drawn_count; at < drawn; ++at) {
        if (!(suspect_steps[at] & step_bit)) continue;
        const i64 source = model.sources.drawn[at];
        const int area = (int)model.sources.area[source];
        const int own_years = suspect_years_of(patch, source, step, draw_number) & wanted_years;
        if (!count || suspects[count - 1] != area) {
            suspects[count] = area;
            suspect_years[count++] = 0;
        }
        suspect_years[count - 1] |= own_years;
        years |= own_years;
    }
    const bool can_settle = patch.batch().settles_in_patches;
    FOR (int left = years; left; left &= left - 1) {
        const int year = lowest_bit(left);
        if (can_settle ? is_served_locally(patch, year, step, count)
                       : !model.is_evaluated[patch.moment(year, step).time])
            years ^= 1 << year;
    }
    return years;
}

THREAD_KERNEL(find_short_hours) {
    Patch patch = patch_of(in_launch, thread);
    const Model& model = patch.model();
    u64 steps = 0;
    FOR (i64 at = 0; at < model.sources.drawn_count; ++at)
        steps |= patch.scratch.suspect_steps()[at] = suspect_steps_of(patch, model.sources.drawn[at]);
    if (!steps) return;
    if (!LISTS_HOURS) forget_searches(patch);
    const int wanted_years = patch.wanted_years();
    FOR (; steps; steps &= steps - 1) {
        const int step = patch.first_step + lowest_bit(steps);
        mark(patch, patch.batch().marks, unsettled_years(patch, step, wanted_years), step);
    }
}
