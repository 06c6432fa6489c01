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

OUTLINED void find_capacities(Team team, Trajectory& traj) {
    const Arcs& arcs = traj.model().arcs;
    const Span<double> capacity = traj.scratch.capacity();
    team.each(2 * (int)arcs.count, [&](int way) {
        const i64 interface = arcs.interface[way / 2];
        capacity[way] = members_limit(traj, way / 2, way % 2);
        if (interface >= 0) capacity[way] = min(capacity[way], traj.limit(traj.ties() + interface, way % 2));
    });
    team.set(traj.has_capacities, true);
}

// Whether each area can get all that it lacks straight from its neighbours, as most can. A warp would gain nothing by
// this attempt, since it sets up the search in the time that one lane takes for one area.
INLINE bool adjacent_areas_serve(Team team, Trajectory& traj, Span<double> margin) {
    const Model& model = traj.model();
    if (Team::SIZE > 1 || model.has_schedule || model.areas.has_exchange_limits) return false;
    if (!traj.has_capacities) find_capacities(team, traj);
    const Span<double> spare = traj.scratch.spare(), capacity = traj.scratch.capacity();
    const int areas = traj.areas();
    FOR (int area = 0; area < areas; ++area) spare[area] = max(margin[area], 0.0);
    FOR (int area = 0; area < areas; ++area) {
        double need = -margin[area];
        FOR (int at = model.arcs.leaving_start[area]; need > 0.0; ++at) {
            if (at == model.arcs.leaving_start[area + 1]) return false;
            double& offered = spare[model.arcs.leaving[2 * at + 1]];
            const double moved = min(need, min(offered, capacity[model.arcs.leaving[2 * at] ^ FETCH]));
            offered -= moved;
            need -= moved;
        }
    }
    return true;
}

// Empties the network.
INLINE void open_paths(Team team, Trajectory& traj) {
    const Arcs& arcs = traj.model().arcs;
    const Span<double> capacity = traj.scratch.capacity(), room = traj.scratch.exchange_room();
    if (!traj.has_capacities) find_capacities(team, traj);
    team.copy(traj.scratch.residual(), capacity, 2 * arcs.count);
    traj.add_shared_work(4 * (arcs.count + traj.areas()));
    if (!traj.model().areas.has_exchange_limits) return;
    const int areas = traj.areas();
    team.each(areas, [&](int area) { room[SEND * areas + area] = room[FETCH * areas + area] = traj.net_limit(area); });
}

INLINE bool is_power(double mw) { return exceeds(mw, NO_POWER_MW); }

// How much more an area may send or fetch in all.
INLINE double exchange_room(const Trajectory& traj, int area, int way) {
    return traj.model().areas.has_exchange_limits ? traj.scratch.exchange_room()[way * traj.areas() + area]
                                                  : HUGE_VALUE;
}

INLINE void use_exchange_room(const Trajectory& traj, int area, int way, double amount) {
    traj.scratch.exchange_room()[way * traj.areas() + area] -= amount;
    traj.scratch.exchange_room()[(1 - way) * traj.areas() + area] += amount;
}

