// Reports to the host. A trajectory adds its shed to the year's totals, and writes notes of its losses, of the steps
// that are to be audited, and of any step that the host must solve for it.

#include "storage/next_state.cuh"

// Room in the batch's list for the notes on one step.
struct Notes {
    double* next;  // null if the list is full
    double position;

    // Once a request fails so do all later ones, and the notes that were written lie together at the start.
    INLINE static Notes reserve(const Trajectory& trajectory, i64 count) {
        const Batch& batch = trajectory.batch;
        const i64 first = add(batch.counters + NOTES_ASKED, count);
        if (first + count > batch.note_capacity) return {nullptr, 0.0};
        add(batch.counters + NOTES_WRITTEN, count);
        const i64 position = ((i64)trajectory.batch_year * trajectory.model.level_count + trajectory.level) *
                                 trajectory.model.step_count +
                             trajectory.step;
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

// Hands the host all that it needs to solve the step, unless the list is full: a column of States, and the storage
// state.
OUTLINED bool ask_host(Trajectory& trajectory) {
    const int areas = trajectory.areas(), ties = trajectory.ties(),
              interfaces = (int)trajectory.model.network.interface_count;
    const int holders = trajectory.model.stores.holds_reserve ? areas : 0;
    const int state_rows = 3 * (areas + ties) + 2 * interfaces + trajectory.stores() + holders;
    Notes notes = Notes::reserve(trajectory, state_rows + trajectory.rows_per_store() * trajectory.stores());
    if (!notes.next) return false;
    const Span<double> schedule_kw = trajectory.scratch.wanted();
    sample_schedule(trajectory, schedule_kw);
    int row = 0;
    FOR (int area = 0; area < areas; ++area) notes.put(QUESTION_STATE, row++, (double)capacity_kw(trajectory, area));
    FOR (int area = 0; area < areas; ++area)
        notes.put(QUESTION_STATE, row++, (double)load_kw(trajectory.model, area, trajectory.moment, trajectory.level));
    FOR (int area = 0; area < areas; ++area) notes.put(QUESTION_STATE, row++, schedule_kw[area]);
    FOR (int tie = 0; tie < ties; ++tie) notes.put(QUESTION_STATE, row++, trajectory.scratch.admittance()[tie]);
    FOR (int at = 0; at < 2 * ties; ++at)
        notes.put(QUESTION_STATE, row++, 1e3 * trajectory.limit(at % ties, at / ties));
    FOR (int at = 0; at < 2 * interfaces; ++at)
        notes.put(QUESTION_STATE, row++, 1e3 * trajectory.limit(ties + at % interfaces, at / interfaces));
    FOR (int store = 0; store < trajectory.stores(); ++store)
        notes.put(QUESTION_STATE, row++, store_is_out(trajectory, store));
    FOR (int area = 0; area < holders; ++area)
        notes.put(QUESTION_STATE, row++, (double)trajectory.scratch.unheld_reserve_kw()[area]);
    FOR (int at = 0; at < trajectory.rows_per_store() * trajectory.stores(); ++at)
        notes.put(QUESTION_STORAGE, at, trajectory.state.storage_state()[at]);
    trajectory.work += 8 * row;
    return true;
}

// Takes the shed and the outputs that the host found for the step.
OUTLINED void take_answer(Trajectory& trajectory) {
    const double* answer = trajectory.batch.answers +
                           trajectory.batch.answer_row[trajectory.number] * (trajectory.areas() + trajectory.stores());
    make_all_offers(trajectory);
    FOR (int area = 0; area < trajectory.areas(); ++area) trajectory.shed()[area] = answer[area];
    FOR (int store = 0; store < trajectory.stores(); ++store)
        trajectory.output()[store] = answer[trajectory.areas() + store];
}

INLINE void add_to_totals(const Trajectory& trajectory, int place, bool has_enough_generation, i64 watts) {
    const i64 run = (i64)trajectory.batch_year * trajectory.model.level_count + trajectory.level;
    i64* total =
        trajectory.batch.totals + ((run * (trajectory.areas() + 1) + place) * 2 + has_enough_generation) * TOTAL_KINDS;
    add(total + LOSS_STEPS, 1);
    add(total + SHED_W, watts);
    if (!trajectory.model.is_peak[trajectory.moment.time]) return;
    add(total + PEAK_LOSS_STEPS, 1);
    add(total + PEAK_SHED_W, watts);
}

// What is to be noted of a step.
struct Outcome {
    bool has_shed;  // or else scratch.shed() is all zero
    bool lacks_generation;
    bool has_bindings;
    bool is_audited;
    int debts;   // that are unpaid
    int traces;  // notes
};

// How many of a store's storage state the trace is told after this step.
INLINE int traced_rows(const Trajectory& trajectory, int store) {
    if (discharges(trajectory, store)) return trajectory.rows_per_store();
    return trajectory.output()[store] != 0.0 || trajectory.next_storage(SOC, store) != trajectory.storage(SOC, store);
}

OUTLINED int count_traces(const Trajectory& trajectory) {
    int count = 0;
    FOR (int at = 0; at < trajectory.called_count; ++at)
        if (const int rows = traced_rows(trajectory, trajectory.state.active()[at])) count += rows + 1;
    return count;
}

INLINE void note_traces(const Trajectory& trajectory, Notes& notes) {
    FOR (int at = 0; at < trajectory.called_count; ++at) {
        const int store = trajectory.state.active()[at], storage_state = traced_rows(trajectory, store);
        FOR (int kind = 0; kind < storage_state; ++kind)
            notes.put(TRACED_STORAGE, kind * trajectory.stores() + store,
                      trajectory.next_storage((StorageState)kind, store));
        if (storage_state) notes.put(TRACED_OUTPUT, store, trajectory.output()[store]);
    }
}

INLINE i64 count_notes(const Trajectory& trajectory, Outcome outcome) {
    i64 losses = 0, bindings = 0;
    FOR (int area = 0; area < trajectory.areas(); ++area) losses += shed_w(trajectory, area) > 0;
    FOR (int tie = 0; tie < trajectory.ties() && outcome.has_bindings; ++tie)
        bindings += __popc(trajectory.scratch.binding()[tie]);
    return losses + (losses > 0) + bindings + 2 * outcome.debts + outcome.traces +
           (outcome.is_audited ? trajectory.rows_per_store() * trajectory.stores() + trajectory.called_count : 0);
}

// Notes the step and adds its shed to the totals, unless the list is full. The stores must still have their old state.
OUTLINED bool note_outcome(const Trajectory& trajectory, Outcome outcome) {
    Notes notes = Notes::reserve(trajectory, count_notes(trajectory, outcome));
    if (!notes.next) return false;
    const bool has_enough_generation = !outcome.lacks_generation;
    i64 pool_shed_w = 0;
    FOR (int place = 0; place <= trajectory.areas(); ++place) {
        const i64 watts = place < trajectory.areas() ? shed_w(trajectory, place) : pool_shed_w;
        if (!watts) continue;
        pool_shed_w += watts;
        notes.put(SHED, 2 * place + has_enough_generation, (double)watts);
        add_to_totals(trajectory, place, has_enough_generation, watts);
    }
    FOR (int at = 0; at < trajectory.called_count && outcome.debts; ++at) {
        const int store = trajectory.state.active()[at];
        if (!trajectory.model.stores.must_repay[store] || trajectory.scratch.unpaid()[store] <= 0.0) continue;
        notes.put(UNPAID, store, trajectory.scratch.unpaid()[store]);
        notes.put(UNPAID_SHARE, store, trajectory.scratch.next_share()[store]);
    }
    FOR (int way = 0; way < 2 * trajectory.ties() && outcome.has_bindings; ++way)
        if (trajectory.scratch.binding()[way / 2] >> way % 2 & 1) notes.put(BINDING, way, 1.0);
    FOR (int at = 0; at < trajectory.rows_per_store() * trajectory.stores() && outcome.is_audited; ++at)
        notes.put(AUDIT_STORAGE, at, trajectory.state.storage_state()[at]);
    FOR (int at = 0; at < trajectory.called_count && outcome.is_audited; ++at)
        notes.put(AUDIT_OUTPUT, trajectory.state.active()[at], trajectory.output()[trajectory.state.active()[at]]);
    if (outcome.traces) note_traces(trajectory, notes);
    return true;
}
