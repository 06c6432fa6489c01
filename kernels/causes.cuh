// Common causes. A lane marks the steps of its window in which each lasts, and no screen passes over those.

constexpr int WINDOW_WORDS = WINDOW_STEPS / MARK_BITS;
constexpr int ANY_CAUSE = -1;

INLINE Span<u64> cause_marks(const Lane& lane, i64 cause) {
    return lane.state.cause_marks().from((cause + 1) * WINDOW_WORDS);
}

// Whether a cause, or ANY_CAUSE, lasts in the lane's step.
INLINE bool cause_lasts(const Lane& lane, i64 cause) {
    const int at = lane.step - lane.progress(WINDOW_START);
    return lane.model.causes.count && cause_marks(lane, cause)[at / MARK_BITS] >> at % MARK_BITS & 1;
}

OUTLINED void mark_causes(Lane& lane, int window_start, int window_end) {
    const Model& model = lane.model;
    fill(lane.state.cause_marks(), (model.causes.count + 1) * WINDOW_WORDS, (u64)0);
    FOR (i64 cause = 0; cause < model.causes.count; ++cause) {
        const i64 component = model.causes.first_component + cause;
        const Span<int> own = lane.state.own_spell().from(OWN_PARTS * component);
        FOR (int step = window_start; step < window_end; ++step) {
            if (own[OWN_END] <= step) catch_up(lane, component, step);
            step = greater(step, own[OWN_FIRST]);
            if (step >= window_end || !model.is_evaluated[lane.time_offset + step]) continue;
            const int word = (step - window_start) / MARK_BITS;
            const u64 bit = 1ull << (step - window_start) % MARK_BITS;
            cause_marks(lane, cause)[word] |= bit;
            cause_marks(lane, ANY_CAUSE)[word] |= bit;
            lane.state.marks()[word] |= bit;
        }
    }
    lane.work += 8 * model.causes.count;
}

INLINE bool is_exposed(const Model& model, i64 component) {
    return model.causes.start[component + 1] > model.causes.start[component];
}

// What the causes leave of a source or a tie in the lane's step.
INLINE i64 kept_ppm(const Lane& lane, i64 component) {
    const Causes& causes = lane.model.causes;
    i64 kept = MILLION;
    FOR (i64 at = causes.start[component]; at < causes.start[component + 1]; ++at)
        if (cause_lasts(lane, causes.cause[at])) kept = kept * causes.kept_ppm[causes.cause[at]] / MILLION;
    return kept;
}
