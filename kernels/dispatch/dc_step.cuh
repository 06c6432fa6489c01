// Dispatches a step on a network with DC ties, losses or joint limits, when generation alone does not serve it. The
// simplex method solves the lexicographic objectives of gpu_narp/dispatch/objectives.py.

#include "dispatch/dc_generation.cuh"
#include "storage/offers.cuh"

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

    // Lanes take the columns from `first` until before `last`.
    template <typename Body>
    INLINE void each_column(int first, int last, Body body) const {
        tableau.team.each(last - first, [&](int at) { body(first + at); });
    }

    INLINE double total(int first, int last) const {
        return tableau.team.sum(last - first, [&](int at) { return value(first + at); });
    }

    // Lists those that are open in `scratch.listed_columns()`, and returns their number.
    INLINE int list_open(int first, int last) const {
        return tableau.team.list_where(tableau.traj.scratch.listed_columns(), first, last,
                                       [&](int column) { return is_open(column); });
    }

    // Sets the cost of each listed column from the number of all stores that `counts` beside the column's own.
    template <typename Counts, typename CostOf>
    INLINE void set_costs_by_rank(int listed_count, Counts counts, CostOf cost_of) const {
        const Trajectory& traj = tableau.traj;
        FOR (int at = 0; at < listed_count; ++at) {
            const int column = traj.scratch.listed_columns()[at], own = store(column);
            const int rank = 1 + tableau.team.count_of(0, traj.stores(), [&](int other) { return counts(own, other); });
            tableau.team.once([&] { cost(column) = cost_of(rank_cost(rank)); });
        }
        traj.add_shared_work(4 * listed_count * traj.stores());
    }

    // Discharge has a small cost. Inflow is free, like generation.
    INLINE bool minimise_shed() {
        each_column(first_outlet, first_inflow, [&](int column) { cost(column) = DISCHARGE_COST; });
        each_column(first_shed, tableau.point_columns, [&](int column) { cost(column) = 1.0; });
        tableau.starts_dual = has_warm_start(tableau.traj);
        return solve_objective(tableau, LINEAR);
    }

    OUTLINED_METHOD bool share_shed() {
        const Trajectory& traj = tableau.traj;
        const int last = tableau.point_columns;
        if (list_open(first_shed, last) < 2 || total(first_shed, last) <= NOTHING_MW) return true;
        each_column(first_shed, last, [&](int column) {
            tableau.curvature()[tableau.position(column)] = 1.0 / shed_weight(traj, traj.scratch.column_area()[column]);
        });
        return solve_objective(tableau, SQUARES);
    }

    // Each store costs its rank among all, whether or not they can give anything.
    OUTLINED_METHOD bool discharge_in_order() {
        const Trajectory& traj = tableau.traj;
        const int open_count = list_open(first_outlet, first_inflow);
        if (open_count < 2 || total(first_outlet, first_inflow) <= AT_BOUND_MW) return true;
        set_costs_by_rank(
            open_count, [&](int own, int other) { return discharges_before(traj, other, own); },
            [](double rank) { return rank; });
        return solve_objective(tableau, LINEAR);
    }

    INLINE void fix_shed_and_outputs() const {
        each_column(first_outlet, tableau.point_columns, [&](int column) { tableau.fix(tableau.position(column)); });
    }

    // Lifts what earlier objectives fixed, and keeps only the shed and the stores' outputs as they are.
    OUTLINED_METHOD void hold_all_but_generation() const {
        tableau.reopen();
        fix_shed_and_outputs();
    }

    INLINE void let_fall(int column) const {
        tableau.low()[tableau.position(column)] = tableau.traj.scratch.column_low()[column];
    }

    INLINE void let_rise(int column) const {
        tableau.high()[tableau.position(column)] = tableau.traj.scratch.column_high()[column];
    }

    // `cost_of` is given a preference, which is highest for the store that charges first.
    template <typename CostOf>
    INLINE void set_charging_costs(int listed_count, CostOf cost_of) const {
        set_costs_by_rank(
            listed_count, [&](int own, int other) { return charges_before(tableau.traj, own, other); }, cost_of);
    }

    // A store charges by taking from the grid, and by keeping its own inflow.
    INLINE bool can_charge(int column) const {
        const Trajectory& traj = tableau.traj;
        const bool has_room = column >= first_inflow || traj.scratch.from_grid()[outlet(column)] > 0.0;
        return has_room && traj.output()[store(column)] < NOTHING_MW;
    }

    OUTLINED_METHOD bool charge_in_order() {
        if (!tableau.team.any_of(first_outlet, first_shed, [&](int column) { return can_charge(column); })) return true;
        hold_all_but_generation();
        each_column(first_outlet, first_shed, [&](int column) {
            if (!can_charge(column)) return;
            let_fall(column);
            if (column >= first_inflow) let_rise(column);  // the store may give its inflow to another
            cost(column) = 1.0;
        });
        if (!solve_objective(tableau, LINEAR)) return false;
        const int open_count = list_open(first_outlet, first_shed);
        if (open_count < 2) return true;
        set_charging_costs(open_count, [](double preference) { return preference; });
        return solve_objective(tableau, LINEAR);
    }

    // A MW that a store takes gains a little more than what the long store discharges for it costs, whatever the
    // losses.
    OUTLINED_METHOD bool refill_from(int from_store) {
        const Trajectory& traj = tableau.traj;
        if (idle_power(traj, from_store) <= NOTHING_MW) return true;
        const Span<int> takers = traj.scratch.listed_columns();
        const int count = tableau.team.list_where(
            takers, first_outlet, first_shed, [&](int column) { return may_refill(traj, from_store, store(column)); });
        if (!count) return true;
        hold_all_but_generation();
        each_column(first_outlet, first_inflow, [&](int column) {
            if (outlet(column) != from_store) return;
            let_rise(column);
            cost(column) = traj.model().network.least_efficiency[0];
        });
        tableau.team.each(count, [&](int at) { let_fall(takers[at]); });
        set_charging_costs(count,
                           [&](double preference) { return 1.0 + MAX_REFILL_GAIN * preference / (traj.stores() + 1); });
        return solve_objective(tableau, LINEAR);
    }

    INLINE bool refill_in_order() {
        Trajectory& traj = tableau.traj;
        if (!traj.model().stores.may_refill) return true;
        const int from_count = list_refilling_stores(tableau.team, traj, traj.state.active(), traj.called_count);
        FOR (int turn = 0; turn < from_count; ++turn)
            if (!refill_from(traj.scratch.order()[traj.stores() + turn])) return false;
        return true;
    }

    // 1 if a tie is at its forward limit, plus 2 at its reverse limit. Here and below, a flow limit counts as a tie.
    INLINE int full_directions(int tie) const {
        const Trajectory& traj = tableau.traj;
        const double flow = tableau.limits.value(tie);
        if (tie < traj.ties() && traj.scratch.admittance()[tie] == 0.0) return 0;
        return (flow >= traj.limit(tie, 0) - AT_LIMIT_MW) + 2 * (flow <= AT_LIMIT_MW - traj.limit(tie, 1));
    }

    // Makes it the objective to unload a full tie, but only so far as to show that it can be.
    INLINE void seek_relief(int tie, int directions) const {
        const int at = tableau.position(tableau.columns + tableau.traj.scratch.watched_row()[tie]);
        tableau.cost()[at] = (directions & 1) - directions / 2;
        if (directions == 1) tableau.low()[at] = max(tableau.low()[at], tableau.limits.high(tie) - MAX_RELIEF_MW);
        if (directions == 2) tableau.high()[at] = min(tableau.high()[at], tableau.limits.low(tie) + MAX_RELIEF_MW);
    }

    // One that has been unloaded may have to go further, for the sake of another.
    INLINE void set_free(int tie) const {
        const int at = tableau.position(tableau.columns + tableau.traj.scratch.watched_row()[tie]);
        tableau.low()[at] = tableau.limits.low(tie);
        tableau.high()[at] = tableau.limits.high(tie);
    }

    // A tie binds if it is at its limit in every dispatch with this shed and these outputs. So the full ties are
    // unloaded together, until none of them leaves its limit. What the objectives fixed can stay so.
    OUTLINED_METHOD bool find_binding_ties() {
        const Team team = tableau.team;
        const Scratch& scratch = tableau.traj.scratch;
        const Span<int> binding = scratch.binding(), full_ties = scratch.broken(), row_of = scratch.watched_row();
        const int ties = tableau.traj.reported_count();
        fix_shed_and_outputs();
        team.fill(binding, ties, 3);
        FOR (bool is_first = true;; is_first = false) {
            bool has_changed = false;
            const int count = team.list_where(full_ties, 0, ties, [&](int tie) {
                const int full = binding[tie] ? binding[tie] & full_directions(tie) : 0;
                has_changed |= full != binding[tie];
                if (!is_first && binding[tie] && !full && row_of[tie] >= 0) set_free(tie);
                return (binding[tie] = full) != 0;
            });
            tableau.clear_objective();
            FOR (int at = 0; at < count; ++at) {
                const int tie = full_ties[at];
                if (row_of[tie] < 0 && !tableau.watch(tie)) return false;
                team.once([&] { seek_relief(tie, binding[tie]); });
            }
            if (!count || !team.any(has_changed)) return true;
            if (!minimise(tableau, LINEAR)) return false;
        }
    }
};

