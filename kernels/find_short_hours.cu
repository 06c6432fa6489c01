// Lists the hours in which some area may be short. A thread looks at 32 steps of one year. The threads of a warp take
// the same steps of different years, so they all read the same triggers.

__device__ __forceinline__ u32 drawn_below_trigger(const Model& model, i64 source, i64 year, i64 time, u32 step, int steps) {
    const u32 per_draw = (u32)model.steps_per_draw;
    u32 marks = 0, draw_number = step / per_draw, into_draw = step % per_draw;
    Block block = {};
    const i64 row = source * model.time_count + time;
    for (int at = 0; at < steps; ++at) {
        if (at == 0 || (into_draw == 0 && draw_number % 16 == 0)) block = header_block(model, source, year, draw_number);
        const int header = header_in(block, draw_number);
        if (header <= model.trigger_header[row + at])
            marks |= (u32)(source_draw(model, source, year, draw_number, header, true) < model.trigger[row + at]) << at;
        if (++into_draw == per_draw) {
            into_draw = 0;
            ++draw_number;
        }
    }
    return marks;
}

extern "C" __global__ void __launch_bounds__(BLOCK, 2) find_short_hours(BATCH_PARAMETERS, i64* hours, i64* hour_count) {
    const Model& model = *model_pointer;
    const i64 batch_year = thread_number() % year_count, step = thread_number() / year_count * 32;
    const int steps = model.step_count - step < 32 ? (int)(model.step_count - step) : 32;
    u32 marks = 0;
    if (steps > 0) {
        const i64 time = time_offset[batch_year] + step;
        for (int at = 0; at < steps; ++at) marks |= (u32)model.always_short[time + at] << at;
        for (i64 source = 0; source < model.source_count && __popc(marks) < steps; ++source) {
            if (model.table_row[source] >= 0) {
                marks |= drawn_below_trigger(model, source, first_year + batch_year, time, (u32)step, steps);
                continue;
            }
            const i64* out = amount_out + (model.channel[source] * model.step_count + step) * year_count + batch_year;
            for (int at = 0; at < steps; ++at)
                marks |= (u32)(out[at * year_count] > model.trigger[source * model.time_count + time + at]) << at;
        }
    }
    i64 place = reserve_places(hour_count, __popc(marks));
    for (; marks; marks &= marks - 1) hours[place++] = batch_year * model.step_count + step + __ffs(marks) - 1;
}
