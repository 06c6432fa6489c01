// Marks the steps in which a drawn source may make its area short; a thread takes a patch. If no unit or tie has
// outages with duration, it also settles the hours that help from near by serves, and leaves them unmarked.

#include "screening/drawn_help.cuh"
#include "screening/intact_flow.cuh"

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

// The coarse draws of a source's neighbourhood in one half of the cell. Neighbourhoods says what its streams are.
INLINE ThreadSpan<u64> near_draws(const Patch& patch, i64 source, int cell_year) {
    const Table<i64> start = patch.model().neighbourhoods.start.from(source);
    return patch.scratch.near_draws().from(start[0] + start[cell_year / 8]);
}

INLINE ThreadSpan<u64> draw_neighbourhood(const Patch& patch, i64 source, u32 draw_number, int cell_year) {
    const Neighbourhoods& near = patch.model().neighbourhoods;
    const ThreadSpan<u64> draws = near_draws(patch, source, cell_year);
    const i64 first = near.start[source], area = patch.model().sources.area[source];
    const Table<i64> links = patch.model().network.incident_start.from(area);
    const i64 count = near.are_plain ? 2 + 2 * (links[1] - links[0]) : 2;
    const u64 half = (u64)(2 * patch.cell + cell_year / 8);
    FOR (i64 at = 0; at < count; at += PACK) {
        const Pack key = *(const Pack*)near.key.from(first + at).data,
                   salt = *(const Pack*)near.salt.from(first + at).data;
        *(Pack*)&draws[at] = philox2x32(key, salt ^ draw_number, salt >> 32 ^ half);
    }
    return draws;
}

// The years in which a source's draw may be below its trigger, as bits.
INLINE int suspect_years_of(const Patch& patch, i64 source, int step) {
    const Model& model = patch.model();
    const u32 draw_number = draw_number_of(model, step);
    const int header = patch.header(source, draw_number);
    const i64 trigger = model.sources.highest_trigger[source * model.step_count + step];
    const int highest = (int)((trigger - 1) >> (DRAW_BITS - BOUND_BITS));
    if (min_draw(model, header, 0, true) > highest) return 0;

    // The other years lie above the lowest by their coarse bytes, each a 256th of the headroom.
    const u32 headroom = (u32)model.sources.headroom[header >> 4] + 2;
    const int highest_coarse = 256 - (int)(((1u << BOUND_BITS) - (u32)highest + headroom - 1) / headroom);
    const int lowest = header % CELL_YEARS;
    const ThreadSpan<u64> draws = draw_neighbourhood(patch, source, draw_number, lowest);
    int years = 1 << lowest;
    if (may_hold_low_byte(draws[0], highest_coarse) | may_hold_low_byte(draws[1], highest_coarse)) {
        const u64 early = draws[lowest / 8], late = draws[1 - lowest / 8];
        FOR_UNROLLED (int year = 0; year < CELL_YEARS; ++year)
            years |= (coarse_in(year < 8 ? early : late, year) <= highest_coarse) << year;
        if (model.neighbourhoods.are_plain && years & 0xFF00 >> (lowest & 8))
            draw_neighbourhood(patch, source, draw_number, lowest ^ 8);
    }
    return years & patch.wanted_years();
}

