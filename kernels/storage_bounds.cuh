// What each store, hydro plant and demand response can do in a step, and the orders in which they are called.
// A store's level is its energy. The level of demand response is minus its debt, so both rise when they are filled.
// A store has two outlets: its stored energy, and the inflow that it could keep. Inflow that it has no room for is
// surplus, and counts as its area's generation.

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

OUTLINED bool source_is_out(const Lane& lane, i64 source) {
    const int header = source_header(lane, source, lane.moment), coarse = coarse_byte(lane.model, source, lane.moment);
    return drawn_value(lane.model, source, lane.moment, header, coarse, true) == 0;
}

// A hydro plant may follow the draw of its minimum flow.
INLINE bool store_is_out(const Lane& lane, int store) {
    const i64 source = lane.model.stores.source[store];
    return source < 0 ? component_state(lane, store_component(lane, store)) != 0 : source_is_out(lane, source);
}

// Works out what a store can take in the step. It then neither gives nor takes.
INLINE void rate_charging(const Lane& lane, int store) {
    const Stores& stores = lane.model.stores;
    const Scratch& scratch = lane.scratch;
    const LevelBounds bounds = level_bounds(lane, store);
    const double carried = lane.fact(LEVEL, store) * rated(lane, stores.carryover, store);
    const double level = clamped(carried, bounds.floor, bounds.top);
    const bool works = !store_is_out(lane, store);
    const double room = (bounds.top - level) / rated(lane, stores.charge_efficiency, store);
    const double inflow = works && stores.inflow_count ? rated(lane, stores.inflow_mw, store) : 0.0;
    const double intake = works ? lesser(rated(lane, stores.intake_mw, store), room) : 0.0;
    scratch.called_at()[store] = lane.step;
    scratch.works()[store] = works;
    scratch.carried()[store] = level;
    scratch.overdue()[store] = greater(bounds.floor - carried, 0.0);
    scratch.inflow()[store] = inflow;
    scratch.intake()[store] = intake;
    scratch.from_grid()[store] = clamped(intake - inflow, 0.0, rated(lane, stores.charge_mw, store));
    lane.output()[store] = lane.output()[lane.stores() + store] = 0.0;
}

// A store's inflow, as far as it can reach the grid.
struct Inflow {
    double surplus;     // that the store has no room for
    double divertible;  // that it stores, unless the grid takes it
};

// After `rate_charging`.
INLINE Inflow inflow_of(const Lane& lane, int store) {
    const double inflow = lane.scratch.inflow()[store];
    if (inflow == 0.0) return {0.0, 0.0};
    const double injection = rated(lane, lane.model.stores.injection_mw, store);
    const double surplus = lesser(inflow - lesser(inflow, lane.scratch.intake()[store]), injection);
    return {surplus, lesser(inflow, injection) - surplus};
}

INLINE bool call_goes_on(const Lane& lane, int store) {
    return lane.fact(LAST_GAVE, store) == lane.moment.time - 1 &&
           lane.fact(CALL_STEPS, store) < lane.model.stores.most_call_steps[store];
}

// Of the budget of the step's period.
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
    const bool was_full_length = lane.fact(CALL_STEPS, store) >= stores.most_call_steps[store];
    const bool is_resting =
        was_full_length && lane.moment.time - lane.fact(LAST_GAVE, store) <= stores.rest_steps[store];
    const bool may_begin = !is_resting && lane.fact(CALLS, store) < stores.most_calls[store];
    const bool has_hours = lane.fact(YEAR_STEPS, store) < stores.most_year_steps[store];
    const bool may_be_called = has_hours && (call_goes_on(lane, store) || may_begin);
    const double left = rated(lane, stores.budget, store) - spent(lane, store);
    return may_be_called && left > NEGLIGIBLE_OUTPUT_MW ? left : 0.0;
}

// How long some energy lasts at some power, in DURATION_TICKS.
INLINE double duration_of(double energy, double power) {
    return rint(lesser(energy / greater(power, NOTHING_STORED), LONGEST_DURATION) * DURATION_TICKS);
}

// After `rate_charging`: what each of its outlets could give if its area asked nothing else of it, and how long it
// would last.
INLINE void rate_discharging(const Lane& lane, int store) {
    const Stores& stores = lane.model.stores;
    const Scratch& scratch = lane.scratch;
    const double stored = scratch.carried()[store] - level_bounds(lane, store).floor;
    const double usable = greater(stored - rated(lane, stores.minimum_energy, store), 0.0);
    double deliverable = usable * rated(lane, stores.discharge_efficiency, store);
    if (stores.has_call_limits) deliverable = lesser(deliverable, allowed_energy(lane, store));
    const double power = rated(lane, stores.discharge_mw, store), injection = rated(lane, stores.injection_mw, store);
    const double most_discharge = lesser(power, injection - lesser(scratch.inflow()[store], injection));
    const Inflow inflow = inflow_of(lane, store);
    scratch.give()[store] = scratch.works()[store] ? lesser(most_discharge, deliverable) : 0.0;
    scratch.give()[lane.stores() + store] = inflow.divertible;
    scratch.surplus()[store] = inflow.surplus;
    scratch.power()[store] = power;
    scratch.duration()[store] = duration_of(deliverable, power);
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

// Of equal durations the larger power goes first. The stores' numbers follow from their other ratings and their areas.
INLINE bool wins_tie(const Lane& lane, int store, int other) {
    const double own = lane.scratch.power()[store], others = lane.scratch.power()[other];
    return own > others || (own == others && store < other);
}

INLINE bool lasts_longer(const Lane& lane, int store, int other) {
    const double own = lane.scratch.duration()[store], others = lane.scratch.duration()[other];
    return own > others || (own == others && wins_tie(lane, store, other));
}

// Tier after tier, each by falling duration.
INLINE bool gives_before(const Lane& lane, int store, int other) {
    const Table<i64> tier = lane.model.stores.tier;
    return tier[store] != tier[other] ? tier[store] < tier[other] : lasts_longer(lane, store, other);
}

// Debts are repaid before stores are charged, each by rising duration.
INLINE bool takes_before(const Lane& lane, int store, int other) {
    const bool is_demand = lane.model.stores.is_demand[store];
    if (is_demand != lane.model.stores.is_demand[other]) return is_demand;
    const double own = lane.scratch.duration()[store], others = lane.scratch.duration()[other];
    return own < others || (own == others && wins_tie(lane, store, other));
}

// Shell sort, with gaps that shrink by a third.
template <typename Before>
INLINE void sort(Span<int> items, int count, Before is_before) {
    FOR (int gap = count / 3 + 1;; gap = gap / 3 + 1) {
        FOR (int at = gap; at < count; ++at) {
            const int item = items[at];
            int place = at;
            FOR (; place >= gap && is_before(item, items[place - gap]); place -= gap) items[place] = items[place - gap];
            items[place] = item;
        }
        if (gap == 1) return;
    }
}
