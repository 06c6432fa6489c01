// Settles the hours in which each short area's neighbours alone can serve it, and lists the others.
// cpu_fallback/screen_neighbours.py gives the proof.

// Exact where the area is short, and a lower bound elsewhere.
__device__ __forceinline__ double margin_bound(const Hour& hour, i64 area) {
    const double load = at_level(hour.model, hour.area_load(area), 0, area), bound = hour.area_capacity(area, false) - load;
    return bound >= 0.0 ? bound : fmin(hour.area_capacity(area, true) - load, 0.0);
}

__device__ __forceinline__ bool neighbours_serve(const Hour& hour, Column margin, i64 area, i64 short_count) {
    const Model& model = hour.model;
    double angle = 1e30, total_admittance = 0.0, by_transport = 0.0;
    for (i64 incident = model.incident_start[area]; incident < model.incident_start[area + 1]; ++incident) {
        const i64 tie = model.incident_tie[incident], helper = model.tie_from[tie] + model.tie_to[tie] - area;
        const i64 state = model.state_start[tie] + hour.state(model.source_count + tie);
        const double surplus = fmin(fmax(margin[helper], 0.0), model.net_limit_kw[helper] * model.gives_help[helper]);
        const double degree = (double)(model.incident_start[helper + 1] - model.incident_start[helper]);
        const double claims = fmin(degree, (double)(short_count * model.most_parallel[helper]));
        const double offer = fmin(hour.tie_limit(tie, state, model.tie_from[tie] == area), surplus / claims);
        const double admittance = model.state_admittance[state];
        if (admittance > 0.0 && !model.tie_is_transport[tie]) {
            angle = fmin(angle, offer / admittance);
            total_admittance += admittance;
        } else {
            by_transport += offer;
        }
    }
    return fmin(total_admittance * angle + by_transport, model.net_limit_kw[area]) >= -margin[area];
}

extern "C" __global__ void __launch_bounds__(BLOCK, 2) screen_neighbours(
    BATCH_PARAMETERS, const i64* __restrict__ hours, i64 hour_count, double* scratch, i64* short_hours, i64* pending,
    i64* pending_count) {
    const i64 column = thread_number();
    bool is_served = true;
    if (column < hour_count) {
        const Hour hour = HOUR_AT(hours[column]);
        const Column margin = {scratch + column, hour_count};
        is_served = !hour.model.always_short[hour.time];
        i64 short_count = 0;
        for (i64 area = 0; area < hour.model.area_count; ++area) {
            margin[area] = margin_bound(hour, area);
            short_count += margin[area] < 0.0;
        }
        for (i64 area = 0; area < hour.model.area_count && is_served; ++area)
            is_served = margin[area] >= 0.0 || neighbours_serve(hour, margin, area, short_count);
        if (short_count && is_served) add(short_hours + hour.year - first_year, 1);
    }
    const i64 place = reserve_places(pending_count, !is_served);
    if (!is_served) pending[place] = hours[column];
}
