// Minimises the sum of cost x value + curvature x value^2 / 2 over the variables of a Tableau, by the simplex method,
// and certifies each answer. The host's gpu_narp/dispatch/pivoting.py solves the same programs by another method.

#include "dispatch/dual_simplex.cuh"
#include "dispatch/squares.cuh"

constexpr int MAX_NEW_ROWS = 8;  // in a round; mending those mends many of the other broken limits too

// The gradients of the rows that are not basic are the multipliers of their limits. With those, the original PTDFs
// must give every column's gradient. The descent stopped because no gradient can be followed, so the answer is then
// optimal.
INLINE bool has_certificate(const Tableau& tableau) {
    const Team team = tableau.team;
    const Scratch& scratch = tableau.traj.scratch;
    const int columns = tableau.columns;
    const auto multiplier_of = [&](int variable) {
        const int at = tableau.position(variable);
        return gradient(tableau, at) - (at < columns ? tableau.reduced_gradient()[at] : 0.0);
    };
    const bool has_drifted = team.any_of(0, tableau.rows, [&](int number) {
        const double in_tableau = tableau.value()[tableau.position(columns + number)];
        return !(fabs(tableau.limits.value(scratch.watched()[number]) - in_tableau) <= MAX_INFEASIBLE_MW);
    });
    if (has_drifted) return false;
    double largest = 0.0;
    const int count = tableau.list_rows([&](int number) {
        const double multiplier = multiplier_of(columns + number);
        largest = max(largest, fabs(multiplier));
        return multiplier;
    });
    const double allowed = MAX_DUAL_RESIDUAL + ROUNDING_OF_DUALS * team.greatest(largest);
    const Span<double> by_injection = scratch.slot_gradient();
    team.fill(by_injection, tableau.width(), 0.0);
    tableau.add_listed_rows(by_injection, tableau.original(0), count);
    return !team.any_of(0, columns, [&](int column) {
        return !(fabs(multiplier_of(column) + by_injection[scratch.column_injection()[column]]) <= allowed);
    });
}

// Of the first `count` in `scratch.broken()`. Equations come before all others.
INLINE int worst_broken(const Tableau& tableau, int count) {
    const Span<int> broken = tableau.traj.scratch.broken();
    Best worst = {0.0, 0};
    tableau.team.each(count, [&](int at) {
        const double excess =
            broken[at] >= tableau.limits.first_equation() ? HUGE_VALUE : tableau.limits.excess(broken[at]);
        if (excess > worst.value) worst = {excess, at};
    });
    return tableau.team.greatest(worst).at;
}

enum Check { KEEPS_LIMITS, WATCHES_MORE, CANNOT_GO_ON };

// Solves the flows afresh, and watches the limits that they break, the worst first.
OUTLINED Check check_network(Tableau& tableau) {
    const Scratch& scratch = tableau.traj.scratch;
    const Span<int> broken = scratch.broken();
    tableau.update_flows();
    int count = tableau.limits.list_broken(tableau.team), added = 0;
    FOR (; count;) {
        const int worst = count > MAX_NEW_ROWS - added ? worst_broken(tableau, count) : 0, limit = broken[worst];
        tableau.team.set(broken[worst], broken[--count]);
        if (scratch.watched_row()[limit] >= 0) {
            if (!(tableau.limits.excess(limit) <= MAX_INFEASIBLE_MW)) return added ? WATCHES_MORE : CANNOT_GO_ON;
        } else if (!tableau.watch(limit) || tableau.is_out_of_time()) {
            return added && !tableau.is_out_of_time() ? WATCHES_MORE : CANNOT_GO_ON;
        } else if (limit < tableau.limits.first_equation() && ++added == MAX_NEW_ROWS) {
            break;
        }
    }
    return added ? WATCHES_MORE : KEEPS_LIMITS;
}

enum Objective { FEASIBILITY, LINEAR, SQUARES };

