// Simulates each trajectory through its year, with a team for each. The team samples the sequential outages, skips the
// steps in which no area can be short and the stores rest, and dispatches the others. Then it takes the next
// trajectory.
//
// A team puts a trajectory down unfinished when that must wait for the host, when the list of notes is full, or when
// the team has done its share of work for a launch. The next launch goes on from there.

#include "dispatch/settle_step.cuh"

// Neighbouring numbers are the same steps and level of different years, so their teams read the same load.
INLINE void take_up(Trajectory& traj, int number) {
    const Batch& batch = traj.batch();
    const u32 years = (u32)batch.year_count, levels = (u32)traj.model().level_count, run = (u32)number / years;
    traj.state.start = batch.state + number * traj.launch().state.bytes;
    traj.number = number;
    traj.batch_year = (int)((u32)number % years);
    traj.level = (int)(run % levels);
    traj.time_offset = batch.time_offset[traj.batch_year];
    traj.step = (int)(run / levels * batch.part_steps);
    traj.end_step = (int)min(traj.step + batch.part_steps, traj.model().step_count);
}

OUTLINED void begin_year(Team team, Trajectory& traj) {
    team.once([&] {
        traj.moment = traj.moment_of(traj.step);
        traj.progress[NEXT_STEP] = traj.step;
        traj.progress[WINDOW_START] = traj.step - WINDOW_STEPS;
        traj.progress[IS_WAITING] = false;
        traj.progress[LAST_NEED] = NO_WARM_START;
    });
    begin_sojourns(team, traj);
    begin_stores(team, traj);
}

// The scratch holds what the team's last trajectory left.
OUTLINED void clear_scratch(Team team, Trajectory& traj) {
    team.once([&] {
        traj.is_intact = traj.has_factors = traj.has_capacities = traj.ties_had_cause = false;
        traj.ties_hold_until = traj.search = traj.phase = traj.watched_count = traj.factorings = traj.short_count = 0;
        traj.open_tie = NO_SINGLE_TIE;
        traj.simplex_step = NO_WARM_START;
    });
    const Scratch& scratch = traj.scratch;
    team.fill(scratch.header_block(), traj.model().sources.count, -1);
    team.fill(scratch.tie_state(), traj.ties(), -1);
    team.fill(scratch.called_at(), traj.stores(), -1);
    team.each(traj.areas(), [&](int area) {
        scratch.offered_at()[area] = -1;
        scratch.seen()[area] = 0;
        if (traj.model().arcs.exist) scratch.dead()[area] = 0;
        scratch.area_surplus()[area] = scratch.delivered()[area] = traj.shed()[area] = 0.0;
    });
    if (!traj.batch().row_capacity) return;
    team.fill(scratch.watched_row(), Limits{traj, true}.count(), -1);
    team.fill(scratch.binding_at(), Limits{traj, true}.count(), NO_WARM_START);
    team.fill(scratch.basic_at(), traj.point_count(), NO_WARM_START);
    team.fill(scratch.effects_of(), 2 * traj.batch().row_capacity, -1);
}

// A warm start lies in the scratch and would be lost, so the team goes on with one for up to twice its share of work.
INLINE bool has_done_its_share(Team team, const Trajectory& traj, bool has_warm_start) {
    return team.any(team.lane() == 0 && traj.work >= (1 + has_warm_start) * traj.batch().max_launch_work);
}

// Returns the next step that is still to be simulated.
INLINE int follow(Team team, Trajectory& traj) {
    int step = traj.progress[NEXT_STEP];
    FOR (; step < traj.end_step && !has_done_its_share(team, traj, traj.simplex_step == step - 1);) {
        const int window_end = traj.progress[WINDOW_START] + WINDOW_STEPS, wake_step = traj.progress[WAKE_STEP];
        if (step == window_end) {
            step = first_eventful_window(traj, window_end, min(wake_step, traj.end_step));
            open_window(team, traj, step);
            continue;
        }
        if (step < wake_step) step = min(next_marked_step(traj, step), wake_step);
        if (step >= min(window_end, traj.end_step)) continue;
        if (!settle_step(team, traj, step)) break;
        ++step;
    }
    return step;
}

INLINE void put_down(Trajectory& traj, int next_step) {
    const Batch& batch = traj.batch();
    const bool is_finished = next_step >= traj.end_step;
    traj.progress[NEXT_STEP] = next_step;
    Alone().copy(traj.state.progress(), traj.progress, PROGRESS_KINDS);
    batch.stage[traj.number] = is_finished ? FINISHED : BEGUN;
    if (traj.short_count) add(batch.short_hours + traj.batch_year, traj.short_count);
    if (is_finished) add(batch.counters + FINISHED_TRAJECTORIES, 1);
}

TEAM_KERNEL(follow_years) {
    TEAM_SHARED Trajectory traj;
    const Batch& batch = in_launch.batch();
    team.once([&] {
        (InLaunch&)traj = (InLaunch&)traj.state = (InLaunch&)traj.scratch = in_launch;
        traj.work = 0;
    });
    FOR (; !has_done_its_share(team, traj, false);) {
        const int number = team.once([&] { return atomicInc((u32*)(batch.counters + TAKEN_TRAJECTORIES), ~0u); });
        if (number >= batch.trajectory_count) return;
        const int stage = batch.stage[number];
        if (stage == FINISHED) continue;
        team.once([&] { take_up(traj, number); });
        if (stage == NOT_BEGUN) begin_year(team, traj);
        else team.copy(traj.progress, traj.state.progress(), PROGRESS_KINDS);
        clear_scratch(team, traj);
        const int next_step = follow(team, traj);
        team.once([&] { put_down(traj, next_step); });
    }
}
