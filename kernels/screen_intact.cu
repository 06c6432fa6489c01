// Settles the hours in which every tie is in its normal state and pro-rata help sheds nothing, and lists the others.

// Leaves in `demand` what the short areas lack together.
__device__ __forceinline__ bool pro_rata_serves(const Model& model, Column scratch, i64 level, double& demand) {
    const Column capacity = scratch, load = scratch.from(model.area_count), injection = load.from(model.area_count);
    double supply = demand = 0.0;
    EACH_AREA {
        const double margin = capacity[area] - at_level(model, load[area], level, area);
        injection[area] = model.gives_help[area] ? margin : fmin(margin, 0.0);
        supply += fmax(injection[area], 0.0);
        demand += fmax(-margin, 0.0);
    }
    bool fits = supply >= demand;
    EACH_AREA {
        if (injection[area] > 0.0) injection[area] *= demand / fmax(supply, 1.0);
        fits &= fabs(injection[area]) <= model.net_limit_kw[area];
    }
    for (i64 tie = 0; tie < model.tie_count && fits; ++tie) {
        double flow = 0.0;
        EACH_AREA flow += model.flow_factor[tie * model.area_count + area] * injection[area];
        const i64 state = model.state_start[tie];
        fits = flow <= model.state_limit_kw[2 * state] && -flow <= model.state_limit_kw[2 * state + 1];
    }
    return fits;
}

extern "C" __global__ void __launch_bounds__(BLOCK, 2) screen_intact(
    BATCH_PARAMETERS, const i64* __restrict__ hours, i64 hour_count, double* scratch, i64* short_hours, i64* pending,
    i64* pending_count) {
    const Model& model = *model_pointer;
    const i64 column = thread_number();
    bool is_served = true;
    if (column < hour_count) {
        const Hour hour = HOUR_AT(hours[column]);
        const Column own = {scratch + column, hour_count};
        for (i64 tie = 0; tie < model.tie_count && is_served; ++tie) is_served = hour.state(model.source_count + tie) == 0;
        for (i64 area = 0; area < model.area_count && is_served; ++area) {
            own[area] = hour.area_capacity(area, !model.bounds_suffice);
            own[model.area_count + area] = hour.area_load(area);
        }
        double demand = 0.0;
        for (i64 level = model.level_count - 1; level >= 0 && is_served; --level) is_served = pro_rata_serves(model, own, level, demand);
        if (is_served && demand > 0.0) add(short_hours + hour.year - first_year, 1);
    }
    const i64 place = reserve_places(pending_count, !is_served);
    if (!is_served) pending[place] = hours[column];
}
