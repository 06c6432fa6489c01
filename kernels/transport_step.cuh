// A step on transport ties. What can reach the load there is a polymatroid, so taking the sources one after another,
// each as far as it goes, gives the optimum of every stage: generation and inflow, each store in its order, and then
// shed. Charging and refilling follow in the same way.

// Empties the network but for the scheduled transfers, and says whether it carries those.
OUTLINED bool route_schedule(Lane& lane) {
    const Span<double> delivered = lane.scratch.delivered();
    open_paths(lane);
    bool is_carried = true;
    if (lane.model.has_schedule) {
        FOR (int area = 0; area < lane.areas(); ++area) {
            lane.scratch.spare()[area] = greater(delivered[area], 0.0);
            lane.scratch.need()[area] = greater(-delivered[area], 0.0);
        }
        is_carried = fetch_needs(lane, false);
    }
    FOR (int area = 0; area < lane.areas() && !lane.model.areas.all_give_help; ++area)
        if (!lane.model.areas.gives_help[area]) exchange_room(lane, area, SEND) = 0.0;
    return is_carried;
}

// Serves what it can from generation, given each area's margin, and says whether that is all.
INLINE bool generation_serves_by_paths(Lane& lane, Span<double> margin, bool gives_up_early) {
    const Span<double> spare = lane.scratch.spare(), need = lane.scratch.need(), delivered = lane.scratch.delivered();
    const int areas = lane.areas();
    route_schedule(lane);
    FOR_ALL (int area = 0; area < areas; ++area) {
        spare[area] = greater(margin[area] - delivered[area], 0.0);
        need[area] = greater(delivered[area] - margin[area], 0.0);
    }
    return fetch_needs(lane, gives_up_early);
}

// The margins with all inflow given to the grid. Each store later takes back what it can keep, as it charges.
OUTLINED Span<double> margins_with_inflow(Lane& lane) {
    const Stores& stores = lane.model.stores;
    const Span<double> margin = lane.scratch.charged_margin();
    copy(margin, lane.scratch.margin(), lane.areas());
    FOR (i64 at = 0; at < stores.inflow_count; ++at) {
        const int store = (int)stores.with_inflow[at], area = (int)stores.area[store];
        const Inflow inflow = offer_inflow(lane, store);
        lane.output()[lane.stores() + store] = inflow.divertible;
        margin[area] += inflow.surplus + inflow.divertible;
    }
    lane.work += 40 * stores.inflow_count;
    return margin;
}

// Lists in `scratch.cut_off()` the areas that generation left short and those that can reach them.
INLINE int list_cut_off_areas(const Lane& lane) {
    int count = 0;
    FOR (int area = 0; area < lane.areas(); ++area)
        if (lane.scratch.dead()[area] == lane.phase || lane.scratch.need()[area] > NO_POWER_MW)
            lane.scratch.cut_off()[count++] = area;
    return count;
}

// Only the stores of those areas can help.
INLINE void discharge_in_order(Lane& lane, int cut_off_count) {
    const Stores& stores = lane.model.stores;
    const Span<int> order = lane.scratch.order();
    const Span<double> give = lane.scratch.give(), need = lane.scratch.need();
    int count = 0;
    double lacking = 0.0;
    FOR (int at = 0; at < cut_off_count; ++at) {
        const int area = lane.scratch.cut_off()[at];
        lacking += need[area];
        make_offers(lane, area);
        for_stores_of(lane, area, [&](int store) {
            if (give[store] > 0.0) order[count++] = store;
        });
    }
    sort(order, count, [&](int store, int other) { return gives_before(lane, store, other); });
    ++lane.phase;
    FOR (int at = 0; at < count && lacking > NO_POWER_MW; ++at) {
        const int store = order[at];
        lane.output()[store] = give[store] - move_power(lane, (int)stores.area[store], SEND, give[store], need);
        lacking -= lane.output()[store];
    }
    lane.work += 100 * count;
}

