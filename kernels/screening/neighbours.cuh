// The proof that settles most hours of a plain study, with no exact draw. cpu_fallback/screen_neighbours.py gives it.

#include "screening/intact_flow.cuh"
#include "screening/patch.cuh"

// The coarse draws of a source's neighbourhood in one half of the cell. Neighbourhoods says what its streams are.
INLINE ThreadSpan<u64> near_draws(const Patch& patch, i64 source, u32 cell_year) {
    const Table<i64> start = patch.model().neighbourhoods.start.from(source);
    return patch.scratch.near_draws().from(start[0] + start[cell_year / 8]);
}

INLINE ThreadSpan<u64> draw_neighbourhood(const Patch& patch, i64 source, u32 draw_number, u32 cell_year) {
    const Neighbourhoods& near = patch.model().neighbourhoods;
    const ThreadSpan<u64> draws = near_draws(patch, source, cell_year);
    const Table<u64> keys = near.key.from(near.start[source]), salts = near.salt.from(near.start[source]);
    const u64 half = (u64)(2 * patch.cell + cell_year / 8);
    FOR (int at = 0, count = near.stream_count[source]; at < count; at += PACK) {
        const Pack key = *(const Pack*)keys.from(at).data, salt = *(const Pack*)salts.from(at).data;
        *(Pack*)&draws[at] = philox2x32(key, salt ^ draw_number, salt >> 32 ^ half);
    }
    return draws;
}

// At the highest load. In a plain study all sources have a row of triggers, so the rows are numbered as they are.
INLINE bool is_surely_short(const Model& model, i64 source, i64 time, int highest_draw) {
    return (i64)(highest_draw + 1) << (DRAW_BITS - BOUND_BITS) <=
           model.sources.trigger[source * model.time_count + time];
}

// A lower bound on what a table gives for a draw. It needs no search, and is close for the lowest draws too.
INLINE i64 least_value(const Tables& tables, i64 table, int least_draw) {
    const bool is_in_tail = least_draw >> HEADROOM_BITS == 0;
    return is_in_tail ? tables.tail_value[table * 256 + (least_draw >> (HEADROOM_BITS - 8))]
                      : tables.guide_value[table * GUIDE_WIDTH + (least_draw >> HEADROOM_BITS)];
}

// One hour of a patch, at the highest load.
struct NeighbourHour {
    const Patch& patch;
    Moment moment;
    u32 cell_year;

    INLINE i64 table_in(i64 row) const { return value_at(patch.model().outages.table_of, row, moment.time); }

    // An area's own margin, or a lower bound on it if it is surely short. Its neighbourhood must have been drawn.
    INLINE i64 own_margin_kw(int area) const {
        const Model& model = patch.model();
        const i64 source = model.sources.start[area];
        const int header = patch.header(source, moment.draw_number),
                  coarse = piece_of<u8>(near_draws(patch, source, cell_year), cell_year % 8);
        const bool is_lowest = is_lowest_of_cell(header, cell_year);
        const i64 capacity_kw = is_surely_short(model, source, moment.time, max_draw(model, header, coarse, is_lowest))
                                    ? least_value(model.tables, table_of(model, source, moment.time),
                                                  min_draw(model, header, coarse, is_lowest))
                                    : exact_source_value(model, source, moment, header, coarse);
        return undrawn_margin_kw(model, area, moment, 0) + capacity_kw;
    }

    // What an area can surely import, if `rivals` areas are short and may so have a claim on its helpers.
    INLINE float max_import_kw(int area, int rivals) const {
        const Model& model = patch.model();
        const Network& network = model.network;
        const ThreadSpan<u64> draws = near_draws(patch, model.sources.start[area], cell_year);
        float angle = 1e30f, total_admittance = 0.0f;
        u32 byte = 2 * 8 + cell_year % 8;
        FOR (i64 link = network.incident_start[area], last = network.incident_start[area + 1]; link < last;
             ++link, byte += 16) {
            const Table<int> numbers = model.neighbourhoods.link_numbers.from(link * LINK_NUMBER_KINDS);
            const Table<float> figures = model.neighbourhoods.link_figures.from(link * LINK_FIGURE_KINDS);
            i64 margin_kw = undrawn_margin_kw(model, numbers[HELPER], moment, 0);
            if (numbers[HELPER_SOURCE] >= 0) {
                const int header = patch.header(numbers[HELPER_SOURCE], moment.draw_number);
                const int least =
                    min_draw(model, header, piece_of<u8>(draws, byte), is_lowest_of_cell(header, cell_year));
                margin_kw +=
                    model.tables
                        .guide_value[table_in(numbers[HELPER_TABLE_ROW]) * GUIDE_WIDTH + (least >> HEADROOM_BITS)];
            }
            const float claims = min(rivals * figures[LONE_CLAIMS], figures[ALL_CLAIMS]);
            const float surplus_kw = min((float)max(margin_kw, (i64)0), figures[MAX_HELP_KW]) / claims;
            float admittance = figures[LINK_ADMITTANCE], limit_kw = figures[INWARD_LIMIT_KW];
            if (const int coarse = piece_of<u8>(draws, byte + 8); coarse <= numbers[LAST_ODD_BYTE]) {
                const i64 tie = network.incident_tie[link];
                const i64 state =
                    network.state_start[tie] + drawn_state(model, model.sources.count + tie, moment, coarse);
                admittance = (float)network.state_admittance[state];
                limit_kw = (float)network.state_limit_kw[2 * state + (network.tie_from[tie] == area)];
            }
            if (admittance > 0.0f) angle = min(angle, min(limit_kw, surplus_kw) / admittance);
            total_admittance += admittance;
        }
        return min(total_admittance * angle, (float)model.areas.net_limit_kw[area]);
    }

    INLINE bool is_served(int area, i64 margin_kw, int rivals) const {
        return (float)-margin_kw * (1.0f + ROUNDING_SHARE) <= max_import_kw(area, rivals);
    }
};