// The proof that settles most hours of a plain study, with no exact draw: cpu_fallback/screen_neighbours.py gives it.
// The area must be surely short. `rivals` areas may be short, and may so have a claim on its helpers.
INLINE bool neighbours_serve(const Patch& patch, const Moment& moment, int area, int rivals) {
    const Model& model = patch.model();
    const Network& network = model.network;
    const Neighbourhoods& near = model.neighbourhoods;
    const int year = (int)(moment.year & (CELL_YEARS - 1));
    const i64 source = model.sources.start[area];
    const ThreadSpan<u64> draws = near_draws(patch, source, year);
    const int header = patch.header(source, moment.draw_number), coarse = coarse_in(draws[0], year);
    if (!is_surely_short(model, source, moment, header, coarse)) return false;

    float angle = 1e30f, total_admittance = 0.0f;
    const i64 last = network.incident_start[area + 1];
    int stream = 2;
    FOR (i64 link = network.incident_start[area]; link < last; ++link, stream += 2) {
        const i64 helper = network.incident_area[link], helper_source = near.helper_source[link],
                  tie = network.incident_tie[link];
        i64 margin_kw = undrawn_margin_kw(model, helper, moment, 0);
        if (helper_source >= 0) {
            const int own = patch.header(helper_source, moment.draw_number);
            const int least = min_draw(model, own, coarse_in(draws[stream], year), is_lowest_of_cell(own, year));
            margin_kw +=
                model.tables
                    .guide_value[table_of(model, helper_source, moment.time) * GUIDE_WIDTH + (least >> HEADROOM_BITS)];
        }
        float surplus_kw = min((float)max(margin_kw, (i64)0), model.areas.max_help_kw[helper]);
        if (const i64 claims = rivals * network.max_parallel[helper]; claims > 1)
            surplus_kw /= (float)min(claims, network.incident_start[helper + 1] - network.incident_start[helper]);
        float admittance = near.admittance[link], limit_kw = near.inward_limit_kw[link];
        if (const int state = drawn_state(model, model.sources.count + tie, moment, coarse_in(draws[stream + 1], year))) {
            admittance = (float)network.state_admittance[network.state_start[tie] + state];
            limit_kw = (float)tie_limit_kw(model, tie, state, network.tie_from[tie] == area, moment.time);
        }
        if (admittance > 0.0f) angle = min(angle, min(limit_kw, surplus_kw) / admittance);
        total_admittance += admittance;
    }
    const i64 min_capacity = least_capacity_kw(model, source, moment, header, coarse);
    const float max_deficit = (float)-(undrawn_margin_kw(model, area, moment, 0) + min_capacity);
    return max_deficit * (1.0f + ROUNDING_SHARE) <=
           min(total_admittance * angle, (float)model.areas.net_limit_kw[area]);
}

// Whether an hour is served at every load level, or is listed for that test. A short hour that is served is counted.
INLINE bool is_served_locally(Patch& patch, int cell_year, int step, int suspect_count) {
    const Model& model = patch.model();
    const ThreadSpan<int> suspects = patch.scratch.suspects(), suspect_years = patch.scratch.suspect_years();
    const Moment moment = patch.moment(cell_year, step);
    // The triggers are the highest of all weather years, and in this one the step may not be searched.
    if (model.weather_count > 1 && (!model.is_evaluated[moment.time] || model.sources.always_short[moment.time]))
        return true;
    const ThreadSpan<int> own = patch.scratch.order();
    int rivals = 0;
    FOR (int at = 0; at < suspect_count; ++at) {
        own[rivals] = suspects[at];
        rivals += suspect_years[suspects[at]] >> cell_year & 1;
    }
    bool is_served = model.neighbourhoods.are_plain;
    FOR (int at = 0; at < rivals && is_served; ++at) is_served = neighbours_serve(patch, moment, own[at], rivals);
    if (!is_served)
        return LISTS_HOURS ? list_hour(patch, cell_year, step, rivals)
                           : local_help_serves(patch, cell_year, step, rivals);
    add(patch.batch().short_hours + patch.batch_year(cell_year), 1);
    return true;
}

// The years in which a step needs another look, as bits.
INLINE int unsettled_years(Patch& patch, int step) {
    const Model& model = patch.model();
    const ThreadSpan<int> suspects = patch.scratch.suspects(), suspect_years = patch.scratch.suspect_years();
    const ThreadSpan<u64> suspect_steps = patch.scratch.suspect_steps();
    int years = 0, count = 0;
    FOR (i64 at = 0; at < model.sources.drawn_count; ++at) {
        if (!(suspect_steps[at] >> (step - patch.first_step) & 1)) continue;
        const i64 source = model.sources.drawn[at];
        const int area = (int)model.sources.area[source], own_years = suspect_years_of(patch, source, step);
        if (!count || suspects[count - 1] != area) {
            suspects[count++] = area;
            suspect_years[area] = 0;
        }
        suspect_years[area] |= own_years;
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
    FOR (; steps; steps &= steps - 1) {
        const int step = patch.first_step + lowest_bit(steps);
        mark(patch, patch.batch().marks, unsettled_years(patch, step), step);
    }
}