// As `move_power`. Few studies limit the exchanges of areas, so the search is also compiled without those tests.
template <bool HAS_EXCHANGE_LIMITS>
OUTLINED double move_along_paths(Trajectory& traj, int start, Way way, double amount, Span<double> wish) {
    const Arcs& arcs = traj.model().arcs;
    const Span<double> residual = traj.scratch.residual();
    const Span<int> seen = traj.scratch.seen(), dead = traj.scratch.dead(), queue = traj.scratch.queue();
    const Span<int> came_by = traj.scratch.came_by(), came_from = traj.scratch.came_from();
    const int phase = traj.phase;
    const auto within_room = [&](double mw, int area, int own_way) {
        return HAS_EXCHANGE_LIMITS ? lesser(mw, exchange_room(traj, area, own_way)) : mw;
    };

    int search = 0, next = 0, count = 0;
    bool has_tree = false;
    FOR (; is_power(within_room(amount, start, way));) {
        if (!has_tree) {
            if (traj.work > traj.step_deadline) break;
            seen[start] = search = ++traj.search;
            queue[0] = start;
            next = 0;
            count = 1;
            has_tree = true;
        }
        const int from = queue[next++], last = arcs.leaving_start[from + 1];
        traj.work += 32;
        FOR (int at = arcs.leaving_start[from]; at < last && has_tree; ++at) {
            const int area = arcs.leaving[2 * at + 1], by = arcs.leaving[2 * at] ^ way;
            if ((seen[area] == search) | (dead[area] == phase) | !is_power(residual[by])) continue;
            came_by[area] = by;
            came_from[area] = from;
            const double wanted = within_room(wish[area], area, 1 - way);
            if (is_power(wanted)) {
                double moved = lesser(lesser(within_room(amount, start, way), wanted), residual[by]);
                FOR (int on = from; on != start; on = came_from[on]) moved = lesser(moved, residual[came_by[on]]);
                FOR (int on = from; on != start; on = came_from[on]) {
                    residual[came_by[on] ^ 1] += moved;
                    // A full arc nearer the start cuts off areas that the search has already reached.
                    has_tree &= is_power(residual[came_by[on]] -= moved);
                }
                const double left = residual[by] - moved, back = residual[by ^ 1] + moved;
                wish[area] -= moved;
                residual[by] = left;
                residual[by ^ 1] = back;
                amount -= moved;
                if (HAS_EXCHANGE_LIMITS) {
                    use_exchange_room(traj, start, way, moved);
                    use_exchange_room(traj, area, 1 - way, moved);
                }
                if (!is_power(within_room(amount, start, way))) return amount;
                if (!is_power(left)) continue;
            }
            seen[area] = search;
            queue[count++] = area;
        }
        if (has_tree && next == count) {
            FOR (int at = 0; at < count; ++at) dead[queue[at]] = phase;
            break;
        }
    }
    return amount;
}

// Sends `amount` from `start` to the areas with a `wish`, or fetches it from them. Returns how much is left over.
// It runs on the first lane.
INLINE double move_power(Trajectory& traj, int start, Way way, double amount, Span<double> wish) {
    const double at_home = lesser(amount, wish[start]);
    wish[start] -= at_home;
    amount -= at_home;
    if (!is_power(amount) || traj.scratch.dead()[start] == traj.phase) return amount;
    return traj.model().areas.has_exchange_limits ? move_along_paths<true>(traj, start, way, amount, wish)
                                                  : move_along_paths<false>(traj, start, way, amount, wish);
}

// Meets each area's need from the spare power of any, as far as it can. Says whether all are met.
INLINE bool fetch_needs(Team team, Trajectory& traj, bool gives_up_early) {
    const Span<double> need = traj.scratch.need(), spare = traj.scratch.spare();
    const Span<int> in_need = traj.scratch.listed_areas();
    const int count =
        team.list_where<UNPREDICTABLE>(in_need, 0, traj.areas(), [&](int area) { return is_power(need[area]); });
    return team.once([&] {
        bool meets_all = true;
        ++traj.phase;
        FOR (int at = 0; at < count && (meets_all || !gives_up_early); ++at) {
            const int area = in_need[at];
            need[area] = move_power(traj, area, FETCH, need[area], spare);
            meets_all &= !exceeds(need[area], AT_BOUND_MW);
        }
        return meets_all;
    });
}

// Searches from `start` along the arcs with room, or against them, until it reaches an area that `is_goal` accepts.
// Says whether it does.
template <typename Test>
INLINE bool reaches(Trajectory& traj, int start, Way way, Test is_goal) {
    const Arcs& arcs = traj.model().arcs;
    const Span<int> seen = traj.scratch.seen(), queue = traj.scratch.queue();
    const int search = seen[start] = ++traj.search;
    queue[0] = start;
    FOR (int next = 0, count = 1; next < count; ++next) {
        const int from = queue[next];
        if (is_goal(from)) return true;
        traj.add_work(32);
        FOR (int at = arcs.leaving_start[from]; at < arcs.leaving_start[from + 1]; ++at) {
            const int area = arcs.leaving[2 * at + 1], by = arcs.leaving[2 * at] ^ way;
            if (seen[area] == search || !exceeds(traj.scratch.residual()[by], NOTHING_MW)) continue;
            queue[count++] = area;
            seen[area] = search;
        }
    }
    return false;
}
