// Dispatches a step on transport ties, with the lexicographic objectives of gpu_narp/dispatch/objectives.py. What can
// reach the load is a polymatroid, so a greedy order is optimal for every objective. Generation and inflow go as far as
// they can, then each store in its order, and the rest is shed. Charging and refilling follow in the same way.

#include "dispatch/paths.cuh"
#include "storage/offers.cuh"

// Empties the network but for the scheduled transfers, and says whether it carries those.
OUTLINED bool route_schedule(Team team, Trajectory& traj) {
    const Span<double> delivered = traj.scratch.delivered();
    open_paths(team, traj);
    bool is_carried = true;
    if (traj.model().has_schedule) {
        team.each(traj.areas(), [&](int area) {
            traj.scratch.spare()[area] = max(delivered[area], 0.0);
            traj.scratch.need()[area] = max(-delivered[area], 0.0);
        });
        is_carried = fetch_needs(team, traj, false);
    }
    if (traj.model().areas.all_give_help) return is_carried;
    team.each(traj.areas(), [&](int area) {
        if (!traj.model().areas.gives_help[area]) traj.scratch.exchange_room()[SEND * traj.areas() + area] = 0.0;
    });
    return is_carried;
}

// Serves what it can from generation, given each area's margin, and says whether that is all.
INLINE bool generation_serves_by_paths(Team team, Trajectory& traj, Span<double> margin, bool gives_up_early) {
    const Span<double> spare = traj.scratch.spare(), need = traj.scratch.need(), delivered = traj.scratch.delivered();
    route_schedule(team, traj);
    team.elementwise(traj.areas(), [&](int area) {
        const double position = margin[area] - delivered[area];
        spare[area] = max(position, 0.0);
        need[area] = max(-position, 0.0);
    });
    return fetch_needs(team, traj, gives_up_early);
}

// Whether generation is shown to serve all load and to charge every store in full, by the attempts that are worth
// making.
INLINE bool generation_soon_serves(Team team, Trajectory& traj) {
    if (traj.progress[LAST_NEED] == traj.step - 1) return false;  // it then seldom does
    if (adjacent_areas_serve(team, traj, traj.scratch.charged_margin())) return true;
    // With no store to charge, the ordered dispatch itself begins with this attempt.
    return traj.called_count && generation_serves_by_paths(team, traj, traj.scratch.charged_margin(), true);
}

// The margins with all inflow given to the grid. Each store later takes back what it can keep, as it charges.
OUTLINED Span<double> margins_with_inflow(Team team, Trajectory& traj) {
    const Stores& stores = traj.model().stores;
    const Span<double> margin = traj.scratch.charged_margin();
    if (stores.holds_reserve)  // it may be held on the inflow
        make_offers_where(team, traj, [&](int area) { return traj.scratch.unheld_reserve_kw()[area] != 0; });
    team.copy(margin, traj.scratch.margin(), traj.areas());
    team.each_by_key((int)stores.inflow_count, [&](int at) { return area_of(traj, (int)stores.with_inflow[at]); },
                     [&](int at, int area) {
                         const int store = (int)stores.with_inflow[at];
                         const Inflow inflow = offered_inflow(traj, store);
                         traj.output()[traj.stores() + store] = inflow.divertible;
                         margin[area] += inflow.surplus + inflow.divertible;
                     });
    traj.add_shared_work(40 * stores.inflow_count);
    return margin;
}

// Right after generation has served what it can: whether an area is left short, or can reach one that is.
INLINE bool is_cut_off(const Trajectory& traj, int area) {
    return (traj.scratch.dead()[area] == traj.phase) | is_power(traj.scratch.need()[area]);
}

// Lists those in `scratch.cut_off()`.
INLINE int list_cut_off_areas(Team team, const Trajectory& traj) {
    return team.list_where<UNPREDICTABLE>(traj.scratch.cut_off(), 0, traj.areas(),
                                          [&](int area) { return is_cut_off(traj, area); });
}