// Minimises the objective within all limits, watched or not. Says whether the answer is proven.
OUTLINED bool minimise(Tableau& tableau, Objective objective) {
    FOR (int round = 0; round < max_pivots(tableau); ++round) {
        if (objective == LINEAR && (round || tableau.starts_dual)) run_dual_simplex(tableau);
        tableau.starts_dual = false;
        if (!restore_feasibility(tableau)) return false;
        if (objective == LINEAR && !descend_linear(tableau)) return false;
        if (objective == SQUARES && !descend_squares(tableau)) return false;
        const Check check =
            round == 0 && tableau.has_flows && tableau.is_checked ? KEEPS_LIMITS : check_network(tableau);
        if (check == CANNOT_GO_ON) return false;
        tableau.is_checked = check == KEEPS_LIMITS;
        if (!tableau.is_checked) continue;
        const bool is_outside = tableau.team.any_of(tableau.columns, tableau.columns + tableau.rows, [&](int at) {
            const double now = tableau.value()[at];
            return !(max(now - tableau.high()[at], tableau.low()[at] - now) <= MAX_INFEASIBLE_MW);
        });
        return !is_outside && (objective == FEASIBILITY || has_certificate(tableau));
    }
    return false;
}

// Minimises the objective, and narrows the bounds to its optimum, so that later objectives only break its ties.
OUTLINED bool solve_objective(Tableau& tableau, Objective objective) {
    if (!minimise(tableau, objective)) return false;
    tableau.team.each(tableau.columns + tableau.rows, [&](int at) {
        const bool has_dual =
            objective == LINEAR && at < tableau.columns && fabs(tableau.reduced_gradient()[at]) > MIN_DUAL;
        if (has_dual || tableau.curvature()[at] > 0.0) tableau.fix(at);
    });
    tableau.clear_objective();
    return true;
}

// Gives a new tableau its first rows: if `keeps_rows` those of the last one, and every equation.
OUTLINED bool watch_first_rows(Tableau& tableau, bool keeps_rows) {
    Trajectory& traj = tableau.traj;
    const int earlier_count = tableau.forget_rows(), first_balance = tableau.limits.first_balance();
    tableau.update_flows();
    FOR (int number = 0; number < earlier_count && keeps_rows; ++number) {
        const int limit = traj.scratch.watched()[number];
        const bool is_gone =
            limit >= first_balance && traj.scratch.island()[limit - first_balance] != limit - first_balance;
        if (!is_gone) tableau.watch(limit);
    }
    const Span<int> unwatched = traj.scratch.listed_areas();
    const int count = tableau.team.list_where(unwatched, 0, traj.areas(), [&](int area) {
        return traj.scratch.island()[area] == area && traj.scratch.watched_row()[first_balance + area] < 0;
    });
    FOR (int at = 0; at < count; ++at)
        if (tableau.is_out_of_time() || !tableau.watch(first_balance + unwatched[at])) return false;
    FOR (int split = tableau.limits.first_equation(); split < first_balance; ++split) {
        if (!has_dc_losses(traj, split - tableau.limits.first_equation()) || traj.scratch.watched_row()[split] >= 0)
            continue;
        if (tableau.is_out_of_time() || !tableau.watch(split)) return false;
    }
    return true;
}

// Whether the ties with losses can do with one direction each. On a graph of transport ties they always can, since less
// waste only leaves generation idle.
OUTLINED bool can_send_one_way(Tableau& tableau) {
    const Trajectory& traj = tableau.traj;
    if (traj.model().arcs.exist || !sends_both_ways(tableau.team, traj)) return true;
    tableau.team.each(tableau.columns - tableau.point_columns, [&](int at) {
        const int column = tableau.point_columns + at;
        tableau.cost()[tableau.position(column)] =
            TieFlow::of(traj, tableau.point(column) - traj.first_flow()).loss() > 0.0;
    });
    return solve_objective(tableau, LINEAR) && !sends_both_ways(tableau.team, traj);
}
