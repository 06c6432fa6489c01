// Updates each store after a step's dispatch: its state of charge, its calls, and any debt that falls due.

#include "storage/offers.cuh"

// Joins each store's two outlets into its net output.
INLINE void join_outlets(const Trajectory& trajectory) {
    constexpr double STEPS_PER_MW = POWER_OF_TEN<OUTPUT_DECIMALS>;
    FOR (int at = 0; at < trajectory.called_count; ++at) {
        const int store = trajectory.state.active()[at];
        trajectory.output()[store] = rint(net_output(trajectory, store) * STEPS_PER_MW) / STEPS_PER_MW;
    }
}

// After `join_outlets`: the part of a store's output that is stored energy, and not inflow.
INLINE double drawn_mw(const Trajectory& trajectory, int store) {
    const double output = trajectory.output()[store];
    return output > 0.0 ? max(output - inflow_of(trajectory, store).divertible, 0.0) : 0.0;
}

INLINE double soc_after(const Trajectory& trajectory, int store) {
    const Stores& stores = trajectory.model.stores;
    const double drawn = drawn_mw(trajectory, store), intake = trajectory.scratch.intake()[store];
    const double storable = min(trajectory.scratch.inflow()[store], intake);
    const double stored = clamped(storable - (trajectory.output()[store] - drawn), 0.0, intake);
    double soc = trajectory.scratch.carried()[store] + stored * rated(trajectory, stores.charge_efficiency, store);
    if (drawn > 0.0) soc -= drawn / rated(trajectory, stores.discharge_efficiency, store);
    const SocBounds bounds = soc_bounds(trajectory, store);
    return soc > bounds.top - NOTHING_STORED ? bounds.top : max(soc, bounds.floor);
}

// The share of a debt that was borrowed for lack of generation. Repayment and interest leave it as it is.
INLINE double generation_share(Trajectory& trajectory, int store, double soc) {
    const double carried = trajectory.scratch.carried()[store], earlier = trajectory.state.generation_share()[store];
    if (soc >= carried) return earlier;
    return (earlier * carried + (lacks_generation(trajectory, false) ? soc - carried : 0.0)) / soc;
}

INLINE bool discharges(const Trajectory& trajectory, int store) {
    return drawn_mw(trajectory, store) > NEGLIGIBLE_OUTPUT_MW;
}

OUTLINED void plan_call(const Trajectory& trajectory, int store) {
    const bool goes_on = call_goes_on(trajectory, store);
    trajectory.next_storage(LAST_DISCHARGE, store) = (double)trajectory.moment.time;
    trajectory.next_storage(CALL_STEPS, store) = goes_on ? trajectory.storage(CALL_STEPS, store) + 1.0 : 1.0;
    trajectory.next_storage(CALLS, store) = trajectory.storage(CALLS, store) + !goes_on;
    trajectory.next_storage(SPENT, store) = spent(trajectory, store) + drawn_mw(trajectory, store);
    trajectory.next_storage(YEAR_STEPS, store) = trajectory.storage(YEAR_STEPS, store) + 1.0;
}

OUTLINED void keep_call(const Trajectory& trajectory, int store) {
    const i64 run = (i64)trajectory.batch_year * trajectory.model.level_count + trajectory.level;
    i64* use = trajectory.batch.uses + (run * trajectory.stores() + store) * USE_KINDS;
    // A trajectory with stores has the whole year, so no other thread adds to these.
    use[DISCHARGE_CALLS] += !call_goes_on(trajectory, store);
    use[DISCHARGE_STEPS] += 1;
    use[DISCHARGED_W] += (i64)rint(drawn_mw(trajectory, store) * 1e6);
    FOR (int kind = LAST_DISCHARGE; kind < STORAGE_STATE_KINDS; ++kind)
        trajectory.storage((StorageState)kind, store) = trajectory.next_storage((StorageState)kind, store);
}

