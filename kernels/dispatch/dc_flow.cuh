// Solves the DC power flow of one step, by eliminating areas one by one, as gpu_narp/rules/dc_flow.py explains.
// Transport ties are no part of it: their flows are given, and enter as injections.

#include "trajectory.cuh"

INLINE double dc_admittance(const Trajectory& traj, i64 tie) {
    return traj.model.network.tie_is_transport[tie] ? 0.0 : traj.scratch.admittance()[tie];
}

// Factors the network unless that is done, and finds its islands. It fails if negative admittances cancel.
OUTLINED bool factor_network(Trajectory& traj) {
    if (traj.has_factors) return true;
    const Elimination& order = traj.model.elimination;
    const Span<double> share = traj.scratch.share(), inverse = traj.scratch.inverse();
    const Span<int> island = traj.scratch.island();
    const int areas = traj.areas(), ties = traj.ties();
    traj.work += 2 * order.fill_count + 6 * order.slot_count;
    if (2 * order.fill_count > traj.batch.max_step_work) return false;
    ++traj.factorings;
    fill(share, order.slot_count, 0.0);
    FOR (int tie = 0; tie < ties; ++tie) share[order.tie_slot[tie]] += dc_admittance(traj, tie);
    Table<i64> fill_slot = order.fill_slot;
    FOR (int position = 0; position < areas; ++position) {
        const i64 first = order.slot_start[position], last = order.slot_start[position + 1];
        double total = 0.0, size = 0.0;
        FOR (i64 slot = first; slot < last; ++slot) {
            total += share[slot];
            size += fabs(share[slot]);
        }
        if (fabs(total) < WEAKEST_PIVOT_SHARE * size) return false;
        const double reciprocal = inverse[order.pivot_area[position]] = size > 0.0 ? 1.0 / total : 0.0;
        FOR (i64 later = first; later < last; ++later) {
            const double weight = share[later];
            FOR (i64 earlier = first; earlier < later; ++earlier)
                share[fill_slot[earlier - first]] += weight * share[earlier];
            fill_slot = fill_slot.from(later - first);
            share[later] = weight * reciprocal;
        }
    }
    FOR (int position = areas - 1; position >= 0; --position) {
        const i64 area = order.pivot_area[position];
        i64 slot = order.slot_start[position];
        if (inverse[area] != 0.0)
            FOR (; share[slot] == 0.0;) ++slot;
        island[area] = inverse[area] == 0.0 ? (int)area : island[order.slot_area[slot]];
    }
    return traj.has_factors = true;
}

// Replaces injections by angles. The last area of each island has angle zero, and takes up any imbalance.
OUTLINED void solve_angles(Trajectory& traj, Span<double> values) {
    const Elimination& order = traj.model.elimination;
    const Span<double> share = traj.scratch.share(), inverse = traj.scratch.inverse();
    const i64 slots = order.slot_count;
    const int areas = traj.areas();
    // Flat loops over the slots spare a branch that no processor could predict.
    FOR (i64 slot = 0; slot < slots; ++slot)
        values[order.slot_area[slot]] += share[slot] * values[order.slot_pivot[slot]];
    FOR_ALL (int area = 0; area < areas; ++area) values[area] *= inverse[area];
    FOR (i64 slot = slots - 1; slot >= 0; --slot)
        values[order.slot_pivot[slot]] += share[slot] * values[order.slot_area[slot]];
    traj.work += 10 * slots;
}

// From the dispatch in the scratch: each area's injection, each island's imbalance, and each tie's flow.
OUTLINED void solve_flows(Trajectory& traj) {
    const Network& network = traj.model.network;
    const Span<double> injection = traj.scratch.injection(), angle = traj.scratch.angle(), flow = traj.scratch.flow();
    const Span<double> supply = traj.supply(), shed = traj.shed(), imbalance = traj.scratch.imbalance();
    const Span<double> admittance = traj.scratch.admittance();
    const int areas = traj.areas(), ties = traj.ties();
    FOR_ALL (int area = 0; area < areas; ++area) injection[area] = supply[area] + shed[area];
    FOR (int at = 0; at < traj.called_count; ++at) {
        const int store = traj.state.active()[at];
        injection[traj.model.stores.area[store]] += traj.output()[store] + traj.output()[traj.stores() + store];
    }
    copy(angle, injection, areas);
    const bool is_plain = !network.has_transport && !network.has_shifts;
    FOR (int tie = 0; tie < ties && !is_plain; ++tie) {
        flow[tie] =
            network.tie_is_transport[tie] ? traj.transport_flow()[tie] : -admittance[tie] * network.tie_shift[tie];
        angle[network.tie_from[tie]] -= flow[tie];
        angle[network.tie_to[tie]] += flow[tie];
    }
    fill(imbalance, areas, 0.0);
    const Span<int> island = traj.scratch.island();
    const int main_island = island[0];
    double main_imbalance = 0.0;
    FOR (int area = 0; area < areas; ++area) {
        if (island[area] == main_island) main_imbalance += angle[area];
        else imbalance[island[area]] += angle[area];
    }
    imbalance[main_island] = main_imbalance;
    solve_angles(traj, angle);
    if (is_plain) {
        FOR_ALL (int tie = 0; tie < ties; ++tie)
            flow[tie] = admittance[tie] * (angle[network.tie_from[tie]] - angle[network.tie_to[tie]]);
    } else {
        FOR (int tie = 0; tie < ties; ++tie)
            flow[tie] += dc_admittance(traj, tie) * (angle[network.tie_from[tie]] - angle[network.tie_to[tie]]);
    }
    traj.work += 8 * (areas + ties);
}

