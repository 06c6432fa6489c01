// Samples outages that have a duration. A sequential component, or *chain*, alternates between a time to failure and a
// time to repair. One draw gives both sojourns of a cycle.

#include "trajectory.cuh"

// -ln((bits + 1/2) / 2^32) times 2^32, in integers so that every machine agrees.
INLINE i64 exponential(const Sequential& sequential, u32 bits) {
    const i64 odd = 2 * (i64)bits + 1;
    // The exponent of a float gives the top bit, if the bit below is cleared so that rounding cannot carry into it.
    const i64 shift = 127 + 32 - (__float_as_int((float)(odd & ~(odd >> 1))) >> 23);
    const i64 mantissa = (odd << shift) - (1ll << 32), point = mantissa >> 20, upper = sequential.log_table[point];
    return shift * sequential.log_table[0] + upper -
           ((upper - sequential.log_table[point + 1]) * (mantissa & 0xfffff) >> 20);
}

// A sojourn that outlasts the year is given as ending with it.
OUTLINED int tabled_sojourn_length(const Trajectory& traj, i64 hazard, int step, i64 wanted) {
    const Model& model = traj.model();
    if (hazard == 0) return (int)model.step_count;
    const Table<i64> cumulative =
        model.sequential.cumulative_hazard.from((-1 - hazard) * (model.time_count + 1) + traj.time_offset);
    return (int)first_above(cumulative, step, model.step_count, cumulative[step] + wanted) - step;
}

// Steps until a constant hazard passes an exponential draw, but not many more than a year has.
INLINE int steady_sojourn_length(i64 hazard, i64 wanted, int steps) {
    // A quotient in single precision is within one of the true one, and is far cheaper than a division of integers.
    const int guess = (int)min((float)wanted / (float)hazard, (float)(steps + 2));
    const i64 rest = wanted - guess * hazard;
    return guess + (rest >= hazard) - (rest < 0) + 1;
}

// The same for any hazard that is met after `step`.
INLINE int sojourn_length(const Trajectory& traj, i64 hazard, int step, u32 bits) {
    const i64 wanted = exponential(traj.model().sequential, bits);
    return hazard > 0 ? steady_sojourn_length(hazard, wanted, (int)traj.model().step_count)
                      : tabled_sojourn_length(traj, hazard, step, wanted);
}

// What `steady_sojourn_length` gives for a draw, worked out in single precision, which a CPU can do in vectors. It is 0
// if rounding leaves that in doubt, or if the mean is 0.
INLINE int quick_sojourn_length(float mean_steps, u32 bits, int steps) {
    constexpr float LN_2 = 0.69314718f, MAX_ERROR = 6e-7f;  // of the exponential draw, beside as much again of itself
    constexpr int ROOT_OF_HALF_BITS = 0x3F3504F3;
    const int odd_bits = __float_as_int((float)(int)(bits >> 16) * 65536.0f + ((float)(int)(bits & 0xFFFF) + 0.5f));
    const int exponent = (odd_bits - ROOT_OF_HALF_BITS) >> 23;
    const float near_one = __int_as_float(odd_bits - (exponent << 23));
    const float ratio = (near_one - 1.0f) / (near_one + 1.0f), square = ratio * ratio;
    const float logarithm = ratio * (2.0f + square * (2.0f / 3 + square * (2.0f / 5 + square * (2.0f / 7))));
    const float length = ((float)(32 - exponent) * LN_2 - logarithm) * mean_steps;
    const float error = MAX_ERROR * (mean_steps + length), longest = (float)(steps + 2);
    const int at_least = (int)min(length - error, longest), at_most = (int)min(length + error, longest);
    return (at_least == at_most) & (mean_steps > 0.0f) ? at_least + 1 : 0;
}

// A sequential component is out from `first` until before `end`. Either may lie beyond the year.
struct Outage {
    int first, end;
};

