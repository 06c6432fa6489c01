// Decides which steps of a trajectory may be short and need a dispatch. It does so for a window of steps at a time, so
// that the state of a trajectory does not grow with the length of the year.

#include "sampling/causes.cuh"
#include "screening/screen_margins.cuh"

constexpr int SUMMED_TOGETHER = 8;  // steps, whose changes are all loaded before the first sum is stored

// Sums one block's changes into what is out. The top bit of the result says that an area may pass its allowance there.
INLINE Pack sum_block(Span<i64> out, int width, Pack least_allowance, Pack& running) {
    Pack signs = {};
    FOR (int first = 0; first < ALLOWANCE_STEPS; first += SUMMED_TOGETHER) {
        Pack changes[SUMMED_TOGETHER];
        FOR_UNROLLED (int at = 0; at < SUMMED_TOGETHER; ++at) changes[at] = *(const Pack*)&out[(first + at) * width];
        FOR_UNROLLED (int at = 0; at < SUMMED_TOGETHER; ++at) {
            *(Pack*)&out[(first + at) * width] = running += changes[at];
            signs |= least_allowance - running;
        }
    }
    return signs;
}

// Sums the changes into what is out, and marks the steps in which an area has lost more than its allowance. Lanes take
// areas. The top bit of a difference says that it is negative. Most blocks of steps are cleared by their least
// allowance.
INLINE void mark_deep_outages(Team team, const Trajectory& traj, int window_start, int step_count) {
    const Model& model = traj.model();
    const int width = traj.window_width();
    const bool has_units = model.sequential.unit_count;
    const i64 blocks = (model.step_count + ALLOWANCE_STEPS - 1) / ALLOWANCE_STEPS, weather_year = weather_year_of(traj);
    team.each(width / PACK, [&](int pack) {
        const int area = pack * PACK, group = area / WIDEST_PACK, member = area % WIDEST_PACK;
        const Span<i64> out = traj.state.window_out().from(area);
        const i64 first_block = (group * model.weather_count + weather_year) * blocks + window_start / ALLOWANCE_STEPS;
        const i64 first_time = group * model.time_count + traj.time_offset + window_start;
        const Table<i64> least = model.sources.min_allowance_kw.from(first_block * WIDEST_PACK + member),
                         allowance = model.sources.allowance_kw.from(first_time * WIDEST_PACK + member);
        Pack running = {};
        FOR (int first = 0; first < step_count; first += ALLOWANCE_STEPS) {
            const Pack own_least = has_units ? pack_at(least.from(first / ALLOWANCE_STEPS * WIDEST_PACK)) : Pack{};
            const Pack signs = sum_block(out.from(first * width), width, own_least, running);
            if (!has_units || !(any_part(signs) >> 63)) continue;
            Pack marks = {};
            FOR (int at = first; at < min(first + ALLOWANCE_STEPS, step_count); ++at)
                marks |= (pack_at(allowance.from(at * WIDEST_PACK)) - *(const Pack*)&out[at * width]) >>
                         63 << at % MARK_BITS;
            if (any_part(marks)) atomicOr(&traj.state.marks()[first / MARK_BITS], any_part(marks));
        }
    });
}

// The steps of a word of marks in which some tie is not in its normal state, or a common cause lasts.
INLINE u64 disturbed_steps(Team team, const Trajectory& traj, int first_step, int step_count) {
    const Model& model = traj.model();
    const int first = first_step - traj.progress[WINDOW_START], width = traj.window_width();
    u64 steps = model.network.has_drawn_ties
                    ? marks_of(model, traj.batch().tie_marks, traj.batch_year)[first_step / MARK_BITS]
                    : 0;
    if (model.causes.count) steps |= cause_marks(traj, ANY_CAUSE)[first / MARK_BITS];
    if (!model.sequential.tie_count) return steps;
    const Span<i64> ties_out = traj.state.window_out().from(first * width + traj.areas());
    team.each(step_count, [&](int at) { steps |= (u64)(ties_out[at * width] != 0) << at; });
    return team.united(steps);
}

#define EACH_STEP FOR_ALL (int at = 0; at < SCREENED_HOURS; ++at)

// Leaves an area's margins over sixteen steps in its screened row.
INLINE void screen_margins_of_steps(const Trajectory& traj, int area, int first_step, i64 block) {
    const Model& model = traj.model();
    const int width = traj.window_width();
    const Span<i64> out = traj.state.window_out().from((first_step - traj.progress[WINDOW_START]) * width);
    const Table<int> undrawn = model.intact.margin_kw.from((block * traj.areas() + area) * SCREENED_HOURS);
    int margin_kw[SCREENED_HOURS];
    if (model.sequential.count) {
        EACH_STEP margin_kw[at] = undrawn[at];
    } else {  // the model has no such table, since patches nearly always screen these studies
        const Table<i64> by_time = model.areas.margin_kw.from((traj.time_offset + first_step) * traj.areas() + area);
        EACH_STEP margin_kw[at] = (int)min(by_time[at * traj.areas()], (i64)MAX_SCREENED_KW);
    }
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
            margin_kw[at] += (int)drawn_source_kw(traj, source, traj.moment_of(first_step + at), !model.bounds_suffice);
    }
    if (has_sequential) EACH_STEP margin_kw[at] -= (int)out[at * width + area];
    const Span<float> margin = screened_row(traj.scratch, MARGIN, area);
    EACH_STEP margin[at] = (float)margin_kw[at];
}

