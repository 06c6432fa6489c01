// Tries to show that generation serves a step on transport ties that have losses. Each short area draws on the nearest
// helpers, along the ties that still have room. That need not waste the least, so a failure proves nothing.

#include "dispatch/paths.cuh"

// Searches once from an area, and takes all that it can from each helper that it meets. Returns what is still needed.
INLINE double fetch_with_losses(Trajectory& traj, int start, double need) {
    const Arcs& arcs = traj.model().arcs;
    const Span<double> residual = traj.scratch.residual(), arriving = traj.scratch.arriving(),
                       spare = traj.scratch.spare();
    const Span<int> seen = traj.scratch.seen(), queue = traj.scratch.queue();
    const Span<int> came_by = traj.scratch.came_by(), came_from = traj.scratch.came_from();
    const int search = seen[start] = ++traj.search;
    queue[0] = start;
    arriving[start] = 1.0;
    FOR (int next = 0, count = 1; next < count; ++next) {
        const int from = queue[next];
        traj.work += 32;
        FOR (int at = arcs.leaving_start[from]; at < arcs.leaving_start[from + 1]; ++at) {
            const int area = arcs.leaving[2 * at + 1], by = arcs.leaving[2 * at] ^ FETCH;
            if (seen[area] == search || !is_power(residual[by])) continue;
            came_by[area] = by;
            came_from[area] = from;
            arriving[area] = arriving[from] * arcs.efficiency[by / 2];
            if (is_power(spare[area])) {
                double arrives = min(need, spare[area] * arriving[area]);
                FOR (int on = area; on != start; on = came_from[on])
                    arrives = min(arrives, residual[came_by[on]] * arriving[on]);
                need -= arrives;
                FOR (int on = area; on != start; on = came_from[on]) residual[came_by[on]] -= arrives / arriving[on];
                spare[area] -= arrives / arriving[area];
                if (!is_power(need)) return 0.0;
                if (!is_power(residual[by])) continue;
            }
            seen[area] = search;
            queue[count++] = area;
        }
    }
    return need;
}

// Of the load and the charging that scratch.charged_margin() holds.
OUTLINED bool lossy_paths_serve(Team team, Trajectory& traj) {
    const Model& model = traj.model();
    const Span<double> margin = traj.scratch.charged_margin();
    const Span<int> in_need = traj.scratch.listed_areas();
    if (model.has_schedule) return false;
    open_paths(team, traj);
    team.each(traj.areas(), [&](int area) {
        traj.scratch.spare()[area] = clamped(margin[area], 0.0, traj.net_limit(area) * model.areas.gives_help[area]);
    });
    const int count =
        team.list_where<UNPREDICTABLE>(in_need, 0, traj.areas(), [&](int area) { return margin[area] < 0.0; });
    return team.once([&] {
        FOR (int at = 0; at < count; ++at) {
            double need = -margin[in_need[at]];
            if (need > traj.net_limit(in_need[at])) return false;
            FOR (; need > 0.0;) {
                const double left = fetch_with_losses(traj, in_need[at], need);
                if ((left > 0.0 && !is_power(need - left)) || traj.work > traj.step_deadline) return false;
                need = left;
            }
        }
        return true;
    });
}
