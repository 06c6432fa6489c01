// What a lane tells the host, and the totals of its year.

// Room in the batch's list for the notes on one step.
struct Notes {
    double* next;  // null if the list is full
    double position;

    // Once a request fails so do all later ones, and the notes that were written lie together at the start.
    INLINE static Notes reserve(const Lane& lane, i64 count) {
        const Batch& batch = lane.batch;
        const i64 first = add(batch.counters + NOTES_ASKED, count);
        if (first + count > batch.note_capacity) return {nullptr, 0.0};
        add(batch.counters + NOTES_WRITTEN, count);
        const i64 position =
            ((i64)lane.batch_year * lane.model.level_count + lane.level) * lane.model.step_count + lane.step;
        return {batch.notes + NOTE_WIDTH * first, (double)position};
    }

    INLINE void put(Note kind, i64 index, double value) {
        next[0] = position;
        next[1] = kind;
        next[2] = (double)index;
        next[3] = value;
        next += NOTE_WIDTH;
    }
};

// Hands the host all that it needs to solve the step, unless the list is full: a column of States, and the facts.
OUTLINED bool ask_host(Lane& lane) {
    const int areas = lane.areas(), ties = lane.ties(), interfaces = (int)lane.model.network.interface_count;
    const int holders = lane.model.stores.holds_reserve ? areas : 0;
    const int state_rows = 3 * (areas + ties) + 2 * interfaces + lane.stores() + holders;
    Notes notes = Notes::reserve(lane, state_rows + lane.facts_told() * lane.stores());
    if (!notes.next) return false;
    const Span<double> schedule_kw = lane.scratch.wanted();
    sample_schedule(lane, schedule_kw);
    int row = 0;
    FOR (int area = 0; area < areas; ++area) notes.put(QUESTION_STATE, row++, (double)capacity_kw(lane, area));
    FOR (int area = 0; area < areas; ++area)
        notes.put(QUESTION_STATE, row++, (double)load_kw(lane.model, area, lane.moment, lane.level));
    FOR (int area = 0; area < areas; ++area) notes.put(QUESTION_STATE, row++, schedule_kw[area]);
    FOR (int tie = 0; tie < ties; ++tie) notes.put(QUESTION_STATE, row++, lane.scratch.admittance()[tie]);
    FOR (int at = 0; at < 2 * ties; ++at) notes.put(QUESTION_STATE, row++, 1e3 * lane.limit(at % ties, at / ties));
    FOR (int at = 0; at < 2 * interfaces; ++at)
        notes.put(QUESTION_STATE, row++, 1e3 * lane.limit(ties + at % interfaces, at / interfaces));
    FOR (int store = 0; store < lane.stores(); ++store) notes.put(QUESTION_STATE, row++, store_is_out(lane, store));
    FOR (int area = 0; area < holders; ++area)
        notes.put(QUESTION_STATE, row++, (double)lane.scratch.unheld_reserve_kw()[area]);
    FOR (int at = 0; at < lane.facts_told() * lane.stores(); ++at)
        notes.put(QUESTION_LEVEL, at, lane.state.facts()[at]);
    lane.work += 8 * row;
    return true;
}

// Takes the shed and the outputs that the host found for the step.
OUTLINED void take_answer(Lane& lane) {
    const double* answer = lane.batch.answers + lane.batch.answer_row[lane.number] * (lane.areas() + lane.stores());
    make_all_offers(lane);
    FOR (int area = 0; area < lane.areas(); ++area) lane.shed()[area] = answer[area];
    FOR (int store = 0; store < lane.stores(); ++store) lane.output()[store] = answer[lane.areas() + store];
}

INLINE void add_to_totals(const Lane& lane, int place, bool has_enough_generation, i64 watts) {
    const i64 run = (i64)lane.batch_year * lane.model.level_count + lane.level;
    i64* total = lane.batch.totals + ((run * (lane.areas() + 1) + place) * 2 + has_enough_generation) * TOTAL_KINDS;
    add(total + LOSS_STEPS, 1);
    add(total + SHED_W, watts);
    if (!lane.model.is_peak[lane.moment.time]) return;
    add(total + PEAK_LOSS_STEPS, 1);
    add(total + PEAK_SHED_W, watts);
}

