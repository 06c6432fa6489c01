// Leaves marked only the steps that may be short and that no screened help is proven to serve, for studies in which no
// unit or tie has outages with duration. A thread takes a patch. It first asks whether the intact network has room for
// each year of a step, and gathers the other hours until there are enough to screen together.

#include "screening/screen_margins.cuh"
#include "screening/transfer_room.cuh"

// The hours of a patch that wait for `screen_margins`, each at one load level.
struct GatheredHours {
    const Patch& patch;
    ThreadSpan<u64> served, is_short;  // [year of the cell] a bit for each step, which is cleared if it is not so
    int count;
    u32 with_outage, at_top_level;

    INLINE void screen() {
        const ThreadSpan<int> margin_kw = patch.scratch.gathered_kw(), hours = patch.scratch.gathered_hours();
        const ThreadSpan<float> margin = screened_row(patch.scratch, MARGIN, 0);
        Alone().copy(margin, margin_kw, patch.model().areas.count * SCREENED_HOURS);
        const u32 all = (1u << count) - 1;
        const Screened screened = screen_margins(Alone(), patch.scratch, all, with_outage, patch.scratch.open_tie());
        const auto clear = [&](ThreadSpan<u64> words, u32 which) {
            FOR (; which; which &= which - 1)
                words[hours[lowest_bit(which)] % CELL_YEARS] &= ~(1ull << hours[lowest_bit(which)] / CELL_YEARS);
        };
        clear(served, all & ~screened.is_served);
        clear(is_short, at_top_level & ~screened.is_short);
        count = with_outage = at_top_level = 0;
    }

    // After `draw_cell_capacities`. `open_tie` is NO_SINGLE_TIE if the network is intact.
    INLINE void add(int cell_year, int step, i64 level, int open_tie) {
        const Model& model = patch.model();
        const Moment moment = patch.moment(cell_year, step);
        const ThreadSpan<int> margin_kw = patch.scratch.gathered_kw().from(count);
        const int areas = (int)model.areas.count, sources = (int)model.sources.count;
        const auto put = [&](int area, i64 kw) {
            margin_kw[area * SCREENED_HOURS] = (int)min(kw, (i64)MAX_SCREENED_KW);
        };
        if (model.areas.has_plain_load) {
            const Table<i64> undrawn_kw = model.areas.margin_kw.from(moment.time * areas);
            FOR (int area = 0; area < areas; ++area) put(area, undrawn_kw[area]);
        } else {
            FOR (int area = 0; area < areas; ++area) put(area, undrawn_margin_kw(model, area, moment, level));
        }
        FOR (int source = 0; source < sources; ++source)
            margin_kw[model.sources.area[source] * SCREENED_HOURS] += cell_capacity_kw(patch, source)[cell_year];
        patch.scratch.gathered_hours()[count] = (step - patch.first_step) * CELL_YEARS + cell_year;
        patch.scratch.open_tie()[count] = open_tie;
        with_outage |= (u32)(open_tie != NO_SINGLE_TIE) << count;
        at_top_level |= (u32)(level == 0) << count;
        if (++count == SCREENED_HOURS) screen();
    }
};

// Turns some steps of one year into the year's bit in each of those steps.
INLINE void add_year(ThreadSpan<int> years_of_step, int year, u64 steps) {
    FOR (; steps; steps &= steps - 1) years_of_step[lowest_bit(steps)] |= 1 << year;
}

INLINE void screen_step(GatheredHours& gathered, int step, u32 years, u32 disturbed) {
    const Patch& patch = gathered.patch;
    const Model& model = patch.model();
    draw_cell_capacities(patch, step, years);
    if (model.transfer_room.is_known) years &= disturbed | ~years_within_room(patch, step);
    FOR (; years; years &= years - 1) {
        const int year = lowest_bit(years), is_disturbed = disturbed >> year & 1;
        const int tie = is_disturbed ? patch.open_tie(year, step) : NO_SINGLE_TIE;
        if (is_disturbed && (tie == NO_SINGLE_TIE || !has_detour(model, tie)))
            gathered.served[year] &= ~(1ull << (step - patch.first_step));
        else
            FOR (i64 level = 0; level < model.level_count; ++level) gathered.add(year, step, level, tie);
    }
}

THREAD_KERNEL(screen_intact) {
    const Patch patch = patch_of(in_launch, thread);
    const Model& model = patch.model();
    const Batch& batch = patch.batch();
    const int word = patch.first_step / MARK_BITS, first_bit = patch.first_step % MARK_BITS;
    const u64 own_steps = ~0ull >> (MARK_BITS - patch.step_count);

    // Nearly all hours are marked, intact, short and served, so only the exceptions are listed.
    const ThreadSpan<int> unmarked = patch.scratch.step_years(), disturbed = unmarked.from(MAX_PATCH_STEPS);
    GatheredHours gathered = {patch, patch.scratch.year_words(), patch.scratch.year_words().from(CELL_YEARS), 0, 0, 0};
    Alone().fill(unmarked, 2 * MAX_PATCH_STEPS, 0);
    FOR (int left = patch.wanted_years(); left; left &= left - 1) {
        const int year = lowest_bit(left);
        const i64 weather_year = (u32)batch.time_offset[patch.batch_year(year)] / (u32)model.step_count;
        const u64 always =
            model.sources.always_short_marks[weather_year * words_per_year(model) + word] & own_steps << first_bit;
        const u64 marks = (atomicOr(&patch.word_of(batch.marks, year), always) | always) >> first_bit & own_steps;
        gathered.served[year] = gathered.is_short[year] = marks;
        add_year(unmarked, year, own_steps & ~marks);
        if (model.network.has_drawn_ties)
            add_year(disturbed, year, patch.word_of(batch.tie_marks, year) >> first_bit & marks);
    }
    draw_patch_sources(patch);
    FOR (int at = 0; at < patch.step_count; ++at)
        if (const u32 years = patch.wanted_years() & ~unmarked[at])
            screen_step(gathered, patch.first_step + at, years, disturbed[at]);
    if (gathered.count) gathered.screen();
    FOR (int left = patch.wanted_years(); left; left &= left - 1) {
        const int year = lowest_bit(left);
        atomicAnd(&patch.word_of(batch.marks, year), ~(gathered.served[year] << first_bit));
        add(batch.short_hours + patch.batch_year(year), __popcll(gathered.served[year] & gathered.is_short[year]));
    }
}
