// One step in the life of stores and demand response. cpu_fallback/store_step.py is its twin.
// A store's level is its energy. The level of demand response is minus its debt, so both rise when they are filled.
// A store has two outlets: itself, and its inflow, which is used before any stored energy.

INLINE double rated(const Lane& lane, const Rating& rating, int store) {
    const i64 row = rating.row[store];
    return row < 0 ? rating.value[store] : lane.model.stores.series[row * lane.model.time_count + lane.moment.time];
}

struct LevelBounds {
    double floor, top;
};

INLINE LevelBounds level_bounds(const Lane& lane, int store) {
    const double energy = rated(lane, lane.model.stores.energy, store);
    return lane.model.stores.is_demand[store] ? LevelBounds{-energy, 0.0} : LevelBounds{0.0, energy};
}

INLINE i64 store_component(const Lane& lane, int store) { return lane.model.sources.count + lane.ties() + store; }

INLINE int outlet_store(const Lane& lane, int outlet) {
    return outlet < lane.stores() ? outlet : outlet - lane.stores();
}

// Works out what a store can take in the step.
INLINE void rate_charging(const Lane& lane, int store) {
    const Stores& stores = lane.model.stores;
    const Scratch& scratch = lane.scratch;
    const LevelBounds bounds = level_bounds(lane, store);
    const double carried = lane.fact(LEVEL, store) * rated(lane, stores.carryover, store);
    const double level = clamped(carried, bounds.floor, bounds.top);
    const bool works = !component_state(lane, store_component(lane, store));
    const double room = (bounds.top - level) / rated(lane, stores.charge_efficiency, store);
    const double inflow = works ? rated(lane, stores.inflow_mw, store) : 0.0;
    const double intake = works ? lesser(rated(lane, stores.intake_mw, store), room) : 0.0;
    const double from_grid = clamped(intake - inflow, 0.0, rated(lane, stores.charge_mw, store));
    scratch.called_at()[store] = lane.step;
    scratch.works()[store] = works;
    scratch.carried()[store] = level;
    scratch.overdue()[store] = greater(bounds.floor - carried, 0.0);
    scratch.inflow()[store] = inflow;
    scratch.intake()[store] = intake;
    scratch.from_grid()[store] = from_grid;
    lane.output()[lane.stores() + store] = 0.0;
}

INLINE bool call_goes_on(const Lane& lane, int store) { return lane.fact(LAST_GAVE, store) == lane.moment.time - 1; }

// Of the budget of the step's day or month.
INLINE double spent(const Lane& lane, int store) {
    const Stores& stores = lane.model.stores;
    const i64 row = stores.period.row[store], then = greater((i64)lane.fact(LAST_GAVE, store), (i64)0);
    const bool is_same_period =
        row < 0 || stores.series[row * lane.model.time_count + then] == rated(lane, stores.period, store);
    return is_same_period ? lane.fact(SPENT, store) : 0.0;
}

// What is left of that budget, or nothing if the store may not be called.
OUTLINED double allowed_energy(const Lane& lane, int store) {
    const Stores& stores = lane.model.stores;
    const bool may_give = call_goes_on(lane, store) ? lane.fact(CALL_STEPS, store) < stores.most_call_steps[store]
                                                    : lane.fact(CALLS, store) < stores.most_calls[store];
    const double left = rated(lane, stores.budget, store) - spent(lane, store);
    return may_give && left > NEGLIGIBLE_OUTPUT_MW ? left : 0.0;
}

