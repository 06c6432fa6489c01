// Finds how much each store, hydro plant and demand response can discharge and charge in a step, and in what order. The
// state of charge (SOC) of a store is its energy, and that of demand response is minus its debt.
//
// A store has two outlets: its stored energy, and the inflow that it could keep. Inflow that it has no room for is
// surplus, and counts as its area's generation.

#include "sampling/states.cuh"

INLINE double rated(const Trajectory& trajectory, const Rating& rating, int store) {
    const i64 row = rating.row[store];
    return row < 0 ? rating.value[store]
                   : trajectory.model.stores.series[row * trajectory.model.time_count + trajectory.moment.time];
}

struct SocBounds {
    double floor, top;
};

INLINE SocBounds soc_bounds(const Trajectory& trajectory, int store) {
    const double energy = rated(trajectory, trajectory.model.stores.energy, store);
    return trajectory.model.stores.is_demand[store] ? SocBounds{-energy, 0.0} : SocBounds{0.0, energy};
}

INLINE i64 store_component(const Trajectory& trajectory, int store) {
    return trajectory.model.sources.count + trajectory.ties() + store;
}

INLINE int outlet_store(const Trajectory& trajectory, int outlet) {
    return outlet < trajectory.stores() ? outlet : outlet - trajectory.stores();
}

OUTLINED bool source_is_out(const Trajectory& trajectory, i64 source) {
    const int header = source_header(trajectory, source, trajectory.moment),
              coarse = coarse_byte(trajectory.model, source, trajectory.moment);
    return drawn_value(trajectory.model, source, trajectory.moment, header, coarse, true) == 0;
}

// A hydro plant may follow the draw of its minimum flow.
INLINE bool store_is_out(const Trajectory& trajectory, int store) {
    const i64 source = trajectory.model.stores.source[store];
    return source < 0 ? component_state(trajectory, store_component(trajectory, store)) != 0
                      : source_is_out(trajectory, source);
}

// Works out what a store can take in the step. It then neither gives nor takes.
INLINE void rate_charging(const Trajectory& trajectory, int store) {
    const Stores& stores = trajectory.model.stores;
    const Scratch& scratch = trajectory.scratch;
    const SocBounds bounds = soc_bounds(trajectory, store);
    const double carried = trajectory.storage(SOC, store) * rated(trajectory, stores.carryover, store);
    const double soc = clamped(carried, bounds.floor, bounds.top);
    const bool works = !store_is_out(trajectory, store);
    const double room = (bounds.top - soc) / rated(trajectory, stores.charge_efficiency, store);
    const double inflow = works && stores.inflow_count ? rated(trajectory, stores.inflow_mw, store) : 0.0;
    const double intake = works ? min(rated(trajectory, stores.intake_mw, store), room) : 0.0;
    scratch.called_at()[store] = trajectory.step;
    scratch.works()[store] = works;
    scratch.carried()[store] = soc;
    scratch.overdue()[store] = max(bounds.floor - carried, 0.0);
    scratch.inflow()[store] = inflow;
    scratch.intake()[store] = intake;
    scratch.from_grid()[store] = clamped(intake - inflow, 0.0, rated(trajectory, stores.charge_mw, store));
    trajectory.output()[store] = trajectory.output()[trajectory.stores() + store] = 0.0;
}

// A store's inflow, as far as it can reach the grid.
struct Inflow {
    double surplus;     // that the store has no room for
    double divertible;  // that it stores, unless the grid takes it
};

// After `rate_charging`.
INLINE Inflow inflow_of(const Trajectory& trajectory, int store) {
    const double inflow = trajectory.scratch.inflow()[store];
    if (inflow == 0.0) return {0.0, 0.0};
    const double injection = rated(trajectory, trajectory.model.stores.injection_mw, store);
    const double surplus = min(inflow - min(inflow, trajectory.scratch.intake()[store]), injection);
    return {surplus, min(inflow, injection) - surplus};
}

INLINE bool call_goes_on(const Trajectory& trajectory, int store) {
    return trajectory.storage(LAST_DISCHARGE, store) == trajectory.moment.time - 1 &&
           trajectory.storage(CALL_STEPS, store) < trajectory.model.stores.max_call_steps[store];
}

// Of the budget of the step's period.
INLINE double spent(const Trajectory& trajectory, int store) {
    const Stores& stores = trajectory.model.stores;
    const i64 row = stores.period.row[store], then = max((i64)trajectory.storage(LAST_DISCHARGE, store), (i64)0);
    const bool is_same_period =
        row < 0 || stores.series[row * trajectory.model.time_count + then] == rated(trajectory, stores.period, store);
    return is_same_period ? trajectory.storage(SPENT, store) : 0.0;
}

