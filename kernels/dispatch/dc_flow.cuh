// Solves the DC power flow of one step, by eliminating areas one by one, as gpu_narp/rules/dc_flow.py explains.
// Transport ties are no part of it: their flows are given, and enter as injections.

#include "dispatch/tie_flows.cuh"
#include "storage/bounds.cuh"

INLINE double dc_admittance(const Trajectory& traj, i64 tie) {
    return traj.model().network.tie_is_transport[tie] ? 0.0 : traj.scratch.admittance()[tie];
}

// Eliminates one area, whose neighbours have the `count` slots from `first` on. Lanes take those neighbours. It fails
// if negative admittances cancel.
INLINE bool eliminate(Team team, const Trajectory& traj, i64 area, i64 first, int count, Table<i64> fill_slot) {
    const Span<double> share = traj.scratch.share(), own = share.from(first), weight = traj.scratch.angle();
    double total = 0.0, size = 0.0;
    FOR (int at = 0; at < count; ++at) {
        total += own[at];
        size += fabs(own[at]);
    }
    if (fabs(total) < WEAKEST_PIVOT_SHARE * size) return false;
    const double reciprocal = size > 0.0 ? 1.0 / total : 0.0;
    team.set(traj.scratch.inverse()[area], reciprocal);
    team.each(count, [&](int at) {
        weight[at] = own[at];
        own[at] *= reciprocal;
    });
    team.each(count, [&](int later) {
        const Table<i64> slot_with = fill_slot.from((i64)later * (later - 1) / 2);
        const double own_weight = weight[later];
        FOR (int earlier = 0; earlier < later; ++earlier) share[slot_with[earlier]] += own_weight * own[earlier];
    });
    return true;
}

// Names each area's island by its last area, which is the one that had no neighbour left.
INLINE void find_islands(Team team, const Trajectory& traj) {
    const Elimination& order = traj.model().elimination;
    const Span<double> share = traj.scratch.share(), inverse = traj.scratch.inverse();
    const Span<int> island = traj.scratch.island();
    const int areas = traj.areas();
    if (team.count_of(0, areas, [&](int area) { return inverse[area] == 0.0; }) == 1)
        return team.fill(island, areas, (int)order.pivot_area[areas - 1]);
    team.once([&] {
        FOR (int position = areas - 1; position >= 0; --position) {
            const i64 area = order.pivot_area[position];
            i64 slot = order.slot_start[position];
            if (inverse[area] != 0.0)
                FOR (; share[slot] == 0.0;) ++slot;
            island[area] = inverse[area] == 0.0 ? (int)area : island[order.slot_area[slot]];
        }
    });
}

// Factors the network unless that is done, and finds its islands. It fails if negative admittances cancel.
OUTLINED bool factor_network(Team team, Trajectory& traj) {
    if (traj.has_factors) return true;
    const Elimination& order = traj.model().elimination;
    const Span<double> share = traj.scratch.share();
    const i64 work = 2 * order.fill_count / Team::SIZE + 6 * order.slot_count;
    if (work > traj.batch().max_step_work) return false;
    traj.add_work(work);
    team.once([&] { ++traj.factorings; });
    team.fill(share, order.slot_count, 0.0);
    team.each_by_key(
        traj.ties(), [&](int tie) { return (int)order.tie_slot[tie]; },
        [&](int tie, int slot) { share[slot] += dc_admittance(traj, tie); });
    Table<i64> fill_slot = order.fill_slot;
    FOR (int position = 0; position < traj.areas(); ++position) {
        const i64 first = order.slot_start[position], count = order.slot_start[position + 1] - first;
        if (!eliminate(team, traj, order.pivot_area[position], first, (int)count, fill_slot)) return false;
        fill_slot = fill_slot.from(count * (count - 1) / 2);
    }
    find_islands(team, traj);
    team.set(traj.has_factors, true);
    return true;
}

