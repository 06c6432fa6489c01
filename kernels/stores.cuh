// What a step's dispatch leaves in each store: its level, its calls, and for demand response the debt that falls due.

// Joins each store's two outlets into its net output.
INLINE void join_outlets(const Lane& lane) {
    constexpr double STEPS_PER_MW = POWER_OF_TEN<OUTPUT_DECIMALS>;
    FOR (int at = 0; at < lane.called_count; ++at) {
        const int store = lane.state.stirring()[at];
        lane.output()[store] = rint(net_output(lane, store) * STEPS_PER_MW) / STEPS_PER_MW;
    }
}

// After `join_outlets`: the part of a store's output that is stored energy, and not inflow.
INLINE double drawn_mw(const Lane& lane, int store) {
    const double output = lane.output()[store];
    return output > 0.0 ? greater(output - inflow_of(lane, store).divertible, 0.0) : 0.0;
}

INLINE double level_after(const Lane& lane, int store) {
    const Stores& stores = lane.model.stores;
    const double drawn = drawn_mw(lane, store), intake = lane.scratch.intake()[store];
    const double storable = lesser(lane.scratch.inflow()[store], intake);
    const double stored = clamped(storable - (lane.output()[store] - drawn), 0.0, intake);
    double level = lane.scratch.carried()[store] + stored * rated(lane, stores.charge_efficiency, store);
    if (drawn > 0.0) level -= drawn / rated(lane, stores.discharge_efficiency, store);
    const LevelBounds bounds = level_bounds(lane, store);
    return level > bounds.top - NOTHING_STORED ? bounds.top : greater(level, bounds.floor);
}

// The share of a debt that was borrowed for lack of generation. Repayment and interest leave it as it is.
INLINE double generation_share(Lane& lane, int store, double level) {
    const double carried = lane.scratch.carried()[store], earlier = lane.state.generation_share()[store];
    if (level >= carried) return earlier;
    return (earlier * carried + (lacks_generation(lane, false) ? level - carried : 0.0)) / level;
}

INLINE bool gives(const Lane& lane, int store) { return drawn_mw(lane, store) > NEGLIGIBLE_OUTPUT_MW; }

OUTLINED void plan_call(const Lane& lane, int store) {
    const bool goes_on = call_goes_on(lane, store);
    lane.next_fact(LAST_GAVE, store) = (double)lane.moment.time;
    lane.next_fact(CALL_STEPS, store) = goes_on ? lane.fact(CALL_STEPS, store) + 1.0 : 1.0;
    lane.next_fact(CALLS, store) = lane.fact(CALLS, store) + !goes_on;
    lane.next_fact(SPENT, store) = spent(lane, store) + drawn_mw(lane, store);
    lane.next_fact(YEAR_STEPS, store) = lane.fact(YEAR_STEPS, store) + 1.0;
}

OUTLINED void keep_call(const Lane& lane, int store) {
    const i64 run = (i64)lane.batch_year * lane.model.level_count + lane.level;
    i64* use = lane.batch.uses + (run * lane.stores() + store) * USE_KINDS;
    // A lane with stores has the whole year, so no other thread adds to these.
    use[GIVING_CALLS] += !call_goes_on(lane, store);
    use[GIVING_STEPS] += 1;
    use[GIVEN_W] += (i64)rint(drawn_mw(lane, store) * 1e6);
    FOR (int kind = LAST_GAVE; kind < FACT_KINDS; ++kind)
        lane.fact((Fact)kind, store) = lane.next_fact((Fact)kind, store);
}

// Works out what a store is left with, without keeping it yet. Says whether some debt is unpaid.
INLINE bool plan_next_level(Lane& lane, int store) {
    const Scratch& scratch = lane.scratch;
    lane.next_fact(LEVEL, store) = level_after(lane, store);
    if (gives(lane, store)) plan_call(lane, store);
    if (!lane.model.stores.must_repay[store]) return false;
    const double level = lane.next_fact(LEVEL, store), earlier = lane.state.deadline()[store];
    double deadline = HUGE_VALUE;
    if (level < 0.0)
        deadline = earlier < HUGE_VALUE ? earlier : lane.step + rated(lane, lane.model.stores.payback_steps, store);
    const bool is_due = lane.step >= deadline;
    scratch.next_share()[store] = generation_share(lane, store, level);
    scratch.unpaid()[store] = scratch.overdue()[store] - (is_due ? level : 0.0);
    lane.next_fact(LEVEL, store) = is_due ? 0.0 : level;
    scratch.next_deadline()[store] = is_due ? HUGE_VALUE : deadline;
    return scratch.unpaid()[store] > 0.0;
}

INLINE bool is_at_rest(const Lane& lane, int store) {
    const i64 rest = lane.model.stores.rest[store];
    return rest == ALWAYS || (rest == WHEN_FULL && lane.fact(LEVEL, store) == level_bounds(lane, store).top);
}

// The next step at which a stirring store needs a look, if no area is short before.
INLINE int wake_step(const Lane& lane, int store) {
    const bool stays_full = lane.model.stores.rest[store] == WHEN_TOPPED_UP && lane.scratch.works()[store] &&
                            lane.fact(LEVEL, store) == level_bounds(lane, store).top;
    if (!stays_full) return lane.step + 1;
    const i64 component = store_component(lane, store);
    return lane.model.outages.chance[component] == WALKED ? own_next_change(lane, component) : lane.end_step;
}

INLINE void keep_next_levels(Lane& lane) {
    const Span<int> stirring = lane.state.stirring();
    int count = 0, wake = lane.end_step;
    FOR (int at = 0; at < lane.called_count; ++at) {
        const int store = stirring[at];
        lane.fact(LEVEL, store) = lane.next_fact(LEVEL, store);
        if (gives(lane, store)) keep_call(lane, store);
        if (lane.model.stores.must_repay[store]) {
            lane.state.deadline()[store] = lane.scratch.next_deadline()[store];
            lane.state.generation_share()[store] = lane.scratch.next_share()[store];
        }
        if (is_at_rest(lane, store)) continue;
        stirring[count++] = store;
        wake = lesser(wake, wake_step(lane, store));
    }
    lane.progress(STIRRING_COUNT) = count;
    lane.progress(WAKE_STEP) = wake;
}

// The lane must be at its first step.
INLINE void begin_stores(Lane& lane) {
    const Table<double> initial_level = lane.model.stores.initial_level.from(weather_year_of(lane) * lane.stores());
    int count = 0;
    fill(lane.state.facts(), FACT_KINDS * lane.stores(), 0.0);
    FOR (int store = 0; store < lane.stores(); ++store) {
        lane.fact(LEVEL, store) = initial_level[store] * rated(lane, lane.model.stores.energy, store);
        lane.fact(LAST_GAVE, store) = NEVER_GAVE;
        lane.state.deadline()[store] = HUGE_VALUE;
        lane.state.generation_share()[store] = 0.0;
        if (!is_at_rest(lane, store)) lane.state.stirring()[count++] = store;
    }
    lane.progress(STIRRING_COUNT) = count;
    lane.progress(WAKE_STEP) = count ? lane.step : lane.end_step;
}
