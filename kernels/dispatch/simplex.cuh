// Minimises the sum of cost x value + curvature x value^2 / 2 over the variables of a Tableau, by the simplex method,
// and certifies each answer. The host's gpu_narp/dispatch/pivoting.py solves the same programs by another method.

#include "dispatch/tableau.cuh"

constexpr double HARRIS_SLACK_MW = 2e-8;  // by which a bound may be passed, for the sake of a larger pivot
constexpr double MIN_CURVATURE = 1e-12;
constexpr int MAX_NEW_ROWS = 8;  // in a round; mending those mends many of the other broken limits too

INLINE double gradient(const Tableau& tableau, int at) {
    return tableau.cost()[at] + tableau.curvature()[at] * tableau.value()[at];
}

// 1 above the bounds of the variable, -1 below them, else 0.
INLINE double side_of(const Tableau& tableau, int at) {
    const double now = tableau.value()[at];
    return now > tableau.high()[at] + AT_BOUND_MW ? 1.0 : now < tableau.low()[at] - AT_BOUND_MW ? -1.0 : 0.0;
}

// The gradient of the objective along each variable that is not basic.
OUTLINED void find_gradient(const Tableau& tableau) {
    const Span<double> reduced_gradient = tableau.reduced_gradient(), cost = tableau.cost(),
                       curvature = tableau.curvature(), value = tableau.value();
    const int columns = tableau.columns;
    FOR_ALL (int at = 0; at < columns; ++at) reduced_gradient[at] = cost[at] + curvature[at] * value[at];
    FOR (int number = 0; number < tableau.rows; ++number)
        if (const double own = gradient(tableau, columns + number))
            tableau.add_multiple(reduced_gradient, own, tableau.row(number));
}

// The same for the sum of all excesses over the bounds, which is returned.
INLINE double find_excess_gradient(const Tableau& tableau) {
    double total = 0.0;
    FOR (int number = 0; number < tableau.rows; ++number) {
        const int at = tableau.columns + number;
        const double side = side_of(tableau, at);
        if (side == 0.0) continue;
        if (total == 0.0) fill(tableau.reduced_gradient(), tableau.columns, 0.0);
        tableau.add_multiple(tableau.reduced_gradient(), side, tableau.row(number));
        total += side * (tableau.value()[at] - (side > 0.0 ? tableau.high()[at] : tableau.low()[at]));
    }
    return total;
}

// How far a variable can go down its gradient.
INLINE double room_downhill(double reduced_gradient, double now, double low, double high) {
    return reduced_gradient < 0.0 ? high - now : now - low;
}

// The position with the steepest gradient that its bounds let it follow, else -1.
INLINE int steepest_position(const Tableau& tableau) {
    const Span<double> reduced_gradient = tableau.reduced_gradient(), value = tableau.value(), low = tableau.low(),
                       high = tableau.high();
    const int columns = tableau.columns;
    // A float's bits order as it does. With the position below them, the search is one maximum of integers.
    i64 best = 0;
    FOR_ALL (int at = 0; at < columns; ++at) {
        const bool can_follow = (room_downhill(reduced_gradient[at], value[at], low[at], high[at]) > AT_BOUND_MW) &
                                (fabs(reduced_gradient[at]) > FLAT);
        const i64 key = (__double_as_longlong(fabs(reduced_gradient[at])) & ~0xFFFFFFll) | (0xFFFFFF - at);
        best = max(best, key & -(i64)can_follow);
    }
    tableau.traj.work += 4 * columns;
    return best ? 0xFFFFFF - (int)(best & 0xFFFFFF) : -1;
}

struct Stop {
    int row;  // whose variable meets a bound first, or -1
    double length;
};

// How far a basic variable can follow its move. One that is outside its bounds stops when it gets inside.
INLINE double room_of(const Tableau& tableau, int at) {
    const double side = side_of(tableau, at), speed = tableau.move()[at];
    if (side * speed > 0.0) return HUGE_VALUE;
    const double bound = (side == 0.0 ? speed : side) > 0.0 ? tableau.high()[at] : tableau.low()[at];
    return speed > 0.0 ? bound - tableau.value()[at] : tableau.value()[at] - bound;
}

