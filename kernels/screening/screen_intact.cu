// Leaves marked only the steps that may be short and that the intact network is not proven to serve, for studies in
// which no unit or tie has outages with duration. A thread takes a patch, and screens its sixteen years together.

#include "screening/intact_flow.cuh"
#include "screening/patch.cuh"

static_assert(SCREENED_HOURS == CELL_YEARS, "the screen takes a cell at a time");

// Adds a drawn source to an area's margins in all sixteen years, where lower bounds are enough and one table serves.
INLINE void add_source_bounds(const Patch& patch, i64 source, int step, ThreadSpan<int> margin_kw) {
    const Model& model = patch.model();
    const int at_step = step - patch.first_step, header = patch.header(source, (u32)step);
    const ThreadSpan<u64> coarse = patch.scratch.patch_coarse().from(2 * MAX_PATCH_STEPS * source + at_step);
    const u64 early = coarse[0], late = coarse[MAX_PATCH_STEPS];
    const Table<i64> by_byte = model.tables.guide_value.from(table_of(model, source, step) * GUIDE_WIDTH);
    const ThreadSpan<int> own_coarse = patch.scratch.screened_byte();
    FOR_ALL (u64 year = 0; year < 8; ++year) {
        own_coarse[year] = (int)(early >> 8 * year & 255);
        own_coarse[8 + year] = (int)(late >> 8 * year & 255);
    }
    const int headroom = model.sources.headroom[header >> 4] + 2, lowest = header % CELL_YEARS;
    FOR_ALL (int at = 0; at < CELL_YEARS; ++at) {
        const int least = draw_below(headroom, at == lowest ? 0 : own_coarse[at]);
        margin_kw[at] += (int)by_byte[least >> HEADROOM_BITS];
    }
}

INLINE bool takes_bounds_together(const Model& model) {
    return model.bounds_suffice && model.steps_per_draw == 1 &&
           (model.weather_count == 1 || model.outages.table_width == 1);
}

// Leaves each area's margins in its screened row. Those of years that are not wanted may be anything.
INLINE void screen_margins_of_years(const Patch& patch, int step, int years, i64 level) {
    const Model& model = patch.model();
    const ThreadSpan<int> margin_kw = patch.scratch.screened_kw();
    const bool years_are_alike = model.areas.has_plain_load && model.weather_count == 1;
    FOR (int area = 0; area < model.areas.count; ++area) {
        const int undrawn = (int)min(model.areas.margin_kw[step * model.areas.count + area], (i64)MAX_SCREENED_KW);
        Alone().fill(margin_kw, CELL_YEARS, undrawn);
        FOR (int left = years_are_alike ? 0 : years; left; left &= left - 1)
            margin_kw[lowest_bit(left)] = (int)min(
                undrawn_margin_kw(model, area, patch.moment(lowest_bit(left), step), level), (i64)MAX_SCREENED_KW);
        FOR (i64 source = model.sources.start[area]; source < model.sources.start[area + 1]; ++source) {
            const bool is_together = takes_bounds_together(model) && model.sources.profile[source] < 0;
            if (is_together) add_source_bounds(patch, source, step, margin_kw);
            FOR (int left = is_together ? 0 : years; left; left &= left - 1) {
                const Moment moment = patch.moment(lowest_bit(left), step);
                const int header = patch.header(source, moment.draw_number),
                          coarse = coarse_byte(model, source, moment);
                margin_kw[lowest_bit(left)] +=
                    (int)drawn_capacity(model, source, moment, header, coarse, !model.bounds_suffice);
            }
        }
        const ThreadSpan<float> margin = screened_row(patch.scratch, area);
        Alone().copy(margin, margin_kw, CELL_YEARS);
    }
}

INLINE void draw_patch_sources(const Patch& patch) {
    FOR (i64 source = 0; source < patch.model().sources.count; ++source) {
        draw_patch_headers(patch, source);
        FOR (int half = 0; half < 2 && takes_bounds_together(patch.model()); ++half) {
            const ThreadSpan<u64> coarse = patch.scratch.patch_coarse().from((2 * source + half) * MAX_PATCH_STEPS);
            draw_run(coarse, coarse_address(patch.model(), source, patch.cell * CELL_YEARS + 8 * half, 0),
                     patch.first_step, patch.step_count);
        }
    }
}

THREAD_KERNEL(screen_intact) {
    const Patch patch = patch_of(in_launch, thread);
    const Model& model = patch.model();
    const Batch& batch = patch.batch();
    const int word = patch.first_step / MARK_BITS, first_bit = patch.first_step % MARK_BITS;
    const u64 own_steps = ~0ull >> (MARK_BITS - patch.step_count) << first_bit;
    const ThreadSpan<u64> hopeful = patch.scratch.year_words(), served = hopeful.from(CELL_YEARS),
                          is_short = served.from(CELL_YEARS);
    Alone().fill(hopeful, 3 * CELL_YEARS, (u64)0);
    FOR (int left = patch.wanted_years(); left; left &= left - 1) {
        const int year = lowest_bit(left);
        const i64 weather_year = (u32)batch.time_offset[patch.batch_year(year)] / (u32)model.step_count;
        const u64 always = model.sources.always_short_marks[weather_year * words_per_year(model) + word] & own_steps;
        const u64 marks = atomicOr(&patch.word_of(batch.marks, year), always) | always;
        hopeful[year] =
            (marks & ~(model.network.has_drawn_ties ? patch.word_of(batch.tie_marks, year) : 0)) >> first_bit;
    }
    draw_patch_sources(patch);
    FOR (int at_step = 0; at_step < patch.step_count; ++at_step) {
        u64 years = 0, short_years = 0;
        FOR_ALL (u64 year = 0; year < CELL_YEARS; ++year) years |= (hopeful[year] >> at_step & 1) << year;
        FOR (i64 level = 0; level < model.level_count && years; ++level) {
            screen_margins_of_years(patch, patch.first_step + at_step, (int)years, level);
            const Screened screened = screen_margins(Alone(), patch.scratch);
            years &= screened.is_served;
            if (level == 0) short_years = screened.is_short;
        }
        FOR_ALL (u64 year = 0; year < CELL_YEARS; ++year) {
            served[year] |= (years >> year & 1) << at_step;
            is_short[year] |= (short_years >> year & 1) << at_step;
        }
    }
    FOR (int left = patch.wanted_years(); left; left &= left - 1) {
        const int year = lowest_bit(left);
        atomicAnd(&patch.word_of(batch.marks, year), ~(served[year] << first_bit));
        add(batch.short_hours + patch.batch_year(year), __popcll(served[year] & is_short[year]));
    }
}
