// Draws the capacity of every source in all sixteen years of a cell.

#include "screening/patch.cuh"

// [year of the cell]
INLINE ThreadSpan<int> cell_capacity_kw(const Patch& patch, i64 source) {
    return patch.scratch.cell_capacity_kw().from(source * CELL_YEARS);
}

// Whether lower bounds are enough, and one table serves all the years.
INLINE bool takes_bounds_together(const Model& model) {
    return model.bounds_suffice && model.steps_per_draw == 1 && model.outages.table_of.period <= model.step_count;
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

INLINE void bound_cell_capacity(const Patch& patch, i64 source, int step) {
    const Model& model = patch.model();
    const int header = patch.header(source, (u32)step), headroom = model.sources.headroom[header >> 4] + 2;
    const ThreadSpan<u64> coarse =
        patch.scratch.patch_coarse().from(2 * MAX_PATCH_STEPS * source + step - patch.first_step);
    const Table<i64> by_byte = model.tables.guide_value.from(table_of(model, source, step) * GUIDE_WIDTH);
    const ThreadSpan<int> capacity_kw = cell_capacity_kw(patch, source);
    int leading_byte[CELL_YEARS];
    FOR_UNROLLED (int half = 0; half < 2; ++half) {
        const u64 bits = coarse[half * MAX_PATCH_STEPS];
        const u32 early = (u32)bits, late = (u32)(bits >> 32);
        FOR_ALL (int year = 0; year < 8; ++year) {
            const int own = (int)((year < 4 ? early : late) >> 8 * (year % 4) & 255);
            leading_byte[8 * half + year] = draw_below(headroom, own) >> HEADROOM_BITS;
        }
    }
    FOR (int year = 0; year < CELL_YEARS; year += 4)
        FOR_UNROLLED (int at = year; at < year + 4; ++at) capacity_kw[at] = (int)by_byte[leading_byte[at]];
    capacity_kw[header % CELL_YEARS] = (int)by_byte[draw_below(headroom, 0) >> HEADROOM_BITS];
}

// After `draw_patch_sources`. They are lower bounds if those suffice. Those of the other years may be anything.
INLINE void draw_cell_capacities(const Patch& patch, int step, u32 years) {
    const Model& model = patch.model();
    const bool are_together = takes_bounds_together(model);
    FOR (i64 source = 0; source < model.sources.count; ++source) {
        if (are_together && model.sources.profile[source] < 0) {
            bound_cell_capacity(patch, source, step);
            continue;
        }
        FOR (u32 left = years; left; left &= left - 1) {
            const Moment moment = patch.moment(lowest_bit(left), step);
            const int header = patch.header(source, moment.draw_number), coarse = coarse_byte(model, source, moment);
            cell_capacity_kw(patch, source)[lowest_bit(left)] =
                (int)drawn_capacity(model, source, moment, header, coarse, !model.bounds_suffice);
        }
    }
}
