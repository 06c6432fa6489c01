// Simulates each trajectory through its year, with a thread for each. The thread samples the sequential outages, skips
// the steps in which no area can be short and the stores rest, and dispatches the others. It stops when it has done its
// share of work for a launch, when it must wait for the host, or when the list of notes is full. The next launch goes
// on from there.

#include "dispatch/settle_step.cuh"

// Neighbouring threads take the same steps and level of different years, so they read the same load.
INLINE Trajectory trajectory_of(const Launch& launch, i64 thread) {
    const Batch& batch = launch.batch;
    const u32 years = (u32)batch.year_count, levels = (u32)launch.model.level_count, run = (u32)thread / years;
    const int batch_year = (int)((u32)thread % years), first_step = (int)(run / levels * batch.part_steps);
    return {launch.model,
            batch,
            {launch.state, Memory::of(batch.state, launch.state.bytes, thread)},
            {launch.scratch, Memory::of(batch.scratch, launch.scratch.bytes, SHARES_SCRATCH ? 0 : thread)},
            (int)thread,
            batch_year,
            (int)(run % levels),
            (int)min(first_step + batch.part_steps, launch.model.step_count),
            batch.time_offset[batch_year],
            first_step};
}

OUTLINED void begin_year(Trajectory& traj) {
    traj.moment = traj.moment_of(traj.step);
    traj.progress(NEXT_STEP) = traj.step;
    traj.progress(WINDOW_START) = traj.step - WINDOW_STEPS;
    traj.progress(IS_WAITING) = false;
    begin_sojourns(traj);
    begin_stores(traj);
}

// The scratch may hold anything at the start of a launch.
OUTLINED void clear_scratch(Trajectory& traj) {
    traj.simplex_step = -2;
    const Scratch& scratch = traj.scratch;
    fill(scratch.header_block(), traj.model.sources.count, -1);
    fill(scratch.tie_state(), traj.ties(), -1);
    fill(scratch.called_at(), traj.stores(), -1);
    fill(scratch.offered_at(), traj.areas(), -1);
    fill(scratch.area_surplus(), traj.areas(), 0.0);
    fill(scratch.watched_row(), traj.ties() + traj.model.network.interface_count + 2 * traj.areas(), -1);
    fill(scratch.effects_of(), 2 * traj.batch.row_capacity, -1);
    fill(scratch.seen(), traj.areas(), 0);
    fill(scratch.dead(), traj.areas(), 0);
    fill(scratch.delivered(), traj.areas(), 0.0);
    fill(traj.shed(), traj.areas(), 0.0);
}

KERNEL(follow_years) {
    Trajectory traj = trajectory_of(launch, thread);
    if (launch.batch.begins_years) begin_year(traj);
    traj.step = traj.progress(NEXT_STEP);
    if (traj.step >= traj.end_step) return;
    clear_scratch(traj);
    FOR (; traj.step < traj.end_step && traj.work < launch.batch.max_launch_work;) {
        const int window_end = traj.progress(WINDOW_START) + WINDOW_STEPS;
        if (traj.step == window_end) {
            open_window(traj, window_end);
            continue;
        }
        if (traj.step < traj.progress(WAKE_STEP))
            traj.step = min(next_marked_step(traj, traj.step), traj.progress(WAKE_STEP));
        if (traj.step >= min(window_end, traj.end_step)) continue;
        if (!settle_step(traj)) break;
        ++traj.step;
    }
    traj.progress(NEXT_STEP) = traj.step;
    if (traj.short_count) add(launch.batch.short_hours + traj.batch_year, traj.short_count);
    if (traj.step < traj.end_step) add(launch.batch.counters + UNFINISHED_TRAJECTORIES, 1);
}
