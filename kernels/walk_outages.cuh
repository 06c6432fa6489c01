// Outages with duration: each walker alternates between spells in service and spells out. One draw gives a cycle.

// -ln((bits + 1/2) / 2^32) times 2^32, in integers so that every machine agrees.
INLINE i64 exponential(const Walkers& walkers, u32 bits) {
    const i64 odd = 2 * (i64)bits + 1;
    // The exponent of a float gives the top bit, if the bit below is cleared so that rounding cannot carry into it.
    const i64 shift = 127 + 32 - (__float_as_int((float)(odd & ~(odd >> 1))) >> 23);
    const i64 mantissa = (odd << shift) - (1ll << 32), point = mantissa >> 20, upper = walkers.log_table[point];
    return shift * walkers.log_table[0] + upper - ((upper - walkers.log_table[point + 1]) * (mantissa & 0xfffff) >> 20);
}

OUTLINED int tabled_spell_length(const Model& model, i64 hazard, i64 time, i64 wanted) {
    if (hazard == 0) return (int)model.step_count;
    const Table<i64> cumulative = model.walkers.cumulative_hazard.from((-1 - hazard) * (model.time_count + 1));
    return (int)(first_above(cumulative, time, model.time_count, cumulative[time] + wanted) - time);
}

// Steps until a constant hazard passes an exponential draw, but not many more than a year has.
INLINE int steady_spell_length(i64 hazard, i64 wanted, int steps) {
    // A quotient in single precision is within one of the true one, and is far cheaper than a division of integers.
    const int guess = (int)lesser((float)wanted / (float)hazard, (float)(steps + 2));
    const i64 rest = wanted - guess * hazard;
    return guess + (rest >= hazard) - (rest < 0) + 1;
}

// The same for any hazard that is met after `time`.
INLINE int spell_length(const Model& model, i64 hazard, i64 time, u32 bits) {
    const i64 wanted = exponential(model.walkers, bits);
    return hazard > 0 ? steady_spell_length(hazard, wanted, (int)model.step_count)
                      : tabled_spell_length(model, hazard, time, wanted);
}

// A walker is out from `first` until before `end`. Either may lie beyond the year.
struct Outage {
    int first, end;
};

// The outage of a cycle whose spell in service begins at `step`. In cycle 0 the year may begin with the outage.
OUTLINED Outage outage_of(const Lane& lane, i64 walker, int cycle, int step, u64 bits, bool starts_out) {
    const Model& model = lane.model;
    const Table<i64> hazard = model.walkers.hazard.from(walker * SPELL_KINDS);
    const int steps = (int)model.step_count;
    const i64 failure = hazard[cycle ? FAILURE : FIRST_FAILURE], repair = hazard[REPAIR];
    const i64 age_or_time = model.walkers.ages[walker] ? 0 : lane.time_offset + step;
    const int first = starts_out ? 0 : step + spell_length(model, failure, age_or_time, (u32)(bits >> 32));
    return {first, first + spell_length(model, repair, lane.time_offset + lesser(first, steps - 1), (u32)bits)};
}

INLINE Address cycle_address(const Lane& lane, i64 walker, u32 cycle) {
    return address_of(lane.model.walkers.key, walker, lane.batch.first_year + lane.batch_year, cycle);
}

INLINE i64 weather_year_of(const Lane& lane) { return (u32)lane.time_offset / (u32)lane.model.step_count; }

INLINE i64 starts_out_threshold(const Lane& lane, i64 walker, i64 weather_year) {
    return lane.model.walkers.starts_out[walker * lane.model.weather_count + weather_year];
}

// Parts per million of a unit's rating, or the state number of a tie or a store.
INLINE i64 severity(const Lane& lane, i64 walker, int cycle) {
    const i64 drawn = (i64)(draw(cycle_address(lane, walker, (u32)cycle | (u32)SEVERITY)) >> (64 - DRAW_BITS));
    return table_value(lane.model.tables, lane.model.walkers.severity[walker], drawn);
}

// The piece of a walker's rating that holds a step.
INLINE i64 rating_piece(const Lane& lane, i64 walker, int step) {
    const Walkers& walkers = lane.model.walkers;
    const i64 key = walker * lane.model.time_count + lane.time_offset + step;
    return first_above(walkers.rating_key, walkers.rating_start[walker], walkers.rating_start[walker + 1], key) - 1;
}