// The share of its weight that each area of a group sheds, if they are to shed so much together. An area that can
// shed less than that sheds all that it can, which raises the share of the others.
INLINE double common_share(const Lane& lane, Span<int> group, int count, double total_shed) {
    const Span<double> sheddable = lane.scratch.sheddable();
    double share = 0.0;
    FOR (;;) {
        double left = total_shed, weights = 0.0;
        FOR (int at = 0; at < count; ++at) {
            const double weight = shed_weight(lane, group[at]);
            if (share * weight > sheddable[group[at]]) left -= sheddable[group[at]];
            else weights += weight;
        }
        if (weights <= 0.0 || left / weights <= share) return share;
        share = left / weights;
    }
}

// Moves the shed of a group of areas towards one common share. If the ties prevent that, the areas that stay below it
// are put first, and their number is returned; otherwise 0.
INLINE int level_shed(Lane& lane, Span<int> group, int count) {
    const Span<double> shed = lane.shed(), sheddable = lane.scratch.sheddable(), excess = lane.scratch.need();
    double total_shed = 0.0;
    FOR (int at = 0; at < count; ++at) total_shed += shed[group[at]];
    if (count < 2 || total_shed <= AT_BOUND_MW) return 0;
    const double share = common_share(lane, group, count, total_shed);
    const auto target_of = [&](int area) { return lesser(share * shed_weight(lane, area), sheddable[area]); };
    FOR (int at = 0; at < count; ++at) {
        excess[group[at]] = greater(shed[group[at]] - target_of(group[at]), 0.0);
        shed[group[at]] -= excess[group[at]];
    }
    ++lane.phase;
    FOR (int at = 0; at < count; ++at) {
        const double target = target_of(group[at]);
        if (target - shed[group[at]] > NO_POWER_MW)
            shed[group[at]] = target - move_power(lane, group[at], SEND, target - shed[group[at]], excess);
    }
    int below_count = 0;
    bool has_excess = false;
    FOR (int at = 0; at < count; ++at) {
        const int area = group[at];
        const bool is_behind_cut =
            lane.scratch.dead()[area] == lane.phase && exchange_room(lane, area, FETCH) > NO_POWER_MW;
        if (is_behind_cut || target_of(area) - shed[area] > 2 * NO_POWER_MW) exchange(group[at], group[below_count++]);
        has_excess |= excess[area] > AT_BOUND_MW;
        shed[area] += excess[area];
        excess[area] = 0.0;
    }
    return has_excess && below_count < count ? below_count : 0;
}

// The least sum of shed^2 / weight, by Fujishige's decomposition: level a group, or else split it at the cut that
// prevents that, and level each side.
OUTLINED void share_shed(Lane& lane, int cut_off_count) {
    const Span<int> group_end = lane.scratch.group_end();
    FOR (int at = 0; at < cut_off_count; ++at) find_sheddable(lane, lane.scratch.cut_off()[at]);
    fill(lane.scratch.need(), lane.areas(), 0.0);
    group_end[0] = cut_off_count;
    FOR (int first = 0; first < cut_off_count;) {
        const int below_count = level_shed(lane, lane.scratch.cut_off().from(first), group_end[first] - first);
        if (below_count) {
            group_end[first + below_count] = group_end[first];
            group_end[first] = first + below_count;
        } else {
            first = group_end[first];
        }
    }
}

// Leaves the stores that had room in `scratch.order()`, in the order in which they charge, and returns their number.
INLINE int charge_in_order(Lane& lane) {
    const Stores& stores = lane.model.stores;
    const Span<int> order = lane.scratch.order();
    const auto room_of = [&](int store) {
        return lane.scratch.from_grid()[store] + lane.output()[lane.stores() + store];
    };
    int count = 0;
    FOR (int at = 0; at < lane.called_count; ++at) {
        const int store = lane.state.stirring()[at];
        if (room_of(store) <= 0.0 || lane.output()[store] >= NOTHING_MW) continue;
        if (!has_offered(lane, (int)stores.area[store])) rate_discharging(lane, store);  // for its duration
        order[count++] = store;
    }
    sort(order, count, [&](int store, int other) { return takes_before(lane, store, other); });
    ++lane.phase;
    FOR (int at = 0; at < count; ++at) {
        const int store = order[at];
        const double room = room_of(store);
        lane.output()[store] -= room - move_power(lane, (int)stores.area[store], FETCH, room, lane.scratch.spare());
    }
    lane.work += 100 * count;
    return count;
}