// What those areas still lack.
INLINE double unmet_need(const Trajectory& traj, int cut_off_count) {
    double total = 0.0;
    FOR (int at = 0; at < cut_off_count; ++at) total += traj.scratch.need()[traj.scratch.cut_off()[at]];
    return total;
}

// The first `count` stores of `scratch.order()` send what they can, in their order. Returns what is then still lacking.
INLINE double send_in_order(Team team, Trajectory& traj, int count, int cut_off_count) {
    const Span<int> order = traj.scratch.order();
    sort(team, traj, order, count, [&](int store, int other) { return discharges_before(traj, store, other); });
    traj.add_work(10 * count);
    return team.once([&] {
        double lacking = unmet_need(traj, cut_off_count);
        ++traj.phase;
        FOR (int at = 0; at < count && is_power(lacking); ++at) {
            const int store = order[at];
            const double most = traj.scratch.max_output()[store], before = traj.output()[store];
            traj.output()[store] =
                most - move_power(traj, area_of(traj, store), SEND, most - before, traj.scratch.need());
            lacking -= traj.output()[store] - before;
        }
        return lacking;
    });
}

// Dams come before all batteries, and are often enough. Then the batteries need not even be rated. Says whether so.
INLINE bool long_stores_serve(Team team, Trajectory& traj, int cut_off_count) {
    const Stores& stores = traj.model().stores;
    if (!stores.long_count || stores.holds_reserve) return false;
    const Span<int> order = traj.scratch.order();
    int count = team.compact(order, (int)stores.long_count, [&](int at) {
        const int store = (int)stores.long_stores[at];
        return Pick{store, is_cut_off(traj, area_of(traj, store))};
    });
    call_on(team, traj, count, [&](int at) { return order[at]; });
    count = team.compact(order, count, [&](int at) {
        const int store = order[at];
        rate_discharging(traj, store);
        return Pick{
            store, traj.scratch.max_output()[store] > 0.0 && traj.scratch.duration()[store] > stores.short_duration[0]};
    });
    return !is_power(send_in_order(team, traj, count, cut_off_count));
}

// Only the stores of those areas can help.
INLINE void discharge_in_order(Team team, Trajectory& traj, int cut_off_count) {
    if (long_stores_serve(team, traj, cut_off_count)) return;
    const Span<int> order = traj.scratch.order(), cut_off = traj.scratch.cut_off();
    const Span<double> max_output = traj.scratch.max_output();
    make_offers(team, traj, cut_off, cut_off_count);
    const auto for_givers_of = [&](int at, auto visit) {
        for_stores_of(traj, cut_off[at], [&](int store) {
            if (max_output[store] > traj.output()[store]) visit(store);
        });
    };
    const auto giver_count = [&](int at) {
        int count = 0;
        for_givers_of(at, [&](int) { ++count; });
        return count;
    };
    const int count = team.scan(cut_off_count, giver_count, [&](int at, int place) {
        for_givers_of(at, [&](int store) { order[place++] = store; });
    });
    send_in_order(team, traj, count, cut_off_count);
}

// The share of its weight that each area of a group sheds, if they are to shed so much together. An area that can
// shed less than that sheds all that it can, which raises the share of the others.
INLINE double common_share(const Trajectory& traj, Span<int> group, int count, double total_shed) {
    const Span<double> sheddable = traj.scratch.sheddable();
    double share = 0.0;
    FOR (;;) {
        double left = total_shed, weights = 0.0;
        FOR (int at = 0; at < count; ++at) {
            const double weight = shed_weight(traj, group[at]);
            if (share * weight > sheddable[group[at]]) left -= sheddable[group[at]];
            else weights += weight;
        }
        if (weights <= 0.0 || left / weights <= share) return share;
        share = left / weights;
    }
}