// A component with one walker can be followed by itself, only as far as it is asked about.
enum OwnSpell { OWN_FIRST, OWN_END, OWN_CYCLE, OWN_PARTS };

OUTLINED void catch_up(const Lane& lane, i64 component, int step) {
    const Span<int> own = lane.state.own_spell().from(OWN_PARTS * component);
    const i64 walker = lane.model.outages.first_walker[component];
    FOR (; own[OWN_END] <= step;) {
        const int cycle = ++own[OWN_CYCLE];
        const bool starts_out = !cycle && (i64)(draw(cycle_address(lane, walker, (u32)FINE)) >> 32) <
                                              starts_out_threshold(lane, walker, weather_year_of(lane));
        const Outage outage =
            outage_of(lane, walker, cycle, own[OWN_END], draw(cycle_address(lane, walker, cycle)), starts_out);
        own[OWN_FIRST] = outage.first;
        own[OWN_END] = outage.end;
    }
}

OUTLINED i64 varying_loss(const Lane& lane, i64 walker, int cycle) {
    return lane.model.walkers.rating_kw[rating_piece(lane, walker, lane.step)] * severity(lane, walker, cycle) /
           MILLION;
}

// What such a component has lost in the lane's step: kW of a unit, or the state number of a tie or a store.
INLINE i64 own_loss(const Lane& lane, i64 component) {
    const Span<int> own = lane.state.own_spell().from(OWN_PARTS * component);
    if (own[OWN_END] <= lane.step) catch_up(lane, component, lane.step);
    if (lane.step < own[OWN_FIRST]) return 0;
    const i64 walker = lane.model.outages.first_walker[component], loss = lane.model.walkers.sure_loss[walker];
    return loss >= 0 ? loss : varying_loss(lane, walker, own[OWN_CYCLE]);
}

// After `own_loss`: the next step at which the component fails or is repaired.
INLINE int own_next_change(const Lane& lane, i64 component) {
    const Span<int> own = lane.state.own_spell().from(OWN_PARTS * component);
    return lane.step < own[OWN_FIRST] ? own[OWN_FIRST] : own[OWN_END];
}

// Units are too many for that. They are walked together, a window of steps at a time, and add up by area.
INLINE int window_walkers(const Model& model) {
    return (int)(model.walkers.unit_count + (screens_intact(model) ? model.walkers.tie_count : 0));
}

constexpr int BEFORE_THE_YEAR = -1;  // the end of the last outage, for a walker that starts its year out

// Gives the first `count` walkers of scratch.due() their next outage.
OUTLINED void begin_next_cycles(const Lane& lane, int count) {
    const Walkers& walkers = lane.model.walkers;
    const Span<int> first = lane.state.spell_first(), end = lane.state.spell_end(), cycle = lane.state.spell_cycle();
    const Span<int> due = lane.scratch.due(), in_service = lane.scratch.in_service(), out = lane.scratch.in_repair();
    const Span<i64> failure = lane.scratch.failure_hazard(), repair = lane.scratch.repair_hazard();
    const DrawList draws = DrawList::of(lane.scratch);
    const i64 year = lane.batch.first_year + lane.batch_year;
    const int steps = (int)lane.model.step_count;
    FOR (int at = 0; at < count; ++at) {
        const int walker = due[at];
        draws.put(at, address_of(walkers.key, walker, year, ++cycle[walker]));
        failure[at] = walkers.hazard[walker * SPELL_KINDS + FAILURE];
        repair[at] = walkers.hazard[walker * SPELL_KINDS + REPAIR];
    }
    draws.make(count);
    // Nearly all hazards are constant. The spells of the others are worked out here for nothing, and again below.
    FOR_ALL (int at = 0; at < count; ++at) {
        in_service[at] =
            steady_spell_length(greater(failure[at], (i64)1), exponential(walkers, (u32)(draws[at] >> 32)), steps);
        out[at] = steady_spell_length(greater(repair[at], (i64)1), exponential(walkers, (u32)draws[at]), steps);
    }
    FOR (int at = 0; at < count; ++at) {
        const int walker = due[at], step = greater(end[walker], 0);
        const bool starts_out = end[walker] == BEFORE_THE_YEAR;
        Outage outage = {starts_out ? 0 : step + in_service[at], 0};
        outage.end = outage.first + out[at];
        if (lesser(failure[at], repair[at]) <= 0)
            outage = outage_of(lane, walker, cycle[walker], step, draws[at], starts_out);
        first[walker] = outage.first;
        end[walker] = outage.end;
    }
}

