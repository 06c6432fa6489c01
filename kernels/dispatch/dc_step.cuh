// Dispatches a step on a network with DC ties. Simple pro-rata dispatches are tried first. If none is feasible, the
// simplex method solves the lexicographic objectives of gpu_narp/dispatch/objectives.py.

#include "dispatch/simplex.cuh"
#include "dispatch/transport_step.cuh"
#include "screening/local_help.cuh"

// The trajectory's areas and ties, as local help asks for them.
struct SampledGrid {
    const Trajectory& traj;
    INLINE double margin(int area) const { return traj.scratch.charged_margin()[area]; }
    INLINE double admittance(i64 tie) const { return traj.scratch.admittance()[tie]; }
    INLINE double limit(i64 tie, int direction) const { return traj.limit(tie, direction); }
};

enum Attempt { SERVES, BREAKS_LIMITS, DOES_NOT_BALANCE };

INLINE double charging_mw(const Trajectory& traj, int area) {
    return traj.scratch.margin()[area] - traj.scratch.charged_margin()[area];
}

// If it only breaks limits, its dispatch is left as a start for the simplex.
OUTLINED Attempt try_local_help(Trajectory& traj) {
    const Network& network = traj.model.network;
    const Span<double> margin = traj.scratch.charged_margin();
    LocalHelp help = LocalHelp::of(traj.model, traj.scratch, ++traj.search);
    SampledGrid grid = {traj};
    const int areas = traj.areas();
    FOR (int area = 0; area < areas; ++area)
        if (margin[area] < 0.0) help.reach(area, margin[area]);
    const bool balances = 3 * help.count <= areas + 2 && help.balances(grid);  // among many short areas it is too slow
    traj.work += 200 * help.count;
    if (!balances) return DOES_NOT_BALANCE;
    if (help.keeps_limits(grid)) return SERVES;
    FOR (int area = 0; area < areas; ++area) {
        const bool is_reached = help.seen[area] == help.search;
        const double supply = charging_mw(traj, area) + (is_reached ? help.offer[area] - help.unspent[area] : 0.0);
        traj.supply()[area] = clamped(supply, min(traj.scratch.margin()[area], 0.0), traj.scratch.margin()[area]);
        if (!is_reached) help.angle[area] = 0.0;
    }
    FOR (int tie = 0; tie < traj.ties() && network.has_transport; ++tie) {
        const double flow =
            grid.admittance(tie) * (help.angle[network.tie_from[tie]] - help.angle[network.tie_to[tie]]);
        traj.transport_flow()[tie] = clamped(flow, -traj.limit(tie, 1), traj.limit(tie, 0));
    }
    return BREAKS_LIMITS;
}

// Sums over each island the positions of its areas: those above zero and those below, in scratch.spare() and
// scratch.need().
template <typename Position>
INLINE void sum_over_islands(const Trajectory& traj, Position position_of) {
    const Span<double> offered = traj.scratch.spare(), lacked = traj.scratch.need();
    const Span<int> island = traj.scratch.island();
    const int areas = traj.areas(), main_island = island[0];
    fill(offered, areas, 0.0);
    fill(lacked, areas, 0.0);
    double main_offered = 0.0, main_lacked = 0.0;
    FOR (int area = 0; area < areas; ++area) {
        const double position = position_of(area), offer = max(position, 0.0);
        if (island[area] == main_island) {
            main_offered += offer;
            main_lacked += offer - position;
        } else {
            offered[island[area]] += offer;
            lacked[island[area]] += offer - position;
        }
    }
    offered[main_island] = main_offered;
    lacked[main_island] = main_lacked;
}

// What an area has to offer once its stores are charged, or minus what it lacks.
INLINE double help_position(const Trajectory& traj, int area) {
    const double delivered = traj.scratch.delivered()[area];
    const double most = traj.model.areas.gives_help[area] ? traj.net_limit(area) - delivered : 0.0;
    return min(traj.scratch.charged_margin()[area] - delivered, most);
}

