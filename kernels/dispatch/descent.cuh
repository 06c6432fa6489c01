// Follows a linear objective, or the excess over the bounds, downhill from one vertex of a Tableau to the next.

#include "dispatch/tableau.cuh"

constexpr double HARRIS_SLACK_MW = 2e-8;  // by which a bound may be passed, for the sake of a larger pivot

INLINE double gradient(const Tableau& tableau, int at) {
    return tableau.cost()[at] + tableau.curvature()[at] * tableau.value()[at];
}

// 1 above the bounds of the variable, -1 below them, else 0.
INLINE double side_of(const Tableau& tableau, int at) {
    const double now = tableau.value()[at];
    return now > tableau.high()[at] + AT_BOUND_MW ? 1.0 : now < tableau.low()[at] - AT_BOUND_MW ? -1.0 : 0.0;
}

// After `list_rows` with the gradients of the basic variables: what those add to the gradient along each slot.
INLINE Span<double> find_slot_gradients(const Tableau& tableau, int listed_count) {
    const Span<double> by_slot = tableau.traj.scratch.slot_gradient(), of_basic = tableau.traj.scratch.row_factor();
    tableau.team.fill(by_slot, tableau.width(), 0.0);
    tableau.add_listed_rows(by_slot, tableau.row(0), listed_count);
    tableau.team.transform(by_slot.from(tableau.injections), tableau.rows,
                           [&](int number) { return -of_basic[number]; });
    return by_slot;
}

// The gradient of the objective along each variable that is not basic.
OUTLINED void find_gradient(const Tableau& tableau) {
    const Span<double> cost = tableau.cost(), curvature = tableau.curvature(), value = tableau.value();
    const Span<int> slot = tableau.slot();
    const int count = tableau.list_rows([&](int number) { return gradient(tableau, tableau.columns + number); });
    const Span<double> by_slot = find_slot_gradients(tableau, count);
    tableau.team.transform(tableau.reduced_gradient(), tableau.columns,
                           [&](int at) { return cost[at] + curvature[at] * value[at] + by_slot[slot[at]]; });
}

// The same for the sum of all excesses over the bounds. Says whether there is any.
INLINE bool find_excess_gradient(const Tableau& tableau) {
    const int count = tableau.list_rows([&](int number) { return side_of(tableau, tableau.columns + number); });
    if (!count) return false;
    const Span<double> by_slot = find_slot_gradients(tableau, count);
    const Span<int> slot = tableau.slot();
    tableau.team.transform(tableau.reduced_gradient(), tableau.columns, [&](int at) { return by_slot[slot[at]]; });
    return true;
}

INLINE double total_excess(const Tableau& tableau) {
    return tableau.team.sum(tableau.rows, [&](int number) {
        const int at = tableau.columns + number;
        const double side = side_of(tableau, at);
        return side * (tableau.value()[at] - (side > 0.0 ? tableau.high()[at] : tableau.low()[at]));
    });
}

// How far a variable can go down its gradient.
INLINE double room_downhill(double reduced_gradient, double now, double low, double high) {
    return reduced_gradient < 0.0 ? high - now : now - low;
}

// The position with the steepest gradient that its bounds let it follow, else -1.
OUTLINED int steepest_position(const Tableau& tableau) {
    const Span<double> reduced_gradient = tableau.reduced_gradient(), value = tableau.value(), low = tableau.low(),
                       high = tableau.high();
    // A float's bits order as it does. With the position below them, the search is one maximum of integers.
    i64 best = 0;
    tableau.team.elementwise(tableau.columns, [&](int at) {
        const bool can_follow = (room_downhill(reduced_gradient[at], value[at], low[at], high[at]) > AT_BOUND_MW) &
                                (fabs(reduced_gradient[at]) > FLAT);
        const i64 key = (__double_as_longlong(fabs(reduced_gradient[at])) & ~0xFFFFFFll) | (0xFFFFFF - at);
        best = max(best, key & -(i64)can_follow);
    });
    best = tableau.team.greatest(best);
    tableau.traj.add_shared_work(4 * tableau.columns);
    return best ? 0xFFFFFF - (int)(best & 0xFFFFFF) : -1;
}

struct Stop {
    int row;  // whose variable meets a bound first, or -1
    double length;
};

