// Tries to show that generation alone serves a step on a network with DC ties: by local help, then by pro-rata help,
// and then by the simplex method.

#include "dispatch/lossy_paths.cuh"
#include "dispatch/simplex.cuh"
#include "dispatch/warm_start.cuh"
#include "screening/local_help.cuh"

// The trajectory's areas and ties, as local help asks for them.
struct SampledGrid {
    const Trajectory& traj;
    INLINE double margin(int area) const { return traj.scratch.charged_margin()[area]; }
    INLINE void draw_ties_of(int) const {}
    INLINE double admittance(i64 tie) const { return traj.scratch.admittance()[tie]; }
    INLINE double limit(i64 tie, int direction) const { return traj.limit(tie, direction); }
};

enum Attempt { SERVES, BREAKS_LIMITS, DOES_NOT_BALANCE };

INLINE double charging_mw(const Trajectory& traj, int area) {
    return traj.scratch.margin()[area] - traj.scratch.charged_margin()[area];
}

// Leaves the dispatch of the last local help as a start for the simplex.
INLINE void start_from_local_help(Team team, const Trajectory& traj) {
    const Network& network = traj.model().network;
    const auto help = LocalHelp<1>::of(traj.scratch, traj.search);
    team.each(traj.areas(), [&](int area) {
        const bool is_reached = help.seen[area] == help.search;
        const double supply = charging_mw(traj, area) + (is_reached ? help.offer[area] - help.unspent[area] : 0.0);
        traj.supply()[area] = clamped(supply, min(traj.scratch.margin()[area], 0.0), traj.scratch.margin()[area]);
        if (!is_reached) help.angle[area] = 0.0;
    });
    team.each(network.has_transport ? traj.ties() : 0, [&](int tie) {
        const double angle_across = help.angle[network.tie_from[tie]] - help.angle[network.tie_to[tie]];
        traj.tie_flow()[tie] =
            clamped(traj.scratch.admittance()[tie] * angle_across, -traj.limit(tie, 1), traj.limit(tie, 0));
    });
}

OUTLINED Attempt try_local_help(Team team, Trajectory& traj) {
    const Span<double> margin = traj.scratch.charged_margin();
    const Span<int> short_areas = traj.scratch.listed_areas();
    const int count = team.list_where(short_areas, 0, traj.areas(), [&](int area) { return margin[area] < 0.0; });
    if (3 * count > traj.areas() + 2) return DOES_NOT_BALANCE;  // among many short areas it is too slow
    const Attempt attempt = team.once([&] {
        auto help = LocalHelp<1>::of(traj.scratch, ++traj.search);
        SampledGrid grid = {traj};
        FOR (int at = 0; at < count; ++at) help.reach(short_areas[at], margin[short_areas[at]]);
        const bool balances = help.balances(grid);
        traj.add_work(8 * help.links_used);
        return !balances ? DOES_NOT_BALANCE : help.keeps_limits(grid) ? SERVES : BREAKS_LIMITS;
    });
    if (attempt == BREAKS_LIMITS) start_from_local_help(team, traj);
    return attempt;
}

// Sums over each island the positions of its areas: those above zero and those below, in scratch.spare() and
// scratch.need().
OUTLINED void sum_positions(Team team, const Trajectory& traj, Span<double> position) {
    sum_over_islands(team, traj, traj.scratch.spare(), [&](int area) { return max(position[area], 0.0); });
    sum_over_islands(team, traj, traj.scratch.need(), [&](int area) { return max(-position[area], 0.0); });
}

// What an area has to offer once its stores are charged, or minus what it lacks.
INLINE double help_position(const Trajectory& traj, int area) {
    const double delivered = traj.scratch.delivered()[area];
    const double most = traj.model().areas.gives_help[area] ? traj.net_limit(area) - delivered : 0.0;
    return min(traj.scratch.charged_margin()[area] - delivered, most);
}

// Helpers give in proportion to their surplus. Says whether every island has enough.
OUTLINED bool dispatch_pro_rata(Team team, const Trajectory& traj) {
    const Span<double> share = traj.scratch.spare(), lacked = traj.scratch.need(), position = traj.scratch.injection();
    const Span<int> island = traj.scratch.island();
    const int areas = traj.areas();
    team.each(areas, [&](int area) { position[area] = help_position(traj, area); });
    sum_positions(team, traj, position);
    const bool some_lack = team.any_of(0, areas, [&](int area) {
        if (island[area] != area) return false;
        const bool has_enough = lacked[area] <= share[area] + AT_BOUND_MW;
        share[area] = lacked[area] < share[area] ? lacked[area] / share[area] : 1.0;
        return !has_enough;
    });
    team.each(areas, [&](int area) {
        const double help = min(position[area], position[area] * share[island[area]]);
        traj.supply()[area] = traj.scratch.delivered()[area] + charging_mw(traj, area) + help;
    });
    traj.add_shared_work(16 * areas);
    return !some_lack;
}