// Helpers give in proportion to their surplus. Says whether every island has enough.
OUTLINED bool dispatch_pro_rata(Trajectory& traj) {
    const Span<double> share = traj.scratch.spare(), lacked = traj.scratch.need(), position = traj.scratch.injection();
    const Span<int> island = traj.scratch.island();
    const int areas = traj.areas();
    FOR (int area = 0; area < areas; ++area) position[area] = help_position(traj, area);
    sum_over_islands(traj, [&](int area) { return position[area]; });
    bool has_enough = true;
    FOR (int area = 0; area < areas; ++area) {
        if (island[area] != area) continue;
        has_enough &= lacked[area] <= share[area] + AT_BOUND_MW;
        share[area] = lacked[area] < share[area] ? lacked[area] / share[area] : 1.0;
    }
    FOR (int area = 0; area < areas; ++area) {
        const double help = min(position[area], position[area] * share[island[area]]);
        traj.supply()[area] = traj.scratch.delivered()[area] + charging_mw(traj, area) + help;
    }
    traj.work += 16 * areas;
    return has_enough;
}

INLINE void add_supply_columns(Tableau& tableau, bool with_inflow) {
    const Trajectory& traj = tableau.traj;
    FOR (int area = 0; area < traj.areas(); ++area) {
        const double most = with_inflow ? traj.max_supply(area) : traj.scratch.margin()[area];
        tableau.add_column(area, area, traj.min_supply(area), most);
    }
}

INLINE bool keeps_limits(Trajectory& traj, bool is_help) {
    solve_flows(traj);
    return !Limits{traj, is_help}.list_broken();
}

// The simplex's last answer is a good start if that was in the step before: the same limits will nearly all bind.
INLINE bool has_warm_start(const Trajectory& traj) { return traj.simplex_step == traj.step - 1 && traj.stores(); }

// Whether generation is shown to serve the load and the charging that scratch.charged_margin() holds.
OUTLINED bool generation_serves(Trajectory& traj) {
    const Attempt attempt = traj.model.allows_local_help ? try_local_help(traj) : DOES_NOT_BALANCE;
    if (attempt == SERVES) return true;
    if (!factor_network(traj) || has_warm_start(traj)) return false;
    open_tableau(traj, true).forget_rows();
    if (attempt == DOES_NOT_BALANCE) {
        if (traj.model.network.has_transport) fill(traj.transport_flow(), traj.ties(), 0.0);
        if (!dispatch_pro_rata(traj) && !traj.model.network.has_transport) return false;
        if (keeps_limits(traj, true)) return true;
    }
    if (!traj.batch.row_capacity) return false;
    Tableau tableau = open_tableau(traj, true);
    tableau.has_flows = attempt == DOES_NOT_BALANCE;
    add_supply_columns(tableau, false);
    tableau.add_transport_columns();
    if (!watch_first_rows(tableau, false)) return false;
    if (minimise(tableau, FEASIBILITY)) return true;
    tableau.update_flows();
    return false;
}

// Whether generation is shown to serve all load, and then to charge every store in full. The second does not prove
// the first, since charging can unload a tie.
OUTLINED bool generation_serves_by_dc(Trajectory& traj, bool is_short) {
    bool charges = false;
    FOR (int at = 0; at < traj.called_count; ++at) charges |= traj.output()[traj.state.active()[at]] < 0.0;
    if (charges && (is_short || traj.model.network.has_shifts)) {
        let_stores_charge(traj, false);
        if (!generation_serves(traj)) return false;
        let_stores_charge(traj, true);
    }
    return generation_serves(traj);
}

// Delivers the most of the transfers that are wanted, and shares any shortfall in proportion to them.
OUTLINED bool deliver_by_simplex(Trajectory& traj, Span<double> wanted) {
    Tableau tableau = open_tableau(traj, false);
    FOR (int area = 0; area < traj.areas(); ++area)
        tableau.add_column(area, area, min(wanted[area], 0.0), max(wanted[area], 0.0));
    tableau.add_transport_columns();
    if (!traj.batch.row_capacity || !watch_first_rows(tableau, false)) return false;
    FOR (int column = 0; column < tableau.point_columns; ++column)
        tableau.cost()[tableau.position(column)] = wanted[tableau.point(column)] < 0.0;
    if (!solve_objective(tableau, LINEAR)) return false;
    FOR (int column = 0; column < tableau.point_columns; ++column) {
        const double own = wanted[tableau.point(column)];
        if (fabs(own) <= NOTHING_MW) continue;
        tableau.curvature()[tableau.position(column)] = 1.0 / fabs(own);
        tableau.cost()[tableau.position(column)] = -own / fabs(own);
    }
    return solve_objective(tableau, SQUARES);
}

