// The tableau of a step's program. Its columns are the parts of the dispatch that may move. Few limits bind in a step,
// so it has a row only for each limit that has been broken: the *watched* ones.
//
// Variables are the columns and then the watched rows, each between two bounds. As many as there are rows are *basic*,
// and the tableau says how these change with each of the others. Arrays by *position* have the others first.
// Those need not be at a bound, so any dispatch can be the start.
//
// The network cannot tell the columns of one area apart, so they share one *injection*. Each flow of a tie is one too.
// The tableau has a *slot* for each injection or row that is not basic, and the basic ones have the slots beyond those.
// A column whose injection is basic changes only the basic column of its own area, by as much in the other direction.

#include "dispatch/limits.cuh"

// A part of the dispatch, which lies at an area or else at NO_AREA, and its bounds.
struct Column {
    int point, area;
    double low, high;
};

constexpr int NO_AREA = -1, NO_INJECTION = -1;

constexpr int ROWS_IN_FLIGHT = 4;  // so that a lane waits for memory once for all of them

// Some of the listed rows of a matrix, and their factors.
template <int COUNT>
struct RowGroup {
    static constexpr int SIZE = COUNT;
    Span<double> row[COUNT];
    double factor[COUNT];

    INLINE RowGroup(const Scratch& scratch, Span<double> matrix, i64 width, int first) {
        FOR_UNROLLED (int turn = 0; turn < COUNT; ++turn) {
            const int number = scratch.listed_rows()[first + turn];
            row[turn] = matrix.from(number * width);
            factor[turn] = scratch.row_factor()[number];
        }
    }
};

// Each lane has its own copy.
struct Tableau {
    Team team;
    Trajectory& traj;
    Limits limits;
    int columns, rows;
    int point_columns;  // those that inject at an area; the flows of ties follow
    int injections;     // those of areas, and then those of the flows
    bool has_flows;     // whether the scratch holds the flows of the present values
    bool is_checked;    // and whether those keep every limit

    bool starts_dual;  // the next objective starts from a point that need not be feasible

    // Rows are padded to whole vectors. What lies beyond the injections is zero.
    INLINE int width() const { return (injections + PACK - 1) & -PACK; }
    INLINE Span<double> row(int number) const { return traj.scratch.tableau().from((i64)number * width()); }
    INLINE Span<double> original(int number) const { return traj.scratch.original().from((i64)number * width()); }
    INLINE Span<double> value() const { return traj.scratch.value(); }
    INLINE Span<double> low() const { return traj.scratch.low(); }
    INLINE Span<double> high() const { return traj.scratch.high(); }
    INLINE Span<double> cost() const { return traj.scratch.cost(); }
    INLINE Span<double> curvature() const { return traj.scratch.curvature(); }
    INLINE Span<double> reduced_gradient() const { return traj.scratch.reduced_gradient(); }
    INLINE Span<double> move() const { return traj.scratch.move(); }
    INLINE Span<int> slot() const { return traj.scratch.slot(); }
    INLINE int position(int variable) const { return traj.scratch.position()[variable]; }
    INLINE int point(int column) const { return traj.scratch.column_point()[column]; }
    INLINE bool is_out_of_time() const { return traj.is_out_of_time(team); }

    // How the basic variable of a row changes with a variable that has this slot.
    INLINE double entry(int number, int of_slot) const {
        return of_slot < injections ? row(number)[of_slot] : of_slot == injections + number ? -1.0 : 0.0;
    }

    INLINE void set_variable(int at, int variable, double now, double least, double most) const {
        traj.scratch.variable()[at] = variable;
        traj.scratch.position()[variable] = at;
        value()[at] = now;
        low()[at] = least;
        high()[at] = most;
        cost()[at] = curvature()[at] = 0.0;
    }