// After `rate_charging`: what each of its outlets can give, and how long it would last. It then neither gives nor
// takes.
INLINE void rate_discharging(const Lane& lane, int store) {
    const Stores& stores = lane.model.stores;
    const Scratch& scratch = lane.scratch;
    const double stored = scratch.carried()[store] - level_bounds(lane, store).floor;
    double deliverable = stored * rated(lane, stores.discharge_efficiency, store);
    if (stores.has_call_limits) deliverable = lesser(deliverable, allowed_energy(lane, store));
    const double power = rated(lane, stores.discharge_mw, store), injection = rated(lane, stores.injection_mw, store);
    const double direct = lesser(scratch.inflow()[store], injection);
    const double duration = lesser(deliverable / greater(power, NOTHING_STORED), LONGEST_DURATION);
    scratch.give()[store] = scratch.works()[store] ? lesser(lesser(power, deliverable), injection - direct) : 0.0;
    scratch.give()[lane.stores() + store] = direct;
    scratch.duration()[store] = rint(duration * POWER_OF_TEN<DURATION_DECIMALS>);
    lane.output()[store] = 0.0;
}

// Lets the stirring stores take all that they can, or nothing. Says whether some area then needs help.
INLINE bool let_stores_charge(const Lane& lane, bool charges) {
    const Span<double> charged_margin = lane.scratch.charged_margin();
    copy(charged_margin, lane.scratch.margin(), lane.areas());
    bool needs_help = false;
    FOR (int at = 0; at < lane.called_count; ++at) {
        const int store = lane.state.stirring()[at];
        lane.output()[store] = charges ? -lane.scratch.from_grid()[store] : 0.0;
        needs_help |= (charged_margin[lane.model.stores.area[store]] += lane.output()[store]) < 0.0;
    }
    return needs_help;
}

// Brings a store that is at rest into the step.
INLINE void call_on(Lane& lane, int store) {
    if (lane.scratch.called_at()[store] == lane.step) return;
    lane.state.stirring()[lane.called_count++] = store;
    rate_charging(lane, store);
    rate_discharging(lane, store);
}

OUTLINED void call_on_all(Lane& lane) {
    FOR (int store = 0; store < lane.stores(); ++store) call_on(lane, store);
    lane.work += 40 * lane.stores();
}

// Inflows go first, then tier after tier, each by falling duration and then by name.
INLINE bool gives_before(const Lane& lane, int outlet, int other) {
    const int count = lane.stores();
    if (outlet >= count || other >= count) return outlet >= count && (other < count || outlet < other);
    const Table<i64> tier = lane.model.stores.tier;
    if (tier[outlet] != tier[other]) return tier[outlet] < tier[other];
    const double own = lane.scratch.duration()[outlet], others = lane.scratch.duration()[other];
    return own > others || (own == others && outlet < other);
}

// Debts are repaid before stores are charged, each by rising duration and then by name.
INLINE bool takes_before(const Lane& lane, int store, int other) {
    const bool is_demand = lane.model.stores.is_demand[store];
    if (is_demand != lane.model.stores.is_demand[other]) return is_demand;
    const double own = lane.scratch.duration()[store], others = lane.scratch.duration()[other];
    return own < others || (own == others && store < other);
}

// An area's own stores serve it first, so only what they leave uncovered can be shed; with loss sharing, any load.
INLINE void find_sheddable(const Lane& lane) {
    const Span<double> sheddable = lane.scratch.sheddable(), give = lane.scratch.give();
    FOR (int area = 0; area < lane.areas(); ++area) sheddable[area] = lane.deficit(area);
    FOR (int at = 0; at < lane.called_count; ++at) {
        const int store = lane.state.stirring()[at];
        sheddable[lane.model.stores.area[store]] -= give[store] + give[lane.stores() + store];
    }
    FOR (int area = 0; area < lane.areas(); ++area) {
        const double most = lane.model.loss_sharing ? greater(lane.load_mw(area), sheddable[area]) : sheddable[area];
        sheddable[area] = most > NOTHING_MW ? most : 0.0;
    }
}

// Joins each store's two outlets into its net output.
INLINE void join_outlets(const Lane& lane) {
    constexpr double STEPS_PER_MW = POWER_OF_TEN<OUTPUT_DECIMALS>;
    FOR (int at = 0; at < lane.called_count; ++at) {
        const int store = lane.state.stirring()[at];
        lane.output()[store] =
            rint((lane.output()[store] + lane.output()[lane.stores() + store]) * STEPS_PER_MW) / STEPS_PER_MW;
    }
}

