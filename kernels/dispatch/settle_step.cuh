// Takes one step of a trajectory from its sampled states to its shed and its next storage state. Nothing lasting
// changes until the step's notes have found room, so a step that cannot finish is simply begun again in the next
// launch.

#include "dispatch/dc_step.cuh"
#include "notes.cuh"
#include "screening/window.cuh"

// Rates the active stores, and says whether some area needs the network to serve its load and charge them.
INLINE bool needs_network(Trajectory& traj, bool is_short) {
    traj.called_count = traj.progress(ACTIVE_COUNT);
    FOR (int at = 0; at < traj.called_count; ++at) rate_charging(traj, traj.state.active()[at]);
    traj.work += 50 * traj.called_count;
    return let_stores_charge(traj, true) || is_short;
}

// Scales the larger of the exports and the imports that are wanted, in the pool or else in each island.
INLINE void deliver_pro_rata(const Trajectory& traj, Span<double> wanted, bool by_island) {
    const Span<double> offered = traj.scratch.spare(), asked = traj.scratch.need();
    if (by_island) sum_over_islands(traj, [&](int area) { return wanted[area]; });
    else offered[0] = asked[0] = 0.0;
    FOR (int area = 0; area < traj.areas() && !by_island; ++area)
        (wanted[area] > 0.0 ? offered : asked)[0] += fabs(wanted[area]);
    FOR (int area = 0; area < traj.areas(); ++area) {
        const int group = by_island ? traj.scratch.island()[area] : 0;
        const double own_side = (wanted[area] > 0.0 ? offered : asked)[group],
                     carried = min(offered[group], asked[group]);
        traj.supply()[area] = traj.scratch.delivered()[area] =
            own_side > 0.0 ? wanted[area] * (carried / own_side) : 0.0;
    }
}

// Leaves the scheduled transfers in scratch.delivered(), and says whether they are proven.
OUTLINED bool deliver_schedule(Trajectory& traj) {
    const Span<double> wanted = traj.scratch.wanted(), margin = traj.scratch.margin();
    sample_schedule(traj, wanted);
    // An importer takes only what it lacks, and an exporter gives no more than it has.
    FOR (int area = 0; area < traj.areas(); ++area) {
        const double schedule = wanted[area] * 1e-3;
        double available = (double)capacity_kw(traj, area) * 1e-3;
        if (schedule > available && traj.stores()) available += offered_mw(traj, area, false);
        wanted[area] = clamped(schedule, min(margin[area], 0.0), available);
    }
    const bool by_paths = traj.model.arcs.suffice;
    if (!by_paths && !factor_network(traj)) return false;
    deliver_pro_rata(traj, wanted, !traj.model.network.has_transport && !by_paths);
    if (by_paths && route_schedule(traj)) return true;

    const int called_count = traj.called_count;
    traj.called_count = 0;  // stores have no part in these flows
    fill(traj.transport_flow(), traj.ties(), 0.0);
    const bool is_proven = factor_network(traj) && (keeps_limits(traj, false) || deliver_by_simplex(traj, wanted));
    traj.called_count = called_count;
    FOR (int area = 0; area < traj.areas(); ++area)
        traj.scratch.delivered()[area] =
            fabs(traj.supply()[area] - margin[area]) < NOTHING_MW ? margin[area] : traj.supply()[area];
    return is_proven;
}

enum Verdict { SERVED_BY_GENERATION, SETTLED, UNPROVEN };

OUTLINED Verdict settle_on_network(Trajectory& traj, bool is_short) {
    sample_ties(traj);
    if (traj.model.has_schedule && !deliver_schedule(traj)) return UNPROVEN;
    const bool by_paths = traj.model.arcs.suffice;
    // On transport ties with no store to charge and no inflow, the ordered dispatch itself begins with this attempt.
    const bool is_worth_trying = traj.called_count || traj.model.stores.inflow_count;
    if (by_paths ? is_worth_trying && generation_serves_by_paths(traj, traj.scratch.charged_margin(), true)
                 : generation_serves_by_dc(traj, is_short))
        return SERVED_BY_GENERATION;
    FOR (int at = 0; at < traj.called_count; ++at) traj.output()[traj.state.active()[at]] = 0.0;
    if (by_paths && !settle_by_paths(traj)) return SERVED_BY_GENERATION;
    if (!by_paths && !settle_by_simplex(traj)) return UNPROVEN;
    join_outlets(traj);
    return SETTLED;
}

INLINE bool discharges(const Trajectory& traj) {
    bool any = false;
    FOR (int at = 0; at < traj.called_count; ++at) any |= traj.output()[traj.state.active()[at]] >= NOTHING_MW;
    return any;
}

// Counts the step, and keeps what it did to the stores.
INLINE void finish_step(Trajectory& traj, bool is_short) {
    if (is_short && traj.level == 0 && is_marked(traj)) ++traj.short_count;
    if (traj.stores()) keep_next_socs(traj);
}

// Says whether the trajectory can go on to later steps in this launch.
INLINE bool settle_step(Trajectory& traj) {
    traj.moment = traj.moment_of(traj.step);
    const bool is_short = sample_areas(traj), is_answered = traj.progress(IS_WAITING);
    Verdict verdict = SERVED_BY_GENERATION;
    if (needs_network(traj, is_short) && !is_answered) verdict = settle_on_network(traj, is_short);
    if (is_answered) take_answer(traj);

    Outcome outcome = {verdict != SERVED_BY_GENERATION || is_answered, false, false, false, 0, 0};
    const bool has_loss = outcome.has_shed && verdict != UNPROVEN && loses_load(traj);
    if (verdict == UNPROVEN || (has_loss && !is_answered && traj.batch.asks_about_losses)) {
        fill(traj.shed(), traj.areas(), 0.0);
        if (!ask_host(traj)) return false;
        const bool waits = traj.stores() > 0;  // or else nothing later depends on the answer
        traj.progress(IS_WAITING) = waits;
        if (!waits) finish_step(traj, is_short);
        return !waits;
    }
    outcome.lacks_generation = has_loss && lacks_generation(traj, true);
    outcome.has_bindings = has_loss && !is_answered;
    if (outcome.has_shed && traj.stores())
        outcome.is_audited =
            has_loss ? traj.batch.audits_losses : traj.moment.year == traj.batch.audited_year && discharges(traj);

    FOR (int at = 0; at < traj.called_count; ++at) outcome.debts += plan_next_soc(traj, traj.state.active()[at]);
    if (traj.batch.traces_stores) outcome.traces = count_traces(traj);
    const bool has_notes = has_loss || outcome.is_audited || outcome.debts || outcome.traces;
    if (has_notes && !note_outcome(traj, outcome)) return false;
    if (outcome.has_shed) fill(traj.shed(), traj.areas(), 0.0);
    traj.progress(IS_WAITING) = false;
    finish_step(traj, is_short);
    return true;
}