// Harris's ratio test along the basic variables' moves: of bounds that are met together, the best-conditioned.
INLINE Stop first_stop(const Tableau& tableau, double longest) {
    const int first = tableau.columns, last = first + tableau.rows;
    const Span<double> room = tableau.traj.scratch.room();
    double reach = longest;
    FOR (int at = first; at < last; ++at) {
        const double speed = fabs(tableau.move()[at]);
        room[at - first] = speed > SMALLEST_PIVOT ? max(room_of(tableau, at), 0.0) : HUGE_VALUE;
        if (room[at - first] + HARRIS_SLACK_MW < reach * speed) reach = (room[at - first] + HARRIS_SLACK_MW) / speed;
    }
    Stop stop = {-1, longest};
    double fastest = 0.0;
    FOR (int at = first; at < last && reach < longest; ++at) {
        const double speed = fabs(tableau.move()[at]);
        if (speed <= fastest || room[at - first] > reach * speed) continue;
        fastest = speed;
        stop = {at - first, room[at - first] / speed};
    }
    tableau.traj.work += 12 * tableau.rows;
    return stop;
}

// Moves one variable down its gradient until a bound stops it.
OUTLINED void follow_gradient(Tableau& tableau, int entering) {
    const Span<double> value = tableau.value(), move = tableau.move();
    const double reduced_gradient = tableau.reduced_gradient()[entering], sign = reduced_gradient < 0.0 ? 1.0 : -1.0;
    const int columns = tableau.columns, rows = tableau.rows;
    FOR (int number = 0; number < rows; ++number) move[columns + number] = sign * tableau.row(number)[entering];
    const Stop stop = first_stop(
        tableau, room_downhill(reduced_gradient, value[entering], tableau.low()[entering], tableau.high()[entering]));
    value[entering] += sign * stop.length;
    FOR_ALL (int at = columns; at < columns + rows; ++at) value[at] += stop.length * move[at];
    tableau.has_flows &= stop.length == 0.0;
    if (stop.row >= 0) tableau.pivot(entering, stop.row);
}

INLINE int max_pivots(const Tableau& tableau) { return PIVOTS_PER_VARIABLE * (tableau.columns + tableau.rows + 5); }

