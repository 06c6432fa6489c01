// A step on transport ties. What can reach the load there is a polymatroid, so taking the sources one after another,
// each as far as it goes, gives the optimum of every stage: generation, each store in its order, and then shed.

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
        FOR (i64 member = stores.area_start[area]; member < stores.area_start[area + 1]; ++member) {
            const int store = (int)stores.by_area[member];
            call_on(lane, store);
            FOR (int outlet = store; outlet < 2 * lane.stores(); outlet += lane.stores())
                if (give[outlet] > 0.0) order[count++] = outlet;
        }
    }
    sort(order, count, [&](int outlet, int other) { return gives_before(lane, outlet, other); });
    ++lane.phase;
    FOR (int at = 0; at < count && lacking > NO_POWER_MW; ++at) {
        const int outlet = order[at], area = (int)stores.area[outlet_store(lane, outlet)];
        lacking -= lane.output()[outlet] = give[outlet] - move_power(lane, area, SEND, give[outlet], need);
    }
    lane.work += 100 * count;
}

// Moves the shed of a group of areas towards one common share of what each can shed. If the ties prevent that, the
// areas that stay below it are put first, and their number is returned; otherwise 0.
INLINE int level_shed(Lane& lane, Span<int> group, int count) {
    const Span<double> shed = lane.shed(), sheddable = lane.scratch.sheddable(), excess = lane.scratch.need();
    double total_shed = 0.0, total_sheddable = 0.0;
    FOR (int at = 0; at < count; ++at) {
        total_shed += shed[group[at]];
        total_sheddable += sheddable[group[at]];
    }
    if (count < 2 || total_shed <= AT_BOUND_MW || total_sheddable <= 0.0) return 0;
    const double share = total_shed / total_sheddable;
    FOR (int at = 0; at < count; ++at) {
        excess[group[at]] = greater(shed[group[at]] - share * sheddable[group[at]], 0.0);
        shed[group[at]] -= excess[group[at]];
    }
    ++lane.phase;
    FOR (int at = 0; at < count; ++at) {
        const double target = share * sheddable[group[at]];
        if (target - shed[group[at]] > NO_POWER_MW)
            shed[group[at]] = target - move_power(lane, group[at], SEND, target - shed[group[at]], excess);
    }
    int below_count = 0;
    bool has_excess = false;
    FOR (int at = 0; at < count; ++at) {
        const int area = group[at];
        const bool is_behind_cut =
            lane.scratch.dead()[area] == lane.phase && exchange_room(lane, area, FETCH) > NO_POWER_MW;
        if (is_behind_cut || share * sheddable[area] - shed[area] > 2 * NO_POWER_MW)
            exchange(group[at], group[below_count++]);
        has_excess |= excess[area] > AT_BOUND_MW;
        shed[area] += excess[area];
        excess[area] = 0.0;
    }
    return has_excess && below_count < count ? below_count : 0;
}

// The least sum of shed^2 / sheddable, by Fujishige's decomposition: level a group, or else split it at the cut that
// prevents that, and level each side.
OUTLINED void share_shed(Lane& lane, int cut_off_count) {
    const Span<int> group_end = lane.scratch.group_end();
    find_sheddable(lane);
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

INLINE void charge_in_order(Lane& lane) {
    const Span<int> order = lane.scratch.order();
    const Span<double> from_grid = lane.scratch.from_grid();
    int count = 0;
    FOR (int at = 0; at < lane.called_count; ++at) {
        const int store = lane.state.stirring()[at];
        if (from_grid[store] > 0.0 && lane.output()[store] < NOTHING_MW) order[count++] = store;
    }
    sort(order, count, [&](int store, int other) { return takes_before(lane, store, other); });
    ++lane.phase;
    FOR (int at = 0; at < count; ++at) {
        const int store = order[at], area = (int)lane.model.stores.area[store];
        lane.output()[store] -=
            from_grid[store] - move_power(lane, area, FETCH, from_grid[store], lane.scratch.spare());
    }
    lane.work += 100 * count;
}

// Whether the power on a full arc could go round it, or be generated beyond it instead of before it.
INLINE bool can_relieve(Lane& lane, int from, int to) {
    const Span<double> spare = lane.scratch.spare(), margin = lane.scratch.margin();
    const bool can_back_down = reaches(
        lane, from, SEND, [&](int area) { return margin[area] - spare[area] - lane.least_supply(area) > NOTHING_MW; });
    if (lane.scratch.seen()[to] == lane.search) return true;
    return can_back_down && reaches(lane, to, FETCH, [&](int area) { return spare[area] > NOTHING_MW; });
}

// A tie binds if it is at its limit in every dispatch with this shed and these outputs.
OUTLINED void find_binding_arcs(Lane& lane) {
    const Arcs& arcs = lane.model.arcs;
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
    const bool is_served = generation_serves_by_paths(lane, lane.scratch.margin(), false);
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
    charge_in_order(lane);
    if (has_loss) find_binding_arcs(lane);
    return true;
}
