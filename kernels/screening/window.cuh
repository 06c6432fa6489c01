// Decides which steps of a trajectory may be short and need a dispatch. It does so for a window of steps at a time, so
// that the memory of a thread does not grow with the length of the year.

#include "sampling/causes.cuh"
#include "screening/intact_flow.cuh"

// Sums the changes into what is out, and marks the steps in which an area has lost more than its allowance.
// The top bit of a difference says that it is negative. Most blocks of steps are cleared by their least allowance.
INLINE void mark_deep_outages(const Trajectory& traj, int window_start, int step_count) {
    const Model& model = traj.model;
    const int width = traj.window_width();
    const bool has_units = model.sequential.unit_count;
    const i64 blocks = (model.step_count + ALLOWANCE_STEPS - 1) / ALLOWANCE_STEPS, weather_year = weather_year_of(traj);
    FOR (int area = 0; area < width; area += PACK) {
        const Span<i64> out = traj.state.window_out().from(area);
        const i64 group = area / WIDEST_PACK, member = area % WIDEST_PACK;
        const i64 first_block = (group * model.weather_count + weather_year) * blocks + window_start / ALLOWANCE_STEPS;
        const i64 first_time = group * model.time_count + traj.time_offset + window_start;
        Pack running = {};
        FOR (int first = 0; first < step_count; first += ALLOWANCE_STEPS) {
            const int last = min(first + ALLOWANCE_STEPS, step_count);
            Pack least = {}, signs = {}, marks = {};
            if (has_units)
                least = *(const Pack*)model.sources.min_allowance_kw
                             .from((first_block + first / ALLOWANCE_STEPS) * WIDEST_PACK + member)
                             .data;
            FOR (int at = first; at < last; ++at) {
                Pack& now = *(Pack*)&out[at * width];
                running += now;
                now = running;
                signs |= least - running;
            }
            if (!has_units || !(any_part(signs) >> 63)) continue;
            FOR (int at = first; at < last; ++at) {
                const Pack allowance =
                    *(const Pack*)model.sources.allowance_kw.from((first_time + at) * WIDEST_PACK + member).data;
                marks |= (allowance - *(const Pack*)&out[at * width]) >> 63 << at % MARK_BITS;
            }
            traj.state.marks()[first / MARK_BITS] |= any_part(marks);
        }
    }
}

// The steps of a word of marks in which some tie is not in its normal state, or a common cause lasts.
INLINE u64 disturbed_steps(const Trajectory& traj, int first_step, int step_count) {
    const Model& model = traj.model;
    u64 steps = model.network.has_drawn_ties
                    ? marks_of(model, traj.batch.tie_marks, traj.batch_year)[first_step / MARK_BITS]
                    : 0;
    if (model.causes.count)
        steps |= cause_marks(traj, ANY_CAUSE)[(first_step - traj.progress(WINDOW_START)) / MARK_BITS];
    const Span<i64> ties_out = traj.state.window_out().from(traj.areas());
    FOR (int at = 0; at < step_count && model.sequential.tie_count; ++at)
        steps |= (u64)(ties_out[(first_step - traj.progress(WINDOW_START) + at) * traj.window_width()] != 0) << at;
    return steps;
}

// Leaves each area's margins over sixteen steps in its screened row.
INLINE void screen_margins_of_steps(const Trajectory& traj, int first_step) {
    const Model& model = traj.model;
    const Span<int> margin_kw = traj.scratch.screened_kw();
    const int areas = traj.areas(), width = traj.window_width();
    const Span<i64> out = traj.state.window_out().from((first_step - traj.progress(WINDOW_START)) * width);
    const i64 block = weather_year_of(traj) * (model.step_count / SCREENED_HOURS) + first_step / SCREENED_HOURS;
    FOR (int area = 0; area < areas; ++area) {
        const Table<int> undrawn = model.intact.margin_kw.from((block * areas + area) * SCREENED_HOURS);
        EACH_SCREENED margin_kw[at] = undrawn[at];
        FOR (int at = 0; at < SCREENED_HOURS && !model.areas.has_plain_load; ++at) {
            const Moment moment = traj.moment_of(first_step + at);
            margin_kw[at] += (int)(model.areas.load_kw[area * model.time_count + moment.time] -
                                   load_kw(model, area, moment, traj.level));
        }
        bool has_sequential = false;
        FOR (i64 source = model.sources.start[area]; source < model.sources.start[area + 1]; ++source) {
            const bool is_sequential = model.outages.chance[source] == SEQUENTIAL;
            has_sequential |= is_sequential;
            FOR (int at = 0; at < SCREENED_HOURS && !is_sequential; ++at)
                margin_kw[at] +=
                    (int)drawn_source_kw(traj, source, traj.moment_of(first_step + at), !model.bounds_suffice);
        }
        if (has_sequential) EACH_SCREENED margin_kw[at] -= (int)out[at * width + area];
        const Span<float> margin = screened_row(traj.scratch, area);
        EACH_SCREENED margin[at] = (float)margin_kw[at];
    }
}

