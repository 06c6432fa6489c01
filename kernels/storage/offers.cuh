// What the stores of an area offer to the step's dispatch. Its demand response can drop no more than its load, and its
// other stores hold the operating reserve that its units cannot. An area's offers are worked out only when they are
// needed, so that the stores of areas that are not short stay at rest.

#include "storage/order.cuh"

// Calls `visit` with each store of an area.
template <typename Visit>
INLINE void for_stores_of(const Trajectory& traj, int area, Visit visit) {
    const Stores& stores = traj.model().stores;
    FOR (i64 member = stores.area_start[area]; member < stores.area_start[area + 1]; ++member)
        visit((int)stores.by_area[member]);
}

// A part of the scratch that only this area uses, with room for all its stores.
INLINE Span<int> list_of_area(const Trajectory& traj, int area) {
    return traj.scratch.listed_stores().from(traj.model().stores.area_start[area]);
}

// Lists an area's demand response, or else its other stores, and returns their number.
INLINE int list_stores_of(const Trajectory& traj, int area, bool is_demand, Span<int> listed) {
    int count = 0;
    for_stores_of(traj, area, [&](int store) {
        if (traj.model().stores.is_demand[store] == is_demand) listed[count++] = store;
    });
    return count;
}

// Those that are called first have the first claim on the load.
OUTLINED void keep_demand_within_load(const Trajectory& traj, int area) {
    const Span<int> listed = list_of_area(traj, area);
    const Span<double> max_output = traj.scratch.max_output();
    const int count = list_stores_of(traj, area, true, listed);
    if (!count) return;
    sort(listed, count, [&](int store, int other) { return discharges_before(traj, store, other); });
    double load = traj.load_mw(area);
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
OUTLINED void hold_reserve(const Trajectory& traj, int area) {
    const Span<int> listed = list_of_area(traj, area);
    const int count = list_stores_of(traj, area, false, listed);
    double reserve = (double)traj.scratch.unheld_reserve_kw()[area] * 1e-3;
    sort(listed, count, [&](int store, int other) { return discharges_before(traj, store, other); });
    reserve = hold_on(traj.scratch.max_output(), listed, count, reserve);
    sort(listed, count, [&](int store, int other) { return lasts_longer(traj, store, other); });
    reserve = hold_on(traj.scratch.max_output().from(traj.stores()), listed, count, reserve);
    hold_on(traj.scratch.surplus(), listed, count, reserve);
}

INLINE bool has_offered(const Trajectory& traj, int area) { return traj.scratch.offered_at()[area] == traj.step; }

INLINE bool is_called(const Trajectory& traj, int store) { return traj.scratch.called_at()[store] == traj.step; }

// Once an area's stores are rated: takes off what the area itself asks of them.
INLINE void finish_offers(const Trajectory& traj, int area) {
    const Stores& stores = traj.model().stores;
    traj.scratch.offered_at()[area] = traj.step;
    if (stores.has_demand) keep_demand_within_load(traj, area);
    if (stores.holds_reserve && traj.scratch.unheld_reserve_kw()[area]) hold_reserve(traj, area);
    if (!stores.inflow_count) return;
    double surplus = 0.0;
    for_stores_of(traj, area, [&](int store) { surplus += traj.scratch.surplus()[store]; });
    traj.scratch.area_surplus()[area] = surplus;
}

// Brings into the step those of some stores that are at rest.
template <typename StoreAt>
INLINE void call_on(Team team, Trajectory& traj, int count, StoreAt store_at) {
    const Span<int> newly_called = traj.state.active().from(traj.called_count);
    const int new_count =
        team.compact(newly_called, count, [&](int at) { return Pick{store_at(at), !is_called(traj, store_at(at))}; });
    rate_charging(team, traj, newly_called, new_count);
    team.once([&] { traj.called_count += new_count; });
}

// Brings all the stores of the listed areas into the step, with what they can give.
OUTLINED void make_offers(Team team, Trajectory& traj, Span<int> areas, int area_count) {
    const Table<i64> area_start = traj.model().stores.area_start;
    const Span<int> listed = traj.scratch.listed_stores();
    const auto stores_to_rate = [&](int at) {
        return has_offered(traj, areas[at]) ? 0 : (int)(area_start[areas[at] + 1] - area_start[areas[at]]);
    };
    const int count = team.scan(area_count, stores_to_rate, [&](int at, int place) {
        for_stores_of(traj, areas[at], [&](int store) { listed[place++] = store; });
    });
    if (!count) return;
    call_on(team, traj, count, [&](int at) { return listed[at]; });
    team.each(count, [&](int at) { rate_discharging(traj, listed[at]); });
    team.each(area_count, [&](int at) {
        if (!has_offered(traj, areas[at])) finish_offers(traj, areas[at]);
    });
    traj.add_shared_work(40 * count);
}

// The same for the areas that pass a test.
template <typename Test>
INLINE void make_offers_where(Team team, Trajectory& traj, Test passes) {
    if (!traj.stores()) return;
    const Span<int> areas = traj.scratch.listed_areas();
    make_offers(team, traj, areas, team.list_where(areas, 0, traj.areas(), passes));
}

INLINE void make_all_offers(Team team, Trajectory& traj) {
    make_offers_where(team, traj, [](int) { return true; });
}

// A store that is at rest has no room, so all its inflow is surplus, and it need not be brought into the step.
INLINE Inflow offered_inflow(const Trajectory& traj, int store) {
    if (!is_called(traj, store)) {
        const Stores& stores = traj.model().stores;
        const double surplus = min(rated(traj, stores.inflow_mw, store), rated(traj, stores.injection_mw, store));
        return {surplus > 0.0 && !store_is_out(traj, store) ? surplus : 0.0, 0.0};
    }
    if (!has_offered(traj, area_of(traj, store))) return inflow_of(traj, store);
    return {traj.scratch.surplus()[store], traj.scratch.max_output()[traj.stores() + store]};
}

// After `make_offers`: all that an area's stores could give, with its demand response or without.
OUTLINED double offered_mw(const Trajectory& traj, int area, bool with_demand) {
    const Span<double> max_output = traj.scratch.max_output();
    double total = traj.scratch.area_surplus()[area];
    for_stores_of(traj, area, [&](int store) {
        if (with_demand || !traj.model().stores.is_demand[store])
            total += max_output[store] + max_output[traj.stores() + store];
    });
    return total;
}

// Whether the pool would be short even with no network in the way.
OUTLINED bool lacks_generation(Team team, Trajectory& traj, bool with_demand) {
    i64 margin_kw = 0;
    team.each(traj.areas(), [&](int area) { margin_kw += traj.scratch.margin_kw()[area]; });
    double margin = (double)team.total(margin_kw) * 1e-3;
    if (margin < -NOTHING_MW && traj.stores()) {
        make_all_offers(team, traj);
        margin += team.sum(traj.areas(), [&](int area) { return offered_mw(traj, area, with_demand); });
    }
    return margin < -NOTHING_MW;
}

// After `make_offers`. With loss sharing an area can shed all the load that it does not drop. Without it, it sheds
// nothing that its own resources could serve.
INLINE void find_sheddable(const Trajectory& traj, int area) {
    double most = traj.scratch.delivered()[area] - traj.scratch.margin()[area];
    if (traj.stores()) most -= offered_mw(traj, area, true);
    if (traj.model().loss_sharing) {
        double not_dropped = traj.load_mw(area);
        for_stores_of(traj, area, [&](int store) {
            if (traj.model().stores.is_demand[store]) not_dropped -= traj.scratch.max_output()[store];
        });
        most = max(most, not_dropped);
    }
    traj.scratch.sheddable()[area] = most > NOTHING_MW ? most : 0.0;
}

// After `find_sheddable`: what an area's share of the shed is in proportion to.
INLINE double shed_weight(const Trajectory& traj, int area) {
    const double sheddable = traj.scratch.sheddable()[area];
    const bool may_be_below_load = traj.model().loss_sharing && traj.model().stores.has_demand;
    return may_be_below_load && sheddable > 0.0 ? traj.load_mw(area) : sheddable;
}

// Refilling. Each of these goes by the dispatch so far.

// Above zero if a store has discharged, and below zero if it has charged or kept inflow.
INLINE double net_discharge(const Trajectory& traj, int store) {
    return net_output(traj, store) - traj.scratch.max_output()[traj.stores() + store];
}

// How much more a store can take. Nothing both gives and takes stored energy in one step.
INLINE double refill_room(const Trajectory& traj, int store) {
    return net_discharge(traj, store) < NOTHING_MW ? net_output(traj, store) + traj.scratch.from_grid()[store] : 0.0;
}

INLINE double idle_power(const Trajectory& traj, int store) {
    const double discharge = net_discharge(traj, store);
    return discharge > -NOTHING_MW ? traj.scratch.max_output()[store] - discharge : 0.0;
}

// That of a debt is zero.
INLINE double full_duration(const Trajectory& traj, int store) {
    const Stores& stores = traj.model().stores;
    const double usable = max(soc_bounds(traj, store).top - rated(traj, stores.minimum_energy, store), 0.0);
    return duration_of(usable * rated(traj, stores.discharge_efficiency, store), traj.scratch.power()[store]);
}

// A store may refill those whose full duration is below this. Water that would be lost may refill any.
INLINE double refill_below(const Trajectory& traj, int store) {
    const Stores& stores = traj.model().stores;
    const double duration = traj.scratch.duration()[store];
    const bool would_lose_water = duration >= rated(traj, stores.steps_left, store) * DURATION_TICKS;
    return would_lose_water ? HUGE_VALUE : duration - stores.refill_margin[store];
}

INLINE bool may_refill(const Trajectory& traj, int from_store, int to_store) {
    return to_store != from_store && refill_room(traj, to_store) > NOTHING_MW &&
           full_duration(traj, to_store) < refill_below(traj, from_store);
}

// Lists the stores that may refill another in the second half of `scratch.order()`, the longest first.
OUTLINED int list_refilling_stores(Team team, Trajectory& traj, Span<int> to_stores, int to_count) {
    double shortest = HUGE_VALUE;
    team.each(to_count, [&](int at) {
        const int store = to_stores[at];
        if (refill_room(traj, store) > NOTHING_MW) shortest = min(shortest, full_duration(traj, store));
    });
    shortest = team.least(shortest);
    if (shortest == HUGE_VALUE) return 0;
    make_all_offers(team, traj);
    const Span<int> from_stores = traj.scratch.order().from(traj.stores());
    const int count = team.list_where(from_stores, 0, traj.stores(), [&](int store) {
        return idle_power(traj, store) > NOTHING_MW && shortest < refill_below(traj, store);
    });
    sort(team, traj, from_stores, count, [&](int store, int other) { return lasts_longer(traj, store, other); });
    traj.add_shared_work(40 * traj.stores());
    return count;
}