// What is to be noted of a step.
struct Outcome {
    bool has_shed;  // or else scratch.shed() is all zero
    bool lacks_generation;
    bool has_bindings;
    bool is_witnessed;
    int debts;   // that are unpaid
    int traces;  // notes
};

// How many of a store's facts the trace is told after this step.
INLINE int traced_facts(const Lane& lane, int store) {
    if (gives(lane, store)) return lane.facts_told();
    return lane.output()[store] != 0.0 || lane.next_fact(LEVEL, store) != lane.fact(LEVEL, store);
}

OUTLINED int count_traces(const Lane& lane) {
    int count = 0;
    FOR (int at = 0; at < lane.called_count; ++at)
        if (const int facts = traced_facts(lane, lane.state.stirring()[at])) count += facts + 1;
    return count;
}

INLINE void note_traces(const Lane& lane, Notes& notes) {
    FOR (int at = 0; at < lane.called_count; ++at) {
        const int store = lane.state.stirring()[at], facts = traced_facts(lane, store);
        FOR (int kind = 0; kind < facts; ++kind)
            notes.put(TRACED_FACT, kind * lane.stores() + store, lane.next_fact((Fact)kind, store));
        if (facts) notes.put(TRACED_OUTPUT, store, lane.output()[store]);
    }
}

INLINE i64 count_notes(const Lane& lane, Outcome outcome) {
    i64 losses = 0, bindings = 0;
    FOR (int area = 0; area < lane.areas(); ++area) losses += shed_w(lane, area) > 0;
    FOR (int tie = 0; tie < lane.ties() && outcome.has_bindings; ++tie) bindings += __popc(lane.scratch.binding()[tie]);
    return losses + (losses > 0) + bindings + 2 * outcome.debts + outcome.traces +
           (outcome.is_witnessed ? lane.facts_told() * lane.stores() + lane.called_count : 0);
}

// Notes the step and adds its shed to the totals, unless the list is full. The stores must still have their old levels.
OUTLINED bool note_outcome(const Lane& lane, Outcome outcome) {
    Notes notes = Notes::reserve(lane, count_notes(lane, outcome));
    if (!notes.next) return false;
    const bool has_enough_generation = !outcome.lacks_generation;
    i64 pool_shed_w = 0;
    FOR (int place = 0; place <= lane.areas(); ++place) {
        const i64 watts = place < lane.areas() ? shed_w(lane, place) : pool_shed_w;
        if (!watts) continue;
        pool_shed_w += watts;
        notes.put(SHED, 2 * place + has_enough_generation, (double)watts);
        add_to_totals(lane, place, has_enough_generation, watts);
    }
    FOR (int at = 0; at < lane.called_count && outcome.debts; ++at) {
        const int store = lane.state.stirring()[at];
        if (!lane.model.stores.must_repay[store] || lane.scratch.unpaid()[store] <= 0.0) continue;
        notes.put(UNPAID, store, lane.scratch.unpaid()[store]);
        notes.put(UNPAID_SHARE, store, lane.scratch.next_share()[store]);
    }
    FOR (int way = 0; way < 2 * lane.ties() && outcome.has_bindings; ++way)
        if (lane.scratch.binding()[way / 2] >> way % 2 & 1) notes.put(BINDING, way, 1.0);
    FOR (int at = 0; at < lane.facts_told() * lane.stores() && outcome.is_witnessed; ++at)
        notes.put(WITNESS_LEVEL, at, lane.state.facts()[at]);
    FOR (int at = 0; at < lane.called_count && outcome.is_witnessed; ++at)
        notes.put(WITNESS_OUTPUT, lane.state.stirring()[at], lane.output()[lane.state.stirring()[at]]);
    if (outcome.traces) note_traces(lane, notes);
    return true;
}