// The outage of a cycle whose sojourn in service begins at `step`. In cycle 0 the year may begin with the outage.
INLINE Outage outage_of(const Trajectory& traj, i64 chain, int cycle, int step, u64 bits, bool starts_out) {
    const Model& model = traj.model();
    const Table<i64> hazard = model.sequential.hazard.from(chain * SOJOURN_KINDS);
    const int steps = (int)model.step_count;
    const i64 failure = hazard[cycle ? FAILURE : FIRST_FAILURE], repair = hazard[REPAIR];
    const int age_or_step = model.sequential.ages[chain] ? 0 : step;
    const int first = starts_out ? 0 : step + sojourn_length(traj, failure, age_or_step, (u32)(bits >> 32));
    return {first, first + sojourn_length(traj, repair, min(first, steps - 1), (u32)bits)};
}

INLINE Address cycle_address(const Trajectory& traj, i64 chain, u32 cycle) {
    return address_of(traj.model().sequential.key, chain, traj.batch().first_year + traj.batch_year, cycle);
}

INLINE i64 weather_year_of(const Trajectory& traj) { return (u32)traj.time_offset / (u32)traj.model().step_count; }

INLINE i64 starts_out_threshold(const Trajectory& traj, i64 chain, i64 weather_year) {
    return traj.model().sequential.starts_out[chain * traj.model().weather_count + weather_year];
}

// Parts per million of a unit's rating, or the state number of a tie or a store.
INLINE i64 severity(const Trajectory& traj, i64 chain, int cycle) {
    const Tables& tables = traj.model().tables;
    const i64 table = traj.model().sequential.severity[chain], first = table * GUIDE_WIDTH;
    if (tables.guide[first] == tables.guide[first + GUIDE_WIDTH - 1]) return tables.guide_value[first];
    return table_value(tables, table,
                       (i64)(draw(cycle_address(traj, chain, (u32)cycle | (u32)SEVERITY)) >> (64 - DRAW_BITS)));
}

INLINE i64 chain_rating_kw(const Trajectory& traj, i64 chain, int step) {
    const Model& model = traj.model();
    const double size_mw = model.sequential.size_mw[model.sequential.size_row[chain] * WEEKS + model.week[step]];
    const i64 row = model.sequential.profile[chain];
    return row < 0 ? (i64)rint(size_mw * 1000.0) : scaled_kw(model, size_mw, row, traj.time_offset + step);
}

// A component that is a single chain can be followed by itself, only as far as it is asked about.
enum OwnSojourn { OWN_FIRST, OWN_END, OWN_CYCLE, OWN_PARTS };

OUTLINED void catch_up(const Trajectory& traj, i64 component, int step) {
    const Span<int> own = traj.state.own_sojourn().from(OWN_PARTS * component);
    const i64 chain = traj.model().outages.first_chain[component];
    FOR (; own[OWN_END] <= step;) {
        const int cycle = ++own[OWN_CYCLE];
        const bool starts_out = !cycle && (i64)(draw(cycle_address(traj, chain, (u32)FINE)) >> 32) <
                                              starts_out_threshold(traj, chain, weather_year_of(traj));
        const Outage outage =
            outage_of(traj, chain, cycle, own[OWN_END], draw(cycle_address(traj, chain, cycle)), starts_out);
        own[OWN_FIRST] = outage.first;
        own[OWN_END] = outage.end;
    }
}

OUTLINED i64 varying_loss(const Trajectory& traj, i64 chain, int cycle) {
    return chain_rating_kw(traj, chain, traj.step) * severity(traj, chain, cycle) / MILLION;
}

// What such a component has lost in the trajectory's step: kW of a unit, or the state number of a tie or a store.
INLINE i64 own_loss(const Trajectory& traj, i64 component) {
    const Span<int> own = traj.state.own_sojourn().from(OWN_PARTS * component);
    if (own[OWN_END] <= traj.step) catch_up(traj, component, traj.step);
    if (traj.step < own[OWN_FIRST]) return 0;
    const i64 chain = traj.model().outages.first_chain[component], loss = traj.model().sequential.sure_loss[chain];
    return loss >= 0 ? loss : varying_loss(traj, chain, own[OWN_CYCLE]);
}

