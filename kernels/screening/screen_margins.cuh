// The proof for quiet steps of a study in which some area is nearly always short, as in one of buses: some help keeps
// every limit. Help starts pro rata, and is then moved away from the overloaded ties by projected gradient steps.
// Sixteen hours are screened together: those that screen_intact.cu has gathered, or consecutive steps in a trajectory
// whose outages have durations. Each limit keeps room for rounding, so a close case goes on to the exact dispatch.

#include "screening/intact_flow.cuh"

constexpr float AIMED_SHARE = 0.99f;    // of a limit, to which a flow is brought down
constexpr float OVERRELAXATION = 1.9f;  // of the step that would just end the overloads, if no area met its bounds

// The help of FLOATS hours. Power is in kW.
template <typename Rows>
struct ScreenedHelp {
    ScreenedNetwork network;
    Rows margin, given, angle, gradient;
    Floats offered, lacked;

    INLINE int areas() const { return (int)network.model.areas.count; }

    // Cuts the margins down to what may be exported. Returns the hours that no network could serve.
    INLINE u32 sum_margins() {
        const Areas& limits = network.model.areas;
        Floats beyond_limit = 0.0f, surplus = 0.0f, deficit = 0.0f;
        FOR (int area = 0; area < areas() && limits.has_exchange_limits; ++area) {
            margin[area] = min(margin[area], limits.max_help_kw[area]);
            beyond_limit =
                max(beyond_limit, -(1.0f + ROUNDING_SHARE) * margin[area] - (float)limits.net_limit_kw[area]);
        }
        FOR (int area = 0; area < areas(); ++area) {
            surplus = surplus + max(margin[area], 0.0f);
            deficit = deficit - min(margin[area], 0.0f);
        }
        offered = surplus;
        lacked = deficit;
        return where_positive(max(beyond_limit, (1.0f + ROUNDING_SHARE) * lacked - offered));
    }

    INLINE Floats pro_rata_share() const { return min(lacked / max(offered, 1.0f), 1.0f); }

    // Returns the hours in which it overloads a tie.
    INLINE u32 try_pro_rata() {
        const Floats share = pro_rata_share();
        FOR (int area = 0; area < areas(); ++area) angle[area] = min(margin[area], share * margin[area]);
        network.solve(angle, true);
        return where_positive(network.worst_excess(angle, lacked, [](int, const Floats&, const Floats&) {}));
    }

    // From the angles: the hours with an overload, and the sum of the squares of the overloads. It leaves injections
    // in `gradient` whose angles are the gradient of half that sum.
    INLINE u32 find_overloads(Floats& squares) {
        const Table<i64> tie_from = network.model.network.tie_from, tie_to = network.model.network.tie_to;
        FOR (int area = 0; area < areas(); ++area) gradient[area] = 0.0f;
        Floats total = 0.0f;
        const Floats worst = network.worst_excess(angle, lacked, [&](int tie, const Floats& flow, const Floats& room) {
            const Table<float> own = network.figures_of(tie);
            const Floats allowed =
                min(max(flow, AIMED_SHARE * own[LOWEST_FLOW] + room), AIMED_SHARE * own[HIGHEST_FLOW] - room);
            const Floats overload = unless_equal(network.open_tie, (float)tie, flow - allowed);
            total = total + overload * overload;
            const Floats injected = own[ADMITTANCE] * overload;
            gradient[tie_from[tie]] = gradient[tie_from[tie]] + injected;
            gradient[tie_to[tie]] = gradient[tie_to[tie]] - injected;
        });
        squares = total;
        return where_positive(worst);
    }

    // Moves each area's help down the gradient, in proportion to its surplus. The length is Polyak's.
    INLINE void step_down(Floats squares) {
        Floats weighted = 0.0f, bend = 1.0f;
        FOR (int area = 0; area < areas(); ++area) weighted = weighted + max(margin[area], 0.0f) * gradient[area];
        const Floats mean = weighted / max(offered, 1.0f);
        FOR (int area = 0; area < areas(); ++area) {
            const Floats own = gradient[area] - mean;
            gradient[area] = max(margin[area], 0.0f) * own;
            bend = bend + gradient[area] * own;
        }
        const Floats length = OVERRELAXATION * squares / bend;
        FOR (int area = 0; area < areas(); ++area)
            given[area] = max(0.0f, min(margin[area], given[area] - length * gradient[area]));
    }

