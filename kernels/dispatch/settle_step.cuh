// Takes one step of a trajectory from its sampled states to its shed and its next storage state. Nothing lasting
// changes until the step's notes have found room, so a step that cannot finish is simply begun again in the next
// launch.

#include "dispatch/dc_step.cuh"
#include "dispatch/schedule.cuh"
#include "notes.cuh"
#include "screening/window.cuh"

// Rates the active stores, and says whether some area needs the network to serve its load and charge them.
INLINE bool needs_network(Team team, Trajectory& traj, bool is_short) {
    if (traj.called_count) rate_charging(team, traj, traj.state.active(), traj.called_count);
    return let_stores_charge(team, traj, true) || is_short;
}

enum Verdict { SERVED_BY_GENERATION, SETTLED, UNPROVEN };

OUTLINED Verdict settle_on_network(Team team, Trajectory& traj, bool is_short) {
    sample_ties(team, traj);
    if (traj.model().has_schedule && !deliver_schedule(team, traj)) return UNPROVEN;
    const bool by_paths = traj.model().arcs.suffice;
    if (by_paths ? generation_soon_serves(team, traj) : generation_serves_by_dc(team, traj, is_short))
        return SERVED_BY_GENERATION;
    each_called(team, traj, [&](int store) { traj.output()[store] = 0.0; });
    if (by_paths && !settle_by_paths(team, traj)) return SERVED_BY_GENERATION;
    if (!by_paths && !settle_by_simplex(team, traj)) return UNPROVEN;
    join_outlets(team, traj);
    return SETTLED;
}

INLINE bool any_store_discharges(Team team, const Trajectory& traj) {
    return team.any_of(0, traj.called_count,
                       [&](int at) { return traj.output()[traj.state.active()[at]] >= NOTHING_MW; });
}

// Counts the step, and keeps what it did to the stores.
INLINE void finish_step(Team team, Trajectory& traj, bool is_short) {
    team.once([&] {
        traj.progress[IS_WAITING] = false;
        if (is_short && traj.level == 0 && is_marked(traj)) ++traj.short_count;
    });
    if (traj.called_count) keep_next_socs(team, traj);
}

// Says whether the trajectory can go on without the answer, which it can if it has no stores.
OUTLINED bool leave_to_host(Team team, Trajectory& traj, bool is_short) {
    team.fill(traj.shed(), traj.areas(), 0.0);
    if (!team.once([&] { return ask_host(traj); })) return false;
    const bool waits = traj.stores() > 0;
    if (waits) team.set(traj.progress[IS_WAITING], 1);
    else finish_step(team, traj, is_short);
    return !waits;
}

// Says whether the trajectory can go on to later steps in this launch.
INLINE bool settle_step(Team team, Trajectory& traj, int step) {
    const Batch& batch = traj.batch();
    team.once([&] {
        traj.step = step;
        traj.step_deadline = traj.work + batch.max_step_work;
        traj.moment = traj.moment_of(step);
        traj.called_count = traj.progress[ACTIVE_COUNT];
    });
    const bool is_short = sample_areas(team, traj), is_answered = traj.progress[IS_WAITING];
    Verdict verdict = SERVED_BY_GENERATION;
    if (needs_network(team, traj, is_short) && !is_answered) {
        verdict = settle_on_network(team, traj, is_short);
        if (traj.is_out_of_time(team)) verdict = UNPROVEN;  // a search may have been cut short
    }
    if (is_answered) take_answer(team, traj);

    Outcome outcome = {verdict != SERVED_BY_GENERATION || is_answered, false, false, false, 0, 0};
    const bool has_loss = outcome.has_shed && verdict != UNPROVEN && loses_load(team, traj);
    if (verdict == UNPROVEN || (has_loss && !is_answered && batch.asks_about_losses))
        return leave_to_host(team, traj, is_short);
    outcome.lacks_generation = has_loss && lacks_generation(team, traj, true);
    outcome.has_bindings = has_loss && !is_answered;
    if (outcome.has_shed && traj.stores())
        outcome.is_audited =
            has_loss ? batch.audits_losses : traj.moment.year == batch.audited_year && any_store_discharges(team, traj);

    outcome.debts = plan_next_socs(team, traj);
    if (batch.traces_stores) outcome.traces = team.once([&] { return count_traces(traj); });
    const bool has_notes = has_loss || outcome.is_audited || outcome.debts || outcome.traces;
    if (has_notes && !team.once([&] { return note_outcome(traj, outcome); })) return false;
    if (outcome.has_shed) team.fill(traj.shed(), traj.areas(), 0.0);
    finish_step(team, traj, is_short);
    return true;
}