// Moves the shed of a group of areas towards one common share. If the ties prevent that, the areas that stay below it
// are put first, and their number is returned; otherwise 0.
INLINE int level_shed(Trajectory& traj, Span<int> group, int count) {
    const Span<double> shed = traj.shed(), sheddable = traj.scratch.sheddable(), excess = traj.scratch.need();
    double total_shed = 0.0;
    FOR (int at = 0; at < count; ++at) total_shed += shed[group[at]];
    if (count < 2 || total_shed <= AT_BOUND_MW) return 0;
    const double share = common_share(traj, group, count, total_shed);
    const auto target_of = [&](int area) { return min(share * shed_weight(traj, area), sheddable[area]); };
    FOR (int at = 0; at < count; ++at) {
        excess[group[at]] = max(shed[group[at]] - target_of(group[at]), 0.0);
        shed[group[at]] -= excess[group[at]];
    }
    ++traj.phase;
    FOR (int at = 0; at < count; ++at) {
        const double target = target_of(group[at]);
        if (target - shed[group[at]] > NO_POWER_MW)
            shed[group[at]] = target - move_power(traj, group[at], SEND, target - shed[group[at]], excess);
    }
    int below_count = 0;
    bool has_excess = false;
    FOR (int at = 0; at < count; ++at) {
        const int area = group[at];
        const bool is_behind_cut =
            traj.scratch.dead()[area] == traj.phase && exchange_room(traj, area, FETCH) > NO_POWER_MW;
        if (is_behind_cut || target_of(area) - shed[area] > 2 * NO_POWER_MW) exchange(group[at], group[below_count++]);
        has_excess |= excess[area] > AT_BOUND_MW;
        shed[area] += excess[area];
        excess[area] = 0.0;
    }
    return has_excess && below_count < count ? below_count : 0;
}

// The least sum of shed^2 / weight, by Fujishige's decomposition: level a group, or else split it at the cut that
// prevents that, and level each side.
OUTLINED void share_shed(Trajectory& traj, int cut_off_count) {
    const Span<int> group_end = traj.scratch.group_end();
    FOR (int at = 0; at < cut_off_count; ++at) find_sheddable(traj, traj.scratch.cut_off()[at]);
    Alone().fill(traj.scratch.need(), traj.areas(), 0.0);
    group_end[0] = cut_off_count;
    FOR (int first = 0; first < cut_off_count;) {
        const int below_count = level_shed(traj, traj.scratch.cut_off().from(first), group_end[first] - first);
        if (below_count) {
            group_end[first + below_count] = group_end[first];
            group_end[first] = first + below_count;
        } else {
            first = group_end[first];
        }
    }
}

// Leaves the stores that had room in `scratch.order()`, in the order in which they charge, and returns their number.
INLINE int charge_in_order(Team team, Trajectory& traj) {
    const Span<int> order = traj.scratch.order();
    const auto room_of = [&](int store) {
        return traj.scratch.from_grid()[store] + traj.output()[traj.stores() + store];
    };
    const int count = team.compact(order, traj.called_count, [&](int at) {
        const int store = traj.state.active()[at];
        const bool charges = room_of(store) > 0.0 && traj.output()[store] < NOTHING_MW;
        if (charges && !has_offered(traj, area_of(traj, store))) rate_discharging(traj, store);  // for its duration
        return Pick{store, charges};
    });
    sort(team, traj, order, count, [&](int store, int other) { return charges_before(traj, store, other); });
    team.once([&] {
        ++traj.phase;
        FOR (int at = 0; at < count; ++at) {
            const int store = order[at];
            const double room = room_of(store);
            traj.output()[store] -= room - move_power(traj, area_of(traj, store), FETCH, room, traj.scratch.spare());
        }
    });
    traj.add_work(10 * count);
    return count;
}

// A long store sends what it can to the stores that charging has left with room. `scratch.need()` must be all zero.
INLINE void refill_from(Trajectory& traj, int from_store, int to_count) {
    const Span<int> to_stores = traj.scratch.order();
    const Span<double> idle = traj.scratch.need();
    const int area = area_of(traj, from_store);
    idle[area] = idle_power(traj, from_store);
    ++traj.phase;
    FOR (int at = 0; at < to_count && idle[area] > NOTHING_MW; ++at) {
        const int to_store = to_stores[at];
        if (!may_refill(traj, from_store, to_store)) continue;
        const double room = refill_room(traj, to_store);
        const double moved = room - move_power(traj, area_of(traj, to_store), FETCH, room, idle);
        traj.output()[to_store] -= moved;
        traj.output()[from_store] += moved;
    }
    idle[area] = 0.0;
    traj.add_work(40 * to_count);
}