    // Adds those of some columns that have room to move. `column_of` gives each.
    template <typename ColumnOf>
    INLINE void add_columns(int count, ColumnOf column_of) {
        const auto can_move = [&](int at) { return (int)(column_of(at).high > column_of(at).low); };
        const int first = columns;
        columns += team.scan(count, can_move, [&](int at, int place) {
            const Column own = column_of(at);
            const int column = first + place;
            traj.scratch.column_point()[column] = own.point;
            traj.scratch.column_area()[column] = own.area;
            traj.scratch.column_low()[column] = own.low;
            traj.scratch.column_high()[column] = own.high;
            set_variable(column, column, traj.scratch.point()[own.point], own.low, own.high);
        });
    }

    // After the columns at areas: adds those of the ties' flows, and gives every column its injection.
    OUTLINED_METHOD void finish_columns() {
        const int at_areas = point_columns = columns;
        add_columns(traj.has_tie_flows() ? traj.tie_flow_count() : 0, [&](int number) {
            const TieFlow flow = TieFlow::of(traj, number);
            return Column{traj.first_flow() + number, NO_AREA, flow.low(), flow.high()};
        });
        const Span<int> column_area = traj.scratch.column_area(), injection_of = traj.scratch.area_injection();
        team.fill(injection_of, traj.areas(), NO_INJECTION);
        team.each(at_areas, [&](int column) { injection_of[column_area[column]] = 0; });
        const int area_count = team.scan(
            traj.areas(), [&](int area) { return (int)(injection_of[area] != NO_INJECTION); },
            [&](int area, int injection) {
                injection_of[area] = injection;
                traj.scratch.injection_area()[injection] = area;
            });
        injections = area_count + columns - at_areas;
        team.each(columns, [&](int column) {
            slot()[column] = traj.scratch.column_injection()[column] =
                column < at_areas ? injection_of[column_area[column]] : area_count + column - at_areas;
        });
        team.transform(traj.scratch.slot_injection(), injections, [](int injection) { return injection; });
        traj.add_shared_work(16 * columns);
    }

    // Gives every variable its first bounds again.
    INLINE void reopen() const {
        team.each(columns, [&](int column) {
            low()[position(column)] = traj.scratch.column_low()[column];
            high()[position(column)] = traj.scratch.column_high()[column];
        });
        team.each(rows, [&](int number) {
            low()[position(columns + number)] = limits.low(traj.scratch.watched()[number]);
            high()[position(columns + number)] = limits.high(traj.scratch.watched()[number]);
        });
    }

    INLINE void fix(int at) const { low()[at] = high()[at] = value()[at]; }

    INLINE void clear_objective() const {
        team.fill(cost(), columns + rows, 0.0);
        team.fill(curvature(), columns + rows, 0.0);
    }

    // Puts a factor for each row in `scratch.row_factor()`, lists the rows for which it is not 0, and returns their
    // number.
    template <typename FactorOf>
    INLINE int list_rows(FactorOf factor_of) const {
        const Span<double> factor = traj.scratch.row_factor();
        return team.list_where<UNPREDICTABLE>(traj.scratch.listed_rows(), 0, rows,
                                              [&](int number) { return (factor[number] = factor_of(number)) != 0.0; });
    }

    // Calls `body` with the listed rows, ROWS_IN_FLIGHT at a time and then singly. It is given a `RowGroup`.
    template <typename Body>
    INLINE void in_groups(Span<double> matrix, int count, Body body) const {
        int first = 0;
        FOR (; first + ROWS_IN_FLIGHT <= count; first += ROWS_IN_FLIGHT)
            body(RowGroup<ROWS_IN_FLIGHT>(traj.scratch, matrix, width(), first));
        FOR (; first < count; ++first) body(RowGroup<1>(traj.scratch, matrix, width(), first));
        traj.add_shared_work(2 * count * injections);
    }

    // Adds each listed row of a matrix, times its factor.
    OUTLINED_METHOD void add_listed_rows(Span<double> to, Span<double> matrix, int count) const {
        in_groups(matrix, count, [&](auto group) {
            team.elementwise(width(), [&](int at) {
                double total = to[at];
                FOR_UNROLLED (int turn = 0; turn < group.SIZE; ++turn)
                    total += group.factor[turn] * group.row[turn][at];
                to[at] = total;
            });
        });
    }