// A cost that rises with the rank, but unevenly, so that no two orders of stores cost the same.
INLINE double rank_cost(i64 rank) {
    return (double)rank + (double)(rank * rank * RANK_MULTIPLIER % RANK_MODULUS) / (2 * RANK_MODULUS);
}

// The objectives of emergency help. Columns come in runs: supply, stores, their inflows, shed.
struct Help {
    Tableau tableau;
    int first_outlet, first_inflow, first_shed;

    INLINE int outlet(int column) const { return tableau.point(column) - tableau.traj.first_outlet(); }
    INLINE int store(int column) const { return outlet_store(tableau.traj, outlet(column)); }
    INLINE double value(int column) const { return tableau.value()[tableau.position(column)]; }
    INLINE double& cost(int column) const { return tableau.cost()[tableau.position(column)]; }
    INLINE bool is_open(int column) const {
        return tableau.high()[tableau.position(column)] > tableau.low()[tableau.position(column)];
    }

    INLINE double total(int first, int last) const {
        double sum = 0.0;
        FOR (int column = first; column < last; ++column) sum += value(column);
        return sum;
    }

    INLINE int open_count(int first, int last) const {
        int count = 0;
        FOR (int column = first; column < last; ++column) count += is_open(column);
        return count;
    }

    // Discharge has a small cost. Inflow is free, like generation.
    INLINE bool minimise_shed() {
        FOR (int column = first_outlet; column < first_inflow; ++column) cost(column) = DISCHARGE_COST;
        FOR (int column = first_shed; column < tableau.point_columns; ++column) cost(column) = 1.0;
        return solve_objective(tableau, LINEAR);
    }

    INLINE bool share_shed() {
        const int last = tableau.point_columns;
        if (open_count(first_shed, last) < 2 || total(first_shed, last) <= NOTHING_MW) return true;
        FOR (int column = first_shed; column < last; ++column)
            tableau.curvature()[tableau.position(column)] =
                1.0 / shed_weight(tableau.traj, tableau.traj.scratch.column_area()[column]);
        return solve_objective(tableau, SQUARES);
    }

    // Each store costs its rank among all, whether or not they can give anything.
    INLINE bool discharge_in_order() {
        const Trajectory& traj = tableau.traj;
        if (open_count(first_outlet, first_inflow) < 2 || total(first_outlet, first_inflow) <= AT_BOUND_MW) return true;
        FOR (int column = first_outlet; column < first_inflow; ++column) {
            if (!is_open(column)) continue;
            int rank = 1;
            FOR (int other = 0; other < traj.stores(); ++other) rank += discharges_before(traj, other, outlet(column));
            cost(column) = rank_cost(rank);
            tableau.traj.work += 4 * traj.stores();
        }
        return solve_objective(tableau, LINEAR);
    }

    INLINE void fix_shed_and_outputs() const {
        FOR (int column = first_outlet; column < tableau.point_columns; ++column) tableau.fix(tableau.position(column));
    }

    // Lifts what earlier objectives fixed, and keeps only the shed and the stores' outputs as they are.
    INLINE void hold_all_but_generation() const {
        tableau.reopen();
        fix_shed_and_outputs();
    }

    INLINE void let_fall(int column) const {
        tableau.low()[tableau.position(column)] = tableau.traj.scratch.column_low()[column];
    }

    INLINE void let_rise(int column) const {
        tableau.high()[tableau.position(column)] = tableau.traj.scratch.column_high()[column];
    }