    // The bounds have cut that step short. So all give a share less, or else a share of what they have left.
    INLINE void balance_and_solve() {
        Floats total = 0.0f;
        FOR (int area = 0; area < areas(); ++area) total = total + given[area];
        const Floats kept = 1.0f - max(total - lacked, 0.0f) / max(total, 1.0f);
        const Floats added = min(max(lacked - total, 0.0f) / max(offered - total, 1.0f), 1.0f);
        FOR (int area = 0; area < areas(); ++area) {
            const Floats surplus = max(margin[area], 0.0f);
            given[area] = kept * given[area] + added * (surplus - given[area]);
            angle[area] = given[area] + min(margin[area], 0.0f);
        }
        network.solve(angle, true);
    }

    // After `try_pro_rata`. Returns those of the `overloaded` hours that it does not mend.
    OUTLINED_METHOD u32 redispatch(u32 overloaded, int& rounds) {
        const Floats share = pro_rata_share();
        FOR (int area = 0; area < areas(); ++area) given[area] = share * max(margin[area], 0.0f);
        Floats squares;
        FOR (int round = 0, last_success = 0;; ++round, ++rounds) {
            const u32 left = overloaded & find_overloads(squares);
            if (left != overloaded) last_success = round;
            overloaded = left;
            // A round takes about as long as the exact dispatch of one hour.
            const int patience = FLOATS == 1 ? MAX_IDLE_ROUNDS : min(__popc(left), MAX_IDLE_ROUNDS);
            if (!left || round >= min(last_success + patience, MAX_SCREEN_ROUNDS)) return left;
            network.solve(gradient, false);
            step_down(squares);
            balance_and_solve();
        }
    }
};

struct Screened {
    u32 is_served, is_short;  // a bit for each hour
    int rounds;               // of redispatch
};

// The areas' MARGIN rows must hold their margins in kW, of which lower bounds will do where `bounds_suffice`. For each
// hour that is `with_outage`, `open_tie` names the tie.
template <typename AnyTeam, typename AnyScratch>
OUTLINED Screened screen_margins(AnyTeam team, const AnyScratch scratch, u32 wanted, u32 with_outage = 0,
                                 ThreadSpan<int> open_tie = {}) {
    Screened screened = {0, 0, 0};
    team.each(SCREENED_HOURS / FLOATS, [&](int part) {
        const int first = part * FLOATS;
        const u32 own_hours = wanted >> first & ((1u << FLOATS) - 1);
        if (!own_hours) return;
        typedef FloatRows<decltype(scratch.screened())> Rows;
        const auto rows = [&](ScreenedRow kind) { return Rows{screened_row(scratch, kind, 0).from(first)}; };
        ScreenedHelp<Rows> help = {{scratch.model(), NO_TIE, with_outage >> first & own_hours},
                                   rows(MARGIN),
                                   rows(GIVEN),
                                   rows(ANGLE),
                                   rows(GRADIENT),
                                   0.0f,
                                   0.0f};
        FOR (u32 left = help.network.with_outage; left; left &= left - 1)
            part_of(help.network.open_tie, lowest_bit(left)) = (float)open_tie[first + lowest_bit(left)];
        const u32 hopeful = own_hours & ~help.sum_margins();
        u32 overloaded = hopeful ? hopeful & help.try_pro_rata() : 0;
        const bool is_worth_it = overloaded && !scratch.model().arcs.suffice;  // augmenting paths are as quick
        if (is_worth_it) overloaded = ScreenedHelp<Rows>(help).redispatch(overloaded, screened.rounds);
        screened.is_served |= (hopeful & ~overloaded) << first;
        screened.is_short |= where_positive(help.lacked) << first;
    });
    return {team.united(screened.is_served), team.united(screened.is_short), team.greatest(screened.rounds)};
}
