// Samples what is independent from step to step: the capacity of sources, the states of ties and stores, and varying
// load. gpu_narp/sampling/source_draws.py explains the headers through which a source is drawn.

#include "sampling/philox.cuh"

// A step of a simulated year.
struct Moment {
    i64 year, time;
    u32 draw_number;
};

INLINE u32 draw_number_of(const Model& model, int step) {
    return model.steps_per_draw == 1 ? (u32)step : (u32)step / (u32)model.steps_per_draw;
}

INLINE i64 column_of(const TimeRows& rows, i64 time) {
    if (time < rows.period) return time;
    return rows.period == 1 ? 0 : (u32)time % (u32)rows.period;
}

INLINE i64 value_at(const TimeRows& rows, i64 row, i64 time) {
    return rows.values[row * rows.stride + column_of(rows, time)];
}

INLINE i64 profile_kw(const Model& model, i64 row, i64 time) { return value_at(model.profile_kw, row, time); }

INLINE i64 table_of(const Model& model, i64 component, i64 time) {
    return value_at(model.outages.table_of, model.outages.table_row[component], time);
}

// What a unit of this size gives on a profile.
INLINE i64 scaled_kw(const Model& model, double size_mw, i64 row, i64 time) {
    return (i64)rint(size_mw * model.output_share[row * model.time_count + time] * 1000.0);
}

INLINE i64 table_value(const Tables& tables, i64 table, i64 drawn) {
    const Table<i64> guide = tables.guide.from(table * GUIDE_WIDTH + (drawn >> 32));
    return tables.value[first_above(tables.key, guide[0], guide[1], table << DRAW_BITS | drawn)];
}

// One draw holds the coarse bytes of eight consecutive years.
INLINE Address coarse_address(const Model& model, i64 component, i64 year, u32 draw_number) {
    return address_of(model.outages.stream_key, component, year >> 3, draw_number);
}

INLINE int coarse_in(u64 bits, i64 year) { return (int)(bits >> 8 * (year & 7)) & 255; }

// Whether any of eight bytes is at most `highest`. It may also say so when none is.
INLINE bool may_hold_low_byte(u64 bytes, int highest) {
    constexpr u64 ONES = 0x0101010101010101ull;
    return (highest >= 127) | (((bytes - ONES * (highest + 1)) & ~bytes & ONES * 128) != 0);
}

// A bit for each of eight bytes that is at most `highest`, which may be negative.
INLINE int low_bytes(u64 bytes, int highest) {
    constexpr u64 LOW_BYTES = 0x00FF00FF00FF00FFull, ONES = 0x0001000100010001ull;
    const u64 bounds = ONES * (256 + clamped(highest, -1, 255));  // a difference keeps its ninth bit unless it borrows
    const u64 even = (bounds - (bytes & LOW_BYTES)) >> 8 & ONES, odd = (bounds - (bytes >> 8 & LOW_BYTES)) >> 8 & ONES;
    return (int)((even | odd << 1) * 0x0001000400100040ull >> 48 & 255);
}

INLINE int coarse_byte(const Model& model, i64 component, const Moment& moment) {
    return coarse_in(draw(coarse_address(model, component, moment.year, moment.draw_number)), moment.year);
}

INLINE i64 fine_bits(const Model& model, i64 component, const Moment& moment) {
    return (i64)(draw(model.outages.stream_key, component, moment.year, moment.draw_number | (u32)FINE) >> 32);
}

// Of a drawn tie or store; 0 is the normal state.
INLINE int drawn_state(const Model& model, i64 component, const Moment& moment, int coarse) {
    if (coarse > model.outages.last_odd_byte[component]) return 0;
    const i64 table = table_of(model, component, moment.time), place = table * GUIDE_WIDTH + coarse;
    if (model.tables.guide[place] == model.tables.guide[place + 1]) return (int)model.tables.guide_value[place];
    return (int)table_value(model.tables, table, (i64)coarse << 32 | fine_bits(model, component, moment));
}

// Four words that hold the headers of sixteen consecutive draws.
template <typename Words>
INLINE void draw_headers(const Model& model, i64 source, i64 cell, i64 block, Words words) {
    const Table<u64> key = model.outages.stream_key.from(2 * source);
    philox4x64(key[0], key[1], (u64)(cell * model.blocks_per_cell + block), words);
}

template <typename Words>
INLINE int header_in(Words words, u32 index) {
    return (int)(words[index / 4] >> 16 * (index % 4)) & 0xffff;
}

INLINE bool is_lowest_of_cell(int header, i64 year) { return ((header ^ year) & (CELL_YEARS - 1)) == 0; }

// Bounds on a source's draw, in integers. They have the leading BOUND_BITS of its DRAW_BITS.
constexpr int BOUND_BITS = HEADROOM_BITS + 8;

INLINE int draw_below(int max_headroom, int coarse) {
    return max((1 << BOUND_BITS) - max_headroom * (256 - coarse), 0);
}