INLINE double level_after(const Lane& lane, int store) {
    const Stores& stores = lane.model.stores;
    const double output = lane.output()[store], inflow = lane.scratch.inflow()[store];
    const double drawn =
        output > 0.0 ? greater(output - lesser(inflow, rated(lane, stores.injection_mw, store)), 0.0) : 0.0;
    const double stored = clamped(inflow - (output - drawn), 0.0, lane.scratch.intake()[store]);
    double level = lane.scratch.carried()[store] + stored * rated(lane, stores.charge_efficiency, store);
    if (drawn > 0.0) level -= drawn / rated(lane, stores.discharge_efficiency, store);
    const LevelBounds bounds = level_bounds(lane, store);
    return level > bounds.top - NOTHING_STORED ? bounds.top : greater(level, bounds.floor);
}

INLINE bool pool_is_short(const Lane& lane) {
    i64 pool_margin_kw = 0;
    FOR (int area = 0; area < lane.areas(); ++area) pool_margin_kw += lane.scratch.margin_kw()[area];
    return pool_margin_kw < 0;
}

// The share of a debt that was borrowed for lack of generation. Repayment and interest leave it as it is.
INLINE double generation_share(const Lane& lane, int store, double level) {
    if (lane.model.stores.blames_due_step) return pool_is_short(lane);
    const double carried = lane.scratch.carried()[store], earlier = lane.state.generation_share()[store];
    if (level >= carried) return earlier;
    return (earlier * carried + (pool_is_short(lane) ? level - carried : 0.0)) / level;
}

INLINE bool gives(const Lane& lane, int store) { return lane.output()[store] > NEGLIGIBLE_OUTPUT_MW; }

OUTLINED void plan_call(const Lane& lane, int store) {
    const bool goes_on = call_goes_on(lane, store);
    lane.next_fact(LAST_GAVE, store) = (double)lane.moment.time;
    lane.next_fact(CALL_STEPS, store) = goes_on ? lane.fact(CALL_STEPS, store) + 1.0 : 1.0;
    lane.next_fact(CALLS, store) = lane.fact(CALLS, store) + !goes_on;
    lane.next_fact(SPENT, store) = spent(lane, store) + lane.output()[store];
}

OUTLINED void keep_call(const Lane& lane, int store) {
    const i64 run = (i64)lane.batch_year * lane.model.level_count + lane.level;
    i64* use = lane.batch.uses + (run * lane.stores() + store) * USE_KINDS;
    // A lane with stores has the whole year, so no other thread adds to these.
    use[GIVING_CALLS] += !call_goes_on(lane, store);
    use[GIVING_STEPS] += 1;
    use[GIVEN_W] += (i64)rint(lane.output()[store] * 1e6);
    FOR (int kind = LAST_GAVE; kind < FACT_KINDS; ++kind)
        lane.fact((Fact)kind, store) = lane.next_fact((Fact)kind, store);
}

// Works out what a store is left with, without keeping it yet. Says whether some debt is unpaid.
INLINE bool plan_next_level(const Lane& lane, int store) {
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
    int count = 0;
    fill(lane.state.facts(), FACT_KINDS * lane.stores(), 0.0);
    FOR (int store = 0; store < lane.stores(); ++store) {
        lane.fact(LEVEL, store) = lane.model.stores.initial_level[store] * rated(lane, lane.model.stores.energy, store);
        lane.fact(LAST_GAVE, store) = NEVER_GAVE;
        lane.state.deadline()[store] = HUGE_VALUE;
        lane.state.generation_share()[store] = 0.0;
        if (!is_at_rest(lane, store)) lane.state.stirring()[count++] = store;
    }
    lane.progress(STIRRING_COUNT) = count;
    lane.progress(WAKE_STEP) = count ? lane.step : lane.end_step;
}
