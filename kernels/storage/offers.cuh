// What the stores of an area offer to the step's dispatch. Its demand response can drop no more than its load, and its
// other stores hold the operating reserve that its units cannot. An area's offers are worked out only when they are
// needed, so that the stores of areas that are not short stay at rest.

#include "storage/bounds.cuh"

// Calls `visit` with each store of an area.
template <typename Visit>
INLINE void for_stores_of(const Trajectory& trajectory, int area, Visit visit) {
    const Stores& stores = trajectory.model.stores;
    FOR (i64 member = stores.area_start[area]; member < stores.area_start[area + 1]; ++member)
        visit((int)stores.by_area[member]);
}

// Lists an area's demand response, or else its other stores, in the second half of `scratch.order()`.
INLINE int list_stores_of(const Trajectory& trajectory, int area, bool is_demand) {
    int count = 0;
    for_stores_of(trajectory, area, [&](int store) {
        if (trajectory.model.stores.is_demand[store] == is_demand)
            trajectory.scratch.order()[trajectory.stores() + count++] = store;
    });
    return count;
}

// Those that are called first have the first claim on the load.
OUTLINED void keep_demand_within_load(const Trajectory& trajectory, int area) {
    const Span<int> listed = trajectory.scratch.order().from(trajectory.stores());
    const Span<double> max_output = trajectory.scratch.max_output();
    const int count = list_stores_of(trajectory, area, true);
    if (!count) return;
    sort(listed, count, [&](int store, int other) { return discharges_before(trajectory, store, other); });
    double load = trajectory.load_mw(area);
    FOR (int at = 0; at < count; ++at) {
        max_output[listed[at]] = min(max_output[listed[at]], load);
        load -= max_output[listed[at]];
    }
}

// Takes a reserve off the power of some stores, from the last on. Returns the part that they cannot hold.
INLINE double hold_on(Span<double> power, Span<int> listed, int count, double reserve) {
    FOR (int at = count - 1; at >= 0; --at) {
        const double held = min(power[listed[at]], reserve);
        power[listed[at]] -= held;
        reserve -= held;
    }
    return reserve;
}

// The power that would be called last holds it: stored energy, then inflow that can be stored, then the rest.
OUTLINED void hold_reserve(const Trajectory& trajectory, int area) {
    const Span<int> listed = trajectory.scratch.order().from(trajectory.stores());
    const int count = list_stores_of(trajectory, area, false);
    double reserve = (double)trajectory.scratch.unheld_reserve_kw()[area] * 1e-3;
    sort(listed, count, [&](int store, int other) { return discharges_before(trajectory, store, other); });
    reserve = hold_on(trajectory.scratch.max_output(), listed, count, reserve);
    sort(listed, count, [&](int store, int other) { return lasts_longer(trajectory, store, other); });
    reserve = hold_on(trajectory.scratch.max_output().from(trajectory.stores()), listed, count, reserve);
    hold_on(trajectory.scratch.surplus(), listed, count, reserve);
}

INLINE bool has_offered(const Trajectory& trajectory, int area) {
    return trajectory.scratch.offered_at()[area] == trajectory.step;
}

// Brings a store that is at rest into the step.
INLINE void call_on(Trajectory& trajectory, int store) {
    if (trajectory.scratch.called_at()[store] == trajectory.step) return;
    trajectory.state.active()[trajectory.called_count++] = store;
    rate_charging(trajectory, store);
}

// Brings all the stores of an area into the step, with what they can give.
OUTLINED void make_offers(Trajectory& trajectory, int area) {
    const Stores& stores = trajectory.model.stores;
    if (has_offered(trajectory, area)) return;
    trajectory.scratch.offered_at()[area] = trajectory.step;
    for_stores_of(trajectory, area, [&](int store) {
        call_on(trajectory, store);
        rate_discharging(trajectory, store);
        trajectory.work += 40;
    });
    if (stores.has_demand) keep_demand_within_load(trajectory, area);
    if (stores.holds_reserve && trajectory.scratch.unheld_reserve_kw()[area]) hold_reserve(trajectory, area);
    if (!stores.inflow_count) return;
    double surplus = 0.0;
    for_stores_of(trajectory, area, [&](int store) { surplus += trajectory.scratch.surplus()[store]; });
    trajectory.scratch.area_surplus()[area] = surplus;
}

// The inflow alone, which is all that most steps need of a store. Reserve may be held on it, as on the area's others.
INLINE Inflow offer_inflow(Trajectory& trajectory, int store) {
    const int area = (int)trajectory.model.stores.area[store];
    if (trajectory.model.stores.holds_reserve && trajectory.scratch.unheld_reserve_kw()[area])
        make_offers(trajectory, area);
    if (has_offered(trajectory, area))
        return {trajectory.scratch.surplus()[store], trajectory.scratch.max_output()[trajectory.stores() + store]};
    call_on(trajectory, store);
    return inflow_of(trajectory, store);
}

INLINE void make_all_offers(Trajectory& trajectory) {
    FOR (int area = 0; area < trajectory.areas() && trajectory.stores(); ++area) make_offers(trajectory, area);
}

