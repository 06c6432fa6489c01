// What the stores of an area offer to the step's dispatch. Its demand response can drop no more than its load, and its
// other stores hold the operating reserve that its units cannot. An area's offers are worked out only when they are
// needed, so that the stores of areas that are not short stay at rest.

// Calls `visit` with each store of an area.
template <typename Visit>
INLINE void for_stores_of(const Lane& lane, int area, Visit visit) {
    const Stores& stores = lane.model.stores;
    FOR (i64 member = stores.area_start[area]; member < stores.area_start[area + 1]; ++member)
        visit((int)stores.by_area[member]);
}

// Lists an area's demand response, or else its other stores, in the second half of `scratch.order()`.
INLINE int list_stores_of(const Lane& lane, int area, bool is_demand) {
    int count = 0;
    for_stores_of(lane, area, [&](int store) {
        if (lane.model.stores.is_demand[store] == is_demand) lane.scratch.order()[lane.stores() + count++] = store;
    });
    return count;
}

// Those that are called first have the first claim on the load.
OUTLINED void keep_demand_within_load(const Lane& lane, int area) {
    const Span<int> listed = lane.scratch.order().from(lane.stores());
    const Span<double> give = lane.scratch.give();
    const int count = list_stores_of(lane, area, true);
    if (!count) return;
    sort(listed, count, [&](int store, int other) { return gives_before(lane, store, other); });
    double load = lane.load_mw(area);
    FOR (int at = 0; at < count; ++at) {
        give[listed[at]] = lesser(give[listed[at]], load);
        load -= give[listed[at]];
    }
}

// Takes a reserve off the power of some stores, from the last on. Returns the part that they cannot hold.
INLINE double hold_on(Span<double> power, Span<int> listed, int count, double reserve) {
    FOR (int at = count - 1; at >= 0; --at) {
        const double held = lesser(power[listed[at]], reserve);
        power[listed[at]] -= held;
        reserve -= held;
    }
    return reserve;
}

// The power that would be called last holds it: stored energy, then inflow that can be stored, then the rest.
OUTLINED void hold_reserve(const Lane& lane, int area) {
    const Span<int> listed = lane.scratch.order().from(lane.stores());
    const int count = list_stores_of(lane, area, false);
    double reserve = (double)lane.scratch.unheld_reserve_kw()[area] * 1e-3;
    sort(listed, count, [&](int store, int other) { return gives_before(lane, store, other); });
    reserve = hold_on(lane.scratch.give(), listed, count, reserve);
    sort(listed, count, [&](int store, int other) { return lasts_longer(lane, store, other); });
    reserve = hold_on(lane.scratch.give().from(lane.stores()), listed, count, reserve);
    hold_on(lane.scratch.surplus(), listed, count, reserve);
}

INLINE bool has_offered(const Lane& lane, int area) { return lane.scratch.offered_at()[area] == lane.step; }

// Brings a store that is at rest into the step.
INLINE void call_on(Lane& lane, int store) {
    if (lane.scratch.called_at()[store] == lane.step) return;
    lane.state.stirring()[lane.called_count++] = store;
    rate_charging(lane, store);
}

// Brings all the stores of an area into the step, with what they can give.
OUTLINED void make_offers(Lane& lane, int area) {
    const Stores& stores = lane.model.stores;
    if (has_offered(lane, area)) return;
    lane.scratch.offered_at()[area] = lane.step;
    for_stores_of(lane, area, [&](int store) {
        call_on(lane, store);
        rate_discharging(lane, store);
        lane.work += 40;
    });
    if (stores.has_demand) keep_demand_within_load(lane, area);
    if (stores.holds_reserve && lane.scratch.unheld_reserve_kw()[area]) hold_reserve(lane, area);
    if (!stores.inflow_count) return;
    double surplus = 0.0;
    for_stores_of(lane, area, [&](int store) { surplus += lane.scratch.surplus()[store]; });
    lane.scratch.area_surplus()[area] = surplus;
}

// The inflow alone, which is all that most steps need of a store. Reserve may be held on it, as on the area's others.
INLINE Inflow offer_inflow(Lane& lane, int store) {
    const int area = (int)lane.model.stores.area[store];
    if (lane.model.stores.holds_reserve && lane.scratch.unheld_reserve_kw()[area]) make_offers(lane, area);
    if (has_offered(lane, area)) return {lane.scratch.surplus()[store], lane.scratch.give()[lane.stores() + store]};
    call_on(lane, store);
    return inflow_of(lane, store);
}

INLINE void make_all_offers(Lane& lane) {
    FOR (int area = 0; area < lane.areas() && lane.stores(); ++area) make_offers(lane, area);
}

