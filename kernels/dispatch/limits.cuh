// The limits on a dispatch, their values, and how those change with each injection.

#include "dispatch/dc_flow.cuh"
#include "dispatch/ptdf.cuh"

// The limits are numbered: ties, interfaces, each area's export, and then the equations. Those are a *split* for each
// tie, if any DC tie has losses, and the balance of each island, which goes by its last area. A split makes what is
// sent in the two directions differ by the tie's flow.
struct Limits {
    const Trajectory& traj;
    bool is_help;  // and not a scheduled transfer, which even an area that gives no help may make

    INLINE int first_export() const { return traj.ties() + (int)traj.model().network.interface_count; }
    INLINE int first_equation() const { return first_export() + traj.areas(); }
    INLINE int first_balance() const {
        return first_equation() + traj.ties() * (int)traj.model().network.has_dc_losses;
    }
    INLINE int count() const { return first_balance() + traj.areas(); }
    INLINE bool is_flow_limit(int limit) const { return limit >= traj.ties() && limit < traj.reported_count(); }

    INLINE double high(int limit) const {
        if (limit < first_export()) return traj.limit(limit, 0);
        if (limit >= first_equation()) return 0.0;
        const int area = limit - first_export();
        return is_help && !traj.model().areas.gives_help[area] ? traj.scratch.delivered()[area] : traj.net_limit(area);
    }

    INLINE double low(int limit) const {
        if (limit < first_export()) return -traj.limit(limit, 1);
        return limit >= first_equation() ? 0.0 : -traj.net_limit(limit - first_export());
    }

    // [area].
    INLINE Table<double> export_factors(int flow_limit) const {
        return traj.model().network.export_factor.from((i64)(flow_limit - traj.ties()) * traj.areas());
    }

    // After `solve_flows`.
    INLINE double value(int limit) const {
        if (limit < traj.ties()) return traj.scratch.flow()[limit];
        if (limit >= first_balance()) return traj.scratch.imbalance()[limit - first_balance()];
        if (const int tie = limit - first_equation(); tie >= 0)
            return has_dc_losses(traj, tie) ? traj.scratch.flow()[tie] - net_sent(traj, tie) : 0.0;
        if (limit >= first_export()) return traj.scratch.injection()[limit - first_export()];
        const Network& network = traj.model().network;
        double total = 0.0;
        FOR (int area = 0; area < traj.areas() && is_flow_limit(limit); ++area)
            total += export_factors(limit)[area] * traj.scratch.injection()[area];
        FOR (i64 at = network.interface_start[limit - traj.ties()];
             at < network.interface_start[limit - traj.ties() + 1]; ++at)
            total += traj.scratch.flow()[network.interface_tie[at]] * network.interface_weight[at];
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
        const bool has_others = traj.model().areas.has_exchange_limits | traj.model().network.has_dc_losses;
        const int last_other = has_others ? balances : first_export();
        traj.add_shared_work(traj.model().network.flow_limit_count * traj.areas());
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
        if (limit >= first_equation() && limit < first_balance()) limit -= first_equation();  // as its tie
        const int areas = traj.areas(), interface = limit - traj.ties();
        if (is_flow_limit(limit)) return team.copy(effect, export_factors(limit), areas);
        if (limit >= first_export()) {
            return team.each(areas, [&](int area) {
                effect[area] = limit == first_export() + area || limit == first_balance() + traj.scratch.island()[area];
            });
        }
        team.fill(effect, areas, 0.0);
        team.once([&] {
            if (interface < 0) return add_tie_effect(effect, limit, 1.0);
            FOR (i64 at = network.interface_start[interface]; at < network.interface_start[interface + 1]; ++at)
                add_tie_effect(effect, network.interface_tie[at], network.interface_weight[at]);
        });
        solve_angles(team, traj, effect);
    }

    // Whether they follow from the model's table.
    INLINE bool has_known_effects(int limit) const {
        const bool is_one_open = traj.open_tie != NO_SINGLE_TIE && has_detour(traj.model(), traj.open_tie);
        return limit < traj.ties() && traj.model().intact.has_ptdf &&
               (traj.is_intact || (is_one_open && limit != traj.open_tie));
    }

    // What a MW of some of the ties' own flows adds to the value of a limit, given its `effect`. `points` are their
    // places in the dispatch.
    INLINE void find_flow_effects(Team team, int limit, Span<double> effect, Span<int> points, int count,
                                  Span<double> found) const {
        const Network& network = traj.model().network;
        if (is_flow_limit(limit) || (limit >= first_export() && limit < first_equation()))
            return team.fill(found, count, 0.0);
        const Table<int> ends = network.flow_ends;
        const Table<double> injects = network.flow_injection;
        const int first = traj.first_flow();
        team.transform(found, count, [&](int at) {
            const int sender = 2 * (points[at] - first), receiver = sender + 1;
            return injects[sender] * effect[ends[sender]] + injects[receiver] * effect[ends[receiver]];
        });
        if (limit < first_balance())
            team.each(count, [&](int at) { found[at] += own_effect(limit, TieFlow::of(traj, points[at] - first)); });
    }

    // The part of that which does not come from its injections.
    INLINE double own_effect(int limit, TieFlow flow) const {
        const Network& network = traj.model().network;
        const double sign = flow.direction ? -1.0 : 1.0;
        if (!flow.is_transport()) return -sign * (limit == first_equation() + flow.tie);
        if (limit >= traj.ties() && limit < first_export())
            FOR (i64 at = network.interface_start[limit - traj.ties()];
                 at < network.interface_start[limit - traj.ties() + 1]; ++at)
                if (network.interface_tie[at] == flow.tie) return sign * network.interface_weight[at];
        return sign * (limit == flow.tie);
    }
};
