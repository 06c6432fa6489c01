// The tableau of a step's program. Its columns are the parts of the dispatch that may move. Few limits bind in a step,
// so it has a row only for each limit that has been broken: the *watched* ones.
//
// Variables are the columns and then the watched rows, each between two bounds. As many as there are rows are *basic*,
// and the tableau says how these change with each of the others. Arrays by *position* have the others first.
// Those need not be at a bound, so any dispatch can be the start.

#include "dispatch/dc_flow.cuh"

struct Tableau {
    Trajectory& traj;
    Limits limits;
    int columns, rows;
    int point_columns;  // those that inject at an area; transport ties follow
    bool has_flows;     // whether the scratch holds the flows of the present values
    bool is_checked;    // and whether those keep every limit
    i64 work_at_start;

    // Rows are padded to whole vectors. What lies beyond the columns is zero.
    INLINE int width() const { return (columns + PACK - 1) / PACK * PACK; }
    INLINE Span<double> row(int number) const { return traj.scratch.tableau().from((i64)number * width()); }
    INLINE Span<double> original(int number) const { return traj.scratch.original().from((i64)number * width()); }
    INLINE Span<double> value() const { return traj.scratch.value(); }
    INLINE Span<double> low() const { return traj.scratch.low(); }
    INLINE Span<double> high() const { return traj.scratch.high(); }
    INLINE Span<double> cost() const { return traj.scratch.cost(); }
    INLINE Span<double> curvature() const { return traj.scratch.curvature(); }
    INLINE Span<double> reduced_gradient() const { return traj.scratch.reduced_gradient(); }
    INLINE Span<double> move() const { return traj.scratch.move(); }
    INLINE int position(int variable) const { return traj.scratch.position()[variable]; }
    INLINE int point(int column) const { return traj.scratch.column_point()[column]; }
    INLINE bool is_out_of_time() const { return traj.work - work_at_start > traj.batch.max_step_work; }

    INLINE void set_variable(int at, int variable, double now, double least, double most) const {
        traj.scratch.variable()[at] = variable;
        traj.scratch.position()[variable] = at;
        value()[at] = now;
        low()[at] = least;
        high()[at] = most;
        cost()[at] = curvature()[at] = 0.0;
    }

    // Lets a part of the dispatch move between two bounds. Columns at areas must come before those of ties.
    INLINE void add_column(int of_point, int area, double least, double most) {
        if (!(most > least)) return;
        traj.scratch.column_point()[columns] = of_point;
        traj.scratch.column_area()[columns] = area;
        traj.scratch.column_low()[columns] = least;
        traj.scratch.column_high()[columns] = most;
        set_variable(columns, columns, traj.scratch.point()[of_point], least, most);
        point_columns += area >= 0;
        ++columns;
    }

    INLINE void add_transport_columns() {
        FOR (int tie = 0; tie < traj.ties() && traj.model.network.has_transport; ++tie)
            if (traj.model.network.tie_is_transport[tie])
                add_column(traj.first_flow() + tie, -1, -traj.limit(tie, 1), traj.limit(tie, 0));
    }

    // Gives every variable its first bounds again.
    INLINE void reopen() const {
        FOR (int column = 0; column < columns; ++column) {
            low()[position(column)] = traj.scratch.column_low()[column];
            high()[position(column)] = traj.scratch.column_high()[column];
        }
        FOR (int number = 0; number < rows; ++number) {
            low()[position(columns + number)] = limits.low(traj.scratch.watched()[number]);
            high()[position(columns + number)] = limits.high(traj.scratch.watched()[number]);
        }
    }

    INLINE void fix(int at) const { low()[at] = high()[at] = value()[at]; }

    INLINE void clear_objective() const {
        fill(cost(), columns + rows, 0.0);
        fill(curvature(), columns + rows, 0.0);
    }

    INLINE void add_multiple(Span<double> to, double factor, Span<double> from) const {
        const int count = columns;
        FOR (int at = 0; at < count; at += PACK) *(RealPack*)&to[at] += factor * *(const RealPack*)&from[at];
        traj.work += 2 * count;
    }

    // The position of a basic row that is well inside its limits and has no part in the objective, else -1.
    INLINE int idle_position() const {
        int idle = -1;
        double max_room = AT_LIMIT_MW;
        FOR (int at = columns; at < columns + rows; ++at) {
            const double room = min(high()[at] - value()[at], value()[at] - low()[at]);
            if (traj.scratch.variable()[at] < columns || cost()[at] != 0.0 || room <= max_room) continue;
            max_room = room;
            idle = at;
        }
        return idle;
    }

