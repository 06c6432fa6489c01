// Dispatches a step on a network with DC ties. Simple pro-rata dispatches are tried first. If none is feasible, the
// simplex method solves the lexicographic objectives of gpu_narp/dispatch/objectives.py.

#include "dispatch/simplex.cuh"
#include "dispatch/transport_step.cuh"
#include "screening/local_help.cuh"

// The trajectory's areas and ties, as local help asks for them.
struct SampledGrid {
    const Trajectory& trajectory;
    INLINE double margin(int area) const { return trajectory.scratch.charged_margin()[area]; }
    INLINE double admittance(i64 tie) const { return trajectory.scratch.admittance()[tie]; }
    INLINE double limit(i64 tie, int direction) const { return trajectory.limit(tie, direction); }
};

enum Attempt { SERVES, BREAKS_LIMITS, DOES_NOT_BALANCE };

INLINE double charging_mw(const Trajectory& trajectory, int area) {
    return trajectory.scratch.margin()[area] - trajectory.scratch.charged_margin()[area];
}

// If it only breaks limits, its dispatch is left as a start for the simplex.
OUTLINED Attempt try_local_help(Trajectory& trajectory) {
    const Network& network = trajectory.model.network;
    const Span<double> margin = trajectory.scratch.charged_margin();
    LocalHelp help = LocalHelp::of(trajectory.model, trajectory.scratch, ++trajectory.search);
    SampledGrid grid = {trajectory};
    const int areas = trajectory.areas();
    FOR (int area = 0; area < areas; ++area)
        if (margin[area] < 0.0) help.reach(area, margin[area]);
    const bool balances = 3 * help.count <= areas + 2 && help.balances(grid);  // among many short areas it is too slow
    trajectory.work += 200 * help.count;
    if (!balances) return DOES_NOT_BALANCE;
    if (help.keeps_limits(grid)) return SERVES;
    FOR (int area = 0; area < areas; ++area) {
        const bool is_reached = help.seen[area] == help.search;
        const double supply =
            charging_mw(trajectory, area) + (is_reached ? help.offer[area] - help.unspent[area] : 0.0);
        trajectory.supply()[area] =
            clamped(supply, min(trajectory.scratch.margin()[area], 0.0), trajectory.scratch.margin()[area]);
        if (!is_reached) help.angle[area] = 0.0;
    }
    FOR (int tie = 0; tie < trajectory.ties() && network.has_transport; ++tie) {
        const double flow =
            grid.admittance(tie) * (help.angle[network.tie_from[tie]] - help.angle[network.tie_to[tie]]);
        trajectory.transport_flow()[tie] = clamped(flow, -trajectory.limit(tie, 1), trajectory.limit(tie, 0));
    }
    return BREAKS_LIMITS;
}