    // Highest for the store that charges first.
    INLINE double charge_preference(int of_store) const {
        Trajectory& traj = tableau.traj;
        int later_count = 0;
        FOR (int other = 0; other < traj.stores(); ++other) later_count += charges_before(traj, of_store, other);
        traj.work += 4 * traj.stores();
        return rank_cost(later_count + 1);
    }

    // A store charges by taking from the grid, and by keeping its own inflow.
    INLINE bool can_charge(int column) const {
        const Trajectory& traj = tableau.traj;
        const bool has_room = column >= first_inflow || traj.scratch.from_grid()[outlet(column)] > 0.0;
        return has_room && traj.output()[store(column)] < NOTHING_MW;
    }

    INLINE bool charge_in_order() {
        bool has_room = false;
        FOR (int column = first_outlet; column < first_shed; ++column) has_room |= can_charge(column);
        if (!has_room) return true;
        hold_all_but_generation();
        FOR (int column = first_outlet; column < first_shed; ++column) {
            if (!can_charge(column)) continue;
            let_fall(column);
            if (column >= first_inflow) let_rise(column);  // the store may give its inflow to another
            cost(column) = 1.0;
        }
        if (!solve_objective(tableau, LINEAR)) return false;
        if (open_count(first_outlet, first_shed) < 2) return true;
        FOR (int column = first_outlet; column < first_shed; ++column)
            if (is_open(column)) cost(column) = charge_preference(store(column));
        return solve_objective(tableau, LINEAR);
    }

    // A MW that a store takes gains a little more than the MW that the long store discharges for it costs.
    OUTLINED_METHOD bool refill_from(int from_store) {
        const Trajectory& traj = tableau.traj;
        bool has_store_to_refill = false;
        FOR (int column = first_outlet; column < first_shed; ++column)
            has_store_to_refill |= may_refill(traj, from_store, store(column));
        if (!has_store_to_refill || idle_power(traj, from_store) <= NOTHING_MW) return true;
        hold_all_but_generation();
        FOR (int column = first_outlet; column < first_shed; ++column) {
            if (outlet(column) == from_store) {
                let_rise(column);
                cost(column) = 1.0;
            } else if (may_refill(traj, from_store, store(column))) {
                let_fall(column);
                cost(column) = 1.0 + MAX_REFILL_GAIN * charge_preference(store(column)) / (traj.stores() + 1);
            }
        }
        return solve_objective(tableau, LINEAR);
    }

    INLINE bool refill_in_order() {
        Trajectory& traj = tableau.traj;
        if (!traj.model.stores.may_refill) return true;
        const int from_count = list_refilling_stores(traj, traj.state.active(), traj.called_count);
        FOR (int turn = 0; turn < from_count; ++turn)
            if (!refill_from(traj.scratch.order()[traj.stores() + turn])) return false;
        return true;
    }

    // 1 if a tie is at its forward limit, plus 2 at its reverse limit.
    INLINE int full_directions(int tie) const {
        const Trajectory& traj = tableau.traj;
        const double flow = traj.scratch.flow()[tie];
        if (traj.scratch.admittance()[tie] == 0.0) return 0;
        return (flow >= traj.limit(tie, 0) - AT_LIMIT_MW) + 2 * (flow <= AT_LIMIT_MW - traj.limit(tie, 1));
    }

    // A tie binds if it is at its limit in every dispatch with this shed and these outputs. So the full ties are
    // emptied together as far as they can be, until none of them leaves its limit. What the objectives fixed can stay
    // so.
    INLINE bool find_binding_ties() {
        const Span<int> binding = tableau.traj.scratch.binding();
        const int ties = tableau.traj.ties();
        fix_shed_and_outputs();
        fill(binding, ties, 3);
        FOR (;;) {
            bool has_changed = false, has_any = false;
            tableau.clear_objective();
            FOR (int tie = 0; tie < ties; ++tie) {
                const int full = binding[tie] ? binding[tie] & full_directions(tie) : 0;
                has_changed |= full != binding[tie];
                binding[tie] = full;
                if (!full) continue;
                has_any = true;
                if (tableau.traj.scratch.watched_row()[tie] < 0 && !tableau.watch(tie)) return false;
                cost(tableau.columns + tableau.traj.scratch.watched_row()[tie]) = (full & 1) - full / 2;
            }
            if (!has_any || !has_changed) return true;
            if (!minimise(tableau, LINEAR)) return false;
        }
    }
};

