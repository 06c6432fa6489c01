// The proof for quiet steps of a study in which some area is nearly always short, as in one of buses: the network is
// intact, and carries pro-rata help. Sixteen hours go through the same factors together, in single precision:
// the years of a cell in screen_intact.cu, or consecutive steps in a trajectory whose outages have durations.
// Each limit is kept with room for that rounding, so a close case goes on to the exact dispatch.

#include "launch.cuh"
#include "team/team.cuh"

constexpr int SCREENED_HOURS = HEADERS_PER_BLOCK;
constexpr float ROUNDING_SHARE = 1e-4f;        // of the power moved
constexpr float ANGLE_ROUNDING_SHARE = 2e-5f;  // of the largest angle

// Lanes take hours. Each keeps to its own from start to end, so none has to wait for another.
#define EACH_SCREENED FOR_ALL (int at = team.lane(); at < SCREENED_HOURS; at += team.SIZE)

// A value for each screened hour. The areas have a row each, and the ScreenedRows follow.
template <typename AnyScratch>
INLINE auto screened_row(const AnyScratch& scratch, i64 row) {
    return scratch.screened().from(row * SCREENED_HOURS);
}

// Turns the margins into pro-rata injections, and starts the row of the worst excess over any limit.
template <typename AnyTeam, typename AnyScratch>
INLINE void screened_injections(AnyTeam team, const AnyScratch& scratch) {
    const Model& model = scratch.model();
    const auto offered = screened_row(scratch, model.areas.count + OFFERED),
               lacked = screened_row(scratch, model.areas.count + LACKED);
    const auto worst = screened_row(scratch, model.areas.count + WORST_EXCESS);
    EACH_SCREENED offered[at] = lacked[at] = 0.0f;
    FOR (int area = 0; area < model.areas.count; ++area) {
        const auto margin = screened_row(scratch, area);
        const float max_export = model.areas.max_help_kw[area];
        EACH_SCREENED {
            margin[at] = min(margin[at], max_export);
            offered[at] += max(margin[at], 0.0f);
            lacked[at] -= min(margin[at], 0.0f);
        }
    }
    const auto share_given = offered;
    EACH_SCREENED {
        worst[at] = lacked[at] - offered[at];
        share_given[at] = lacked[at] / max(offered[at], 1.0f);
    }
    FOR (int area = 0; area < model.areas.count; ++area) {
        const auto injection = screened_row(scratch, area);
        const float max_import = (float)model.areas.net_limit_kw[area];
        EACH_SCREENED {
            worst[at] = max(worst[at], -injection[at] - max_import);
            injection[at] = max(injection[at], 0.0f) * share_given[at] + min(injection[at], 0.0f);
        }
    }
}

// Turns the injections into angles, as solve_angles does.
template <typename AnyTeam, typename AnyScratch>
INLINE void screened_angles(AnyTeam team, const AnyScratch& scratch) {
    const Model& model = scratch.model();
    const Elimination& order = model.elimination;
    const Intact& intact = model.intact;
    FOR (i64 slot = 0; slot < order.slot_count; ++slot) {
        const auto own = screened_row(scratch, order.slot_pivot[slot]),
                   later = screened_row(scratch, order.slot_area[slot]);
        const float share = intact.share[slot];
        EACH_SCREENED later[at] += share * own[at];
    }
    FOR (int area = 0; area < model.areas.count; ++area) {
        const auto own = screened_row(scratch, area);
        const float inverse = intact.inverse[area];
        EACH_SCREENED own[at] *= inverse;
    }
    const auto widest = screened_row(scratch, model.areas.count + WIDEST_ANGLE);
    EACH_SCREENED widest[at] = 0.0f;
    FOR (i64 slot = order.slot_count - 1; slot >= 0; --slot) {
        const auto own = screened_row(scratch, order.slot_pivot[slot]),
                   later = screened_row(scratch, order.slot_area[slot]);
        const float share = intact.share[slot];
        EACH_SCREENED {
            own[at] += share * later[at];
            widest[at] = max(widest[at], fabsf(own[at]));
        }
    }
}

struct Screened {
    u32 is_served, is_short;  // a bit for each hour
};

// The areas' rows must hold their margins in kW. Lower bounds will do where `bounds_suffice`.
template <typename AnyTeam, typename AnyScratch>
OUTLINED Screened screen_margins(AnyTeam team, const AnyScratch scratch) {
    const Model& model = scratch.model();
    const Network& network = model.network;
    screened_injections(team, scratch);
    screened_angles(team, scratch);
    const auto widest = screened_row(scratch, model.areas.count + WIDEST_ANGLE),
               lacked = screened_row(scratch, model.areas.count + LACKED);
    const auto worst = screened_row(scratch, model.areas.count + WORST_EXCESS);
    FOR (int tie = 0; tie < model.network.tie_count; ++tie) {
        const auto from = screened_row(scratch, network.tie_from[tie]), to = screened_row(scratch, network.tie_to[tie]);
        const Table<float> own = model.intact.tie.from(3 * tie);
        const float admittance = own[0], forward = own[1], reverse = own[2];
        EACH_SCREENED {
            const float flow = admittance * (from[at] - to[at]),
                        rounding = admittance * ANGLE_ROUNDING_SHARE * widest[at];
            worst[at] = max(worst[at], max(flow - forward, -flow - reverse) + rounding);
        }
    }
    Screened screened = {0, 0};
    team.each(SCREENED_HOURS, [&](int at) {
        screened.is_served |= (u32)(worst[at] + ROUNDING_SHARE * lacked[at] <= 0.0f) << at;
        screened.is_short |= (u32)(lacked[at] > 0.0f) << at;
    });
    return {team.united(screened.is_served), team.united(screened.is_short)};
}
