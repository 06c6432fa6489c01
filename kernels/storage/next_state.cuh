// Updates each store after a step's dispatch: its state of charge, its calls, and any debt that falls due.

#include "storage/offers.cuh"

// Joins each store's two outlets into its net output.
INLINE void join_outlets(Team team, const Trajectory& traj) {
    constexpr double STEPS_PER_MW = POWER_OF_TEN<OUTPUT_DECIMALS>;
    each_called(team, traj,
                [&](int store) { traj.output()[store] = rint(net_output(traj, store) * STEPS_PER_MW) / STEPS_PER_MW; });
}

// After `join_outlets`: the part of a store's output that is stored energy, and not inflow.
INLINE double drawn_mw(const Trajectory& traj, int store) {
    const double output = traj.output()[store];
    return output > 0.0 ? max(output - inflow_of(traj, store).divertible, 0.0) : 0.0;
}

INLINE double soc_after(const Trajectory& traj, int store) {
    const Stores& stores = traj.model().stores;
    const double drawn = drawn_mw(traj, store), intake = traj.scratch.intake()[store];
    const double storable = min(traj.scratch.inflow()[store], intake);
    const double stored = clamped(storable - (traj.output()[store] - drawn), 0.0, intake);
    double soc = traj.scratch.carried()[store] + stored * rated(traj, stores.charge_efficiency, store);
    if (drawn > 0.0) soc -= drawn / rated(traj, stores.discharge_efficiency, store);
    const SocBounds bounds = soc_bounds(traj, store);
    return soc > bounds.top - NOTHING_STORED ? bounds.top : max(soc, bounds.floor);
}

// The share of a debt that was borrowed for lack of generation. Repayment and interest leave it as it is.
INLINE double generation_share(const Trajectory& traj, int store, double soc, bool pool_is_short) {
    const double carried = traj.scratch.carried()[store], earlier = traj.state.generation_share()[store];
    if (soc >= carried) return earlier;
    return (earlier * carried + (pool_is_short ? soc - carried : 0.0)) / soc;
}

INLINE bool discharges(const Trajectory& traj, int store) { return drawn_mw(traj, store) > NEGLIGIBLE_OUTPUT_MW; }

OUTLINED void plan_call(const Trajectory& traj, int store) {
    const bool goes_on = call_goes_on(traj, store);
    traj.next_storage(LAST_DISCHARGE, store) = (double)traj.moment.time;
    traj.next_storage(CALL_STEPS, store) = goes_on ? traj.storage(CALL_STEPS, store) + 1.0 : 1.0;
    traj.next_storage(CALLS, store) = traj.storage(CALLS, store) + !goes_on;
    traj.next_storage(SPENT, store) = spent(traj, store) + drawn_mw(traj, store);
    traj.next_storage(YEAR_STEPS, store) = traj.storage(YEAR_STEPS, store) + 1.0;
}

OUTLINED void keep_call(const Trajectory& traj, int store) {
    const i64 run = (i64)traj.batch_year * traj.model().level_count + traj.level;
    i64* use = traj.batch().uses + (run * traj.stores() + store) * USE_KINDS;
    // A trajectory with stores has the whole year, so no other thread adds to these.
    use[DISCHARGE_CALLS] += !call_goes_on(traj, store);
    use[DISCHARGE_STEPS] += 1;
    use[DISCHARGED_W] += (i64)rint(drawn_mw(traj, store) * 1e6);
    FOR (int kind = LAST_DISCHARGE; kind < STORAGE_STATE_KINDS; ++kind)
        traj.storage((StorageState)kind, store) = traj.next_storage((StorageState)kind, store);
}

