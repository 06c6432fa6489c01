// Follows an objective with squares downhill. Many variables move at once, by conjugate gradients. Those with a `scale`
// above zero are free to.

#include "dispatch/descent.cuh"

constexpr double MIN_CURVATURE = 1e-12;

// The curvature that the basic variables give to a move along each slot.
INLINE Span<double> find_slot_curvatures(const Tableau& tableau) {
    const Scratch& scratch = tableau.traj.scratch;
    const Span<double> bend = scratch.slot_gradient(), of_basic = scratch.row_factor();
    const int count = tableau.list_rows([&](int number) { return tableau.curvature()[tableau.columns + number]; });
    tableau.team.fill(bend, tableau.injections, MIN_CURVATURE);
    FOR (int at = 0; at < count; ++at) {
        const Span<double> row = tableau.row(scratch.listed_rows()[at]);
        const double own = of_basic[scratch.listed_rows()[at]];
        tableau.team.transform(bend, tableau.injections,
                               [&](int slot) { return bend[slot] + own * row[slot] * row[slot]; });
    }
    tableau.team.transform(bend.from(tableau.injections), tableau.rows,
                           [&](int number) { return MIN_CURVATURE + of_basic[number]; });
    tableau.traj.add_shared_work(count * tableau.injections);
    return bend;
}

// Frees the variables that lie between their bounds and, if `releases`, those whose gradient leads away from a bound.
OUTLINED void choose_free(const Tableau& tableau, bool releases) {
    const Span<double> scale = tableau.traj.scratch.scale(), value = tableau.value(), low = tableau.low(),
                       high = tableau.high();
    const Span<double> reduced_gradient = tableau.reduced_gradient(), curvature = tableau.curvature();
    const Span<double> bend = find_slot_curvatures(tableau);
    tableau.team.each(tableau.columns, [&](int at) {
        const bool is_inside = min(high[at] - value[at], value[at] - low[at]) > AT_BOUND_MW;
        const bool may_leave = (releases || scale[at] > 0.0) && fabs(reduced_gradient[at]) > FLAT &&
                               room_downhill(reduced_gradient[at], value[at], low[at], high[at]) > AT_BOUND_MW;
        scale[at] =
            is_inside || may_leave ? 1.0 / (curvature[at] > 0.0 ? curvature[at] : bend[tableau.slot()[at]]) : 0.0;
    });
    tableau.traj.add_shared_work(8 * tableau.columns);
}

// Whether some free variable has a gradient to follow.
INLINE bool can_descend(const Tableau& tableau) {
    const Span<double> scale = tableau.traj.scratch.scale(), reduced_gradient = tableau.reduced_gradient();
    return tableau.team.any_of(0, tableau.columns,
                               [&](int at) { return (scale[at] > 0.0) & (fabs(reduced_gradient[at]) > FLAT); });
}

// The variables that are not basic and have a move.
struct Moving {
    const Tableau& tableau;
    Span<int> positions;
    int count;

    template <typename TermOf>
    INLINE double sum(TermOf term_of) const {
        return tableau.team.sum(count, [&](int at) { return term_of(positions[at]); });
    }

    // The position with the greatest of some sizes, none of which is negative.
    template <typename SizeOf>
    INLINE Best greatest(SizeOf size_of) const {
        Best best = {0.0, positions[0]};
        tableau.team.each(count, [&](int at) {
            if (const double size = size_of(positions[at]); size > best.value) best = {size, positions[at]};
        });
        return tableau.team.greatest(best);
    }

    // The length of its move at which a variable meets its bound.
    INLINE double length_to_bound(int at) const {
        const double move = tableau.move()[at];
        return max(0.0, room_downhill(-move, tableau.value()[at], tableau.low()[at], tableau.high()[at])) / fabs(move);
    }

    // The least such length, and whose it is.
    INLINE Best nearest_bound() const {
        Best own = {HUGE_VALUE, -1};
        tableau.team.each(count, [&](int at) {
            if (const double length = length_to_bound(positions[at]); length < own.value) own = {length, positions[at]};
        });
        return tableau.team.least(own);
    }

    // How fast they move the basic variable of a row.
    INLINE double speed_of(int number) const {
        double speed = 0.0;
        FOR (int at = 0; at < count; ++at)
            speed += tableau.entry(number, tableau.slot()[positions[at]]) * tableau.move()[positions[at]];
        return speed;
    }
};

// Follows the free variables' moves until the objective turns or a bound stops them. Says whether one did.
INLINE bool follow_moves(Tableau& tableau) {
    const Team team = tableau.team;
    const Span<double> value = tableau.value(), move = tableau.move(), curvature = tableau.curvature();
    const Span<int> positions = tableau.traj.scratch.listed_columns();
    const int columns = tableau.columns, rows = tableau.rows;
    const Moving moving = {tableau, positions,
                           team.list_where(positions, 0, columns, [&](int at) { return move[at] != 0.0; })};
    const double fall = moving.sum([&](int at) { return -tableau.reduced_gradient()[at] * move[at]; });
    if (!(fall > 0.0)) return true;
    team.each(rows, [&](int number) { move[columns + number] = moving.speed_of(number); });
    const auto bend_of = [&](int at) { return curvature[at] * move[at] * move[at]; };
    const double bend = moving.sum(bend_of) + team.sum(rows, [&](int number) { return bend_of(columns + number); });
    Best blocked = moving.nearest_bound();
    if (fall < blocked.value * bend) blocked = {fall / bend, -1};

    // Lengths are measured by the variable that moves most, so that the ratio test's tolerances keep their meaning.
    const double largest = moving.greatest([&](int at) { return fabs(move[at]); }).value;
    team.each(rows, [&](int number) { move[columns + number] /= largest; });
    const Stop stop = first_stop(tableau, blocked.value * largest);
    team.each(moving.count, [&](int at) { value[positions[at]] += stop.length / largest * move[positions[at]]; });
    move_basic_variables(tableau, stop.length);
    tableau.traj.add_shared_work(8 * columns + 3 * moving.count * max(rows, Team::SIZE));
    if (stop.row >= 0) {
        blocked = moving.greatest([&](int at) { return fabs(tableau.entry(stop.row, tableau.slot()[at])); });
        tableau.pivot(blocked.at, stop.row);
    }
    if (blocked.at >= 0) team.set(tableau.traj.scratch.scale()[blocked.at], 0.0);
    return blocked.at >= 0;
}

OUTLINED bool descend_squares(Tableau& tableau) {
    const Team team = tableau.team;
    const Span<double> scale = tableau.traj.scratch.scale(), reduced_gradient = tableau.reduced_gradient(),
                       move = tableau.move();
    const int columns = tableau.columns;
    team.fill(scale, columns, 0.0);
    team.fill(move, columns, 0.0);
    bool restarts = true;
    double last_size = 0.0;
    FOR (int turn = 0; turn < 4 * max_pivots(tableau) && !tableau.is_out_of_time(); ++turn) {
        find_gradient(tableau);
        if (restarts) choose_free(tableau, false);
        if (!can_descend(tableau)) {
            choose_free(tableau, true);
            if (!can_descend(tableau)) return true;
            restarts = true;
        }
        const double size =
            team.sum(columns, [&](int at) { return scale[at] * reduced_gradient[at] * reduced_gradient[at]; });
        const double kept = restarts ? 0.0 : size / last_size;
        team.transform(move, columns, [&](int at) { return kept * move[at] - scale[at] * reduced_gradient[at]; });
        last_size = size;
        restarts = follow_moves(tableau);
    }
    return false;
}
