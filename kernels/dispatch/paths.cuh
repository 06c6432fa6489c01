// Solves the maximum flow between one area and any others that have the opposite need, by shortest augmenting paths
// through transport ties. Nearly all paths are one tie long, so the searches run on one lane.
//
// A *phase* is a run of such moves in which those needs only shrink. An area from which no path leads on is then *dead*
// for the rest of the phase, and later searches pass it by.

#include "trajectory.cuh"

constexpr double NO_POWER_MW = 1e-9;

enum Way { SEND, FETCH };

// Each arc's capacity in both directions: that of its ties together, within their interface.
INLINE double members_limit(const Trajectory& traj, i64 arc, int direction) {
    const Arcs& arcs = traj.model().arcs;
    double total = 0.0;
    FOR (i64 at = arcs.member_start[arc]; at < arcs.member_start[arc + 1]; ++at)
        total += traj.scratch.limit()[arcs.member[at] ^ direction];
    return total;
}

// Empties the network.
INLINE void open_paths(Team team, Trajectory& traj) {
    const Arcs& arcs = traj.model().arcs;
    const Span<double> capacity = traj.scratch.capacity(), room = traj.scratch.exchange_room();
    if (!traj.has_capacities) {
        team.each(2 * (int)arcs.count, [&](int way) {
            const i64 interface = arcs.interface[way / 2];
            capacity[way] = members_limit(traj, way / 2, way % 2);
            if (interface >= 0) capacity[way] = min(capacity[way], traj.limit(traj.ties() + interface, way % 2));
        });
        team.set(traj.has_capacities, true);
    }
    team.copy(traj.scratch.residual(), capacity, 2 * arcs.count);
    const int areas = traj.areas();
    const Table<double> net_limit_kw = traj.model().areas.net_limit_kw;
    team.elementwise(
        areas, [&](int area) { room[SEND * areas + area] = room[FETCH * areas + area] = net_limit_kw[area] * 1e-3; });
    traj.add_shared_work(4 * (arcs.count + areas));
}

// How much more an area may send or fetch in all.
INLINE double& exchange_room(const Trajectory& traj, int area, int way) {
    return traj.scratch.exchange_room()[way * traj.areas() + area];
}

INLINE void use_exchange_room(const Trajectory& traj, int area, int way, double amount) {
    exchange_room(traj, area, way) -= amount;
    exchange_room(traj, area, 1 - way) += amount;
}

// Sends `amount` from `start` to the areas with a `wish`, or fetches it from them. Returns how much is left over.
OUTLINED double move_power(Trajectory& traj, int start, Way way, double amount, Span<double> wish) {
    const Arcs& arcs = traj.model().arcs;
    const Span<double> residual = traj.scratch.residual();
    const Span<int> seen = traj.scratch.seen(), dead = traj.scratch.dead(), queue = traj.scratch.queue();
    const Span<int> came_by = traj.scratch.came_by(), came_from = traj.scratch.came_from();
    const int phase = traj.phase;
    const double at_home = min(amount, wish[start]);
    wish[start] -= at_home;
    amount -= at_home;

    int search = 0, next = 0, count = 0;
    bool has_tree = false;
    FOR (; amount > NO_POWER_MW && exchange_room(traj, start, way) > NO_POWER_MW && dead[start] != phase;) {
        if (!has_tree) {
            search = ++traj.search;
            seen[start] = search;
            queue[0] = start;
            next = 0;
            count = 1;
            has_tree = true;
        }
        const int from = queue[next++];
        FOR (i64 at = arcs.leaving_start[from]; at < arcs.leaving_start[from + 1] && has_tree; ++at) {
            const int area = (int)arcs.leaving_to[at], by = (int)arcs.leaving[at] ^ way;
            if (seen[area] == search || dead[area] == phase || residual[by] <= NO_POWER_MW) continue;
            came_by[area] = by;
            came_from[area] = from;
            const double wanted = min(wish[area], exchange_room(traj, area, 1 - way));
            if (wanted > NO_POWER_MW) {
                double moved = min(min(amount, wanted), exchange_room(traj, start, way));
                FOR (int on = area; on != start; on = came_from[on]) moved = min(moved, residual[came_by[on]]);
                FOR (int on = area; on != start; on = came_from[on]) {
                    residual[came_by[on] ^ 1] += moved;
                    residual[came_by[on]] -= moved;
                    // A full arc nearer the start cuts off areas that the search has already reached.
                    if (residual[came_by[on]] <= NO_POWER_MW && on != area) has_tree = false;
                }
                use_exchange_room(traj, start, way, moved);
                use_exchange_room(traj, area, 1 - way, moved);
                wish[area] -= moved;
                amount -= moved;
                if (amount <= NO_POWER_MW || exchange_room(traj, start, way) <= NO_POWER_MW) return amount;
                if (residual[by] <= NO_POWER_MW) continue;
            }
            seen[area] = search;
            queue[count++] = area;
        }
        traj.add_work(32);
        if (has_tree && next == count)
            FOR (int at = 0; at < count; ++at) dead[queue[at]] = phase;
    }
    return amount;
}

// Meets each area's need from the spare power of any, as far as it can. Says whether all are met.
INLINE bool fetch_needs(Team team, Trajectory& traj, bool gives_up_early) {
    const Span<double> need = traj.scratch.need(), spare = traj.scratch.spare();
    const Span<int> in_need = traj.scratch.listed_areas();
    const int count =
        team.list_where<UNPREDICTABLE>(in_need, 0, traj.areas(), [&](int area) { return need[area] > NO_POWER_MW; });
    return team.once([&] {
        bool meets_all = true;
        ++traj.phase;
        FOR (int at = 0; at < count && (meets_all || !gives_up_early); ++at) {
            const int area = in_need[at];
            need[area] = move_power(traj, area, FETCH, need[area], spare);
            meets_all &= need[area] <= AT_BOUND_MW;
        }
        return meets_all;
    });
}

// Searches from `start` along the arcs with room, or against them. Says whether it reaches an area that
// `can_end` accepts; `scratch.seen()` then holds `trajectory.search` for all that it reached.
template <typename Test>
INLINE bool reaches(Trajectory& traj, int start, Way way, Test can_end) {
    const Arcs& arcs = traj.model().arcs;
    const Span<int> seen = traj.scratch.seen(), queue = traj.scratch.queue();
    bool has_end = false;
    int count = 1;
    queue[0] = start;
    seen[start] = ++traj.search;
    FOR (int next = 0; next < count; ++next) {
        has_end = has_end || (exchange_room(traj, queue[next], 1 - way) > NOTHING_MW && can_end(queue[next]));
        FOR (i64 at = arcs.leaving_start[queue[next]]; at < arcs.leaving_start[queue[next] + 1]; ++at) {
            const int area = (int)arcs.leaving_to[at];
            if (seen[area] == traj.search || traj.scratch.residual()[arcs.leaving[at] ^ way] <= NOTHING_MW) continue;
            queue[count++] = area;
            seen[area] = traj.search;
        }
    }
    traj.add_work(32 * count);
    return has_end;
}
