// Proves that short areas can be served by their neighbours, without sampling the rest of the system.
//
// Start with all angles at zero. Lower the angle of each area that gives more than it can offer, until it does not.
// That draws on its neighbours, which may be lowered in turn. Any angles are an exact DC flow, and only the ties of
// lowered areas carry power, so nothing farther away need be drawn. Lower bounds on the helpers' margins are enough.
//
// A `Grid` gives `margin(area)` and `limit(tie, direction)` in MW, and `admittance(tie)`, after `draw_ties_of(area)`.

#include "launch.cuh"

constexpr int MAX_SWEEPS = 24;
constexpr int MAX_WHOLE_SWEEPS = 3;  // once every area is reached, when an exact flow costs little more
constexpr double UNSERVED_MW = 1e-5;
// A helper that is lowered keeps this share of its offer in hand, so that it seldom has to be lowered again.
constexpr double KEPT_IN_HAND = 0.125;
// A short area takes this share more than it lacks, or two that are neighbours would lower each other for ever. Raising
// its angle again only relieves its helpers, and changes no flow by more than that excess.
constexpr double EXCESS_TAKEN = 0.005;

// `STRIDE` is that of the scratch's arrays.
template <int STRIDE>
struct LocalHelp {
    const Model& model;
    Span<int, STRIDE> seen, reached;
    Span<double, STRIDE> angle, offer, unspent;
    int search, count, links_used;

    // `search` must be a number that `scratch.seen()` does not hold.
    template <typename AnyScratch>
    INLINE static LocalHelp of(const AnyScratch& scratch, int search) {
        return {scratch.model(),
                scratch.seen(),
                scratch.queue(),
                scratch.angle(),
                scratch.spare(),
                scratch.need(),
                search,
                0,
                0};
    }

    INLINE void reach(int area, double margin) {
        const double max_export = model.areas.gives_help[area] ? model.areas.net_limit_kw[area] * 1e-3 : 0.0;
        seen[area] = search;
        reached[count++] = area;
        angle[area] = 0.0;
        offer[area] = unspent[area] = min(margin, max_export);
    }

    template <typename Grid>
    INLINE bool lower(Grid& grid, int area) {
        const Network& network = model.network;
        const i64 first = network.incident_start[area], last = network.incident_start[area + 1];
        links_used += (int)(last - first);
        grid.draw_ties_of(area);
        double total = 0.0;
        FOR (i64 link = first; link < last; ++link) total += grid.admittance(network.incident_tie[link]);
        if (total <= 0.0) return false;
        const double kept = max(KEPT_IN_HAND * offer[area], -EXCESS_TAKEN * offer[area]),
                     drop = (kept - unspent[area]) / total;
        angle[area] -= drop;
        unspent[area] = kept;
        FOR (i64 link = first; link < last; ++link) {
            const int neighbour = (int)network.incident_area[link];
            if (seen[neighbour] != search) reach(neighbour, grid.margin(neighbour));
            unspent[neighbour] -= grid.admittance(network.incident_tie[link]) * drop;
        }
        return true;
    }

    // Whether the areas that have been reached can serve themselves together.
    INLINE bool has_enough() const {
        double total = 0.0;
        FOR (int at = 0; at < count; ++at) total += unspent[reached[at]];
        return total >= 0.0;
    }

    // Whether angles are found at which no area gives more than its offer. The short areas must have been reached.
    template <typename Grid>
    INLINE bool balances(Grid& grid) {
        FOR (int sweep = 0; sweep < MAX_SWEEPS; ++sweep) {
            bool has_moved = false;
            if (count == model.areas.count && sweep > 1 && (sweep > MAX_WHOLE_SWEEPS || !has_enough())) return false;
            FOR (int at = 0; at < count; ++at) {
                if (!exceeds(-unspent[reached[at]], UNSERVED_MW)) continue;
                if (links_used > MAX_LINKS_USED || !lower(grid, reached[at])) return false;
                has_moved = true;
            }
            if (!has_moved) return true;
        }
        return false;
    }

    template <typename Grid>
    INLINE bool keeps_limits(Grid& grid) const {
        const Network& network = model.network;
        double excess = 0.0;
        FOR (int at = 0; at < count; ++at) excess += offer[reached[at]] < 0.0 ? max(unspent[reached[at]], 0.0) : 0.0;
        FOR (int at = 0; at < count; ++at) {
            const int area = reached[at];
            if (angle[area] == 0.0) continue;
            if (-offer[area] > model.areas.net_limit_kw[area] * 1e-3) return false;
            FOR (i64 link = network.incident_start[area]; link < network.incident_start[area + 1]; ++link) {
                const i64 tie = network.incident_tie[link];
                const double inflow = grid.admittance(tie) * (angle[network.incident_area[link]] - angle[area]);
                if (inflow + excess > grid.limit(tie, network.tie_from[tie] == area) && grid.admittance(tie) > 0.0)
                    return false;
            }
        }
        return true;
    }
};
