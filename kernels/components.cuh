// The state of sources, ties and stores in one hour.

// The first parameters of every kernel that draws states. `amount_out` is [channel, step, year].
#define BATCH_PARAMETERS \
    const Model* __restrict__ model_pointer, i64 first_year, i64 year_count, const i64* __restrict__ time_offset, \
    const i64* __restrict__ amount_out
#define HOUR_AT(hour) Hour(*model_pointer, first_year, year_count, time_offset, amount_out, hour)

struct Hour {
    const Model& model;
    const i64* outages;
    i64 channel_stride, year, time;
    u32 draw_number;

    __device__ __forceinline__ Hour(const Model& of, i64 first_year, i64 year_count, const i64* time_offset,
                                    const i64* amount_out, i64 hour)
        : model(of) {
        // A batch has fewer than 2^31 hours, and 32-bit division is far cheaper.
        const u32 batch_year = (u32)hour / (u32)model.step_count, step = (u32)hour % (u32)model.step_count;
        outages = amount_out + step * year_count + batch_year;
        channel_stride = model.step_count * year_count;
        year = first_year + batch_year;
        time = time_offset[batch_year] + step;
        draw_number = step / (u32)model.steps_per_draw;
    }

    __device__ __forceinline__ i64 profile(i64 row) const { return model.profile_kw[row * model.time_count + time]; }

    __device__ __forceinline__ i64 out(i64 component) const { return outages[model.channel[component] * channel_stride]; }

    __device__ __forceinline__ i64 look_up(i64 component, i64 number) const {
        const i64 table = model.table_of[model.table_row[component] * model.table_width + (model.table_width > 1 ? time : 0)];
        const i64 guide = table * GUIDE_WIDTH + (number >> 32), key = table << DRAW_BITS | number;
        return model.table_value[first_above(model.table_key, model.table_guide[guide], model.table_guide[guide + 1], key)];
    }

    __device__ __forceinline__ i64 source_capacity(i64 source, bool exact) const {
        const i64 row = model.source_profile[source];
        if (model.table_row[source] < 0) return profile(row) - out(source);
        const int header = header_in(header_block(model, source, year, draw_number), draw_number);
        const i64 value = look_up(source, source_draw(model, source, year, draw_number, header, exact));
        return row < 0 ? value : value * profile(row) / MILLION;
    }

    __device__ __forceinline__ double area_capacity(i64 area, bool exact) const {
        i64 capacity = model.firm_kw[area * model.time_count + time];
        for (i64 source = model.source_start[area]; source < model.source_start[area + 1]; ++source)
            capacity += source_capacity(source, exact);
        return (double)capacity;
    }

    // Of a tie or a store; 0 is the normal state.
    __device__ __forceinline__ i64 state(i64 component) const {
        if (model.table_row[component] < 0) return out(component);
        const i64 coarse = coarse_byte(model, component, year, draw_number);
        return look_up(component, coarse << 32 | fine_bits(model, component, year, draw_number));
    }

    __device__ __forceinline__ double tie_limit(i64 tie, i64 tie_state, int direction) const {
        const double limit = model.state_limit_kw[2 * tie_state + direction];
        const i64 row = model.tie_profile[2 * tie + direction];
        return row < 0 ? limit : fmin(limit, (double)profile(row));
    }

    __device__ __forceinline__ double area_load(i64 area) const {
        const double load = (double)model.load_kw[area * model.time_count + time], spread = model.load_variation[area];
        if (spread == 0.0) return load;
        const double uniform = (double)(draw(model.load_key, area, year, draw_number) >> 32) / 2147483648.0 - 1.0;
        return rint(load * (1.0 + spread * uniform));
    }
};