// Each giver in turn sends what it can to the stores that charging has left with room.
OUTLINED void refill_in_order(Lane& lane, int taker_count) {
    const Table<i64> area_of = lane.model.stores.area;
    const Span<int> takers = lane.scratch.order(), givers = takers.from(lane.stores());
    const Span<double> idle = lane.scratch.need();
    const int giver_count = list_refill_givers(lane, takers, taker_count);
    if (giver_count) fill(idle, lane.areas(), 0.0);
    FOR (int turn = 0; turn < giver_count; ++turn) {
        const int giver = givers[turn], area = (int)area_of[giver];
        idle[area] = idle_power(lane, giver);
        ++lane.phase;
        FOR (int at = 0; at < taker_count && idle[area] > NOTHING_MW; ++at) {
            const int taker = takers[at];
            if (!may_refill(lane, giver, taker)) continue;
            const double room = refill_room(lane, taker);
            const double moved = room - move_power(lane, (int)area_of[taker], FETCH, room, idle);
            lane.output()[taker] -= moved;
            lane.output()[giver] += moved;
        }
        idle[area] = 0.0;
        lane.work += 40 * taker_count;
    }
}

// Whether the power on a full arc could go round it, or be generated beyond it instead of before it.
INLINE bool can_relieve(Lane& lane, int from, int to) {
    const Span<double> spare = lane.scratch.spare();
    const bool can_back_down = reaches(lane, from, SEND, [&](int area) {
        return lane.most_supply(area) - spare[area] - lane.least_supply(area) > NOTHING_MW;
    });
    if (lane.scratch.seen()[to] == lane.search) return true;
    return can_back_down && reaches(lane, to, FETCH, [&](int area) { return spare[area] > NOTHING_MW; });
}

// A tie binds if it is at its limit in every dispatch with this shed and these outputs.
OUTLINED void find_binding_arcs(Lane& lane) {
    const Arcs& arcs = lane.model.arcs;
    if (lane.model.stores.inflow_count) make_all_offers(lane);  // for each area's surplus inflow
    fill(lane.scratch.binding(), lane.ties(), 0);
    FOR (i64 way = 0; way < 2 * arcs.count; ++way) {
        const i64 arc = way / 2;
        const int direction = way % 2, ends[2] = {(int)arcs.from_area[arc], (int)arcs.to_area[arc]};
        const double flow = lane.scratch.capacity()[way] - lane.scratch.residual()[way];
        if (lane.scratch.residual()[way] > AT_LIMIT_MW || members_limit(lane, arc, direction) - flow > AT_LIMIT_MW)
            continue;
        if (can_relieve(lane, direction ? ends[1] : ends[0], direction ? ends[0] : ends[1])) continue;
        FOR (i64 at = arcs.member_start[arc]; at < arcs.member_start[arc + 1]; ++at) {
            const i64 member = arcs.member[at] ^ direction;
            if (lane.scratch.admittance()[member / 2] != 0.0) lane.scratch.binding()[member / 2] |= 1 << member % 2;
        }
    }
}

// Leaves the shed and the stores' outputs in the scratch. Says whether there are any, or generation was enough.
OUTLINED bool settle_by_paths(Lane& lane) {
    const Span<double> need = lane.scratch.need(), shed = lane.shed();
    bool has_loss = false;
    const Span<double> margin = lane.model.stores.inflow_count ? margins_with_inflow(lane) : lane.scratch.margin();
    const bool is_served = generation_serves_by_paths(lane, margin, false);
    if (is_served && !lane.called_count) return false;
    if (!is_served) {
        const int cut_off_count = list_cut_off_areas(lane);
        discharge_in_order(lane, cut_off_count);
        double total = 0.0;
        FOR (int at = 0; at < cut_off_count; ++at) total += need[lane.scratch.cut_off()[at]];
        if (total > AT_BOUND_MW) {
            copy(shed, need, lane.areas());
            share_shed(lane, cut_off_count);
            has_loss = loses_load(lane);
        }
    }
    const int taker_count = charge_in_order(lane);
    if (lane.model.stores.may_refill) refill_in_order(lane, taker_count);
    if (has_loss) find_binding_arcs(lane);
    return true;
}