// After `own_loss`: the next step at which the component fails or is repaired.
INLINE int own_next_change(const Trajectory& traj, i64 component) {
    const Span<int> own = traj.state.own_sojourn().from(OWN_PARTS * component);
    return traj.step < own[OWN_FIRST] ? own[OWN_FIRST] : own[OWN_END];
}

// Units are too many for that. They are sampled together, a window of steps at a time, and add up by area.
INLINE int window_chains(const Model& model) {
    return (int)(model.sequential.unit_count + (screens_intact(model) ? model.sequential.tie_count : 0));
}

constexpr int BEFORE_THE_YEAR = -1;  // the end of the last outage, for a sequential component that starts its year out

// Gives a chain its next outage, from the draw of that cycle, whose number the state already has.
INLINE void set_outage(const Trajectory& traj, int chain, int cycle, u64 bits) {
    const int last_end = traj.state.sojourn_end()[chain];
    const Outage outage = outage_of(traj, chain, cycle, max(last_end, 0), bits, last_end == BEFORE_THE_YEAR);
    traj.state.sojourn_first()[chain] = outage.first;
    traj.state.sojourn_end()[chain] = outage.end;
}

OUTLINED void set_rare_outage(const Trajectory& traj, int chain, int cycle, u64 bits) {
    set_outage(traj, chain, cycle, bits);
}

// As `begin_next_cycles`, in stages that a CPU can run in vectors.
INLINE void begin_cycles_in_vectors(const Trajectory& traj, int count) {
    const Sequential& sequential = traj.model().sequential;
    const Span<int> first = traj.state.sojourn_first(), end = traj.state.sojourn_end(),
                    cycle = traj.state.sojourn_cycle();
    const Span<int> due = traj.scratch.due(), lengths = traj.scratch.sojourn_lengths();
    const Span<float> mean_steps = traj.scratch.mean_steps();
    const DrawList draws = DrawList::of(traj.scratch);
    const i64 year = traj.batch().first_year + traj.batch_year;
    const int steps = (int)traj.model().step_count;
    FOR (int at = 0; at < count; ++at) {
        const int chain = due[at];
        draws.put(at, address_of(sequential.key, chain, year, ++cycle[chain]));
        mean_steps[2 * at] = sequential.mean_steps[2 * chain + 1];  // the low half of a draw is for the repair
        mean_steps[2 * at + 1] = sequential.mean_steps[2 * chain];
    }
    draws.make({}, count);
    const HalfOfWord* const halves = (const HalfOfWord*)draws.bits.data;
    FOR_ALL (int at = 0; at < 2 * count; ++at) lengths[at] = quick_sojourn_length(mean_steps[at], halves[at], steps);
    FOR (int at = 0; at < count; ++at) {
        const int chain = due[at], in_repair = lengths[2 * at], in_service = lengths[2 * at + 1];
        if (!min(in_service, in_repair)) {
            set_rare_outage(traj, chain, cycle[chain], draws[at]);
        } else {
            first[chain] = end[chain] == BEFORE_THE_YEAR ? 0 : end[chain] + in_service;
            end[chain] = first[chain] + in_repair;
        }
    }
}

// Gives the first `count` chains of scratch.due() their next outage.
OUTLINED void begin_next_cycles(Team team, const Trajectory& traj, int count) {
    if constexpr (PACK > 1) return begin_cycles_in_vectors(traj, count);
    team.each(count, [&](int at) {
        const int chain = traj.scratch.due()[at], cycle = ++traj.state.sojourn_cycle()[chain];
        set_outage(traj, chain, cycle, draw(cycle_address(traj, chain, cycle)));
    });
}