INLINE int min_draw(const Model& model, int header, int coarse, bool is_lowest) {
    return draw_below(model.sources.headroom[header >> 4] + 2, is_lowest ? 0 : coarse);
}

INLINE int max_draw(const Model& model, int header, int coarse, bool is_lowest) {
    const int least_kept = (model.sources.headroom[(header >> 4) + 1] - 1) * (is_lowest ? 256 : 255 - coarse);
    return (1 << BOUND_BITS) - max(least_kept, 1);
}

// The only place where a draw takes doubles. Few draws get here: those whose bounds leave the capacity in doubt.
OUTLINED i64 exact_source_value(const Model& model, i64 source, Moment moment, int header, int coarse) {
    constexpr double WORD = 4294967296.0, DRAWS = 256.0 * WORD;
    const u64 bits = draw(model.outages.stream_key, source, moment.year >> 4, moment.draw_number | (u32)CELL);
    const double level = (header >> 4) + ((double)(u32)(bits >> 32) + 0.5) / WORD;
    double kept = sqrt(sqrt(sqrt(sqrt(1.0 - level / HEADER_LEVELS))));
    if (!is_lowest_of_cell(header, moment.year))
        kept *= 1.0 - (coarse + (double)fine_bits(model, source, moment) / WORD) / 256.0;
    return table_value(model.tables, table_of(model, source, moment.time), (i64)min((1.0 - kept) * DRAWS, DRAWS - 1.0));
}

// What a source's draw reads from its table, or without `is_exact` a lower bound on it.
INLINE i64 drawn_value(const Model& model, i64 source, const Moment& moment, int header, int coarse, bool is_exact) {
    const bool is_lowest = is_lowest_of_cell(header, moment.year);
    const Table<i64> by_byte = model.tables.guide_value.from(table_of(model, source, moment.time) * GUIDE_WIDTH);
    i64 value = by_byte[min_draw(model, header, coarse, is_lowest) >> HEADROOM_BITS];
    if (is_exact && value != by_byte[(max_draw(model, header, coarse, is_lowest) >> HEADROOM_BITS) + 1])
        value = exact_source_value(model, source, moment, header, coarse);
    return value;
}

// Of a drawn source that has a profile.
INLINE i64 source_rating_kw(const Model& model, i64 source, i64 row, i64 time) {
    const double size_mw = model.sources.size_mw[source];
    if (size_mw == 0.0) return profile_kw(model, row, time);
    const u64 weeks_out = model.sources.weeks_out[source];
    if (weeks_out && weeks_out >> model.week[(u32)time % (u32)model.step_count] & 1) return 0;
    return scaled_kw(model, size_mw, row, time);
}

// The available kW of a drawn source, or a lower bound in the same way.
INLINE i64 drawn_capacity(const Model& model, i64 source, const Moment& moment, int header, int coarse, bool is_exact) {
    const i64 value = drawn_value(model, source, moment, header, coarse, is_exact), row = model.sources.profile[source];
    return row < 0 ? value : value * source_rating_kw(model, source, row, moment.time) / MILLION;
}

INLINE i64 load_kw(const Model& model, i64 area, const Moment& moment, i64 level) {
    const Areas& areas = model.areas;
    const i64 forecast = areas.load_kw[area * model.time_count + moment.time];
    if (areas.has_plain_load) return forecast;
    double load = (double)forecast;
    if (areas.load_variation[area] != 0.0) {
        const u32 bits = (u32)(draw(areas.load_key, area, moment.year, moment.draw_number) >> 32);
        load = rint(load * (1.0 + areas.load_variation[area] * ((double)bits / 2147483648.0 - 1.0)));
    }
    return (i64)(model.level_count == 1 ? load : rint(load * areas.level_factor[level * areas.count + area]));
}

// An area's margin with none of its drawn sources, and with its sequential sources whole.
INLINE i64 undrawn_margin_kw(const Model& model, i64 area, const Moment& moment, i64 level) {
    const i64 margin = model.areas.margin_kw[moment.time * model.areas.count + area];
    if (model.areas.has_plain_load) return margin;
    return margin + model.areas.load_kw[area * model.time_count + moment.time] - load_kw(model, area, moment, level);
}

// In the given state of the tie, before any derating.
INLINE double tie_limit_kw(const Model& model, i64 tie, int state, int direction, i64 time) {
    const double limit = model.network.state_limit_kw[2 * (model.network.state_start[tie] + state) + direction];
    const i64 row = model.network.tie_profile[2 * tie + direction];
    return row < 0 ? limit : min(limit, (double)profile_kw(model, row, time));
}

INLINE i64 words_per_year(const Model& model) { return (model.step_count + MARK_BITS - 1) / MARK_BITS; }

// A bit for each step of one of the batch's years.
INLINE Span<u64> marks_of(const Model& model, u64* marks, i64 batch_year) {
    return {marks + batch_year * words_per_year(model)};
}
