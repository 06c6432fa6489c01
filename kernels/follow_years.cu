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

OUTLINED void begin_year(Trajectory& trajectory) {
    trajectory.moment = trajectory.moment_of(trajectory.step);
    trajectory.progress(NEXT_STEP) = trajectory.step;
    trajectory.progress(WINDOW_START) = trajectory.step - WINDOW_STEPS;
    trajectory.progress(IS_WAITING) = false;
    begin_sojourns(trajectory);
    begin_stores(trajectory);
}

// The scratch may hold anything at the start of a launch.
OUTLINED void clear_scratch(Trajectory& trajectory) {
    trajectory.simplex_step = -2;
    const Scratch& scratch = trajectory.scratch;
    fill(scratch.header_block(), trajectory.model.sources.count, -1);
    fill(scratch.tie_state(), trajectory.ties(), -1);
    fill(scratch.called_at(), trajectory.stores(), -1);
    fill(scratch.offered_at(), trajectory.areas(), -1);
    fill(scratch.area_surplus(), trajectory.areas(), 0.0);
    fill(scratch.watched_row(), trajectory.ties() + trajectory.model.network.interface_count + 2 * trajectory.areas(),
         -1);
    fill(scratch.effects_of(), 2 * trajectory.batch.row_capacity, -1);
    fill(scratch.seen(), trajectory.areas(), 0);
    fill(scratch.dead(), trajectory.areas(), 0);
    fill(scratch.delivered(), trajectory.areas(), 0.0);
    fill(trajectory.shed(), trajectory.areas(), 0.0);
}

KERNEL(follow_years) {
    Trajectory trajectory = trajectory_of(launch, thread);
    if (launch.batch.begins_years) begin_year(trajectory);
    trajectory.step = trajectory.progress(NEXT_STEP);
    if (trajectory.step >= trajectory.end_step) return;
    clear_scratch(trajectory);
    FOR (; trajectory.step < trajectory.end_step && trajectory.work < launch.batch.max_launch_work;) {
        const int window_end = trajectory.progress(WINDOW_START) + WINDOW_STEPS;
        if (trajectory.step == window_end) {
            open_window(trajectory, window_end);
            continue;
        }
        if (trajectory.step < trajectory.progress(WAKE_STEP))
            trajectory.step = min(next_marked_step(trajectory, trajectory.step), trajectory.progress(WAKE_STEP));
        if (trajectory.step >= min(window_end, trajectory.end_step)) continue;
        if (!settle_step(trajectory)) break;
        ++trajectory.step;
    }
    trajectory.progress(NEXT_STEP) = trajectory.step;
    if (trajectory.short_count) add(launch.batch.short_hours + trajectory.batch_year, trajectory.short_count);
    if (trajectory.step < trajectory.end_step) add(launch.batch.counters + UNFINISHED_TRAJECTORIES, 1);
}