OUTLINED void refill_in_order(Team team, Trajectory& traj, int to_count) {
    const int from_count = list_refilling_stores(team, traj, traj.scratch.order(), to_count);
    if (!from_count) return;
    team.fill(traj.scratch.need(), traj.areas(), 0.0);
    team.once([&] {
        FOR (int turn = 0; turn < from_count; ++turn)
            refill_from(traj, traj.scratch.order()[traj.stores() + turn], to_count);
    });
}

// Whether the power on a full arc could go round it, or be generated beyond it instead of before it.
INLINE bool can_unload(Trajectory& traj, int from, int to) {
    const Span<double> spare = traj.scratch.spare();
    const auto can_back_down = [&](int area) {
        return min(exchange_room(traj, area, FETCH), traj.max_supply(area) - spare[area] - traj.min_supply(area)) >
               NOTHING_MW;
    };
    const auto can_generate = [&](int area) { return min(exchange_room(traj, area, SEND), spare[area]) > NOTHING_MW; };
    return (reaches(traj, to, FETCH, can_generate) && reaches(traj, from, SEND, can_back_down)) ||
           reaches(traj, to, FETCH, [&](int area) { return area == from; });
}

// A tie binds if it is at its limit in every dispatch with this shed and these outputs.
OUTLINED void find_binding_arcs(Trajectory& traj) {
    const Arcs& arcs = traj.model().arcs;
    Alone().fill(traj.scratch.binding(), traj.ties(), 0);
    FOR (i64 way = 0; way < 2 * arcs.count && traj.work <= traj.step_deadline; ++way) {
        const i64 arc = way / 2;
        const int direction = way % 2, ends[2] = {(int)arcs.from_area[arc], (int)arcs.to_area[arc]};
        const double flow = traj.scratch.capacity()[way] - traj.scratch.residual()[way];
        if (traj.scratch.residual()[way] > AT_LIMIT_MW || members_limit(traj, arc, direction) - flow > AT_LIMIT_MW)
            continue;
        if (can_unload(traj, direction ? ends[1] : ends[0], direction ? ends[0] : ends[1])) continue;
        FOR (i64 at = arcs.member_start[arc]; at < arcs.member_start[arc + 1]; ++at) {
            const i64 member = arcs.member[at] ^ direction;
            if (traj.scratch.admittance()[member / 2] != 0.0) traj.scratch.binding()[member / 2] |= 1 << member % 2;
        }
    }
}

// Leaves the shed and the stores' outputs in the scratch. Says whether there are any, or generation was enough.
OUTLINED bool settle_by_paths(Team team, Trajectory& traj) {
    const Stores& stores = traj.model().stores;
    bool has_loss = false;
    const Span<double> margin = stores.inflow_count ? margins_with_inflow(team, traj) : traj.scratch.margin();
    const bool is_served = generation_serves_by_paths(team, traj, margin, false);
    if (is_served && !traj.called_count) return false;
    if (!is_served) {
        team.set(traj.progress[LAST_NEED], traj.step);
        const int cut_off_count = list_cut_off_areas(team, traj);
        if (traj.stores()) discharge_in_order(team, traj, cut_off_count);
        if (team.once([&] { return unmet_need(traj, cut_off_count) > AT_BOUND_MW; })) {
            team.copy(traj.shed(), traj.scratch.need(), traj.areas());
            team.once([&] { share_shed(traj, cut_off_count); });
            has_loss = loses_load(team, traj);
        }
    }
    const int to_count = charge_in_order(team, traj);
    if (stores.may_refill) refill_in_order(team, traj, to_count);
    if (has_loss && stores.inflow_count) make_all_offers(team, traj);  // for each area's surplus inflow
    if (has_loss) team.once([&] { find_binding_arcs(traj); });
    return true;
}