// The limits on a dispatch are numbered: ties, interfaces, each area's export, and the balance of each island, which
// goes by its last area.
struct Limits {
    Trajectory& traj;
    bool is_help;  // and not a scheduled transfer, which even an area that gives no help may make

    INLINE int first_export() const { return traj.ties() + (int)traj.model.network.interface_count; }
    INLINE int first_balance() const { return first_export() + traj.areas(); }
    INLINE int count() const { return first_balance() + traj.areas(); }

    INLINE double high(int limit) const {
        if (limit < first_export()) return traj.limit(limit, 0);
        if (limit >= first_balance()) return 0.0;
        const int area = limit - first_export();
        return is_help && !traj.model.areas.gives_help[area] ? traj.scratch.delivered()[area] : traj.net_limit(area);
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
        const Network& network = traj.model.network;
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
    OUTLINED_METHOD int list_broken() const {
        const Span<int> broken = traj.scratch.broken();
        const Span<double> flow = traj.scratch.flow(), limit = traj.scratch.limit(),
                           imbalance = traj.scratch.imbalance();
        const int ties = traj.ties(), areas = traj.areas();
        const int last_other = traj.model.areas.has_exchange_limits ? first_balance() : first_export();
        int count = 0;
        FOR (int area = 0; area < areas; ++area)
            if (!(fabs(imbalance[area]) <= AT_BOUND_MW)) broken[count++] = first_balance() + area;
        FOR (int tie = 0; tie < ties; ++tie)
            if (!(max(flow[tie] - limit[2 * tie], -flow[tie] - limit[2 * tie + 1]) <= AT_BOUND_MW))
                broken[count++] = tie;
        FOR (int other = ties; other < last_other; ++other)
            if (excess(other) > AT_BOUND_MW) broken[count++] = other;
        return count;
    }

    INLINE void add_tie_effect(Span<double> effect, i64 tie, double sign) const {
        effect[traj.model.network.tie_from[tie]] += sign * dc_admittance(traj, tie);
        effect[traj.model.network.tie_to[tie]] -= sign * dc_admittance(traj, tie);
    }

    // The PTDFs of a limit: what a MW injected in each area adds to its value.
    INLINE void find_effects(int limit, Span<double> effect) const {
        const Model& model = traj.model;
        const int areas = traj.areas();
        if (limit < traj.ties() && traj.is_intact && model.intact.has_ptdf) {
            const Table<double> known = model.intact.ptdf.from((i64)limit * areas);
            FOR_ALL (int area = 0; area < areas; ++area) effect[area] = known[area];
            return;
        }
        fill(effect, areas, 0.0);
        if (limit >= first_balance()) {
            FOR (int area = 0; area < areas; ++area)
                effect[area] = traj.scratch.island()[area] == limit - first_balance();
        } else if (limit >= first_export()) {
            effect[limit - first_export()] = 1.0;
        } else {
            if (limit < traj.ties()) add_tie_effect(effect, limit, 1.0);
            const Table<i64> members = model.network.interface_start.from(max(limit - traj.ties(), 0));
            if (limit >= traj.ties())
                FOR (i64 at = members[0]; at < members[1]; ++at)
                    add_tie_effect(effect, model.network.interface_tie[at], model.network.interface_sign[at]);
            solve_angles(traj, effect);
        }
    }

    // What a MW on a transport tie adds to the value of a limit, given its `effect`.
    INLINE double transport_effect(int limit, Span<double> effect, int tie) const {
        const Network& network = traj.model.network;
        if (limit >= first_export() && limit < first_balance()) return 0.0;
        double total = effect[network.tie_to[tie]] - effect[network.tie_from[tie]] + (limit == tie);
        if (limit >= traj.ties() && limit < first_export())
            FOR (i64 at = network.interface_start[limit - traj.ties()];
                 at < network.interface_start[limit - traj.ties() + 1]; ++at)
                if (network.interface_tie[at] == tie) total += network.interface_sign[at];
        return total;
    }
};