// How far a basic variable can follow its move. One that is outside its bounds stops when it gets inside. This has no
// branches, since a CPU could not predict them.
INLINE double room_of(double now, double low, double high, double speed) {
    const bool is_above = now > high + AT_BOUND_MW, is_below = now < low - AT_BOUND_MW, rises = speed > 0.0;
    const double bound = is_above | (rises & !is_below) ? high : low;
    const bool never_stops = (is_above & rises) | (is_below & !rises) | !(fabs(speed) > SMALLEST_PIVOT);
    return never_stops ? HUGE_VALUE : max(rises ? bound - now : now - bound, 0.0);
}

// Harris's ratio test along the basic variables' moves: of bounds that are met together, the best-conditioned.
OUTLINED Stop first_stop(const Tableau& tableau, double longest) {
    const Team team = tableau.team;
    const int first = tableau.columns;
    const Span<double> room = tableau.traj.scratch.room(), move = tableau.move().from(first),
                       value = tableau.value().from(first), low = tableau.low().from(first),
                       high = tableau.high().from(first);
    team.transform(room, tableau.rows,
                   [&](int number) { return room_of(value[number], low[number], high[number], move[number]); });
    double reach = longest;
    team.each(tableau.rows, [&](int number) {
        const double speed = fabs(move[number]), allowed = room[number] + HARRIS_SLACK_MW;
        if (allowed < longest * speed) reach = min(reach, allowed / speed);
    });
    tableau.traj.add_shared_work(12 * tableau.rows);
    if (!team.any(reach < longest)) return {-1, longest};
    reach = team.least(reach);
    Best fastest = {0.0, -1};
    team.each(tableau.rows, [&](int number) {
        const double speed = fabs(move[number]);
        if (speed > fastest.value && room[number] <= reach * speed) fastest = {speed, number};
    });
    fastest = team.greatest(fastest);
    return {fastest.at, fastest.at < 0 ? longest : room[fastest.at] / fastest.value};
}

// Moves the basic variables by some length of their moves.
INLINE void move_basic_variables(Tableau& tableau, double length) {
    const Span<double> value = tableau.value().from(tableau.columns), move = tableau.move().from(tableau.columns);
    tableau.team.transform(value, tableau.rows, [&](int number) { return value[number] + length * move[number]; });
    tableau.has_flows &= length == 0.0;
}

// Moves one variable down its gradient until a bound stops it.
OUTLINED void follow_gradient(Tableau& tableau, int entering) {
    const Span<double> value = tableau.value();
    const double reduced_gradient = tableau.reduced_gradient()[entering], sign = reduced_gradient < 0.0 ? 1.0 : -1.0;
    const int slot = tableau.slot()[entering];
    tableau.team.transform(tableau.move().from(tableau.columns), tableau.rows,
                           [&](int number) { return sign * tableau.entry(number, slot); });
    const Stop stop = first_stop(
        tableau, room_downhill(reduced_gradient, value[entering], tableau.low()[entering], tableau.high()[entering]));
    tableau.team.once([&] { value[entering] += sign * stop.length; });
    move_basic_variables(tableau, stop.length);
    if (stop.row >= 0) tableau.pivot(entering, stop.row);
}

INLINE int max_pivots(const Tableau& tableau) { return PIVOTS_PER_VARIABLE * (tableau.columns + tableau.rows + 5); }

// Brings every variable within its bounds, if that can be done.
OUTLINED bool restore_feasibility(Tableau& tableau) {
    FOR (int turn = 0; turn < max_pivots(tableau) && !tableau.is_out_of_time(); ++turn) {
        if (!find_excess_gradient(tableau)) return true;
        const int entering = steepest_position(tableau);
        if (entering < 0) return total_excess(tableau) < MAX_INFEASIBLE_MW / 2;
        follow_gradient(tableau, entering);
    }
    return false;
}

INLINE bool descend_linear(Tableau& tableau) {
    find_gradient(tableau);
    FOR (int turn = 0; turn < max_pivots(tableau) && !tableau.is_out_of_time(); ++turn) {
        const int entering = steepest_position(tableau);
        if (entering < 0) return true;
        follow_gradient(tableau, entering);
    }
    return false;
}