    // Adds to each listed row of the tableau another row, times the factor of the listed one.
    OUTLINED_METHOD void add_to_listed_rows(Span<double> from, int count) const {
        in_groups(row(0), count, [&](auto group) {
            team.elementwise(width(), [&](int at) {
                double sums[ROWS_IN_FLIGHT];
                FOR_UNROLLED (int turn = 0; turn < group.SIZE; ++turn)
                    sums[turn] = group.row[turn][at] + group.factor[turn] * from[at];
                FOR_UNROLLED (int turn = 0; turn < group.SIZE; ++turn) group.row[turn][at] = sums[turn];
            });
        });
    }

    // The position of a basic row that is well inside its limits and has no part in the objective, else -1.
    INLINE int idle_position() const {
        Best idlest = {AT_LIMIT_MW, -1};
        team.each(rows, [&](int number) {
            const int at = columns + number;
            const double room = min(high()[at] - value()[at], value()[at] - low()[at]);
            if (traj.scratch.variable()[at] >= columns && cost()[at] == 0.0 && room > idlest.value) idlest = {room, at};
        });
        return team.greatest(idlest).at;
    }

    // Fills a row of the original matrix from the PTDFs of its limit. Those that have to be solved for are kept for as
    // long as the network and the row stay the same.
    INLINE void fill_original(int number, int limit) const {
        const Span<double> factors = original(number), effect = traj.scratch.effects().from((i64)number * traj.areas());
        const Span<int> made_for = traj.scratch.effects_of().from(2 * number), area = traj.scratch.injection_area();
        const int at_areas = injections - (columns - point_columns);
        if (limits.has_known_effects(limit)) {
            const Table<double> known = ptdfs_of(traj.model(), limit);
            team.transform(factors, at_areas, [&](int injection) { return known[area[injection]]; });
            if (!traj.is_intact) {
                const Table<double> of_open_tie = ptdfs_of(traj.model(), traj.open_tie);
                const double taken_over = outage_factor(traj.model(), limit, traj.open_tie);
                team.transform(factors, at_areas, [&](int injection) {
                    return factors[injection] + taken_over * of_open_tie[area[injection]];
                });
            }
        } else {
            if (made_for[0] != limit || made_for[1] != traj.factorings) limits.find_effects(team, limit, effect);
            team.once([&] {
                made_for[0] = limit;
                made_for[1] = traj.factorings;
            });
            team.transform(factors, at_areas, [&](int injection) { return effect[area[injection]]; });
        }
        if (columns > point_columns)
            limits.find_flow_effects(team, limit, effect, traj.scratch.column_point().from(point_columns),
                                     columns - point_columns, factors.from(at_areas));
        team.fill(factors.from(injections), width() - injections, 0.0);
    }

    // Gives a limit a row, if need be in place of an idle one. The scratch must hold the flows.
    OUTLINED_METHOD bool watch(int limit) {
        const Span<int> watched = traj.scratch.watched(), injection_in = traj.scratch.slot_injection();
        const bool is_full = rows == traj.batch().row_capacity;
        const int at = is_full ? idle_position() : columns + rows;
        if (at < 0) return false;
        const int number = is_full ? traj.scratch.variable()[at] - columns : rows++, count = injections;
        team.once([&] {
            if (is_full) traj.scratch.watched_row()[watched[number]] = -1;
            watched[number] = limit;
            traj.scratch.watched_row()[limit] = number;
            traj.watched_count = rows;
            set_variable(at, columns + number, limits.value(limit), limits.low(limit), limits.high(limit));
            slot()[at] = count + at - columns;
            injection_in[slot()[at]] = NO_INJECTION;
        });
        fill_original(number, limit);
        const Span<double> factors = original(number), own = row(at - columns);
        const auto factor_in = [&](int of_slot) {
            return injection_in[of_slot] == NO_INJECTION ? 0.0 : factors[injection_in[of_slot]];
        };
        team.transform(own, count, factor_in);
        team.fill(own.from(count), width() - count, 0.0);
        add_listed_rows(own, row(0), list_rows([&](int basic) { return factor_in(count + basic); }));
        traj.add_shared_work(6 * count);
        return true;
    }

