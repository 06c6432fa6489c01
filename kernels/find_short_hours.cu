// Marks the steps in which a drawn source may make its area short; a thread takes a patch. If no unit or tie has
// outages with duration, it also settles the hours that help from near by serves, and leaves them unmarked.

// Draws a source's headers, and returns the steps in which one of the years may be below its trigger.
INLINE u64 suspect_steps_of(const Patch& patch, i64 source) {
    const Model& model = patch.model;
    const Span<u64> words = draw_patch_headers(patch, source);
    const Table<u16> highest = model.sources.trigger_header.from(source * model.step_count + patch.first_step);
    u64 steps = 0;
    int at = 0;
    FOR (; model.steps_per_draw == 1 && at + 4 <= patch.step_count; at += 4) {
        // Four headers at once: a field's top bit survives the subtraction unless its level is above the highest.
        constexpr u64 LEVELS = 0x0FFF0FFF0FFF0FFFull, TOP_BITS = 0x8000800080008000ull, GATHER = 0x0000200040008001ull;
        const u64 bounds =
            highest[at] | (u64)highest[at + 1] << 16 | (u64)highest[at + 2] << 32 | (u64)highest[at + 3] << 48;
        const u64 passed = (((bounds >> 4 & LEVELS) | TOP_BITS) - (words[at / 4] >> 4 & LEVELS)) & TOP_BITS;
        steps |= (passed * GATHER >> 60) << at;
    }
    FOR (; at < patch.step_count; ++at)
        steps |= (u64)(patch.header(source, draw_number_of(model, patch.first_step + at)) <= highest[at]) << at;
    return steps;
}

// The years in which a source's draw may be below its trigger, as bits.
INLINE int suspect_years_of(const Patch& patch, i64 source, int step) {
    const Model& model = patch.model;
    const u32 draw_number = draw_number_of(model, step);
    const int header = patch.header(source, draw_number);
    const u64 early = draw(coarse_address(model, source, patch.cell * CELL_YEARS, draw_number));
    const u64 late = draw(coarse_address(model, source, patch.cell * CELL_YEARS + 8, draw_number));
    i64 trigger = 0;
    FOR (i64 time = step; time < model.time_count; time += model.step_count)
        trigger = greater(trigger, model.sources.trigger[source * model.time_count + time]);
    const int highest = (int)((trigger - 1) >> (DRAW_BITS - BOUND_BITS));
    if (least_draw(model, header, 0, true) > highest) return 0;

    // The other years lie above the lowest by their coarse bytes, each a 256th of the headroom.
    const u32 headroom = (u32)model.sources.headroom[header >> 4] + 2;
    const int highest_coarse = 256 - (int)(((1u << BOUND_BITS) - (u32)highest + headroom - 1) / headroom);
    int years = 1 << (header & (CELL_YEARS - 1));
    FOR_UNROLLED (int year = 0; year < 8; ++year)
        years |= (coarse_in(early, year) <= highest_coarse) << year | (coarse_in(late, year) <= highest_coarse)
                                                                          << (year + 8);
    return years & patch.wanted_years();
}

// One hour of the patch, in which areas and ties are drawn when they are first asked for.
struct DrawnGrid {
    const Patch& patch;
    Moment moment;
    i64 level;

    // Exact for a suspect. Any other area is not short, and gets a lower bound.
    INLINE i64 margin_kw(int area, bool is_suspect) const {
        const Model& model = patch.model;
        i64 total = undrawn_margin_kw(model, area, moment, level);
        FOR (i64 source = model.sources.start[area]; source < model.sources.start[area + 1]; ++source) {
            const int header = patch.header(source, moment.draw_number);
            const int coarse =
                is_suspect && is_lowest_of_cell(header, moment.year) ? 0 : coarse_byte(model, source, moment);
            total += drawn_capacity(model, source, moment, header, coarse, is_suspect);
        }
        return is_suspect ? total : greater(total, (i64)0);
    }

    INLINE double margin(int area, bool is_suspect = false) const { return (double)margin_kw(area, is_suspect) * 1e-3; }

    INLINE int state(i64 tie) const {
        const Span<int> known = patch.scratch.tie_state().from(2 * tie);
        if (known[0] != patch.search) {
            const i64 component = patch.model.sources.count + tie;
            known[0] = patch.search;
            known[1] = drawn_state(patch.model, component, moment, coarse_byte(patch.model, component, moment));
        }
        return known[1];
    }

    INLINE double admittance(i64 tie) const {
        const Network& network = patch.model.network;
        return network.state_admittance[network.state_start[tie] + state(tie)];
    }

    INLINE double limit(i64 tie, int direction) const {
        return tie_limit_kw(patch.model, tie, state(tie), direction, moment.time) * 1e-3;
    }
};