// Takes the marks off the steps that the intact screen proves served, and counts those that are short.
INLINE void unmark_served_steps(Trajectory& traj, int window_start, int window_end) {
    i64 short_count = 0;
    FOR (int word_start = window_start; word_start < window_end; word_start += MARK_BITS) {
        const int step_count = min(window_end - word_start, MARK_BITS);
        u64& marks = traj.state.marks()[(word_start - window_start) / MARK_BITS];
        const u64 hopeful = marks & ~disturbed_steps(traj, word_start, step_count);
        FOR (int at = 0; at + SCREENED_HOURS <= step_count; at += SCREENED_HOURS) {
            const u32 wanted = (u32)(hopeful >> at) & ((1u << SCREENED_HOURS) - 1);
            if (!wanted) continue;
            screen_margins_of_steps(traj, word_start + at);
            const Screened screened = screen_margins(traj.model, traj.scratch);
            marks ^= (u64)(screened.is_served & wanted) << at;
            short_count += __popc(screened.is_served & screened.is_short & wanted);
            traj.work += SCREENED_HOURS * (8 * traj.areas() + 4 * traj.model.elimination.slot_count + 4 * traj.ties());
        }
    }
    if (traj.level == 0) add(traj.batch.short_hours + traj.batch_year, short_count);
}

OUTLINED void open_window(Trajectory& traj, int window_start) {
    const Model& model = traj.model;
    const int window_end = min(window_start + WINDOW_STEPS, traj.end_step);
    const Table<u64> always = model.sources.always_short_marks.from(weather_year_of(traj) * words_per_year(model));
    traj.progress(WINDOW_START) = window_start;
    FOR (int step = window_start; step < window_start + WINDOW_STEPS; step += MARK_BITS) {
        u64 marks = step < window_end && !traj.batch.is_screened ? always[step / MARK_BITS] : 0;
        if (step < window_end && (model.sources.drawn_count || traj.batch.is_screened))
            marks |= marks_of(model, traj.batch.marks, traj.batch_year)[step / MARK_BITS];
        traj.state.marks()[(step - window_start) / MARK_BITS] = marks;
    }
    if (model.causes.count) mark_causes(traj, window_start, window_end);
    if (window_chains(model)) {
        apply_unit_outages(traj, window_start, window_end);
        mark_deep_outages(traj, window_start, window_end - window_start);
        traj.work += 4 * WINDOW_STEPS * traj.areas();
    }
    if (screens_intact(model) && !traj.batch.is_screened && !model.stores.some_are_topped_up)
        unmark_served_steps(traj, window_start, window_end);
}

INLINE bool is_marked(const Trajectory& traj) {
    const int at = traj.step - traj.progress(WINDOW_START);
    return traj.state.marks()[at / MARK_BITS] >> at % MARK_BITS & 1;
}

// The first marked step from `step` on, or else the first step after the window.
INLINE int next_marked_step(const Trajectory& traj, int step) {
    const int window_start = traj.progress(WINDOW_START);
    FOR (int at = step - window_start; at < WINDOW_STEPS; at = (at / MARK_BITS + 1) * MARK_BITS) {
        const u64 ahead = traj.state.marks()[at / MARK_BITS] >> at % MARK_BITS;
        if (ahead) return window_start + at + lowest_bit(ahead);
    }
    return window_start + WINDOW_STEPS;
}