INLINE Help open_help(Trajectory& traj) {
    Help help = {open_tableau(traj, true), 0, 0, 0};
    Tableau& tableau = help.tableau;
    const Stores& stores = traj.model.stores;
    const Span<double> max_output = traj.scratch.max_output();
    add_supply_columns(tableau, true);
    help.first_outlet = tableau.columns;
    FOR (int store = 0; store < traj.stores(); ++store)
        tableau.add_column(traj.first_outlet() + store, (int)stores.area[store], -traj.scratch.from_grid()[store],
                           max_output[store]);
    help.first_inflow = tableau.columns;
    FOR (i64 at = 0; at < stores.inflow_count; ++at) {
        const int store = (int)stores.with_inflow[at], outlet = traj.stores() + store;
        tableau.add_column(traj.first_outlet() + outlet, (int)stores.area[store], 0.0, max_output[outlet]);
    }
    help.first_shed = tableau.columns;
    FOR (int column = help.first_outlet; column < help.first_shed; ++column)
        tableau.low()[column] = 0.0;  // until the last objectives
    FOR (int area = 0; area < traj.areas(); ++area)
        tableau.add_column(traj.first_shed() + area, area, 0.0, traj.scratch.sheddable()[area]);
    tableau.add_transport_columns();
    return help;
}

INLINE void keep_warm_start(Help& help) {
    Tableau& tableau = help.tableau;
    Trajectory& traj = tableau.traj;
    const Span<double> last = traj.scratch.last_point();
    copy(last, traj.scratch.point(), traj.first_flow() + traj.ties());
    FOR (int area = 0; area < traj.areas(); ++area)
        last[area] = last[area] >= traj.max_supply(area) - AT_BOUND_MW ? HUGE_VALUE : last[area];
    const int count = tableau.forget_rows();
    FOR (int number = 0; number < count; ++number) {
        const int limit = traj.scratch.watched()[number];
        if (tableau.limits.excess(limit) > -AT_LIMIT_MW) traj.scratch.watched()[traj.watched_count++] = limit;
    }
    traj.simplex_step = traj.model.has_schedule ? -2 : traj.step;
}

// An area that gave all it had does so again. The shed starts at none.
INLINE void take_warm_start(const Trajectory& traj) {
    const Span<double> last = traj.scratch.last_point();
    FOR (int area = 0; area < traj.areas(); ++area)
        traj.supply()[area] = clamped(last[area], traj.min_supply(area), traj.max_supply(area));
    FOR (int outlet = 0; outlet < 2 * traj.stores(); ++outlet)
        traj.output()[outlet] = clamped(last[traj.first_outlet() + outlet], 0.0, traj.scratch.max_output()[outlet]);
    FOR (int tie = 0; tie < traj.ties() && traj.model.network.has_transport; ++tie)
        traj.transport_flow()[tie] = clamped(last[traj.first_flow() + tie], -traj.limit(tie, 1), traj.limit(tie, 0));
}

// After `generation_serves_by_dc` has failed. Leaves the shed and the outputs in the scratch, if they are proven.
OUTLINED bool settle_by_simplex(Trajectory& traj) {
    if (!traj.batch.row_capacity || !traj.has_factors) return false;
    make_all_offers(traj);
    FOR (int area = 0; area < traj.areas(); ++area) find_sheddable(traj, area);
    if (has_warm_start(traj)) take_warm_start(traj);
    Help help = open_help(traj);
    if (!watch_first_rows(help.tableau, true) || !help.minimise_shed()) return false;
    if (!help.share_shed() || !help.discharge_in_order()) return false;
    if (!help.charge_in_order() || !help.refill_in_order()) return false;
    if (loses_load(traj) && !help.find_binding_ties()) return false;
    keep_warm_start(help);
    return true;
}
