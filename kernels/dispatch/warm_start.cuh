// Starts a step's simplex from the point and the basis at which the step before had its least shed.

#include "dispatch/tableau.cuh"

constexpr double SMALLEST_RESTORED_PIVOT = 1e-4;

// The simplex's last answer is a good start if that was in the step before: the same limits will nearly all bind.
INLINE bool has_warm_start(const Trajectory& traj) { return traj.simplex_step == traj.step - 1 && traj.stores(); }

// After the first objective.
OUTLINED void keep_basis(const Tableau& tableau) {
    const Team team = tableau.team;
    const Trajectory& traj = tableau.traj;
    const Span<double> last = traj.scratch.last_point();
    team.copy(last, traj.scratch.point(), traj.point_count());
    team.transform(last, traj.areas(), [&](int area) {
        return last[area] >= traj.max_supply(area) - AT_BOUND_MW ? HUGE_VALUE : last[area];
    });
    team.each(tableau.rows, [&](int number) {
        const int basic = traj.scratch.variable()[tableau.columns + number];
        if (basic < tableau.columns) traj.scratch.basic_at()[tableau.point(basic)] = traj.step;
        if (tableau.position(tableau.columns + number) < tableau.columns)
            traj.scratch.binding_at()[traj.scratch.watched()[number]] = traj.step;
    });
}

// After the last objective: keeps the rows that bound in the first, or are at their limits now.
OUTLINED void keep_rows(const Tableau& tableau) {
    const Team team = tableau.team;
    Trajectory& traj = tableau.traj;
    const Span<int> watched = traj.scratch.watched();
    const int count = team.compact(watched, tableau.forget_rows(), [&](int number) {
        const int limit = watched[number];
        return Pick{limit,
                    traj.scratch.binding_at()[limit] == traj.step || tableau.limits.excess(limit) > -AT_LIMIT_MW};
    });
    team.once([&] {
        traj.watched_count = count;
        traj.simplex_step = traj.model().has_schedule ? NO_WARM_START : traj.step;
    });
}

// An area that gave all it had does so again. The shed starts at none.
INLINE void restore_point(Team team, const Trajectory& traj) {
    const Span<double> last = traj.scratch.last_point();
    team.each(traj.areas(), [&](int area) {
        traj.supply()[area] = clamped(last[area], traj.min_supply(area), traj.max_supply(area));
    });
    team.transform(traj.output(), 2 * traj.stores(), [&](int outlet) {
        return clamped(last[traj.first_outlet() + outlet], 0.0, traj.scratch.max_output()[outlet]);
    });
    team.each(traj.has_tie_flows() ? traj.tie_flow_count() : 0, [&](int number) {
        const TieFlow flow = TieFlow::of(traj, number);
        traj.tie_flow()[number] = clamped(last[traj.first_flow() + number], flow.low(), flow.high());
    });
}

// Makes the same columns basic again, each in place of the row that bound and that it moves most.
OUTLINED void restore_basis(const Tableau& tableau) {
    const Team team = tableau.team;
    const Trajectory& traj = tableau.traj;
    const Scratch& scratch = traj.scratch;
    const Span<int> entering = scratch.candidates();
    const int count = team.list_where(entering, 0, tableau.columns, [&](int column) {
        return scratch.basic_at()[tableau.point(column)] == traj.simplex_step;
    });
    FOR (int turn = 0; turn < count && !tableau.is_out_of_time(); ++turn) {
        const int at = tableau.position(entering[turn]), slot = tableau.slot()[at];
        Best best = {SMALLEST_RESTORED_PIVOT, -1};
        team.each(tableau.rows, [&](int number) {
            const int row = scratch.variable()[tableau.columns + number] - tableau.columns;
            if (row < 0 || scratch.binding_at()[scratch.watched()[row]] != traj.simplex_step) return;
            if (const double size = fabs(tableau.entry(number, slot)); size > best.value) best = {size, number};
        });
        best = team.greatest(best);
        if (best.at >= 0) tableau.exchange_basic(at, best.at);
    }
}
