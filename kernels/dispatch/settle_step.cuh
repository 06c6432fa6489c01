// Takes one step of a trajectory from its sampled states to its shed and its next storage state. Nothing lasting
// changes until the step's notes have found room, so a step that cannot finish is simply begun again in the next
// launch.

#include "dispatch/dc_step.cuh"
#include "notes.cuh"
#include "screening/window.cuh"

// Rates the active stores, and says whether some area needs the network to serve its load and charge them.
INLINE bool needs_network(Trajectory& trajectory, bool is_short) {
    trajectory.called_count = trajectory.progress(ACTIVE_COUNT);
    FOR (int at = 0; at < trajectory.called_count; ++at) rate_charging(trajectory, trajectory.state.active()[at]);
    trajectory.work += 50 * trajectory.called_count;
    return let_stores_charge(trajectory, true) || is_short;
}

// Scales the larger of the exports and the imports that are wanted, in the pool or else in each island.
INLINE void deliver_pro_rata(const Trajectory& trajectory, Span<double> wanted, bool by_island) {
    const Span<double> offered = trajectory.scratch.spare(), asked = trajectory.scratch.need();
    if (by_island) sum_over_islands(trajectory, [&](int area) { return wanted[area]; });
    else offered[0] = asked[0] = 0.0;
    FOR (int area = 0; area < trajectory.areas() && !by_island; ++area)
        (wanted[area] > 0.0 ? offered : asked)[0] += fabs(wanted[area]);
    FOR (int area = 0; area < trajectory.areas(); ++area) {
        const int group = by_island ? trajectory.scratch.island()[area] : 0;
        const double own_side = (wanted[area] > 0.0 ? offered : asked)[group],
                     carried = min(offered[group], asked[group]);
        trajectory.supply()[area] = trajectory.scratch.delivered()[area] =
            own_side > 0.0 ? wanted[area] * (carried / own_side) : 0.0;
    }
}

// Leaves the scheduled transfers in scratch.delivered(), and says whether they are proven.
OUTLINED bool deliver_schedule(Trajectory& trajectory) {
    const Span<double> wanted = trajectory.scratch.wanted(), margin = trajectory.scratch.margin();
    sample_schedule(trajectory, wanted);
    // An importer takes only what it lacks, and an exporter gives no more than it has.
    FOR (int area = 0; area < trajectory.areas(); ++area) {
        const double schedule = wanted[area] * 1e-3;
        double available = (double)capacity_kw(trajectory, area) * 1e-3;
        if (schedule > available && trajectory.stores()) available += offered_mw(trajectory, area, false);
        wanted[area] = clamped(schedule, min(margin[area], 0.0), available);
    }
    const bool by_paths = trajectory.model.arcs.suffice;
    if (!by_paths && !factor_network(trajectory)) return false;
    deliver_pro_rata(trajectory, wanted, !trajectory.model.network.has_transport && !by_paths);
    if (by_paths && route_schedule(trajectory)) return true;

    const int called_count = trajectory.called_count;
    trajectory.called_count = 0;  // stores have no part in these flows
    fill(trajectory.transport_flow(), trajectory.ties(), 0.0);
    const bool is_proven =
        factor_network(trajectory) && (keeps_limits(trajectory, false) || deliver_by_simplex(trajectory, wanted));
    trajectory.called_count = called_count;
    FOR (int area = 0; area < trajectory.areas(); ++area)
        trajectory.scratch.delivered()[area] =
            fabs(trajectory.supply()[area] - margin[area]) < NOTHING_MW ? margin[area] : trajectory.supply()[area];
    return is_proven;
}

enum Verdict { SERVED_BY_GENERATION, SETTLED, UNPROVEN };

OUTLINED Verdict settle_on_network(Trajectory& trajectory, bool is_short) {
    sample_ties(trajectory);
    if (trajectory.model.has_schedule && !deliver_schedule(trajectory)) return UNPROVEN;
    const bool by_paths = trajectory.model.arcs.suffice;
    // On transport ties with no store to charge and no inflow, the ordered dispatch itself begins with this attempt.
    const bool is_worth_trying = trajectory.called_count || trajectory.model.stores.inflow_count;
    if (by_paths ? is_worth_trying && generation_serves_by_paths(trajectory, trajectory.scratch.charged_margin(), true)
                 : generation_serves_by_dc(trajectory, is_short))
        return SERVED_BY_GENERATION;
    FOR (int at = 0; at < trajectory.called_count; ++at) trajectory.output()[trajectory.state.active()[at]] = 0.0;
    if (by_paths && !settle_by_paths(trajectory)) return SERVED_BY_GENERATION;
    if (!by_paths && !settle_by_simplex(trajectory)) return UNPROVEN;
    join_outlets(trajectory);
    return SETTLED;
}

INLINE bool discharges(const Trajectory& trajectory) {
    bool any = false;
    FOR (int at = 0; at < trajectory.called_count; ++at)
        any |= trajectory.output()[trajectory.state.active()[at]] >= NOTHING_MW;
    return any;
}

// Counts the step, and keeps what it did to the stores.
INLINE void finish_step(Trajectory& trajectory, bool is_short) {
    if (is_short && trajectory.level == 0 && is_marked(trajectory)) ++trajectory.short_count;
    if (trajectory.stores()) keep_next_socs(trajectory);
}

// Says whether the trajectory can go on to later steps in this launch.
INLINE bool settle_step(Trajectory& trajectory) {
    trajectory.moment = trajectory.moment_of(trajectory.step);
    const bool is_short = sample_areas(trajectory), is_answered = trajectory.progress(IS_WAITING);
    Verdict verdict = SERVED_BY_GENERATION;
    if (needs_network(trajectory, is_short) && !is_answered) verdict = settle_on_network(trajectory, is_short);
    if (is_answered) take_answer(trajectory);

    Outcome outcome = {verdict != SERVED_BY_GENERATION || is_answered, false, false, false, 0, 0};
    const bool has_loss = outcome.has_shed && verdict != UNPROVEN && loses_load(trajectory);
    if (verdict == UNPROVEN || (has_loss && !is_answered && trajectory.batch.asks_about_losses)) {
        fill(trajectory.shed(), trajectory.areas(), 0.0);
        if (!ask_host(trajectory)) return false;
        const bool waits = trajectory.stores() > 0;  // or else nothing later depends on the answer
        trajectory.progress(IS_WAITING) = waits;
        if (!waits) finish_step(trajectory, is_short);
        return !waits;
    }
    outcome.lacks_generation = has_loss && lacks_generation(trajectory, true);
    outcome.has_bindings = has_loss && !is_answered;
    if (outcome.has_shed && trajectory.stores())
        outcome.is_audited = has_loss
                                 ? trajectory.batch.audits_losses
                                 : trajectory.moment.year == trajectory.batch.audited_year && discharges(trajectory);

    FOR (int at = 0; at < trajectory.called_count; ++at)
        outcome.debts += plan_next_soc(trajectory, trajectory.state.active()[at]);
    if (trajectory.batch.traces_stores) outcome.traces = count_traces(trajectory);
    const bool has_notes = has_loss || outcome.is_audited || outcome.debts || outcome.traces;
    if (has_notes && !note_outcome(trajectory, outcome)) return false;
    if (outcome.has_shed) fill(trajectory.shed(), trajectory.areas(), 0.0);
    trajectory.progress(IS_WAITING) = false;
    finish_step(trajectory, is_short);
    return true;
}
