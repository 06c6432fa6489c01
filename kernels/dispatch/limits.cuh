// The limits on a dispatch, their values, and how those change with each injection.

#include "dispatch/dc_flow.cuh"
#include "dispatch/ptdf.cuh"

// The limits are numbered: ties, interfaces, each area's export, and the balance of each island, which
// goes by its last area.
struct Limits {
    const Trajectory& traj;
    bool is_help;  // and not a scheduled transfer, which even an area that gives no help may make

    INLINE int first_export() const { return traj.ties() + (int)traj.model().network.interface_count; }
    INLINE int first_balance() const { return first_export() + traj.areas(); }
    INLINE int count() const { return first_balance() + traj.areas(); }

    INLINE double high(int limit) const {
        if (limit < first_export()) return traj.limit(limit, 0);
        if (limit >= first_balance()) return 0.0;
        const int area = limit - first_export();
        return is_help && !traj.model().areas.gives_help[area] ? traj.scratch.delivered()[area] : traj.net_limit(area);
    }

    INLINE double low(int limit) const {
        if (limit < first_export()) return -traj.limit(limit, 1);
        return limit >= first_balance() ? 0.0 : -traj.net_limit(limit - first_export());
    }

    // After `solve_flows`.
    INLINE double value(int limit) const {
        if (limit < traj.ties()) return traj.scratch.flow()[limit];
        if (limit >= first_balance()) return traj.scratch.imbalance()[limit - first_balance()];
        if (limit >= first_export()) return traj.scratch.injection()[limit - first_export()];
        const Network& network = traj.model().network;
        double total = 0.0;
        FOR (i64 at = network.interface_start[limit - traj.ties()];
             at < network.interface_start[limit - traj.ties() + 1]; ++at)
            total += traj.scratch.flow()[network.interface_tie[at]] * network.interface_sign[at];
        return total;
    }

    INLINE double excess(int limit) const {
        const double now = value(limit);
        return max(now - high(limit), low(limit) - now);
    }

    // Lists in `scratch.broken()` the limits that the flows break, and returns their number. Not a number breaks all.
    OUTLINED_METHOD int list_broken(Team team) const {
        const Span<int> broken = traj.scratch.broken();
        const Span<double> flow = traj.scratch.flow(), limit = traj.scratch.limit(),
                           imbalance = traj.scratch.imbalance();
        const int ties = traj.ties(), balances = first_balance();
        const int last_other = traj.model().areas.has_exchange_limits ? balances : first_export();
        int count = team.list_where(broken, balances, this->count(),
                                    [&](int own) { return !(fabs(imbalance[own - balances]) <= AT_BOUND_MW); });
        count += team.list_where(broken.from(count), 0, ties, [&](int tie) {
            return !(max(flow[tie] - limit[2 * tie], -flow[tie] - limit[2 * tie + 1]) <= AT_BOUND_MW);
        });
        return count + team.list_where(broken.from(count), ties, last_other,
                                       [&](int other) { return excess(other) > AT_BOUND_MW; });
    }

    INLINE void add_tie_effect(Span<double> effect, i64 tie, double sign) const {
        effect[traj.model().network.tie_from[tie]] += sign * dc_admittance(traj, tie);
        effect[traj.model().network.tie_to[tie]] -= sign * dc_admittance(traj, tie);
    }

    // The PTDFs of a limit: what a MW injected in each area adds to its value.
    OUTLINED_METHOD void find_effects(Team team, int limit, Span<double> effect) const {
        const Network& network = traj.model().network;
        const int areas = traj.areas(), interface = limit - traj.ties();
        if (limit >= first_export()) {
            return team.each(areas, [&](int area) {
                effect[area] = limit == first_export() + area || limit == first_balance() + traj.scratch.island()[area];
            });
        }
        team.fill(effect, areas, 0.0);
        team.once([&] {
            if (interface < 0) return add_tie_effect(effect, limit, 1.0);
            FOR (i64 at = network.interface_start[interface]; at < network.interface_start[interface + 1]; ++at)
                add_tie_effect(effect, network.interface_tie[at], network.interface_sign[at]);
        });
        solve_angles(team, traj, effect);
    }

    // Whether they follow from the model's table.
    INLINE bool has_known_effects(int limit) const {
        const bool is_one_open = traj.open_tie != NO_SINGLE_TIE && has_detour(traj.model(), traj.open_tie);
        return limit < traj.ties() && traj.model().intact.has_ptdf &&
               (traj.is_intact || (is_one_open && limit != traj.open_tie));
    }

    // What a MW on a transport tie adds to the value of a limit, given its `effect`.
    INLINE double transport_effect(int limit, Span<double> effect, int tie) const {
        const Network& network = traj.model().network;
        if (limit >= first_export() && limit < first_balance()) return 0.0;
        double total = effect[network.tie_to[tie]] - effect[network.tie_from[tie]] + (limit == tie);
        if (limit >= traj.ties() && limit < first_export())
            FOR (i64 at = network.interface_start[limit - traj.ties()];
                 at < network.interface_start[limit - traj.ties() + 1]; ++at)
                if (network.interface_tie[at] == tie) total += network.interface_sign[at];
        return total;
    }
};