OUTLINED void add_supply_columns(Tableau& tableau, bool with_inflow) {
    const Trajectory& traj = tableau.traj;
    tableau.add_columns(traj.areas(), [&](int area) {
        return Column{area, area, traj.min_supply(area),
                      with_inflow ? traj.max_supply(area) : traj.scratch.margin()[area]};
    });
}

INLINE bool keeps_limits(Team team, const Trajectory& traj, bool is_help) {
    solve_flows(team, traj);
    return !Limits{traj, is_help}.list_broken(team);
}

// After `dispatch_pro_rata`: lets the DC ties lose their share of their flows, and the helpers make that up, in turns.
OUTLINED void make_up_dc_losses(Team team, const Trajectory& traj) {
    const Span<double> room = traj.scratch.injection(), island_room = traj.scratch.spare(), flow = traj.scratch.flow();
    FOR (int round = 0; round < MAX_LOSS_ROUNDS; ++round) {
        solve_flows(team, traj);
        const bool has_moved = team.any_of(0, traj.ties(), [&](int tie) {
            if (!has_dc_losses(traj, tie)) return false;
            const double before = net_sent(traj, tie);
            traj.tie_flow()[tie] = clamped(flow[tie], 0.0, traj.limit(tie, 0));
            traj.tie_flow()[traj.ties() + tie] = clamped(-flow[tie], 0.0, traj.limit(tie, 1));
            return fabs(net_sent(traj, tie) - before) > AT_BOUND_MW;
        });
        if (!has_moved) return;
        solve_flows(team, traj);
        team.each(traj.areas(), [&](int area) {
            const double given = traj.supply()[area] - traj.scratch.delivered()[area] - charging_mw(traj, area);
            room[area] = max(help_position(traj, area) - given, 0.0);
        });
        sum_over_islands(team, traj, island_room, [&](int area) { return room[area]; });
        team.each(traj.areas(), [&](int area) {
            const int island = traj.scratch.island()[area];
            if (room[area] > 0.0)
                traj.supply()[area] += room[area] * min(-traj.scratch.imbalance()[island] / island_room[island], 1.0);
            traj.supply()[area] = max(traj.supply()[area], traj.min_supply(area));
        });
    }
}

// Whether generation is shown to serve the load and the charging that scratch.charged_margin() holds.
OUTLINED bool generation_serves(Team team, Trajectory& traj) {
    const bool has_transport = traj.model().network.has_transport;
    if (traj.model().arcs.exist && lossy_paths_serve(team, traj)) return true;
    const Attempt attempt = traj.model().allows_local_help ? try_local_help(team, traj) : DOES_NOT_BALANCE;
    if (attempt == SERVES) return true;
    if (!factor_network(team, traj) || has_warm_start(traj)) return false;
    open_tableau(team, traj, true).forget_rows();
    if (attempt == DOES_NOT_BALANCE) {
        clear_tie_flows(team, traj);
        if (!dispatch_pro_rata(team, traj) && !has_transport) return false;
        if (traj.model().network.has_dc_losses) make_up_dc_losses(team, traj);
        if (keeps_limits(team, traj, true)) return true;
    }
    if (!traj.batch().row_capacity) return false;
    Tableau tableau = open_tableau(team, traj, true);
    tableau.has_flows = attempt == DOES_NOT_BALANCE;
    add_supply_columns(tableau, false);
    tableau.finish_columns();
    if (!watch_first_rows(tableau, false)) return false;
    if (minimise(tableau, FEASIBILITY) && can_send_one_way(tableau)) return true;
    tableau.update_flows();
    return false;
}

// Whether generation is shown to serve all load, and then to charge every store in full. The second does not prove
// the first, since charging can unload a DC tie or a joint limit.
OUTLINED bool generation_serves_by_dc(Team team, Trajectory& traj, bool is_short) {
    const bool charges =
        team.any_of(0, traj.called_count, [&](int at) { return traj.output()[traj.state.active()[at]] < 0.0; });
    if (charges && (is_short || traj.model().network.has_shifts) && !traj.model().arcs.exist) {
        let_stores_charge(team, traj, false);
        if (!generation_serves(team, traj)) return false;
        let_stores_charge(team, traj, true);
    }
    return generation_serves(team, traj);
}