// Sums over each island the positions of its areas: those above zero and those below, in scratch.spare() and
// scratch.need().
template <typename Position>
INLINE void sum_over_islands(const Trajectory& trajectory, Position position_of) {
    const Span<double> offered = trajectory.scratch.spare(), lacked = trajectory.scratch.need();
    const Span<int> island = trajectory.scratch.island();
    const int areas = trajectory.areas(), main_island = island[0];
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
INLINE double help_position(const Trajectory& trajectory, int area) {
    const double delivered = trajectory.scratch.delivered()[area];
    const double most = trajectory.model.areas.gives_help[area] ? trajectory.net_limit(area) - delivered : 0.0;
    return min(trajectory.scratch.charged_margin()[area] - delivered, most);
}

// Helpers give in proportion to their surplus. Says whether every island has enough.
OUTLINED bool dispatch_pro_rata(Trajectory& trajectory) {
    const Span<double> share = trajectory.scratch.spare(), lacked = trajectory.scratch.need(),
                       position = trajectory.scratch.injection();
    const Span<int> island = trajectory.scratch.island();
    const int areas = trajectory.areas();
    FOR (int area = 0; area < areas; ++area) position[area] = help_position(trajectory, area);
    sum_over_islands(trajectory, [&](int area) { return position[area]; });
    bool has_enough = true;
    FOR (int area = 0; area < areas; ++area) {
        if (island[area] != area) continue;
        has_enough &= lacked[area] <= share[area] + AT_BOUND_MW;
        share[area] = lacked[area] < share[area] ? lacked[area] / share[area] : 1.0;
    }
    FOR (int area = 0; area < areas; ++area) {
        const double help = min(position[area], position[area] * share[island[area]]);
        trajectory.supply()[area] = trajectory.scratch.delivered()[area] + charging_mw(trajectory, area) + help;
    }
    trajectory.work += 16 * areas;
    return has_enough;
}

INLINE void add_supply_columns(Tableau& tableau, bool with_inflow) {
    const Trajectory& trajectory = tableau.trajectory;
    FOR (int area = 0; area < trajectory.areas(); ++area) {
        const double most = with_inflow ? trajectory.max_supply(area) : trajectory.scratch.margin()[area];
        tableau.add_column(area, area, trajectory.min_supply(area), most);
    }
}

INLINE bool keeps_limits(Trajectory& trajectory, bool is_help) {
    solve_flows(trajectory);
    return !Limits{trajectory, is_help}.list_broken();
}

// The simplex's last answer is a good start if that was in the step before: the same limits will nearly all bind.
INLINE bool has_warm_start(const Trajectory& trajectory) {
    return trajectory.simplex_step == trajectory.step - 1 && trajectory.stores();
}

// Whether generation is shown to serve the load and the charging that scratch.charged_margin() holds.
OUTLINED bool generation_serves(Trajectory& trajectory) {
    const Attempt attempt = trajectory.model.allows_local_help ? try_local_help(trajectory) : DOES_NOT_BALANCE;
    if (attempt == SERVES) return true;
    if (!factor_network(trajectory) || has_warm_start(trajectory)) return false;
    open_tableau(trajectory, true).forget_rows();
    if (attempt == DOES_NOT_BALANCE) {
        if (trajectory.model.network.has_transport) fill(trajectory.transport_flow(), trajectory.ties(), 0.0);
        if (!dispatch_pro_rata(trajectory) && !trajectory.model.network.has_transport) return false;
        if (keeps_limits(trajectory, true)) return true;
    }
    if (!trajectory.batch.row_capacity) return false;
    Tableau tableau = open_tableau(trajectory, true);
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
OUTLINED bool generation_serves_by_dc(Trajectory& trajectory, bool is_short) {
    bool charges = false;
    FOR (int at = 0; at < trajectory.called_count; ++at)
        charges |= trajectory.output()[trajectory.state.active()[at]] < 0.0;
    if (charges && (is_short || trajectory.model.network.has_shifts)) {
        let_stores_charge(trajectory, false);
        if (!generation_serves(trajectory)) return false;
        let_stores_charge(trajectory, true);
    }
    return generation_serves(trajectory);
}

// Delivers the most of the transfers that are wanted, and shares any shortfall in proportion to them.
OUTLINED bool deliver_by_simplex(Trajectory& trajectory, Span<double> wanted) {
    Tableau tableau = open_tableau(trajectory, false);
    FOR (int area = 0; area < trajectory.areas(); ++area)
        tableau.add_column(area, area, min(wanted[area], 0.0), max(wanted[area], 0.0));
    tableau.add_transport_columns();
    if (!trajectory.batch.row_capacity || !watch_first_rows(tableau, false)) return false;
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

    INLINE int outlet(int column) const { return tableau.point(column) - tableau.trajectory.first_outlet(); }
    INLINE int store(int column) const { return outlet_store(tableau.trajectory, outlet(column)); }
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
                1.0 / shed_weight(tableau.trajectory, tableau.trajectory.scratch.column_area()[column]);
        return solve_objective(tableau, SQUARES);
    }

    // Each store costs its rank among all, whether or not they can give anything.
    INLINE bool discharge_in_order() {
        const Trajectory& trajectory = tableau.trajectory;
        if (open_count(first_outlet, first_inflow) < 2 || total(first_outlet, first_inflow) <= AT_BOUND_MW) return true;
        FOR (int column = first_outlet; column < first_inflow; ++column) {
            if (!is_open(column)) continue;
            int rank = 1;
            FOR (int other = 0; other < trajectory.stores(); ++other)
                rank += discharges_before(trajectory, other, outlet(column));
            cost(column) = rank_cost(rank);
            tableau.trajectory.work += 4 * trajectory.stores();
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
        tableau.low()[tableau.position(column)] = tableau.trajectory.scratch.column_low()[column];
    }

    INLINE void let_rise(int column) const {
        tableau.high()[tableau.position(column)] = tableau.trajectory.scratch.column_high()[column];
    }

    // Highest for the store that charges first.
    INLINE double charge_preference(int of_store) const {
        Trajectory& trajectory = tableau.trajectory;
        int later_count = 0;
        FOR (int other = 0; other < trajectory.stores(); ++other)
            later_count += charges_before(trajectory, of_store, other);
        trajectory.work += 4 * trajectory.stores();
        return rank_cost(later_count + 1);
    }

    // A store charges by taking from the grid, and by keeping its own inflow.
    INLINE bool can_charge(int column) const {
        const Trajectory& trajectory = tableau.trajectory;
        const bool has_room = column >= first_inflow || trajectory.scratch.from_grid()[outlet(column)] > 0.0;
        return has_room && trajectory.output()[store(column)] < NOTHING_MW;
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
        const Trajectory& trajectory = tableau.trajectory;
        bool has_store_to_refill = false;
        FOR (int column = first_outlet; column < first_shed; ++column)
            has_store_to_refill |= may_refill(trajectory, from_store, store(column));
        if (!has_store_to_refill || idle_power(trajectory, from_store) <= NOTHING_MW) return true;
        hold_all_but_generation();
        FOR (int column = first_outlet; column < first_shed; ++column) {
            if (outlet(column) == from_store) {
                let_rise(column);
                cost(column) = 1.0;
            } else if (may_refill(trajectory, from_store, store(column))) {
                let_fall(column);
                cost(column) = 1.0 + MAX_REFILL_GAIN * charge_preference(store(column)) / (trajectory.stores() + 1);
            }
        }
        return solve_objective(tableau, LINEAR);
    }

    INLINE bool refill_in_order() {
        Trajectory& trajectory = tableau.trajectory;
        if (!trajectory.model.stores.may_refill) return true;
        const int from_count = list_refilling_stores(trajectory, trajectory.state.active(), trajectory.called_count);
        FOR (int turn = 0; turn < from_count; ++turn)
            if (!refill_from(trajectory.scratch.order()[trajectory.stores() + turn])) return false;
        return true;
    }

    // 1 if a tie is at its forward limit, plus 2 at its reverse limit.
    INLINE int full_directions(int tie) const {
        const Trajectory& trajectory = tableau.trajectory;
        const double flow = trajectory.scratch.flow()[tie];
        if (trajectory.scratch.admittance()[tie] == 0.0) return 0;
        return (flow >= trajectory.limit(tie, 0) - AT_LIMIT_MW) + 2 * (flow <= AT_LIMIT_MW - trajectory.limit(tie, 1));
    }

    // A tie binds if it is at its limit in every dispatch with this shed and these outputs. So the full ties are
    // emptied together as far as they can be, until none of them leaves its limit. What the objectives fixed can stay
    // so.
    INLINE bool find_binding_ties() {
        const Span<int> binding = tableau.trajectory.scratch.binding();
        const int ties = tableau.trajectory.ties();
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
                if (tableau.trajectory.scratch.watched_row()[tie] < 0 && !tableau.watch(tie)) return false;
                cost(tableau.columns + tableau.trajectory.scratch.watched_row()[tie]) = (full & 1) - full / 2;
            }
            if (!has_any || !has_changed) return true;
            if (!minimise(tableau, LINEAR)) return false;
        }
    }
};