INLINE void begin_walks(Lane& lane) {
    const Model& model = lane.model;
    const i64 components = model.walkers.count ? model.causes.first_component + model.causes.count : 0;
    FOR (i64 component = 0; component < components; ++component) {
        lane.state.own_spell()[OWN_PARTS * component + OWN_END] = 0;
        lane.state.own_spell()[OWN_PARTS * component + OWN_CYCLE] = -1;
    }
    const int count = window_walkers(model);
    const i64 weather_year = weather_year_of(lane);
    const DrawList draws = DrawList::of(lane.scratch);
    FOR (int walker = 0; walker < count; ++walker) draws.put(walker, cycle_address(lane, walker, (u32)FINE));
    draws.make(count);
    FOR (int walker = 0; walker < count; ++walker) {
        const bool starts_out = (i64)(draws[walker] >> 32) < starts_out_threshold(lane, walker, weather_year);
        lane.state.spell_end()[walker] = starts_out ? BEFORE_THE_YEAR : 0;
        lane.state.spell_cycle()[walker] = -1;
        lane.scratch.due()[walker] = walker;
    }
    begin_next_cycles(lane, count);
    lane.work += 16 * count;
}

// The changes of what is out, [step, area], from step `start` on.
struct Changes {
    Span<i64> cells;
    int width, start;

    INLINE void add_loss(int area, int first, int last, i64 amount) const {
        cells[(first - start) * width + area] += amount;
        cells[(last - start) * width + area] -= amount;  // there is a spare row after the last step
    }
};

OUTLINED void add_varying_loss(const Lane& lane, Changes changes, int walker, int first, int last) {
    const Walkers& walkers = lane.model.walkers;
    const i64 lost_ppm = severity(lane, walker, lane.state.spell_cycle()[walker]);
    const i64 origin = walker * lane.model.time_count + lane.time_offset;
    FOR (i64 piece = rating_piece(lane, walker, first); first < last; ++piece) {
        const bool is_last = piece + 1 == walkers.rating_start[walker + 1];
        const int until = is_last ? last : (int)lesser(walkers.rating_key[piece + 1] - origin, (i64)last);
        changes.add_loss((int)walkers.area[walker], first, until, walkers.rating_kw[piece] * lost_ppm / MILLION);
        first = until;
    }
}

// Leaves in state.window_out() how what is out changes from step to step.
INLINE void walk_outages(Lane& lane, int window_start, int window_end) {
    const Walkers& walkers = lane.model.walkers;
    const Span<int> first = lane.state.spell_first(), end = lane.state.spell_end();
    const Span<int> due = lane.scratch.due();
    const Changes changes = {lane.state.window_out(), lane.window_width(), window_start};
    fill(changes.cells, (window_end - window_start + 1) * changes.width, (i64)0);

    // The lists are made without branches, which no processor could predict here.
    const int walker_count = window_walkers(lane.model);
    int count = 0;
    FOR (int walker = 0; walker < walker_count; ++walker) {
        due[count] = walker;
        count += first[walker] < window_end;
    }
    lane.work += walker_count;
    FOR (; count;) {
        lane.work += 24 * count;
        int repaired = 0;
        FOR (int at = 0; at < count; ++at) {
            const int walker = due[at], from = greater(first[walker], window_start),
                      until = lesser(end[walker], window_end);
            const i64 loss = walkers.sure_loss[walker];
            if (from < until && loss >= 0) changes.add_loss((int)walkers.area[walker], from, until, loss);
            else if (from < until) add_varying_loss(lane, changes, walker, from, until);
            due[repaired] = walker;
            repaired += end[walker] < window_end;
        }
        begin_next_cycles(lane, repaired);
        count = 0;
        FOR (int at = 0; at < repaired; ++at) {
            const int walker = due[at];
            due[count] = walker;
            count += first[walker] < window_end;
        }
    }
}
