// Finds how much each store, hydro plant and demand response can discharge and charge in a step. The
// state of charge (SOC) of a store is its energy, and that of demand response is minus its debt.
//
// A store has two outlets: its stored energy, and the inflow that it could keep. Inflow that it has no room for is
// surplus, and counts as its area's generation.

#include "sampling/states.cuh"

INLINE double rated(const Trajectory& traj, const Rating& rating, int store) {
    const i64 row = rating.row[store];
    return row < 0 ? rating.value[store] : traj.model().stores.series[row * traj.model().time_count + traj.moment.time];
}

struct SocBounds {
    double floor, top;
};

INLINE SocBounds soc_bounds(const Trajectory& traj, int store) {
    const double energy = rated(traj, traj.model().stores.energy, store);
    return traj.model().stores.is_demand[store] ? SocBounds{-energy, 0.0} : SocBounds{0.0, energy};
}

INLINE i64 store_component(const Trajectory& traj, int store) {
    return traj.model().sources.count + traj.ties() + store;
}

INLINE int area_of(const Trajectory& traj, int store) { return (int)traj.model().stores.area[store]; }

// Lanes take the stores that the step has called on.
template <typename Body>
INLINE void each_called(Team team, const Trajectory& traj, Body body) {
    const Span<int> active = traj.state.active();
    team.each(traj.called_count, [&](int at) { body(active[at]); });
}

INLINE int outlet_store(const Trajectory& traj, int outlet) {
    return outlet < traj.stores() ? outlet : outlet - traj.stores();
}

// Of both its outlets.
INLINE double net_output(const Trajectory& traj, int store) {
    return traj.output()[store] + traj.output()[traj.stores() + store];
}

OUTLINED bool source_is_out(const Trajectory& traj, i64 source) {
    const int header = source_header(traj, source, traj.moment),
              coarse = coarse_byte(traj.model(), source, traj.moment);
    return drawn_value(traj.model(), source, traj.moment, header, coarse, true) == 0;
}

// A hydro plant may follow the draw of its minimum flow.
INLINE bool store_is_out(const Trajectory& traj, int store) {
    const i64 source = traj.model().stores.source[store];
    return source < 0 ? component_state(traj, store_component(traj, store)) != 0 : source_is_out(traj, source);
}

// Works out what a store can take in the step. It then neither gives nor takes.
INLINE void rate_charging(const Trajectory& traj, int store) {
    const Stores& stores = traj.model().stores;
    const Scratch& scratch = traj.scratch;
    const SocBounds bounds = soc_bounds(traj, store);
    const double carried = traj.storage(SOC, store) * rated(traj, stores.carryover, store);
    const double soc = clamped(carried, bounds.floor, bounds.top);
    const bool works = !store_is_out(traj, store);
    const double room = (bounds.top - soc) / rated(traj, stores.charge_efficiency, store);
    const double inflow = works && stores.inflow_count ? rated(traj, stores.inflow_mw, store) : 0.0;
    const double intake = works ? min(rated(traj, stores.intake_mw, store), room) : 0.0;
    scratch.called_at()[store] = traj.step;
    scratch.works()[store] = works;
    scratch.carried()[store] = soc;
    scratch.overdue()[store] = max(bounds.floor - carried, 0.0);
    scratch.inflow()[store] = inflow;
    scratch.intake()[store] = intake;
    scratch.from_grid()[store] = clamped(intake - inflow, 0.0, rated(traj, stores.charge_mw, store));
    traj.output()[store] = traj.output()[traj.stores() + store] = 0.0;
}

OUTLINED void rate_charging(Team team, const Trajectory& traj, Span<int> stores, int count) {
    team.each(count, [&](int at) { rate_charging(traj, stores[at]); });
    traj.add_shared_work(50 * count);
}

// A store's inflow, as far as it can reach the grid.
struct Inflow {
    double surplus;     // that the store has no room for
    double divertible;  // that it stores, unless the grid takes it
};

