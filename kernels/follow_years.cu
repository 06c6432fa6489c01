// A thread follows one lane through its year: it walks the outages, skips the steps in which no area can be short and
// the stores rest, and settles the others. It stops when it has done its share of work for a launch, when it has to
// wait for the host, or when the list of notes is full. The next launch goes on from there.

// Neighbouring threads take the same steps and level of different years, so they read the same load.
INLINE Lane lane_of(const Launch& launch, i64 thread) {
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
            (int)lesser(first_step + batch.part_steps, launch.model.step_count),
            batch.time_offset[batch_year],
            first_step};
}

OUTLINED void begin_year(Lane& lane) {
    lane.moment = lane.moment_of(lane.step);
    lane.progress(NEXT_STEP) = lane.step;
    lane.progress(WINDOW_START) = lane.step - WINDOW_STEPS;
    lane.progress(IS_WAITING) = false;
    begin_walks(lane);
    begin_stores(lane);
}

// The scratch may hold anything at the start of a launch.
OUTLINED void clear_scratch(Lane& lane) {
    lane.simplex_step = -2;
    const Scratch& scratch = lane.scratch;
    fill(scratch.header_block(), lane.model.sources.count, -1);
    fill(scratch.tie_state(), lane.ties(), -1);
    fill(scratch.called_at(), lane.stores(), -1);
    fill(scratch.offered_at(), lane.areas(), -1);
    fill(scratch.area_surplus(), lane.areas(), 0.0);
    fill(scratch.watched_row(), lane.ties() + lane.model.network.interface_count + 2 * lane.areas(), -1);
    fill(scratch.effects_of(), 2 * lane.batch.row_capacity, -1);
    fill(scratch.seen(), lane.areas(), 0);
    fill(scratch.dead(), lane.areas(), 0);
    fill(scratch.delivered(), lane.areas(), 0.0);
    fill(lane.shed(), lane.areas(), 0.0);
}

KERNEL(follow_years) {
    Lane lane = lane_of(launch, thread);
    if (launch.batch.begins_years) begin_year(lane);
    lane.step = lane.progress(NEXT_STEP);
    if (lane.step >= lane.end_step) return;
    clear_scratch(lane);
    FOR (bool goes_on = true; goes_on && lane.step < lane.end_step && lane.work < launch.batch.most_launch_work;) {
        const int window_end = lane.progress(WINDOW_START) + WINDOW_STEPS;
        if (lane.step == window_end) {
            open_window(lane, window_end);
            continue;
        }
        if (lane.step < lane.progress(WAKE_STEP))
            lane.step = lesser(next_marked_step(lane, lane.step), lane.progress(WAKE_STEP));
        if (lane.step < lesser(window_end, lane.end_step)) lane.step += goes_on = settle_step(lane);
    }
    lane.progress(NEXT_STEP) = lane.step;
    if (lane.short_count) add(launch.batch.short_hours + lane.batch_year, lane.short_count);
    if (lane.step < lane.end_step) add(launch.batch.counters + UNFINISHED_LANES, 1);
}