INLINE Help open_help(Trajectory& trajectory) {
    Help help = {open_tableau(trajectory, true), 0, 0, 0};
    Tableau& tableau = help.tableau;
    const Stores& stores = trajectory.model.stores;
    const Span<double> max_output = trajectory.scratch.max_output();
    add_supply_columns(tableau, true);
    help.first_outlet = tableau.columns;
    FOR (int store = 0; store < trajectory.stores(); ++store)
        tableau.add_column(trajectory.first_outlet() + store, (int)stores.area[store],
                           -trajectory.scratch.from_grid()[store], max_output[store]);
    help.first_inflow = tableau.columns;
    FOR (i64 at = 0; at < stores.inflow_count; ++at) {
        const int store = (int)stores.with_inflow[at], outlet = trajectory.stores() + store;
        tableau.add_column(trajectory.first_outlet() + outlet, (int)stores.area[store], 0.0, max_output[outlet]);
    }
    help.first_shed = tableau.columns;
    FOR (int column = help.first_outlet; column < help.first_shed; ++column)
        tableau.low()[column] = 0.0;  // until the last objectives
    FOR (int area = 0; area < trajectory.areas(); ++area)
        tableau.add_column(trajectory.first_shed() + area, area, 0.0, trajectory.scratch.sheddable()[area]);
    tableau.add_transport_columns();
    return help;
}

