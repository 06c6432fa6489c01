// The dual simplex method with bound flipping. Every variable has two bounds, so any basis becomes optimal once the
// others are at the bounds that their gradients prefer. What remains is to bring the basic variables within theirs.
// That suits a basis from the step before, and a limit that has just been given a row. It proves nothing: the primal
// method goes on from wherever it stops.

#include "dispatch/descent.cuh"

constexpr double SMALLEST_DUAL_PIVOT = 1e-7;
constexpr int NO_PRICE = 0x7F800000;       // the bits of an infinite float
constexpr double FARTHEST_BOUND_MW = 1e9;  // one beyond that stands for none

// Moves a variable that is not basic, and the basic ones with it.
INLINE void move_variable(Tableau& tableau, int at, double amount) {
    const Span<double> value = tableau.value(), basic = value.from(tableau.columns);
    const int slot = tableau.slot()[at];
    tableau.team.once([&] { value[at] += amount; });
    if (slot < tableau.injections) {
        const Span<double> column = tableau.row(0).from(slot);
        const int width = tableau.width();
        tableau.team.each(tableau.rows, [&](int number) { basic[number] += amount * column[number * width]; });
    } else {
        tableau.team.once([&] { basic[slot - tableau.injections] -= amount; });
    }
    tableau.has_flows = false;
    tableau.traj.add_shared_work(2 * tableau.rows);
}

INLINE void move_to_preferred_bounds(Tableau& tableau) {
    const Span<double> reduced_gradient = tableau.reduced_gradient(), value = tableau.value(), low = tableau.low(),
                       high = tableau.high(), move = tableau.move();
    const Span<int> moving = tableau.traj.scratch.candidates();
    tableau.team.transform(move, tableau.columns, [&](int at) {
        const double wanted = reduced_gradient[at] > FLAT    ? low[at]
                              : reduced_gradient[at] < -FLAT ? high[at]
                                                             : value[at];
        return clamped(fabs(wanted) < FARTHEST_BOUND_MW ? wanted : value[at], low[at], high[at]) - value[at];
    });
    const int count =
        tableau.team.list_where(moving, 0, tableau.columns, [&](int at) { return fabs(move[at]) > AT_BOUND_MW; });
    FOR (int turn = 0; turn < count; ++turn) move_variable(tableau, moving[turn], move[moving[turn]]);
}

// The place of the first of the least prices, or -1 if all are NO_PRICE. The bits of a float order as it does.
INLINE int place_of_least(Team team, Span<int> price_bits, int count) {
    int least = NO_PRICE, place = count;
    team.elementwise(count, [&](int at) { least = min(least, price_bits[at]); });
    least = team.least(least);
    team.elementwise(count, [&](int at) { place = min(place, price_bits[at] == least ? at : count); });
    return least == NO_PRICE ? -1 : team.least(place);
}

// The row whose variable is farthest outside its bounds, or -1.
INLINE Best worst_row(const Tableau& tableau) {
    Best worst = {AT_BOUND_MW, -1};
    tableau.team.each(tableau.rows, [&](int number) {
        const int at = tableau.columns + number;
        const double excess = max(tableau.value()[at] - tableau.high()[at], tableau.low()[at] - tableau.value()[at]);
        if (excess > worst.value) worst = {excess, number};
    });
    return tableau.team.greatest(worst);
}

// Brings the variable of a row back to its bound by the cheapest moves. Each goes as far as it can, and the one that
// need not becomes basic. Says whether they are enough.
OUTLINED bool mend_row(Tableau& tableau, int row, double excess) {
    const Team team = tableau.team;
    const Scratch& scratch = tableau.traj.scratch;
    const Span<double> reduced_gradient = tableau.reduced_gradient(), value = tableau.value(), low = tableau.low(),
                       high = tableau.high(), relief = tableau.move(), by_slot = scratch.slot_gradient(),
                       own = tableau.row(row);
    const Span<int> slot = tableau.slot(), price_bits = scratch.candidates();
    const double sign = -side_of(tableau, tableau.columns + row);
    team.transform(by_slot, tableau.injections, [&](int at) { return sign * own[at]; });
    team.transform(by_slot.from(tableau.injections), tableau.rows,
                   [&](int number) { return number == row ? -sign : 0.0; });
    team.transform(relief, tableau.columns, [&](int at) { return by_slot[slot[at]]; });
    const auto room_of = [&](int at) { return room_downhill(-relief[at], value[at], low[at], high[at]); };
    // With FLAT added, the larger pivot wins among moves that cost nothing.
    team.transform(price_bits, tableau.columns, [&](int at) {
        const bool helps = (fabs(relief[at]) > SMALLEST_DUAL_PIVOT) & (room_of(at) > AT_BOUND_MW);
        const float cost = (float)(fabs(reduced_gradient[at]) + FLAT), effect = (float)(helps ? fabs(relief[at]) : 0.0);
        return __float_as_int(cost / effect);
    });
    tableau.traj.add_shared_work(8 * tableau.columns);
    FOR (int at; (at = place_of_least(team, price_bits, tableau.columns)) >= 0;) {
        const double needed = excess / fabs(relief[at]), room = room_of(at), way = relief[at] > 0.0 ? 1.0 : -1.0;
        move_variable(tableau, at, way * min(needed, room));
        if (needed <= room) {
            tableau.exchange_basic(at, row);
            const double dual = reduced_gradient[at] / relief[at];
            team.transform(reduced_gradient, tableau.columns, [&](int other) {
                return other == at ? sign * dual : reduced_gradient[other] - dual * relief[other];
            });
            return true;
        }
        excess -= room * fabs(relief[at]);
        team.set(price_bits[at], NO_PRICE);
        tableau.traj.add_shared_work(2 * tableau.columns);
    }
    return false;
}

OUTLINED void run_dual_simplex(Tableau& tableau) {
    find_gradient(tableau);
    move_to_preferred_bounds(tableau);
    FOR (int turn = 0; turn < 8 * (tableau.rows + 2) && !tableau.is_out_of_time(); ++turn) {
        const Best worst = worst_row(tableau);
        if (worst.at < 0 || !mend_row(tableau, worst.at, worst.value)) return;
    }
}