// Takes the marks off the steps that the intact screen proves served, and counts those that are short.
OUTLINED void unmark_served_steps(Team team, Trajectory& traj, int window_start, int window_end) {
    const i64 first_block = weather_year_of(traj) * (traj.model().step_count / SCREENED_HOURS);
    int short_count = 0;
    FOR (int word_start = window_start; word_start < window_end; word_start += MARK_BITS) {
        const int step_count = min(window_end - word_start, MARK_BITS);
        u64& marks = traj.state.marks()[(word_start - window_start) / MARK_BITS];
        const u64 hopeful = marks & ~disturbed_steps(team, traj, word_start, step_count);
        u64 served = 0;
        FOR (int at = 0; at + SCREENED_HOURS <= step_count; at += SCREENED_HOURS) {
            const u32 wanted = (u32)(hopeful >> at) & ((1u << SCREENED_HOURS) - 1);
            if (!wanted) continue;
            const int first_step = word_start + at;
            team.each(traj.areas(), [&](int area) {
                screen_margins_of_steps(traj, area, first_step, first_block + first_step / SCREENED_HOURS);
            });
            const Screened screened = screen_margins(team, traj.scratch, wanted);
            served |= (u64)screened.is_served << at;
            short_count += __popc(screened.is_served & screened.is_short);
            const i64 accesses = 8 * traj.areas() + 4 * traj.model().elimination.slot_count + 4 * traj.ties();
            traj.add_work(max(SCREENED_HOURS / Team::SIZE, 1) * (1 + 3 * screened.rounds) * accesses);
        }
        team.once([&] { marks ^= served; });
    }
    if (traj.level == 0) team.once([&] { traj.short_count += short_count; });
}

// Where no outage has a duration, the windows without a mark can be passed over, up to the one that holds `last_step`.
INLINE int first_eventful_window(const Trajectory& traj, int window_start, int last_step) {
    const Model& model = traj.model();
    if (model.sequential.count || !model.sources.drawn_count) return window_start;
    const Span<u64> marks = marks_of(model, traj.batch().marks, traj.batch_year);
    const Table<u64> always = model.sources.always_short_marks.from(weather_year_of(traj) * words_per_year(model));
    const u64 always_counts = traj.batch().is_screened ? 0 : ~0ull;
    FOR (; window_start + WINDOW_STEPS < last_step; window_start += WINDOW_STEPS) {
        u64 any_mark = 0;
        FOR_UNROLLED (int at = 0; at < WINDOW_WORDS; ++at) {
            const int word = (u32)window_start / MARK_BITS + at;
            any_mark |= marks[word] | (always[word] & always_counts);
        }
        if (any_mark) break;
    }
    return window_start;
}

OUTLINED void open_window(Team team, Trajectory& traj, int window_start) {
    const Model& model = traj.model();
    const Batch& batch = traj.batch();
    const int window_end = min(window_start + WINDOW_STEPS, traj.end_step);
    const Table<u64> always = model.sources.always_short_marks.from(weather_year_of(traj) * words_per_year(model));
    team.set(traj.progress[WINDOW_START], window_start);
    team.each(WINDOW_WORDS, [&](int word) {
        const int step = window_start + word * MARK_BITS;
        u64 marks = step < window_end && !batch.is_screened ? always[step / MARK_BITS] : 0;
        if (step < window_end && (model.sources.drawn_count || batch.is_screened))
            marks |= marks_of(model, batch.marks, traj.batch_year)[step / MARK_BITS];
        traj.state.marks()[word] = marks;
    });
    traj.add_work(4 * WINDOW_WORDS);
    if (model.causes.count) team.once([&] { mark_causes(traj, window_start, window_end); });
    if (window_chains(model)) {
        apply_unit_outages(team, traj, window_start, window_end);
        mark_deep_outages(team, traj, window_start, window_end - window_start);
        traj.add_shared_work(4 * WINDOW_STEPS * traj.areas());
    }
    if (screens_intact(model) && !batch.is_screened && !model.stores.some_are_topped_up)
        unmark_served_steps(team, traj, window_start, window_end);
}

INLINE bool is_marked(const Trajectory& traj) {
    const int at = traj.step - traj.progress[WINDOW_START];
    return traj.state.marks()[at / MARK_BITS] >> at % MARK_BITS & 1;
}

// The first marked step from `step` on, or else the first step after the window.
INLINE int next_marked_step(const Trajectory& traj, int step) {
    const int window_start = traj.progress[WINDOW_START];
    FOR (int at = step - window_start; at < WINDOW_STEPS; at = (at / MARK_BITS + 1) * MARK_BITS) {
        const u64 ahead = traj.state.marks()[at / MARK_BITS] >> at % MARK_BITS;
        if (ahead) return window_start + at + lowest_bit(ahead);
    }
    return window_start + WINDOW_STEPS;
}