// All that an area's stores could give, with its demand response or without.
OUTLINED double offered_mw(Trajectory& trajectory, int area, bool with_demand) {
    const Span<double> max_output = trajectory.scratch.max_output();
    make_offers(trajectory, area);
    double total = trajectory.scratch.area_surplus()[area];
    for_stores_of(trajectory, area, [&](int store) {
        if (with_demand || !trajectory.model.stores.is_demand[store])
            total += max_output[store] + max_output[trajectory.stores() + store];
    });
    return total;
}

// Whether the pool would be short even with no network in the way.
OUTLINED bool lacks_generation(Trajectory& trajectory, bool with_demand) {
    i64 margin_kw = 0;
    FOR (int area = 0; area < trajectory.areas(); ++area) margin_kw += trajectory.scratch.margin_kw()[area];
    double margin = (double)margin_kw * 1e-3;
    FOR (int area = 0; area < trajectory.areas() && trajectory.stores() && margin < -NOTHING_MW; ++area)
        margin += offered_mw(trajectory, area, with_demand);
    return margin < -NOTHING_MW;
}

// With loss sharing an area can shed all the load that it does not drop. Without it, it sheds nothing that its own
// resources could serve.
INLINE void find_sheddable(Trajectory& trajectory, int area) {
    double most = trajectory.scratch.delivered()[area] - trajectory.scratch.margin()[area];
    if (trajectory.stores()) most -= offered_mw(trajectory, area, true);
    if (trajectory.model.loss_sharing) {
        double not_dropped = trajectory.load_mw(area);
        for_stores_of(trajectory, area, [&](int store) {
            if (trajectory.model.stores.is_demand[store]) not_dropped -= trajectory.scratch.max_output()[store];
        });
        most = max(most, not_dropped);
    }
    trajectory.scratch.sheddable()[area] = most > NOTHING_MW ? most : 0.0;
}

// After `find_sheddable`: what an area's share of the shed is in proportion to.
INLINE double shed_weight(const Trajectory& trajectory, int area) {
    const double sheddable = trajectory.scratch.sheddable()[area];
    const bool may_be_below_load = trajectory.model.loss_sharing && trajectory.model.stores.has_demand;
    return may_be_below_load && sheddable > 0.0 ? trajectory.load_mw(area) : sheddable;
}

// Refilling. Each of these goes by the dispatch so far.

INLINE double net_output(const Trajectory& trajectory, int store) {
    return trajectory.output()[store] + trajectory.output()[trajectory.stores() + store];
}

// Above zero if a store has discharged, and below zero if it has charged or kept inflow.
INLINE double net_discharge(const Trajectory& trajectory, int store) {
    return net_output(trajectory, store) - trajectory.scratch.max_output()[trajectory.stores() + store];
}

// How much more a store can take. Nothing both gives and takes stored energy in one step.
INLINE double refill_room(const Trajectory& trajectory, int store) {
    return net_discharge(trajectory, store) < NOTHING_MW
               ? net_output(trajectory, store) + trajectory.scratch.from_grid()[store]
               : 0.0;
}

INLINE double idle_power(const Trajectory& trajectory, int store) {
    const double discharge = net_discharge(trajectory, store);
    return discharge > -NOTHING_MW ? trajectory.scratch.max_output()[store] - discharge : 0.0;
}

// That of a debt is zero.
INLINE double full_duration(const Trajectory& trajectory, int store) {
    const Stores& stores = trajectory.model.stores;
    const double usable = max(soc_bounds(trajectory, store).top - rated(trajectory, stores.minimum_energy, store), 0.0);
    return duration_of(usable * rated(trajectory, stores.discharge_efficiency, store),
                       trajectory.scratch.power()[store]);
}

// A store may refill those whose full duration is below this. Water that would be lost may refill any.
INLINE double refill_below(const Trajectory& trajectory, int store) {
    const Stores& stores = trajectory.model.stores;
    const double duration = trajectory.scratch.duration()[store];
    const bool would_lose_water = duration >= rated(trajectory, stores.steps_left, store) * DURATION_TICKS;
    return would_lose_water ? HUGE_VALUE : duration - stores.refill_margin[store];
}

INLINE bool may_refill(const Trajectory& trajectory, int from_store, int to_store) {
    return to_store != from_store && refill_room(trajectory, to_store) > NOTHING_MW &&
           full_duration(trajectory, to_store) < refill_below(trajectory, from_store);
}

// Lists the stores that may refill another in the second half of `scratch.order()`, the longest first.
OUTLINED int list_refilling_stores(Trajectory& trajectory, Span<int> to_stores, int to_count) {
    double shortest = HUGE_VALUE;
    FOR (int at = 0; at < to_count; ++at) {
        const int store = to_stores[at];
        if (refill_room(trajectory, store) > NOTHING_MW) shortest = min(shortest, full_duration(trajectory, store));
    }
    if (shortest == HUGE_VALUE) return 0;
    make_all_offers(trajectory);
    const Span<int> from_stores = trajectory.scratch.order().from(trajectory.stores());
    int count = 0;
    FOR (int store = 0; store < trajectory.stores(); ++store)
        if (idle_power(trajectory, store) > NOTHING_MW && shortest < refill_below(trajectory, store))
            from_stores[count++] = store;
    sort(from_stores, count, [&](int store, int other) { return lasts_longer(trajectory, store, other); });
    trajectory.work += 40 * trajectory.stores();
    return count;
}