// Works out what a store is left with, without keeping it yet. Says whether some debt is unpaid.
INLINE bool plan_next_soc(const Trajectory& traj, int store, bool pool_is_short) {
    const Scratch& scratch = traj.scratch;
    traj.next_storage(SOC, store) = soc_after(traj, store);
    if (discharges(traj, store)) plan_call(traj, store);
    if (!traj.model().stores.must_repay[store]) return false;
    const double soc = traj.next_storage(SOC, store), earlier = traj.state.deadline()[store];
    double deadline = HUGE_VALUE;
    if (soc < 0.0)
        deadline = earlier < HUGE_VALUE ? earlier : traj.step + rated(traj, traj.model().stores.payback_steps, store);
    const bool is_due = traj.step >= deadline;
    scratch.next_share()[store] = generation_share(traj, store, soc, pool_is_short);
    scratch.unpaid()[store] = scratch.overdue()[store] - (is_due ? soc : 0.0);
    traj.next_storage(SOC, store) = is_due ? 0.0 : soc;
    scratch.next_deadline()[store] = is_due ? HUGE_VALUE : deadline;
    return scratch.unpaid()[store] > 0.0;
}

// Whether some demand response adds to its debt in the step.
OUTLINED bool borrows(Team team, const Trajectory& traj) {
    return team.any_of(0, traj.called_count, [&](int at) {
        const int store = traj.state.active()[at];
        return traj.model().stores.must_repay[store] && soc_after(traj, store) < traj.scratch.carried()[store];
    });
}

// Returns the number of debts that are unpaid.
INLINE int plan_next_socs(Team team, Trajectory& traj) {
    const bool has_demand = traj.model().stores.has_demand;
    const bool pool_is_short = has_demand && borrows(team, traj) && lacks_generation(team, traj, false);
    int debts = 0;
    each_called(team, traj, [&](int store) { debts += plan_next_soc(traj, store, pool_is_short); });
    return has_demand ? team.total(debts) : 0;
}

INLINE bool is_at_rest(const Trajectory& traj, int store) {
    const i64 rest = traj.model().stores.rest[store];
    return rest == ALWAYS || (rest == WHEN_FULL && traj.storage(SOC, store) == soc_bounds(traj, store).top);
}

// The next step at which an active store needs a look, if no area is short before.
INLINE int wake_step(const Trajectory& traj, int store) {
    const bool stays_full = traj.model().stores.rest[store] == WHEN_TOPPED_UP && traj.scratch.works()[store] &&
                            traj.storage(SOC, store) == soc_bounds(traj, store).top;
    if (!stays_full) return traj.step + 1;
    const i64 component = store_component(traj, store);
    return traj.model().outages.chance[component] == SEQUENTIAL ? own_next_change(traj, component) : traj.end_step;
}

INLINE void keep_next_socs(Team team, Trajectory& traj) {
    const Span<int> active = traj.state.active();
    int wake = traj.end_step;
    const int count = team.compact(active, traj.called_count, [&](int at) {
        const int store = active[at];
        traj.storage(SOC, store) = traj.next_storage(SOC, store);
        if (discharges(traj, store)) keep_call(traj, store);
        if (traj.model().stores.must_repay[store]) {
            traj.state.deadline()[store] = traj.scratch.next_deadline()[store];
            traj.state.generation_share()[store] = traj.scratch.next_share()[store];
        }
        const bool stays_active = !is_at_rest(traj, store);
        if (stays_active) wake = min(wake, wake_step(traj, store));
        return Pick{store, stays_active};
    });
    wake = team.least(wake);
    team.once([&] {
        traj.progress[ACTIVE_COUNT] = count;
        traj.progress[WAKE_STEP] = wake;
    });
}

// The trajectory must be at its first step.
INLINE void begin_stores(Team team, Trajectory& traj) {
    const Table<double> initial_level = traj.model().stores.initial_level.from(weather_year_of(traj) * traj.stores());
    team.fill(traj.state.storage_state(), STORAGE_STATE_KINDS * traj.stores(), 0.0);
    const int count = team.list_where(traj.state.active(), 0, traj.stores(), [&](int store) {
        traj.storage(SOC, store) = initial_level[store] * rated(traj, traj.model().stores.energy, store);
        traj.storage(LAST_DISCHARGE, store) = NEVER_DISCHARGED;
        traj.state.deadline()[store] = HUGE_VALUE;
        traj.state.generation_share()[store] = 0.0;
        return !is_at_rest(traj, store);
    });
    team.once([&] {
        traj.progress[ACTIVE_COUNT] = count;
        traj.progress[WAKE_STEP] = count ? traj.step : traj.end_step;
    });
}