// What is left of that budget, or nothing if the store may not be called.
OUTLINED double allowed_energy(const Trajectory& trajectory, int store) {
    const Stores& stores = trajectory.model.stores;
    const bool was_full_length = trajectory.storage(CALL_STEPS, store) >= stores.max_call_steps[store];
    const bool is_resting = was_full_length && trajectory.moment.time - trajectory.storage(LAST_DISCHARGE, store) <=
                                                   stores.rest_steps[store];
    const bool may_begin = !is_resting && trajectory.storage(CALLS, store) < stores.max_calls[store];
    const bool has_hours = trajectory.storage(YEAR_STEPS, store) < stores.max_year_steps[store];
    const bool may_be_called = has_hours && (call_goes_on(trajectory, store) || may_begin);
    const double left = rated(trajectory, stores.budget, store) - spent(trajectory, store);
    return may_be_called && left > NEGLIGIBLE_OUTPUT_MW ? left : 0.0;
}

// How long some energy lasts at some power, in DURATION_TICKS.
INLINE double duration_of(double energy, double power) {
    return rint(min(energy / max(power, NOTHING_STORED), LONGEST_DURATION) * DURATION_TICKS);
}

// After `rate_charging`: what each of its outlets could give if its area asked nothing else of it, and how long it
// would last.
INLINE void rate_discharging(const Trajectory& trajectory, int store) {
    const Stores& stores = trajectory.model.stores;
    const Scratch& scratch = trajectory.scratch;
    const double stored = scratch.carried()[store] - soc_bounds(trajectory, store).floor;
    const double usable = max(stored - rated(trajectory, stores.minimum_energy, store), 0.0);
    double deliverable = usable * rated(trajectory, stores.discharge_efficiency, store);
    if (stores.has_call_limits) deliverable = min(deliverable, allowed_energy(trajectory, store));
    const double power = rated(trajectory, stores.discharge_mw, store),
                 injection = rated(trajectory, stores.injection_mw, store);
    const double max_discharge = min(power, injection - min(scratch.inflow()[store], injection));
    const Inflow inflow = inflow_of(trajectory, store);
    scratch.max_output()[store] = scratch.works()[store] ? min(max_discharge, deliverable) : 0.0;
    scratch.max_output()[trajectory.stores() + store] = inflow.divertible;
    scratch.surplus()[store] = inflow.surplus;
    scratch.power()[store] = power;
    scratch.duration()[store] = duration_of(deliverable, power);
}

// Lets the active stores take all that they can, or nothing. Says whether some area then needs help.
INLINE bool let_stores_charge(const Trajectory& trajectory, bool charges) {
    const Span<double> charged_margin = trajectory.scratch.charged_margin();
    copy(charged_margin, trajectory.scratch.margin(), trajectory.areas());
    bool needs_help = false;
    FOR (int at = 0; at < trajectory.called_count; ++at) {
        const int store = trajectory.state.active()[at];
        trajectory.output()[store] = charges ? -trajectory.scratch.from_grid()[store] : 0.0;
        const i64 area = trajectory.model.stores.area[store];
        charged_margin[area] += trajectory.output()[store];
        needs_help |= charged_margin[area] < 0.0;
    }
    return needs_help;
}

// Of equal durations the larger power goes first. The stores' numbers follow from their other ratings and their areas.
INLINE bool wins_tie(const Trajectory& trajectory, int store, int other) {
    const double own = trajectory.scratch.power()[store], others = trajectory.scratch.power()[other];
    return own > others || (own == others && store < other);
}

INLINE bool lasts_longer(const Trajectory& trajectory, int store, int other) {
    const double own = trajectory.scratch.duration()[store], others = trajectory.scratch.duration()[other];
    return own > others || (own == others && wins_tie(trajectory, store, other));
}

// Tier after tier, each by falling duration.
INLINE bool discharges_before(const Trajectory& trajectory, int store, int other) {
    const Table<i64> tier = trajectory.model.stores.tier;
    return tier[store] != tier[other] ? tier[store] < tier[other] : lasts_longer(trajectory, store, other);
}

// Debts are repaid before stores are charged, each by rising duration.
INLINE bool charges_before(const Trajectory& trajectory, int store, int other) {
    const bool is_demand = trajectory.model.stores.is_demand[store];
    if (is_demand != trajectory.model.stores.is_demand[other]) return is_demand;
    const double own = trajectory.scratch.duration()[store], others = trajectory.scratch.duration()[other];
    return own < others || (own == others && wins_tie(trajectory, store, other));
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
