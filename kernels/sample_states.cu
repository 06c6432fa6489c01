// Draws everything about some hours: a thread fills one column of the state matrix.

__device__ __forceinline__ void sample_areas(const Hour& hour, const States& states) {
    const Model& model = hour.model;
    for (i64 area = 0; area < model.area_count; ++area)
        states.schedule()[area] = model.has_schedule ? (double)model.contract_kw[area * model.time_count + hour.time] : 0.0;
    for (i64 area = 0; area < model.area_count; ++area) {
        i64 capacity = model.firm_kw[area * model.time_count + hour.time];
        for (i64 source = model.source_start[area]; source < model.source_start[area + 1]; ++source) {
            const i64 available = hour.source_capacity(source, true);
            capacity += available;
            for (i64 share = model.share_start[source]; share < model.share_start[source + 1]; ++share) {
                const double owned = (double)available * model.share_fraction[share];
                states.schedule()[area] += owned;
                states.schedule()[model.share_area[share]] -= owned;
            }
        }
        states.capacity()[area] = (double)capacity;
        states.load()[area] = hour.area_load(area);
    }
}

// The rule of highest precedence whose units all give nothing, else -1.
__device__ __forceinline__ i64 derating_rule(const Hour& hour, i64 tie) {
    const Model& model = hour.model;
    for (i64 rule = model.derating_start[tie + 1] - 1; rule >= model.derating_start[tie]; --rule) {
        bool applies = true;
        for (i64 member = model.rule_start[rule]; member < model.rule_start[rule + 1] && applies; ++member)
            applies = hour.source_capacity(model.rule_source[member], true) == 0;
        if (applies) return rule;
    }
    return -1;
}

__device__ __forceinline__ void sample_ties(const Hour& hour, const States& states) {
    const Model& model = hour.model;
    for (i64 tie = 0; tie < model.tie_count; ++tie) {
        const i64 state = model.state_start[tie] + hour.state(model.source_count + tie), rule = derating_rule(hour, tie);
        double both_limits = 0.0;
        for (int direction = 0; direction < 2; ++direction) {
            const double factor = rule < 0 ? 1.0 : model.derating_factor[2 * rule + direction];
            both_limits += states.limit(direction)[tie] = hour.tie_limit(tie, state, direction) * factor;
        }
        states.admittance()[tie] = both_limits > 0.0 ? model.state_admittance[state] : 0.0;
    }
}

extern "C" __global__ void __launch_bounds__(BLOCK, 2) sample_states(
    BATCH_PARAMETERS, const i64* __restrict__ hours, i64 hour_count, double* matrix) {
    const i64 column = thread_number();
    if (column >= hour_count) return;
    const Hour hour = HOUR_AT(hours[column]);
    const Model& model = hour.model;
    const States states = {model, {matrix + column, hour_count}};
    sample_areas(hour, states);
    sample_ties(hour, states);
    for (i64 limit = 0; limit < 2 * model.interface_count; ++limit)
        states.interface_limit(limit % 2)[limit / 2] = (double)hour.profile(model.interface_profile[limit]);
    for (i64 store = 0; store < model.store_count; ++store)
        states.store_out()[store] = (double)hour.state(model.source_count + model.tie_count + store);
}
