// Tries local help in an hour whose states are all drawn, and draws only those that the help reaches.

#include "screening/local_help.cuh"
#include "screening/neighbours.cuh"

// Few hours of a patch need this, so a lane would do it while the others of its warp wait. A GPU therefore lists those
// hours, and `help_listed_hours` has a thread for each.
constexpr bool LISTS_HOURS = LANES > 1;

// One hour of the patch, in which areas and ties are drawn when they are first asked for.
struct DrawnGrid {
    const Patch& patch;
    Moment moment;
    i64 level;

    // The patch of a listed hour holds no headers.
    INLINE int header_of(i64 source) const {
        if (!LISTS_HOURS) return patch.header(source, moment.draw_number);
        u64 words[4];
        draw_headers(patch.model(), source, patch.cell, moment.draw_number / HEADERS_PER_BLOCK, words);
        return header_in(words, moment.draw_number % HEADERS_PER_BLOCK);
    }

    // Exact for a suspect. Any other area is not short, and gets a lower bound.
    INLINE i64 margin_kw(int area, bool is_suspect) const {
        const Model& model = patch.model();
        i64 total = undrawn_margin_kw(model, area, moment, level);
        FOR (i64 source = model.sources.start[area]; source < model.sources.start[area + 1]; ++source) {
            const int header = header_of(source);
            const int coarse =
                is_suspect && is_lowest_of_cell(header, moment.year) ? 0 : coarse_byte(model, source, moment);
            total += drawn_capacity(model, source, moment, header, coarse, is_suspect);
        }
        if (model.areas.keeps_reserve) total = max(total, -load_kw(model, area, moment, level));
        return is_suspect ? total : max(total, (i64)0);
    }

    INLINE double margin(int area, bool is_suspect = false) const { return (double)margin_kw(area, is_suspect) * 1e-3; }

    // Must come before any of its ties is asked about.
    INLINE void draw_ties_of(int area) const {
        const Model& model = patch.model();
        const Network& network = model.network;
        const ThreadSpan<int> drawn_in = patch.scratch.ties_drawn_in();
        if (drawn_in[area] == patch.search) return;
        FOR (i64 link = network.incident_start[area]; link < network.incident_start[area + 1]; ++link) {
            if (drawn_in[network.incident_area[link]] == patch.search) continue;
            const i64 tie = network.incident_tie[link], component = model.sources.count + tie;
            const int state = drawn_state(model, component, moment, coarse_byte(model, component, moment));
            patch.scratch.tie_state()[tie] = (int)network.state_start[tie] + state;
        }
        drawn_in[area] = patch.search;
    }

    INLINE double admittance(i64 tie) const {
        return patch.model().network.state_admittance[patch.scratch.tie_state()[tie]];
    }

    INLINE double limit(i64 tie, int direction) const {
        const int state = patch.scratch.tie_state()[tie] - (int)patch.model().network.state_start[tie];
        return tie_limit_kw(patch.model(), tie, state, direction, moment.time) * 1e-3;
    }
};

// Forgets what earlier searches have left in the scratch.
INLINE void forget_searches(const Patch& patch) {
    Alone().fill(patch.scratch.seen(), patch.model().areas.count, 0);
    Alone().fill(patch.scratch.ties_drawn_in(), patch.model().areas.count, 0);
}

// Tries local help at one load level after another. Returns how many are short, or -1 if one is not served.
OUTLINED int levels_served_by_local_help(Patch& patch, Moment moment, int rivals) {
    const ThreadSpan<int> suspects = patch.scratch.order();
    FOR (DrawnGrid grid = {patch, moment, 0};; ++grid.level) {
        auto help = LocalHelp<LANES>::of(patch.scratch, ++patch.search);
        FOR (int at = 0; at < rivals && grid.level < patch.model().level_count; ++at) {
            const double margin = grid.margin(suspects[at], true);
            if (margin < 0.0) help.reach(suspects[at], margin);
        }
        if (!help.count) return (int)grid.level;  // less load cannot make an hour short
        if (!help.balances(grid) || !help.keeps_limits(grid)) return -1;
    }
}

// Whether local help serves an hour at every load level. If so, and it is short, it is counted. `scratch.order()` lists
// the `rivals` areas that may be short.
INLINE bool local_help_serves(Patch& patch, int cell_year, int step, int rivals) {
    const int short_levels = levels_served_by_local_help(patch, patch.moment(cell_year, step), rivals);
    if (short_levels > 0) add(patch.batch().short_hours + patch.batch_year(cell_year), 1);
    return short_levels >= 0;
}

// Leaves that to `help_listed_hours`, and says whether the list had room.
INLINE bool list_hour(const Patch& patch, int cell_year, int step, int rivals) {
    const Batch& batch = patch.batch();
    if (rivals > LISTED_WIDTH - LISTED_AREAS) return false;
    const i64 number = add(batch.counters + LISTED_HOURS, 1);
    if (number >= batch.listed_capacity) return false;
    int* const row = batch.listed_hours + number * LISTED_WIDTH;
    row[LISTED_YEAR] = (int)patch.batch_year(cell_year);
    row[LISTED_STEP] = step;
    row[LISTED_AREA_COUNT] = rivals;
    Alone().copy(row + LISTED_AREAS, patch.scratch.order(), rivals);
    return true;
}
