// Finds the steps in which a common cause lasts. It takes many components out at once, so the screens must not pass
// over those steps, and they are marked in the trajectory's window.

#include "sampling/sequential_outages.cuh"

constexpr int WINDOW_WORDS = WINDOW_STEPS / MARK_BITS;
constexpr int ANY_CAUSE = -1;

INLINE Span<u64> cause_marks(const Trajectory& traj, i64 cause) {
    return traj.state.cause_marks().from((cause + 1) * WINDOW_WORDS);
}

// Whether a cause, or ANY_CAUSE, lasts in the trajectory's step.
INLINE bool cause_lasts(const Trajectory& traj, i64 cause) {
    const int at = traj.step - traj.progress[WINDOW_START];
    return traj.model().causes.count && cause_marks(traj, cause)[at / MARK_BITS] >> at % MARK_BITS & 1;
}

OUTLINED void mark_causes(Trajectory& traj, int window_start, int window_end) {
    const Model& model = traj.model();
    Alone().fill(traj.state.cause_marks(), (model.causes.count + 1) * WINDOW_WORDS, (u64)0);
    FOR (i64 cause = 0; cause < model.causes.count; ++cause) {
        const i64 component = model.causes.first_component + cause;
        const Span<int> own = traj.state.own_sojourn().from(OWN_PARTS * component);
        FOR (int step = window_start; step < window_end; ++step) {
            if (own[OWN_END] <= step) catch_up(traj, component, step);
            step = max(step, own[OWN_FIRST]);
            if (step >= window_end || !model.is_evaluated[traj.time_offset + step]) continue;
            const int word = (step - window_start) / MARK_BITS;
            const u64 bit = 1ull << (step - window_start) % MARK_BITS;
            cause_marks(traj, cause)[word] |= bit;
            cause_marks(traj, ANY_CAUSE)[word] |= bit;
            traj.state.marks()[word] |= bit;
        }
    }
    traj.add_work(8 * model.causes.count);
}

INLINE bool is_exposed(const Model& model, i64 component) {
    return model.causes.start[component + 1] > model.causes.start[component];
}

// What the causes leave of a source or a tie in the trajectory's step.
INLINE i64 kept_ppm(const Trajectory& traj, i64 component) {
    const Causes& causes = traj.model().causes;
    i64 kept = MILLION;
    FOR (i64 at = causes.start[component]; at < causes.start[component + 1]; ++at)
        if (cause_lasts(traj, causes.cause[at])) kept = kept * causes.kept_ppm[causes.cause[at]] / MILLION;
    return kept;
}