// The proof that settles most hours, and needs no exact draw: cpu_fallback/screen_neighbours.py gives it. The area must
// be surely short. `rivals` is the number of areas that may be short, and may so have a claim on its helpers.
INLINE bool neighbours_serve(const DrawnGrid& grid, int area, int rivals) {
    const Model& model = grid.patch.model;
    const Network& network = model.network;
    const Moment& moment = grid.moment;
    const i64 source = model.sources.start[area];
    if (model.sources.start[area + 1] != source + 1 || model.sources.profile[source] >= 0 ||
        model.areas.load_variation[area] != 0.0)
        return false;
    const int header = grid.patch.header(source, moment.draw_number);
    const bool is_lowest = is_lowest_of_cell(header, moment.year);
    const int coarse = is_lowest ? 0 : coarse_byte(model, source, moment);
    constexpr int UNKNOWN_BITS = DRAW_BITS - BOUND_BITS;
    if ((i64)(most_draw(model, header, coarse, is_lowest) + 1) << UNKNOWN_BITS >
        model.sources.trigger[source * model.time_count + moment.time])
        return false;

    float angle = 1e30f, total_admittance = 0.0f;
    FOR (i64 link = network.incident_start[area]; link < network.incident_start[area + 1]; ++link) {
        const i64 tie = network.incident_tie[link], helper = network.incident_area[link],
                  component = model.sources.count + tie;
        const int tie_byte = coarse_byte(model, component, moment);
        const float surplus_kw = lesser((float)grid.margin_kw((int)helper, false), model.areas.most_help_kw[helper]);
        const i64 claims = lesser(rivals * network.most_parallel[helper],
                                  network.incident_start[helper + 1] - network.incident_start[helper]);
        const int state = drawn_state(model, component, moment, tie_byte);
        const float admittance = (float)network.state_admittance[network.state_start[tie] + state];
        const float offer = lesser((float)tie_limit_kw(model, tie, state, network.tie_from[tie] == area, moment.time),
                                   surplus_kw / (float)claims);
        if (admittance > 0.0f) angle = lesser(angle, offer / admittance);
        total_admittance += admittance;
    }
    const i64 least_capacity = table_value(model.tables, table_of(model, source, moment.time),
                                           (i64)least_draw(model, header, coarse, is_lowest) << UNKNOWN_BITS);
    const float most_deficit = (float)-(undrawn_margin_kw(model, area, moment, 0) + least_capacity);
    return most_deficit * (1.0f + ROUNDING_SHARE) <=
           lesser(total_admittance * angle, (float)model.areas.net_limit_kw[area]);
}

// Whether an hour is served at every load level. If so, and it is short, it is counted.
INLINE bool is_served_locally(Patch& patch, int cell_year, int step, int suspect_count) {
    const Span<int> suspects = patch.scratch.suspects(), suspect_years = patch.scratch.suspect_years();
    DrawnGrid grid = {patch, patch.moment(cell_year, step), 0};
    // The triggers are the highest of all weather years, and in this one the step may not be searched.
    if (!patch.model.is_evaluated[grid.moment.time] || patch.model.sources.always_short[grid.moment.time]) return true;
    const Span<int> own = patch.scratch.order();
    int rivals = 0;
    FOR (int at = 0; at < suspect_count; ++at) {
        own[rivals] = suspects[at];
        rivals += suspect_years[suspects[at]] >> cell_year & 1;
    }
    bool is_served = true;
    FOR (int at = 0; at < rivals && is_served; ++at) is_served = neighbours_serve(grid, own[at], rivals);
    FOR (; grid.level < patch.model.level_count && !is_served; ++grid.level) {
        LocalHelp help = LocalHelp::of(patch.model, patch.scratch, ++patch.search);
        FOR (int at = 0; at < rivals; ++at) {
            const double margin = grid.margin(own[at], true);
            if (margin < 0.0) help.reach(own[at], margin);
        }
        if (!help.count) break;  // less load cannot make an hour short
        if (!help.balances(grid) || !help.keeps_limits(grid)) return false;
    }
    if (is_served || grid.level > 0) add(patch.batch.short_hours + patch.batch_year(cell_year), 1);
    return true;
}

// The years in which a step needs another look, as bits.
INLINE int unsettled_years(Patch& patch, int step) {
    const Model& model = patch.model;
    const Span<int> suspects = patch.scratch.suspects(), suspect_years = patch.scratch.suspect_years();
    const Span<u64> suspect_steps = patch.scratch.suspect_steps();
    int years = 0, count = 0;
    FOR (i64 at = 0; at < model.sources.drawn_count; ++at) {
        if (!(suspect_steps[at] >> (step - patch.first_step) & 1)) continue;
        const i64 source = model.sources.drawn[at];
        const int area = (int)model.sources.area[source], own_years = suspect_years_of(patch, source, step);
        if (!count || suspects[count - 1] != area) suspect_years[suspects[count++] = area] = 0;
        suspect_years[area] |= own_years;
        years |= own_years;
    }
    const bool can_settle = model.first_screen == NEIGHBOURS && !model.stores.some_are_topped_up &&
                            !model.walkers.unit_count && !model.walkers.tie_count;
    FOR (int left = years; left; left &= left - 1) {
        const int year = lowest_bit(left);
        if (can_settle ? is_served_locally(patch, year, step, count)
                       : !model.is_evaluated[patch.moment(year, step).time])
            years ^= 1 << year;
    }
    return years;
}

KERNEL(find_short_hours) {
    Patch patch = patch_of(launch, thread);
    const Model& model = launch.model;
    u64 steps = 0;
    FOR (i64 at = 0; at < model.sources.drawn_count; ++at)
        steps |= patch.scratch.suspect_steps()[at] = suspect_steps_of(patch, model.sources.drawn[at]);
    if (!steps) return;
    fill(patch.scratch.seen(), model.areas.count, 0);
    fill(patch.scratch.tie_state(), 2 * model.network.tie_count, 0);
    FOR (; steps; steps &= steps - 1) {
        const int step = patch.first_step + lowest_bit(steps);
        mark(patch, launch.batch.marks, unsettled_years(patch, step), step);
    }
}
