// Holds all that a team needs to follow a trajectory, which is one year at one load level, step by step.

#include "sampling/draws.cuh"

constexpr int NO_WARM_START = -2;  // a step that no other follows

// The lanes of a warp share one.
struct Trajectory : InLaunch {
    State state;
    Scratch scratch;
    int number, batch_year, level, end_step;
    i64 time_offset;
    int progress[PROGRESS_KINDS];  // a copy of the state's, until the team puts the trajectory down

    int step;
    Moment moment;
    int called_count;  // of stores, listed in state.active()

    // What the scratch holds from earlier steps of this launch.
    int ties_hold_until;  // the first step at which a sequential tie may change
    int open_tie;         // the only one that is not as it should be, if it is wholly open; else NO_SINGLE_TIE
    bool is_intact, has_factors, has_capacities;
    bool ties_had_cause;  // a common cause lasted in the last step that needed the ties
    int search, phase;    // the latest numbers that scratch.seen() and scratch.dead() were given
    int watched_count;    // of the simplex

    int factorings;    // so far
    int simplex_step;  // the last that the objectives of the simplex settled, with no schedule

    int short_count;  // of the steps in this launch

    // The memory accesses that the team has made one after another in this launch, roughly. The first lane counts them.
    mutable i64 work;
    i64 step_deadline;  // the work beyond which the step is left to the host

    INLINE void add_work(i64 accesses) const {
        if (Team().lane() == 0) work += accesses;
    }
    INLINE void add_shared_work(i64 accesses) const { add_work(accesses / Team::SIZE + 4); }
    INLINE bool is_out_of_time(Team team) const { return team.any(team.lane() == 0 && work > step_deadline); }

    INLINE int areas() const { return (int)model().areas.count; }
    INLINE int ties() const { return (int)model().network.tie_count; }
    INLINE int stores() const { return (int)model().stores.count; }
    INLINE int window_width() const { return (int)model().areas.window_width; }
    INLINE double& storage(StorageState kind, int store) const {
        return state.storage_state()[kind * stores() + store];
    }
    INLINE double& next_storage(StorageState kind, int store) const {
        return scratch.next_storage_state()[kind * stores() + store];
    }
    INLINE int rows_per_store() const { return model().stores.has_call_limits ? STORAGE_STATE_KINDS : 1; }
    INLINE double load_mw(int area) const { return (double)load_kw(model(), area, moment, level) * 1e-3; }

    INLINE Moment moment_of(int of_step) const {
        return {batch().first_year + batch_year, time_offset + of_step, draw_number_of(model(), of_step)};
    }

    // The parts of a dispatch, in MW. Supply is an area's own generation less its load.
    INLINE int first_shed() const { return areas(); }
    INLINE int first_outlet() const { return 2 * areas(); }
    INLINE int first_flow() const { return 2 * (areas() + stores()); }
    INLINE Span<double> supply() const { return scratch.point(); }
    INLINE Span<double> shed() const { return scratch.point().from(first_shed()); }
    INLINE Span<double> output() const { return scratch.point().from(first_outlet()); }

    // The flows that are parts of the dispatch. A transport tie has one. A tie with losses has what it sends forward,
    // and among a second run of them what it sends back.
    INLINE Span<double> tie_flow() const { return scratch.point().from(first_flow()); }
    INLINE bool has_tie_flows() const { return model().network.has_transport | model().network.has_losses; }
    INLINE int tie_flow_count() const { return ties() * (1 + (int)model().network.has_losses); }
    INLINE int point_count() const { return first_flow() + tie_flow_count(); }
    INLINE int reported_count() const { return ties() + (int)model().network.flow_limit_count; }

    // Of the ties and then the interfaces.
    INLINE double limit(i64 link, int direction) const { return scratch.limit()[2 * link + direction]; }

    // Surplus inflow counts as generation. The area's stores must have made their offers.
    INLINE double max_supply(int area) const { return scratch.margin()[area] + scratch.area_surplus()[area]; }

    // With loss sharing an area may turn all its generation down. Without it, it serves itself first.
    INLINE double min_supply(int area) const {
        return model().loss_sharing ? -load_mw(area) : min(scratch.delivered()[area], scratch.margin()[area]);
    }

    INLINE double net_limit(int area) const { return model().areas.net_limit_kw[area] * 1e-3; }
};

// The header of a source's draw. Its block serves sixteen steps, so the latest is kept.
INLINE Span<u64> header_words(const Trajectory& traj, i64 source, u32 draw_number) {
    const Span<u64> words = traj.scratch.header_words().from(4 * source);
    const int block = (int)(draw_number / HEADERS_PER_BLOCK);
    if (traj.scratch.header_block()[source] != block) {
        traj.scratch.header_block()[source] = block;
        draw_headers(traj.model(), source, (traj.batch().first_year + traj.batch_year) / CELL_YEARS, block, words);
    }
    return words;
}

INLINE int source_header(const Trajectory& traj, i64 source, const Moment& moment) {
    return header_in(header_words(traj, source, moment.draw_number), moment.draw_number % HEADERS_PER_BLOCK);
}

INLINE i64 drawn_source_kw(const Trajectory& traj, i64 source, const Moment& moment, bool is_exact) {
    const int header = source_header(traj, source, moment);
    return drawn_capacity(traj.model(), source, moment, header, coarse_byte(traj.model(), source, moment), is_exact);
}

INLINE bool screens_intact(const Model& model) { return model.first_screen == INTACT; }

// In whole watts, and 0 where it is negligible.
INLINE i64 shed_w(const Trajectory& traj, int area) {
    const i64 watts = (i64)rint(traj.shed()[area] * 1e6);
    return watts > NEGLIGIBLE_SHED_W ? watts : 0;
}

INLINE bool loses_load(Team team, const Trajectory& traj) {
    return team.any_of(0, traj.areas(), [&](int area) { return shed_w(traj, area) != 0; });
}