INLINE void begin_sojourns(Team team, Trajectory& traj) {
    const Model& model = traj.model();
    if (!model.sequential.count) return;
    const Span<int> own = traj.state.own_sojourn();
    team.each((int)(model.causes.first_component + model.causes.count), [&](int component) {
        own[OWN_PARTS * component + OWN_END] = 0;
        own[OWN_PARTS * component + OWN_CYCLE] = -1;
    });
    const int count = window_chains(model);
    const i64 weather_year = weather_year_of(traj);
    const DrawList draws = DrawList::of(traj.scratch);
    team.each(count, [&](int chain) { draws.put(chain, cycle_address(traj, chain, (u32)FINE)); });
    draws.make(team, count);
    team.each(count, [&](int chain) {
        const bool starts_out = (i64)(draws[chain] >> 32) < starts_out_threshold(traj, chain, weather_year);
        traj.state.sojourn_end()[chain] = starts_out ? BEFORE_THE_YEAR : 0;
        traj.state.sojourn_cycle()[chain] = -1;
        traj.scratch.due()[chain] = chain;
    });
    begin_next_cycles(team, traj, count);
    traj.add_shared_work(16 * count);
}

// The changes of what is out, [step, area], from step `start` on.
struct Changes {
    Span<i64> cells;
    int width, start;

    INLINE void add_loss(int area, int first, int last, i64 amount) const {
        add(&cells[(first - start) * width + area], amount);
        add(&cells[(last - start) * width + area], -amount);  // there is a spare row after the last step
    }
};

OUTLINED void add_varying_loss(const Trajectory& traj, Changes changes, int chain, int first, int last) {
    const Sequential& sequential = traj.model().sequential;
    const i64 lost_ppm = severity(traj, chain, traj.state.sojourn_cycle()[chain]);
    const Span<i64> cells = changes.cells.from(sequential.area[chain]);
    const bool has_profile = sequential.profile[chain] >= 0;
    i64 last_loss = 0;
    FOR (int step = first; step < last;
         step = has_profile ? step + 1 : traj.model().week_start[traj.model().week[step] + 1]) {
        const i64 loss = chain_rating_kw(traj, chain, step) * lost_ppm / MILLION;
        add(&cells[(step - changes.start) * changes.width], loss - last_loss);
        last_loss = loss;
    }
    add(&cells[(last - changes.start) * changes.width], -last_loss);
}

// Leaves in state.window_out() how what is out changes from step to step.
INLINE void apply_unit_outages(Team team, Trajectory& traj, int window_start, int window_end) {
    const Sequential& sequential = traj.model().sequential;
    const Span<int> first = traj.state.sojourn_first(), end = traj.state.sojourn_end();
    const Span<int> due = traj.scratch.due();
    const Changes changes = {traj.state.window_out(), traj.window_width(), window_start};
    const int whole_blocks = (window_end - window_start + ALLOWANCE_STEPS - 1) / ALLOWANCE_STEPS * ALLOWANCE_STEPS;
    team.fill(changes.cells, (whole_blocks + 1) * changes.width, (i64)0);

    const int chain_count = window_chains(traj.model());
    int count =
        team.list_where<UNPREDICTABLE>(due, 0, chain_count, [&](int chain) { return first[chain] < window_end; });
    traj.add_shared_work(chain_count);
    FOR (; count;) {
        traj.add_shared_work(24 * count);
        const int repaired = team.compact<UNPREDICTABLE>(due, count, [&](int at) {
            const int chain = due[at], from = max(first[chain], window_start), until = min(end[chain], window_end);
            const i64 loss = sequential.sure_loss[chain];
            if (from < until && loss >= 0) changes.add_loss((int)sequential.area[chain], from, until, loss);
            else if (from < until) add_varying_loss(traj, changes, chain, from, until);
            return Pick{chain, until < window_end};
        });
        begin_next_cycles(team, traj, repaired);
        count = team.compact<UNPREDICTABLE>(due, repaired,
                                            [&](int at) { return Pick{due[at], first[due[at]] < window_end}; });
    }
}
