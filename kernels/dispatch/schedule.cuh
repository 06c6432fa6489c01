// Delivers the scheduled transfers of a step, which are contracts and the shares of jointly owned units, as far as the
// network carries them.

#include "dispatch/dc_generation.cuh"
#include "dispatch/transport_step.cuh"

// An importer takes only what it lacks, and an exporter gives no more than it has.
INLINE void find_wanted_transfers(Team team, Trajectory& traj, Span<double> wanted) {
    team.once([&] { sample_schedule(traj, wanted); });
    traj.add_work(2 * (traj.areas() + traj.model().sources.count));
    const auto capacity_mw = [&](int area) { return (double)capacity_kw(traj, area) * 1e-3; };
    const auto needs_stores = [&](int area) { return wanted[area] * 1e-3 > capacity_mw(area); };
    make_offers_where(team, traj, needs_stores);
    team.each(traj.areas(), [&](int area) {
        const double available =
            capacity_mw(area) + (traj.stores() && needs_stores(area) ? offered_mw(traj, area, false) : 0.0);
        wanted[area] = clamped(wanted[area] * 1e-3, min(traj.scratch.margin()[area], 0.0), available);
    });
}

// Scales the larger of the exports and the imports that are wanted, in the pool or else in each island.
INLINE void deliver_pro_rata(Team team, const Trajectory& traj, Span<double> wanted, bool by_island) {
    const Span<double> offered = traj.scratch.spare(), asked = traj.scratch.need();
    if (by_island) {
        sum_positions(team, traj, wanted);
    } else {
        team.once([&] {
            offered[0] = asked[0] = 0.0;
            FOR (int area = 0; area < traj.areas(); ++area)
                (wanted[area] > 0.0 ? offered : asked)[0] += fabs(wanted[area]);
        });
    }
    team.each(traj.areas(), [&](int area) {
        const int group = by_island ? traj.scratch.island()[area] : 0;
        const double own_side = (wanted[area] > 0.0 ? offered : asked)[group],
                     carried = min(offered[group], asked[group]);
        traj.supply()[area] = traj.scratch.delivered()[area] =
            own_side > 0.0 ? wanted[area] * (carried / own_side) : 0.0;
    });
}

// Delivers the most of the transfers that are wanted with the least losses, and shares any shortfall in proportion to
// them.
OUTLINED bool deliver_by_simplex(Team team, Trajectory& traj, Span<double> wanted) {
    if (!traj.batch().row_capacity) return false;
    Tableau tableau = open_tableau(team, traj, false);
    tableau.add_columns(traj.areas(),
                        [&](int area) { return Column{area, area, min(wanted[area], 0.0), max(wanted[area], 0.0)}; });
    tableau.finish_columns();
    if (!watch_first_rows(tableau, false)) return false;
    team.each(tableau.point_columns,
              [&](int column) { tableau.cost()[tableau.position(column)] = wanted[tableau.point(column)] < 0.0; });
    if (!solve_objective(tableau, LINEAR)) return false;
    if (traj.model().network.has_losses) {
        team.each(tableau.point_columns,
                  [&](int column) { tableau.cost()[tableau.position(column)] = wanted[tableau.point(column)] > 0.0; });
        if (!solve_objective(tableau, LINEAR)) return false;
    }
    team.each(tableau.point_columns, [&](int column) {
        const double own = wanted[tableau.point(column)];
        if (fabs(own) <= NOTHING_MW) return;
        tableau.curvature()[tableau.position(column)] = 1.0 / fabs(own);
        tableau.cost()[tableau.position(column)] = -own / fabs(own);
    });
    return solve_objective(tableau, SQUARES) && can_send_one_way(tableau);
}

// Leaves the scheduled transfers in scratch.delivered(), and says whether they are proven.
OUTLINED bool deliver_schedule(Team team, Trajectory& traj) {
    const Span<double> wanted = traj.scratch.wanted(), margin = traj.scratch.margin();
    find_wanted_transfers(team, traj, wanted);
    const bool by_paths = traj.model().arcs.suffice;
    if (!by_paths && !factor_network(team, traj)) return false;
    deliver_pro_rata(team, traj, wanted, !traj.model().network.has_transport && !by_paths);
    if (by_paths && route_schedule(team, traj)) return true;

    const int called_count = traj.called_count;
    team.set(traj.called_count, 0);  // stores have no part in these flows
    clear_tie_flows(team, traj);
    const bool is_proven =
        factor_network(team, traj) && (keeps_limits(team, traj, false) || deliver_by_simplex(team, traj, wanted));
    team.set(traj.called_count, called_count);
    team.each(traj.areas(), [&](int area) {
        traj.scratch.delivered()[area] =
            fabs(traj.supply()[area] - margin[area]) < NOTHING_MW ? margin[area] : traj.supply()[area];
    });
    return is_proven;
}