// After `rate_charging`.
INLINE Inflow inflow_of(const Trajectory& traj, int store) {
    const double inflow = traj.scratch.inflow()[store];
    if (inflow == 0.0) return {0.0, 0.0};
    const double injection = rated(traj, traj.model().stores.injection_mw, store);
    const double surplus = min(inflow - min(inflow, traj.scratch.intake()[store]), injection);
    return {surplus, min(inflow, injection) - surplus};
}

INLINE bool call_goes_on(const Trajectory& traj, int store) {
    return traj.storage(LAST_DISCHARGE, store) == traj.moment.time - 1 &&
           traj.storage(CALL_STEPS, store) < traj.model().stores.max_call_steps[store];
}

// Of the budget of the step's period.
INLINE double spent(const Trajectory& traj, int store) {
    const Stores& stores = traj.model().stores;
    const i64 row = stores.period.row[store], then = max((i64)traj.storage(LAST_DISCHARGE, store), traj.time_offset);
    const bool is_same_period =
        row < 0 || stores.series[row * traj.model().time_count + then] == rated(traj, stores.period, store);
    return is_same_period ? traj.storage(SPENT, store) : 0.0;
}

// What is left of that budget, or nothing if the store may not be called.
OUTLINED double allowed_energy(const Trajectory& traj, int store) {
    const Stores& stores = traj.model().stores;
    const bool was_full_length = traj.storage(CALL_STEPS, store) >= stores.max_call_steps[store];
    const bool is_resting =
        was_full_length && traj.moment.time - traj.storage(LAST_DISCHARGE, store) <= stores.rest_steps[store];
    const bool may_begin = !is_resting && traj.storage(CALLS, store) < stores.max_calls[store];
    const bool has_hours = traj.storage(YEAR_STEPS, store) < stores.max_year_steps[store];
    const bool may_be_called = has_hours && (call_goes_on(traj, store) || may_begin);
    const double left = rated(traj, stores.budget, store) - spent(traj, store);
    return may_be_called && left > NEGLIGIBLE_OUTPUT_MW ? left : 0.0;
}

// How long some energy lasts at some power, in DURATION_TICKS.
INLINE double duration_of(double energy, double power) {
    return rint(min(energy / max(power, NOTHING_STORED), LONGEST_DURATION) * DURATION_TICKS);
}

// After `rate_charging`: what each of its outlets could give if its area asked nothing else of it, and how long it
// would last.
INLINE void rate_discharging(const Trajectory& traj, int store) {
    const Stores& stores = traj.model().stores;
    const Scratch& scratch = traj.scratch;
    const double stored = scratch.carried()[store] - soc_bounds(traj, store).floor;
    const double usable = max(stored - rated(traj, stores.minimum_energy, store), 0.0);
    double deliverable = usable * rated(traj, stores.discharge_efficiency, store);
    if (stores.has_call_limits) deliverable = min(deliverable, allowed_energy(traj, store));
    const double power = rated(traj, stores.discharge_mw, store), injection = rated(traj, stores.injection_mw, store);
    const double max_discharge = min(power, injection - min(scratch.inflow()[store], injection));
    const Inflow inflow = inflow_of(traj, store);
    scratch.max_output()[store] = scratch.works()[store] ? min(max_discharge, deliverable) : 0.0;
    scratch.max_output()[traj.stores() + store] = inflow.divertible;
    scratch.surplus()[store] = inflow.surplus;
    scratch.power()[store] = power;
    scratch.duration()[store] = duration_of(deliverable, power);
}

// Lets the active stores take all that they can, or nothing. Says whether some area then needs help.
INLINE bool let_stores_charge(Team team, const Trajectory& traj, bool charges) {
    const Span<double> charged_margin = traj.scratch.charged_margin();
    const Span<int> active = traj.state.active();
    team.copy(charged_margin, traj.scratch.margin(), traj.areas());
    bool needs_help = false;
    team.each_by_key(
        traj.called_count, [&](int at) { return area_of(traj, active[at]); },
        [&](int at, int area) {
            const double output = traj.output()[active[at]] = charges ? -traj.scratch.from_grid()[active[at]] : 0.0;
            needs_help |= (charged_margin[area] += output) < 0.0;
        });
    return team.any(needs_help);
}