// Brings every variable within its bounds, if that can be done.
OUTLINED bool restore_feasibility(Tableau& tableau) {
    FOR (int turn = 0; turn < max_pivots(tableau) && !tableau.is_out_of_time(); ++turn) {
        const double excess = find_excess_gradient(tableau);
        if (excess == 0.0) return true;
        const int entering = steepest_position(tableau);
        if (entering < 0) return excess < MAX_INFEASIBLE_MW / 2;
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

// For squares, many variables move at once, by conjugate gradients. Those with a `scale` above zero are free to.
// This frees the ones that lie between their bounds and, if `releases`, those whose gradient leads away from a bound.
INLINE void choose_free(const Tableau& tableau, bool releases) {
    const Span<double> scale = tableau.traj.scratch.scale(), value = tableau.value(), low = tableau.low(),
                       high = tableau.high();
    const Span<double> reduced_gradient = tableau.reduced_gradient(), curvature = tableau.curvature();
    const int columns = tableau.columns;
    const Span<double> bend = tableau.move();
    fill(bend, columns, MIN_CURVATURE);
    FOR (int number = 0; number < tableau.rows; ++number) {
        const double own = curvature[columns + number];
        const Span<double> row = tableau.row(number);
        if (own > 0.0)
            FOR_ALL (int at = 0; at < columns; ++at) bend[at] += own * row[at] * row[at];
    }
    FOR (int at = 0; at < columns; ++at) {
        const bool is_inside = min(high[at] - value[at], value[at] - low[at]) > AT_BOUND_MW;
        const bool may_leave = (releases || scale[at] > 0.0) && fabs(reduced_gradient[at]) > FLAT &&
                               room_downhill(reduced_gradient[at], value[at], low[at], high[at]) > AT_BOUND_MW;
        scale[at] = is_inside || may_leave ? 1.0 / (curvature[at] > 0.0 ? curvature[at] : bend[at]) : 0.0;
    }
    tableau.traj.work += (8 + tableau.rows) * columns;
}

// The steepest gradient among the free variables.
INLINE double steepest_free(const Tableau& tableau) {
    double steepest = 0.0;
    FOR (int at = 0; at < tableau.columns; ++at)
        if (tableau.traj.scratch.scale()[at] > 0.0) steepest = max(steepest, fabs(tableau.reduced_gradient()[at]));
    return steepest;
}

// Follows the free variables' moves until the objective turns or a bound stops them. Says whether one did.
INLINE bool follow_moves(Tableau& tableau) {
    const Span<double> value = tableau.value(), move = tableau.move(), curvature = tableau.curvature();
    const Span<double> scale = tableau.traj.scratch.scale();
    const Span<int> moving = tableau.traj.scratch.moving();
    const int columns = tableau.columns, rows = tableau.rows;
    int count = 0, blocked = -1;
    double largest = 0.0, fall = 0.0, bend = 0.0, longest = HUGE_VALUE;
    FOR (int at = 0; at < columns; ++at) {
        if (move[at] == 0.0) continue;
        moving[count++] = at;
        largest = max(largest, fabs(move[at]));
        fall -= tableau.reduced_gradient()[at] * move[at];
        bend += curvature[at] * move[at] * move[at];
        const double room = max(room_downhill(-move[at], value[at], tableau.low()[at], tableau.high()[at]), 0.0);
        if (room < longest * fabs(move[at])) {
            longest = room / fabs(move[at]);
            blocked = at;
        }
    }
    if (!(fall > 0.0)) return true;
    // Lengths are measured by the variable that moves most, so that the ratio test's tolerances keep their meaning.
    FOR (int number = 0; number < rows; ++number) {
        const Span<double> row = tableau.row(number);
        double speed = 0.0;
        FOR (int at = 0; at < count; ++at) speed += row[moving[at]] * move[moving[at]];
        bend += curvature[columns + number] * speed * speed;
        move[columns + number] = speed / largest;
    }
    if (fall < longest * bend) {
        longest = fall / bend;
        blocked = -1;
    }
    const Stop stop = first_stop(tableau, longest * largest);
    FOR (int at = 0; at < count; ++at) value[moving[at]] += stop.length / largest * move[moving[at]];
    FOR (int at = columns; at < columns + rows; ++at) value[at] += stop.length * move[at];
    tableau.has_flows &= stop.length == 0.0;
    tableau.traj.work += 8 * columns + 3 * count * rows;
    if (stop.row >= 0) {
        const Span<double> row = tableau.row(stop.row);
        blocked = moving[0];
        FOR (int at = 1; at < count; ++at)
            if (fabs(row[moving[at]]) > fabs(row[blocked])) blocked = moving[at];
        tableau.pivot(blocked, stop.row);
    }
    if (blocked >= 0) scale[blocked] = 0.0;
    return blocked >= 0;
}

OUTLINED bool descend_squares(Tableau& tableau) {
    const Span<double> scale = tableau.traj.scratch.scale(), reduced_gradient = tableau.reduced_gradient(),
                       move = tableau.move();
    const int columns = tableau.columns;
    fill(scale, columns, 0.0);
    bool restarts = true;
    double last_size = 0.0;
    FOR (int turn = 0; turn < 4 * max_pivots(tableau) && !tableau.is_out_of_time(); ++turn) {
        find_gradient(tableau);
        if (restarts) choose_free(tableau, false);
        if (steepest_free(tableau) <= FLAT) {
            choose_free(tableau, true);
            if (steepest_free(tableau) <= FLAT) return true;
            restarts = true;
        }
        double size = 0.0;
        FOR (int at = 0; at < columns; ++at) size += scale[at] * reduced_gradient[at] * reduced_gradient[at];
        const double kept = restarts ? 0.0 : size / last_size;
        FOR_ALL (int at = 0; at < columns; ++at) move[at] = kept * move[at] - scale[at] * reduced_gradient[at];
        last_size = size;
        restarts = follow_moves(tableau);
    }
    return false;
}

// The gradients of the rows that are not basic are the multipliers of their limits. With those, the original PTDFs
// must give every column's gradient. The descent stopped because no gradient can be followed, so the answer is then
// optimal.
INLINE bool has_certificate(const Tableau& tableau) {
    const int columns = tableau.columns;
    const Span<double> residual = tableau.traj.scratch.scale();
    FOR (int column = 0; column < columns; ++column) {
        const int at = tableau.position(column);
        residual[column] = gradient(tableau, at) - (at < columns ? tableau.reduced_gradient()[at] : 0.0);
    }
    double largest = 0.0;
    FOR (int number = 0; number < tableau.rows; ++number) {
        const int at = tableau.position(columns + number);
        const double multiplier = gradient(tableau, at) - (at < columns ? tableau.reduced_gradient()[at] : 0.0);
        largest = max(largest, fabs(multiplier));
        if (multiplier != 0.0) tableau.add_multiple(residual, multiplier, tableau.original(number));
        if (!(fabs(tableau.limits.value(tableau.traj.scratch.watched()[number]) - tableau.value()[at]) <=
              MAX_INFEASIBLE_MW))
            return false;
    }
    bool holds = true;
    FOR (int column = 0; column < columns; ++column)
        holds &= fabs(residual[column]) <= MAX_DUAL_RESIDUAL + ROUNDING_OF_DUALS * largest;
    return holds;
}

enum Check { KEEPS_LIMITS, WATCHES_MORE, CANNOT_GO_ON };

// Solves the flows afresh, and watches the limits that they break, the worst first.
OUTLINED Check check_network(Tableau& tableau) {
    const Scratch& scratch = tableau.traj.scratch;
    const Span<int> broken = scratch.broken();
    tableau.update_flows();
    int count = tableau.limits.list_broken(), added = 0;
    FOR (; count;) {
        int worst = 0;
        double most = -HUGE_VALUE;
        FOR (int at = 0; at < count && count > MAX_NEW_ROWS - added; ++at) {
            const double excess =
                broken[at] >= tableau.limits.first_balance() ? HUGE_VALUE : tableau.limits.excess(broken[at]);
            if (excess > most) {
                most = excess;
                worst = at;
            }
        }
        const int limit = broken[worst];
        broken[worst] = broken[--count];
        if (scratch.watched_row()[limit] >= 0) {
            if (!(tableau.limits.excess(limit) <= MAX_INFEASIBLE_MW)) return added ? WATCHES_MORE : CANNOT_GO_ON;
        } else if (!tableau.watch(limit) || tableau.is_out_of_time()) {
            return added && !tableau.is_out_of_time() ? WATCHES_MORE : CANNOT_GO_ON;
        } else if (limit < tableau.limits.first_balance() && ++added == MAX_NEW_ROWS) {
            break;
        }
    }
    return added ? WATCHES_MORE : KEEPS_LIMITS;
}

enum Objective { FEASIBILITY, LINEAR, SQUARES };

// Minimises the objective within all limits, watched or not. Says whether the answer is proven.
OUTLINED bool minimise(Tableau& tableau, Objective objective) {
    FOR (int round = 0; round < max_pivots(tableau); ++round) {
        if (!restore_feasibility(tableau)) return false;
        if (objective == LINEAR && !descend_linear(tableau)) return false;
        if (objective == SQUARES && !descend_squares(tableau)) return false;
        const Check check =
            round == 0 && tableau.has_flows && tableau.is_checked ? KEEPS_LIMITS : check_network(tableau);
        if (check == CANNOT_GO_ON) return false;
        tableau.is_checked = check == KEEPS_LIMITS;
        if (!tableau.is_checked) continue;
        bool is_inside = true;
        FOR (int at = tableau.columns; at < tableau.columns + tableau.rows; ++at)
            is_inside &= max(tableau.value()[at] - tableau.high()[at], tableau.low()[at] - tableau.value()[at]) <=
                         MAX_INFEASIBLE_MW;
        return is_inside && (objective == FEASIBILITY || has_certificate(tableau));
    }
    return false;
}

// Minimises the objective, and narrows the bounds to its optimum, so that later objectives only break its ties.
OUTLINED bool solve_objective(Tableau& tableau, Objective objective) {
    if (!minimise(tableau, objective)) return false;
    FOR (int at = 0; at < tableau.columns + tableau.rows; ++at) {
        const bool has_dual =
            objective == LINEAR && at < tableau.columns && fabs(tableau.reduced_gradient()[at]) > MIN_DUAL;
        if (has_dual || tableau.curvature()[at] > 0.0) tableau.fix(at);
    }
    tableau.clear_objective();
    return true;
}

// Gives a new tableau its first rows: if `keeps_rows` those of the last one, and the balance of every island.
OUTLINED bool watch_first_rows(Tableau& tableau, bool keeps_rows) {
    Trajectory& traj = tableau.traj;
    const int earlier_count = tableau.forget_rows(), first_balance = tableau.limits.first_balance();
    tableau.update_flows();
    FOR (int number = 0; number < earlier_count && keeps_rows; ++number) {
        const int limit = traj.scratch.watched()[number];
        const bool is_gone =
            limit >= first_balance && traj.scratch.island()[limit - first_balance] != limit - first_balance;
        if (!is_gone) tableau.watch(limit);
    }
    FOR (int area = 0; area < traj.areas(); ++area) {
        if (traj.scratch.island()[area] != area || traj.scratch.watched_row()[first_balance + area] >= 0) continue;
        if (tableau.is_out_of_time() || !tableau.watch(first_balance + area)) return false;
    }
    return true;
}