    // The PTDFs of a row's limit. They are kept for as long as the network and the row stay the same.
    INLINE Span<double> effects(int number, int limit) const {
        const Span<double> effect = traj.scratch.effects().from((i64)number * traj.areas());
        const Span<int> made_for = traj.scratch.effects_of().from(2 * number);
        if (made_for[0] != limit || made_for[1] != traj.factorings) limits.find_effects(limit, effect);
        made_for[0] = limit;
        made_for[1] = traj.factorings;
        return effect;
    }

    // Gives a limit a row, if need be in place of an idle one. The scratch must hold the flows.
    OUTLINED_METHOD bool watch(int limit) {
        const Span<int> watched = traj.scratch.watched(), variable = traj.scratch.variable();
        const bool is_full = rows == traj.batch.row_capacity;
        const int at = is_full ? idle_position() : columns + rows;
        if (at < 0) return false;
        const int number = is_full ? variable[at] - columns : rows++;
        if (is_full) traj.scratch.watched_row()[watched[number]] = -1;
        watched[number] = limit;
        traj.scratch.watched_row()[limit] = number;
        traj.watched_count = rows;
        set_variable(at, columns + number, limits.value(limit), limits.low(limit), limits.high(limit));

        const Span<double> effect = effects(number, limit), factors = original(number), own = row(at - columns);
        const Span<int> column_area = traj.scratch.column_area();
        const int count = columns, at_areas = point_columns;
        FOR_ALL (int column = 0; column < at_areas; ++column) factors[column] = effect[column_area[column]];
        FOR (int column = at_areas; column < count; ++column)
            factors[column] = limits.transport_effect(limit, effect, point(column) - traj.first_flow());
        FOR (int beyond = count; beyond < width(); ++beyond) own[beyond] = factors[beyond] = 0.0;
        FOR (int other = 0; other < count; ++other)
            own[other] = variable[other] < count ? factors[variable[other]] : 0.0;
        FOR (int basic = 0; basic < rows; ++basic)
            if (variable[count + basic] < count) add_multiple(own, factors[variable[count + basic]], row(basic));
        traj.work += 6 * count;
        return true;
    }

    // Forgets the rows of the last tableau. Their limits stay listed in `scratch.watched()`; returns their number.
    INLINE int forget_rows() const {
        const int count = traj.watched_count;
        FOR (int number = 0; number < count; ++number) traj.scratch.watched_row()[traj.scratch.watched()[number]] = -1;
        traj.watched_count = 0;
        return count;
    }

    // Writes the values into the dispatch, and solves its flows afresh.
    INLINE void update_flows() {
        if (has_flows) return;
        FOR (int column = 0; column < columns; ++column)
            traj.scratch.point()[point(column)] = value()[position(column)];
        solve_flows(traj);
        has_flows = true;
    }

    // Makes the variable at a position basic, in place of that of a row. The gradients stay those of the same
    // objective.
    OUTLINED_METHOD void pivot(int entering, int leaving_row) {
        const Span<double> own = row(leaving_row);
        const double reciprocal = 1.0 / own[entering];
        const int count = columns;
        FOR_ALL (int at = 0; at < count; ++at) own[at] *= -reciprocal;
        own[entering] = reciprocal;
        FOR (int number = 0; number < rows; ++number) {
            const double factor = row(number)[entering];
            if (number == leaving_row || factor == 0.0) continue;
            row(number)[entering] = 0.0;
            add_multiple(row(number), factor, own);
        }
        const double own_gradient = reduced_gradient()[entering];
        reduced_gradient()[entering] = 0.0;
        add_multiple(reduced_gradient(), own_gradient, own);
        const int leaving = columns + leaving_row;
        const Span<int> variable = traj.scratch.variable();
        exchange(variable[entering], variable[leaving]);
        traj.scratch.position()[variable[entering]] = entering;
        traj.scratch.position()[variable[leaving]] = leaving;
        exchange(value()[entering], value()[leaving]);
        exchange(low()[entering], low()[leaving]);
        exchange(high()[entering], high()[leaving]);
        exchange(cost()[entering], cost()[leaving]);
        exchange(curvature()[entering], curvature()[leaving]);
    }
};

// A tableau with no columns yet. The dispatch in the scratch is its start.
INLINE Tableau open_tableau(Trajectory& traj, bool is_help) {
    return {traj, {traj, is_help}, 0, 0, 0, false, false, traj.work};
}