INLINE Help open_help(Team team, Trajectory& traj) {
    Help help = {open_tableau(team, traj, true), 0, 0, 0};
    Tableau& tableau = help.tableau;
    const Stores& stores = traj.model().stores;
    const Span<double> max_output = traj.scratch.max_output();
    add_supply_columns(tableau, true);
    help.first_outlet = tableau.columns;
    tableau.add_columns(traj.stores(), [&](int store) {
        return Column{traj.first_outlet() + store, area_of(traj, store), -traj.scratch.from_grid()[store],
                      max_output[store]};
    });
    help.first_inflow = tableau.columns;
    tableau.add_columns((int)stores.inflow_count, [&](int at) {
        const int store = (int)stores.with_inflow[at], outlet = traj.stores() + store;
        return Column{traj.first_outlet() + outlet, area_of(traj, store), 0.0, max_output[outlet]};
    });
    help.first_shed = tableau.columns;
    // No store charges until the last objectives.
    help.each_column(help.first_outlet, help.first_shed, [&](int column) { tableau.low()[column] = 0.0; });
    tableau.add_columns(traj.areas(), [&](int area) {
        return Column{traj.first_shed() + area, area, 0.0, traj.scratch.sheddable()[area]};
    });
    tableau.finish_columns();
    return help;
}

// After `generation_serves_by_dc` has failed. Leaves the shed and the outputs in the scratch, if they are proven.
OUTLINED bool settle_by_simplex(Team team, Trajectory& traj) {
    if (!traj.batch().row_capacity || !traj.has_factors) return false;
    make_all_offers(team, traj);
    team.each(traj.areas(), [&](int area) { find_sheddable(traj, area); });
    if (has_warm_start(traj)) restore_point(team, traj);
    Help help = open_help(team, traj);
    if (!watch_first_rows(help.tableau, true)) return false;
    if (has_warm_start(traj)) restore_basis(help.tableau);
    if (!help.minimise_shed()) return false;
    keep_basis(help.tableau);
    if (!help.share_shed() || !help.discharge_in_order()) return false;
    if (!help.charge_in_order() || !help.refill_in_order()) return false;
    const bool may_waste = !traj.model().arcs.exist && sends_both_ways(team, traj);
    if (loses_load(team, traj) && !help.find_binding_ties()) return false;
    if (may_waste) {  // the host then decides the directions, if it must
        help.hold_all_but_generation();
        if (!can_send_one_way(help.tableau)) return false;
    }
    keep_rows(help.tableau);
    return true;
}