// One flat loop over the slots spares the CPU a branch that it could not predict.
INLINE void substitute(Team team, const Substitution& terms, Span<double> share, Span<double> values) {
    team.each_in_rounds(terms.round_start, (int)terms.round_count, [&](int term) {
        values[terms.to_area[term]] += share[terms.slot[term]] * values[terms.from_area[term]];
    });
}

// Replaces injections by angles. The last area of each island has angle zero, and takes up any imbalance.
OUTLINED void solve_angles(Team team, const Trajectory& traj, Span<double> values) {
    const Elimination& order = traj.model().elimination;
    const Span<double> share = traj.scratch.share(), inverse = traj.scratch.inverse();
    substitute(team, order.forward, share, values);
    team.transform(values, traj.areas(), [&](int area) { return values[area] * inverse[area]; });
    substitute(team, order.backward, share, values);
    traj.add_shared_work(10 * order.slot_count);
    traj.add_work(order.forward.round_count + order.backward.round_count);
}

// Sums a term of each area over each island, into the element of the island's last area. The others are left zero.
template <typename TermOf>
INLINE void sum_over_islands(Team team, const Trajectory& traj, Span<double> sums, TermOf term_of) {
    const Span<int> island = traj.scratch.island();
    const int areas = traj.areas(), main_island = island[0];
    team.fill(sums, areas, 0.0);
    if (team.any_of(0, areas, [&](int area) { return island[area] != main_island; }))
        team.each_by_key(
            areas, [&](int area) { return island[area]; }, [&](int area, int own) { sums[own] += term_of(area); });
    else team.set(sums[main_island], team.sum(areas, term_of));
}

// Starts each tie's flow with the part that needs no angles, and takes that out of the injections at its ends.
INLINE void inject_given_flows(Team team, const Trajectory& traj, Span<double> injection) {
    const Network& network = traj.model().network;
    const Span<double> flow = traj.scratch.flow(), admittance = traj.scratch.admittance();
    team.each(traj.ties(), [&](int tie) {
        flow[tie] = network.tie_is_transport[tie] ? net_sent(traj, tie) : -admittance[tie] * network.tie_shift[tie];
    });
    team.each_by_key(
        traj.ties(), [&](int tie) { return (int)network.tie_from[tie]; },
        [&](int tie, int area) { injection[area] -= flow[tie]; });
    team.each_by_key(
        traj.ties(), [&](int tie) { return (int)network.tie_to[tie]; },
        [&](int tie, int area) { injection[area] += flow[tie]; });
    if (network.has_losses) take_off_losses(team, traj, injection);
}

// From the dispatch in the scratch: each area's injection, each island's imbalance, and each tie's flow.
OUTLINED void solve_flows(Team team, const Trajectory& traj) {
    const Network& network = traj.model().network;
    const Span<double> injection = traj.scratch.injection(), angle = traj.scratch.angle(), flow = traj.scratch.flow();
    const Span<double> supply = traj.supply(), shed = traj.shed(), admittance = traj.scratch.admittance();
    const Span<int> active = traj.state.active();
    const int areas = traj.areas(), ties = traj.ties();
    team.transform(injection, areas, [&](int area) { return supply[area] + shed[area]; });
    team.each_by_key(
        traj.called_count, [&](int at) { return area_of(traj, active[at]); },
        [&](int at, int area) { injection[area] += net_output(traj, active[at]); });
    team.copy(angle, injection, areas);
    const bool is_plain = !traj.has_tie_flows() && !network.has_shifts;
    if (!is_plain) inject_given_flows(team, traj, angle);
    sum_over_islands(team, traj, traj.scratch.imbalance(), [&](int area) { return angle[area]; });
    solve_angles(team, traj, angle);
    const auto angle_across = [&](int tie) { return angle[network.tie_from[tie]] - angle[network.tie_to[tie]]; };
    if (is_plain) team.transform(flow, ties, [&](int tie) { return admittance[tie] * angle_across(tie); });
    else team.each(ties, [&](int tie) { flow[tie] += dc_admittance(traj, tie) * angle_across(tie); });
    traj.add_shared_work(8 * (areas + ties));
}
