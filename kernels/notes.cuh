// Reports to the host. A trajectory adds its shed to the year's totals, and writes notes of its losses, of the steps
// that are to be audited, and of any step that the host must solve for it.

#include "storage/next_state.cuh"

// Room in the batch's list for the notes on one step.
struct Notes {
    double* next;  // null if the list is full
    double position;

    // Once a request fails so do all later ones, and the notes that were written lie together at the start.
    INLINE static Notes reserve(const Trajectory& traj, i64 count) {
        const Batch& batch = traj.batch();
        const i64 first = add(batch.counters + NOTES_ASKED, count);
        if (first + count > batch.note_capacity) {
            traj.add_work(batch.max_launch_work);  // the team's other trajectories would soon find it full too
            return {nullptr, 0.0};
        }
        add(batch.counters + NOTES_WRITTEN, count);
        const i64 position =
            ((i64)traj.batch_year * traj.model().level_count + traj.level) * traj.model().step_count + traj.step;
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
OUTLINED bool ask_host(Trajectory& traj) {
    const int areas = traj.areas(), ties = traj.ties(), interfaces = (int)traj.model().network.interface_count;
    const int holders = traj.model().stores.holds_reserve ? areas : 0;
    const int state_rows = 3 * (areas + ties) + 2 * interfaces + traj.stores() + holders;
    Notes notes = Notes::reserve(traj, state_rows + traj.rows_per_store() * traj.stores());
    if (!notes.next) return false;
    const Span<double> schedule_kw = traj.scratch.wanted();
    sample_schedule(traj, schedule_kw);
    int row = 0;
    FOR (int area = 0; area < areas; ++area) notes.put(QUESTION_STATE, row++, (double)capacity_kw(traj, area));
    FOR (int area = 0; area < areas; ++area)
        notes.put(QUESTION_STATE, row++, (double)load_kw(traj.model(), area, traj.moment, traj.level));
    FOR (int area = 0; area < areas; ++area) notes.put(QUESTION_STATE, row++, schedule_kw[area]);
    FOR (int tie = 0; tie < ties; ++tie) notes.put(QUESTION_STATE, row++, traj.scratch.admittance()[tie]);
    FOR (int at = 0; at < 2 * ties; ++at) notes.put(QUESTION_STATE, row++, 1e3 * traj.limit(at % ties, at / ties));
    FOR (int at = 0; at < 2 * interfaces; ++at)
        notes.put(QUESTION_STATE, row++, 1e3 * traj.limit(ties + at % interfaces, at / interfaces));
    FOR (int store = 0; store < traj.stores(); ++store) notes.put(QUESTION_STATE, row++, store_is_out(traj, store));
    FOR (int area = 0; area < holders; ++area)
        notes.put(QUESTION_STATE, row++, (double)traj.scratch.unheld_reserve_kw()[area]);
    FOR (int at = 0; at < traj.rows_per_store() * traj.stores(); ++at)
        notes.put(QUESTION_STORAGE, at, traj.state.storage_state()[at]);
    traj.add_work(8 * row);
    return true;
}

// Takes the shed and the outputs that the host found for the step.
OUTLINED void take_answer(Team team, Trajectory& traj) {
    const double* answer = traj.batch().answers + (i64)traj.number * (traj.areas() + traj.stores());
    make_all_offers(team, traj);
    team.copy(traj.shed(), answer, traj.areas());
    team.copy(traj.output(), answer + traj.areas(), traj.stores());
}

INLINE void add_to_totals(const Trajectory& traj, int place, bool has_enough_generation, i64 watts) {
    const i64 run = (i64)traj.batch_year * traj.model().level_count + traj.level;
    i64* total = traj.batch().totals + ((run * (traj.areas() + 1) + place) * 2 + has_enough_generation) * TOTAL_KINDS;
    add(total + LOSS_STEPS, 1);
    add(total + SHED_W, watts);
    if (!traj.model().is_peak[traj.moment.time]) return;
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

// How many rows of a store's state the trace is told after this step.
INLINE int traced_rows(const Trajectory& traj, int store) {
    if (discharges(traj, store)) return traj.rows_per_store();
    return traj.output()[store] != 0.0 || traj.next_storage(SOC, store) != traj.storage(SOC, store);
}

OUTLINED int count_traces(const Trajectory& traj) {
    int count = 0;
    FOR (int at = 0; at < traj.called_count; ++at)
        if (const int rows = traced_rows(traj, traj.state.active()[at])) count += rows + 1;
    return count;
}

INLINE void note_traces(const Trajectory& traj, Notes& notes) {
    FOR (int at = 0; at < traj.called_count; ++at) {
        const int store = traj.state.active()[at], storage_state = traced_rows(traj, store);
        FOR (int kind = 0; kind < storage_state; ++kind)
            notes.put(TRACED_STORAGE, kind * traj.stores() + store, traj.next_storage((StorageState)kind, store));
        if (storage_state) notes.put(TRACED_OUTPUT, store, traj.output()[store]);
    }
}

INLINE i64 count_notes(const Trajectory& traj, Outcome outcome) {
    i64 losses = 0, bindings = 0;
    FOR (int area = 0; area < traj.areas(); ++area) losses += shed_w(traj, area) > 0;
    FOR (int limit = 0; limit < traj.reported_count() && outcome.has_bindings; ++limit)
        bindings += __popc(traj.scratch.binding()[limit]);
    return losses + (losses > 0) + bindings + 2 * outcome.debts + outcome.traces +
           (outcome.is_audited ? traj.rows_per_store() * traj.stores() + traj.called_count : 0);
}

// Notes the step and adds its shed to the totals, unless the list is full. The stores must still have their old state.
OUTLINED bool note_outcome(const Trajectory& traj, Outcome outcome) {
    Notes notes = Notes::reserve(traj, count_notes(traj, outcome));
    if (!notes.next) return false;
    const bool has_enough_generation = !outcome.lacks_generation;
    i64 pool_shed_w = 0;
    FOR (int place = 0; place <= traj.areas(); ++place) {
        const i64 watts = place < traj.areas() ? shed_w(traj, place) : pool_shed_w;
        if (!watts) continue;
        pool_shed_w += watts;
        notes.put(SHED, 2 * place + has_enough_generation, (double)watts);
        add_to_totals(traj, place, has_enough_generation, watts);
    }
    FOR (int at = 0; at < traj.called_count && outcome.debts; ++at) {
        const int store = traj.state.active()[at];
        if (!traj.model().stores.must_repay[store] || traj.scratch.unpaid()[store] <= 0.0) continue;
        notes.put(UNPAID, store, traj.scratch.unpaid()[store]);
        notes.put(UNPAID_SHARE, store, traj.scratch.next_share()[store]);
    }
    FOR (int way = 0; way < 2 * traj.reported_count() && outcome.has_bindings; ++way)
        if (traj.scratch.binding()[way / 2] >> way % 2 & 1) notes.put(BINDING, way, 1.0);
    FOR (int at = 0; at < traj.rows_per_store() * traj.stores() && outcome.is_audited; ++at)
        notes.put(AUDIT_STORAGE, at, traj.state.storage_state()[at]);
    FOR (int at = 0; at < traj.called_count && outcome.is_audited; ++at)
        notes.put(AUDIT_OUTPUT, traj.state.active()[at], traj.output()[traj.state.active()[at]]);
    if (outcome.traces) note_traces(traj, notes);
    traj.add_work(4 * (traj.areas() + traj.ties()));
    return true;
}