// Works out what a store is left with, without keeping it yet. Says whether some debt is unpaid.
INLINE bool plan_next_soc(Trajectory& trajectory, int store) {
    const Scratch& scratch = trajectory.scratch;
    trajectory.next_storage(SOC, store) = soc_after(trajectory, store);
    if (discharges(trajectory, store)) plan_call(trajectory, store);
    if (!trajectory.model.stores.must_repay[store]) return false;
    const double soc = trajectory.next_storage(SOC, store), earlier = trajectory.state.deadline()[store];
    double deadline = HUGE_VALUE;
    if (soc < 0.0)
        deadline = earlier < HUGE_VALUE
                       ? earlier
                       : trajectory.step + rated(trajectory, trajectory.model.stores.payback_steps, store);
    const bool is_due = trajectory.step >= deadline;
    scratch.next_share()[store] = generation_share(trajectory, store, soc);
    scratch.unpaid()[store] = scratch.overdue()[store] - (is_due ? soc : 0.0);
    trajectory.next_storage(SOC, store) = is_due ? 0.0 : soc;
    scratch.next_deadline()[store] = is_due ? HUGE_VALUE : deadline;
    return scratch.unpaid()[store] > 0.0;
}

INLINE bool is_at_rest(const Trajectory& trajectory, int store) {
    const i64 rest = trajectory.model.stores.rest[store];
    return rest == ALWAYS || (rest == WHEN_FULL && trajectory.storage(SOC, store) == soc_bounds(trajectory, store).top);
}

// The next step at which a active store needs a look, if no area is short before.
INLINE int wake_step(const Trajectory& trajectory, int store) {
    const bool stays_full = trajectory.model.stores.rest[store] == WHEN_TOPPED_UP &&
                            trajectory.scratch.works()[store] &&
                            trajectory.storage(SOC, store) == soc_bounds(trajectory, store).top;
    if (!stays_full) return trajectory.step + 1;
    const i64 component = store_component(trajectory, store);
    return trajectory.model.outages.chance[component] == SEQUENTIAL ? own_next_change(trajectory, component)
                                                                    : trajectory.end_step;
}

INLINE void keep_next_socs(Trajectory& trajectory) {
    const Span<int> active = trajectory.state.active();
    int count = 0, wake = trajectory.end_step;
    FOR (int at = 0; at < trajectory.called_count; ++at) {
        const int store = active[at];
        trajectory.storage(SOC, store) = trajectory.next_storage(SOC, store);
        if (discharges(trajectory, store)) keep_call(trajectory, store);
        if (trajectory.model.stores.must_repay[store]) {
            trajectory.state.deadline()[store] = trajectory.scratch.next_deadline()[store];
            trajectory.state.generation_share()[store] = trajectory.scratch.next_share()[store];
        }
        if (is_at_rest(trajectory, store)) continue;
        active[count++] = store;
        wake = min(wake, wake_step(trajectory, store));
    }
    trajectory.progress(ACTIVE_COUNT) = count;
    trajectory.progress(WAKE_STEP) = wake;
}

// The trajectory must be at its first step.
INLINE void begin_stores(Trajectory& trajectory) {
    const Table<double> initial_level =
        trajectory.model.stores.initial_level.from(weather_year_of(trajectory) * trajectory.stores());
    int count = 0;
    fill(trajectory.state.storage_state(), STORAGE_STATE_KINDS * trajectory.stores(), 0.0);
    FOR (int store = 0; store < trajectory.stores(); ++store) {
        trajectory.storage(SOC, store) =
            initial_level[store] * rated(trajectory, trajectory.model.stores.energy, store);
        trajectory.storage(LAST_DISCHARGE, store) = NEVER_DISCHARGED;
        trajectory.state.deadline()[store] = HUGE_VALUE;
        trajectory.state.generation_share()[store] = 0.0;
        if (!is_at_rest(trajectory, store)) trajectory.state.active()[count++] = store;
    }
    trajectory.progress(ACTIVE_COUNT) = count;
    trajectory.progress(WAKE_STEP) = count ? trajectory.step : trajectory.end_step;
}
