// Adds settled hours to totals[year, level, area or pool, cause, total]. Integers make the order irrelevant.

enum Total { LOSS_STEPS, SHED_W, PEAK_LOSS_STEPS, PEAK_SHED_W, TOTALS };

extern "C" __global__ void __launch_bounds__(BLOCK) accumulate_hours(
    const Model* __restrict__ model_pointer, const i64* __restrict__ time_offset, const i64* __restrict__ hours,
    i64 hour_count, i64 level, const u8* __restrict__ status, const double* __restrict__ outcome, i64* totals) {
    const Model& model = *model_pointer;
    const i64 column = thread_number(), pool = model.area_count;
    if (column >= hour_count || status[column] != LOSS) return;
    const i64 year = hours[column] / model.step_count, cause = (i64)outcome[pool * hour_count + column];
    const bool is_peak = model.is_peak[time_offset[year] + hours[column] % model.step_count];
    i64 pool_shed = 0;
    for (i64 area = 0; area <= pool; ++area) {
        const i64 shed = area == pool ? pool_shed : (i64)outcome[area * hour_count + column];
        if (shed == 0) continue;
        pool_shed += shed;
        i64* total = totals + (((year * model.level_count + level) * (pool + 1) + area) * 2 + cause) * TOTALS;
        add(total + LOSS_STEPS, 1);
        add(total + SHED_W, shed);
        if (is_peak) {
            add(total + PEAK_LOSS_STEPS, 1);
            add(total + PEAK_SHED_W, shed);
        }
    }
}