// All that an area's stores could give, with its demand response or without.
OUTLINED double offered_mw(Lane& lane, int area, bool with_demand) {
    const Span<double> give = lane.scratch.give();
    make_offers(lane, area);
    double total = lane.scratch.area_surplus()[area];
    for_stores_of(lane, area, [&](int store) {
        if (with_demand || !lane.model.stores.is_demand[store]) total += give[store] + give[lane.stores() + store];
    });
    return total;
}

// Whether the pool would be short even with no network in the way.
OUTLINED bool lacks_generation(Lane& lane, bool with_demand) {
    i64 margin_kw = 0;
    FOR (int area = 0; area < lane.areas(); ++area) margin_kw += lane.scratch.margin_kw()[area];
    double margin = (double)margin_kw * 1e-3;
    FOR (int area = 0; area < lane.areas() && lane.stores() && margin < -NOTHING_MW; ++area)
        margin += offered_mw(lane, area, with_demand);
    return margin < -NOTHING_MW;
}

// With loss sharing an area can shed all the load that it does not drop. Without it, it sheds nothing that its own
// resources could serve.
INLINE void find_sheddable(Lane& lane, int area) {
    double most = lane.scratch.delivered()[area] - lane.scratch.margin()[area];
    if (lane.stores()) most -= offered_mw(lane, area, true);
    if (lane.model.loss_sharing) {
        double not_dropped = lane.load_mw(area);
        for_stores_of(lane, area, [&](int store) {
            if (lane.model.stores.is_demand[store]) not_dropped -= lane.scratch.give()[store];
        });
        most = greater(most, not_dropped);
    }
    lane.scratch.sheddable()[area] = most > NOTHING_MW ? most : 0.0;
}

// After `find_sheddable`: what an area's share of the shed is in proportion to.
INLINE double shed_weight(const Lane& lane, int area) {
    const double sheddable = lane.scratch.sheddable()[area];
    const bool may_be_below_load = lane.model.loss_sharing && lane.model.stores.has_demand;
    return may_be_below_load && sheddable > 0.0 ? lane.load_mw(area) : sheddable;
}

// Refilling. Each of these goes by the dispatch so far.

INLINE double net_output(const Lane& lane, int store) {
    return lane.output()[store] + lane.output()[lane.stores() + store];
}

// Above zero if a store has discharged, and below zero if it has charged or kept inflow.
INLINE double net_discharge(const Lane& lane, int store) {
    return net_output(lane, store) - lane.scratch.give()[lane.stores() + store];
}

// How much more a store can take. Nothing both gives and takes stored energy in one step.
INLINE double refill_room(const Lane& lane, int store) {
    return net_discharge(lane, store) < NOTHING_MW ? net_output(lane, store) + lane.scratch.from_grid()[store] : 0.0;
}

INLINE double idle_power(const Lane& lane, int store) {
    const double discharge = net_discharge(lane, store);
    return discharge > -NOTHING_MW ? lane.scratch.give()[store] - discharge : 0.0;
}

// That of a debt is zero.
INLINE double full_duration(const Lane& lane, int store) {
    const Stores& stores = lane.model.stores;
    const double usable = greater(level_bounds(lane, store).top - rated(lane, stores.minimum_energy, store), 0.0);
    return duration_of(usable * rated(lane, stores.discharge_efficiency, store), lane.scratch.power()[store]);
}

// A store may refill those whose full duration is below this. Water that would be lost may refill any.
INLINE double refill_below(const Lane& lane, int store) {
    const Stores& stores = lane.model.stores;
    const double duration = lane.scratch.duration()[store];
    const bool would_lose_water = duration >= rated(lane, stores.steps_left, store) * DURATION_TICKS;
    return would_lose_water ? HUGE_VALUE : duration - stores.refill_margin[store];
}

INLINE bool may_refill(const Lane& lane, int giver, int taker) {
    return taker != giver && refill_room(lane, taker) > NOTHING_MW &&
           full_duration(lane, taker) < refill_below(lane, giver);
}

// Lists the stores that may refill some taker in the second half of `scratch.order()`, the longest first.
OUTLINED int list_refill_givers(Lane& lane, Span<int> takers, int taker_count) {
    double shortest = HUGE_VALUE;
    FOR (int at = 0; at < taker_count; ++at) {
        const int store = takers[at];
        if (refill_room(lane, store) > NOTHING_MW) shortest = lesser(shortest, full_duration(lane, store));
    }
    if (shortest == HUGE_VALUE) return 0;
    make_all_offers(lane);
    const Span<int> givers = lane.scratch.order().from(lane.stores());
    int count = 0;
    FOR (int store = 0; store < lane.stores(); ++store)
        if (idle_power(lane, store) > NOTHING_MW && shortest < refill_below(lane, store)) givers[count++] = store;
    sort(givers, count, [&](int store, int other) { return lasts_longer(lane, store, other); });
    lane.work += 40 * lane.stores();
    return count;
}