    // Forgets the rows of the last tableau. Their limits stay listed in `scratch.watched()`; returns their number.
    INLINE int forget_rows() const {
        const int count = traj.watched_count;
        if (!count) return 0;
        team.each(count, [&](int number) { traj.scratch.watched_row()[traj.scratch.watched()[number]] = -1; });
        team.set(traj.watched_count, 0);
        return count;
    }

    // Writes the values into the dispatch, and solves its flows afresh.
    INLINE void update_flows() {
        if (has_flows) return;
        team.each(columns, [&](int column) { traj.scratch.point()[point(column)] = value()[position(column)]; });
        solve_flows(team, traj);
        has_flows = true;
    }

    // Makes a slot's injection or row basic, in place of that of a row.
    INLINE void exchange_slots(int entering_slot, int leaving_row) const {
        const Span<double> own = row(leaving_row);
        const double reciprocal = 1.0 / own[entering_slot];
        team.transform(own, width(), [&](int at) { return own[at] * -reciprocal; });
        const int count = list_rows([&](int number) {
            const double factor = number == leaving_row ? 0.0 : row(number)[entering_slot];
            row(number)[entering_slot] = number == leaving_row ? reciprocal : 0.0;
            return factor;
        });
        add_to_listed_rows(own, count);
        const Span<int> slots = slot(), injection_in = traj.scratch.slot_injection();
        const int basic_slot = injections + leaving_row;
        team.transform(slots, columns + rows, [&](int at) {
            return slots[at] == entering_slot ? basic_slot : slots[at] == basic_slot ? entering_slot : slots[at];
        });
        team.once([&] { exchange(injection_in[entering_slot], injection_in[basic_slot]); });
    }

    INLINE void exchange_positions(int one, int other) const {
        const Span<int> variable = traj.scratch.variable();
        exchange(variable[one], variable[other]);
        traj.scratch.position()[variable[one]] = one;
        traj.scratch.position()[variable[other]] = other;
        exchange(slot()[one], slot()[other]);
        exchange(value()[one], value()[other]);
        exchange(low()[one], low()[other]);
        exchange(high()[one], high()[other]);
        exchange(cost()[one], cost()[other]);
        exchange(curvature()[one], curvature()[other]);
    }

    // Makes the variable at a position basic, in place of that of a row.
    OUTLINED_METHOD void exchange_basic(int entering, int leaving_row) const {
        if (slot()[entering] < injections) exchange_slots(slot()[entering], leaving_row);
        team.once([&] { exchange_positions(entering, columns + leaving_row); });
    }

    // The same, but the gradients stay those of the same objective.
    OUTLINED_METHOD void pivot(int entering, int leaving_row) const {
        const Span<double> gradients = reduced_gradient(), change = traj.scratch.slot_gradient(),
                           own = row(leaving_row);
        const Span<int> slots = slot();
        const double own_gradient = gradients[entering];
        exchange_basic(entering, leaving_row);
        team.set(gradients[entering], 0.0);
        team.transform(change, injections, [&](int at) { return own_gradient * own[at]; });
        team.transform(change.from(injections), rows,
                       [&](int number) { return number == leaving_row ? -own_gradient : 0.0; });
        team.transform(gradients, columns, [&](int at) { return gradients[at] + change[slots[at]]; });
        traj.add_shared_work(4 * columns);
    }
};

// A tableau with no columns yet. The dispatch in the scratch is its start.
INLINE Tableau open_tableau(Team team, Trajectory& traj, bool is_help) {
    return {team, traj, {traj, is_help}, 0, 0, 0, 0, false, false, false};
}