INLINE void keep_warm_start(Help& help) {
    Tableau& tableau = help.tableau;
    Trajectory& trajectory = tableau.trajectory;
    const Span<double> last = trajectory.scratch.last_point();
    copy(last, trajectory.scratch.point(), trajectory.first_flow() + trajectory.ties());
    FOR (int area = 0; area < trajectory.areas(); ++area)
        last[area] = last[area] >= trajectory.max_supply(area) - AT_BOUND_MW ? HUGE_VALUE : last[area];
    const int count = tableau.forget_rows();
    FOR (int number = 0; number < count; ++number) {
        const int limit = trajectory.scratch.watched()[number];
        if (tableau.limits.excess(limit) > -AT_LIMIT_MW)
            trajectory.scratch.watched()[trajectory.watched_count++] = limit;
    }
    trajectory.simplex_step = trajectory.model.has_schedule ? -2 : trajectory.step;
}

// An area that gave all it had does so again. The shed starts at none.
INLINE void take_warm_start(const Trajectory& trajectory) {
    const Span<double> last = trajectory.scratch.last_point();
    FOR (int area = 0; area < trajectory.areas(); ++area)
        trajectory.supply()[area] = clamped(last[area], trajectory.min_supply(area), trajectory.max_supply(area));
    FOR (int outlet = 0; outlet < 2 * trajectory.stores(); ++outlet)
        trajectory.output()[outlet] =
            clamped(last[trajectory.first_outlet() + outlet], 0.0, trajectory.scratch.max_output()[outlet]);
    FOR (int tie = 0; tie < trajectory.ties() && trajectory.model.network.has_transport; ++tie)
        trajectory.transport_flow()[tie] =
            clamped(last[trajectory.first_flow() + tie], -trajectory.limit(tie, 1), trajectory.limit(tie, 0));
}

// After `generation_serves_by_dc` has failed. Leaves the shed and the outputs in the scratch, if they are proven.
OUTLINED bool settle_by_simplex(Trajectory& trajectory) {
    if (!trajectory.batch.row_capacity || !trajectory.has_factors) return false;
    make_all_offers(trajectory);
    FOR (int area = 0; area < trajectory.areas(); ++area) find_sheddable(trajectory, area);
    if (has_warm_start(trajectory)) take_warm_start(trajectory);
    Help help = open_help(trajectory);
    if (!watch_first_rows(help.tableau, true) || !help.minimise_shed()) return false;
    if (!help.share_shed() || !help.discharge_in_order()) return false;
    if (!help.charge_in_order() || !help.refill_in_order()) return false;
    if (loses_load(trajectory) && !help.find_binding_ties()) return false;
    keep_warm_start(help);
    return true;
}
