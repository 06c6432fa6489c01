// One step of a lane, from its states to its shed and its stores' next levels. Nothing lasting changes until the
// step's notes have found room, so a step that cannot finish is simply begun again in the next launch.

// Rates the stirring stores, and says whether some area needs the network to serve its load and charge them.
INLINE bool needs_network(Lane& lane, bool is_short) {
    lane.called_count = lane.progress(STIRRING_COUNT);
    FOR (int at = 0; at < lane.called_count; ++at) rate_charging(lane, lane.state.stirring()[at]);
    lane.work += 50 * lane.called_count;
    return let_stores_charge(lane, true) || is_short;
}

// Scales the larger of the exports and the imports that are wanted, in the pool or else in each island.
INLINE void deliver_pro_rata(const Lane& lane, Span<double> wanted, bool by_island) {
    const Span<double> offered = lane.scratch.spare(), asked = lane.scratch.need();
    if (by_island) sum_over_islands(lane, [&](int area) { return wanted[area]; });
    else offered[0] = asked[0] = 0.0;
    FOR (int area = 0; area < lane.areas() && !by_island; ++area)
        (wanted[area] > 0.0 ? offered : asked)[0] += fabs(wanted[area]);
    FOR (int area = 0; area < lane.areas(); ++area) {
        const int group = by_island ? lane.scratch.island()[area] : 0;
        const double own_side = (wanted[area] > 0.0 ? offered : asked)[group],
                     carried = lesser(offered[group], asked[group]);
        lane.supply()[area] = lane.scratch.delivered()[area] =
            own_side > 0.0 ? wanted[area] * (carried / own_side) : 0.0;
    }
}

// Leaves the scheduled transfers in scratch.delivered(), and says whether they are proven.
OUTLINED bool deliver_schedule(Lane& lane) {
    const Span<double> wanted = lane.scratch.wanted(), margin = lane.scratch.margin();
    sample_schedule(lane, wanted);
    // An importer takes only what it lacks, and an exporter gives no more than it has.
    FOR (int area = 0; area < lane.areas(); ++area) {
        const double schedule = wanted[area] * 1e-3;
        double available = (double)capacity_kw(lane, area) * 1e-3;
        if (schedule > available && lane.stores()) available += offered_mw(lane, area, false);
        wanted[area] = clamped(schedule, lesser(margin[area], 0.0), available);
    }
    const bool by_paths = lane.model.arcs.suffice;
    if (!by_paths && !factor_network(lane)) return false;
    deliver_pro_rata(lane, wanted, !lane.model.network.has_transport && !by_paths);
    if (by_paths && route_schedule(lane)) return true;

    const int called_count = lane.called_count;
    lane.called_count = 0;  // stores have no part in these flows
    fill(lane.transport_flow(), lane.ties(), 0.0);
    const bool is_proven = factor_network(lane) && (keeps_limits(lane, false) || deliver_by_simplex(lane, wanted));
    lane.called_count = called_count;
    FOR (int area = 0; area < lane.areas(); ++area)
        lane.scratch.delivered()[area] =
            fabs(lane.supply()[area] - margin[area]) < NOTHING_MW ? margin[area] : lane.supply()[area];
    return is_proven;
}

enum Verdict { SERVED_BY_GENERATION, SETTLED, UNPROVEN };

OUTLINED Verdict settle_on_network(Lane& lane, bool is_short) {
    sample_ties(lane);
    if (lane.model.has_schedule && !deliver_schedule(lane)) return UNPROVEN;
    const bool by_paths = lane.model.arcs.suffice;
    // On transport ties with no store to charge and no inflow, the ordered dispatch itself begins with this attempt.
    const bool is_worth_trying = lane.called_count || lane.model.stores.inflow_count;
    if (by_paths ? is_worth_trying && generation_serves_by_paths(lane, lane.scratch.charged_margin(), true)
                 : generation_serves_by_dc(lane, is_short))
        return SERVED_BY_GENERATION;
    FOR (int at = 0; at < lane.called_count; ++at) lane.output()[lane.state.stirring()[at]] = 0.0;
    if (by_paths && !settle_by_paths(lane)) return SERVED_BY_GENERATION;
    if (!by_paths && !settle_by_simplex(lane)) return UNPROVEN;
    join_outlets(lane);
    return SETTLED;
}

INLINE bool discharges(const Lane& lane) {
    bool any = false;
    FOR (int at = 0; at < lane.called_count; ++at) any |= lane.output()[lane.state.stirring()[at]] >= NOTHING_MW;
    return any;
}

// Counts the step, and keeps what it did to the stores.
INLINE void finish_step(Lane& lane, bool is_short) {
    if (is_short && lane.level == 0 && is_marked(lane)) ++lane.short_count;
    if (lane.stores()) keep_next_levels(lane);
}

// Says whether the lane can go on to later steps in this launch.
INLINE bool settle_step(Lane& lane) {
    lane.moment = lane.moment_of(lane.step);
    const bool is_short = sample_areas(lane), is_answered = lane.progress(IS_WAITING);
    Verdict verdict = SERVED_BY_GENERATION;
    if (needs_network(lane, is_short) && !is_answered) verdict = settle_on_network(lane, is_short);
    if (is_answered) take_answer(lane);

    Outcome outcome = {verdict != SERVED_BY_GENERATION || is_answered, false, false, false, 0, 0};
    const bool has_loss = outcome.has_shed && verdict != UNPROVEN && loses_load(lane);
    if (verdict == UNPROVEN || (has_loss && !is_answered && lane.batch.asks_about_losses)) {
        fill(lane.shed(), lane.areas(), 0.0);
        if (!ask_host(lane)) return false;
        const bool waits = lane.stores() > 0;  // or else nothing later depends on the answer
        lane.progress(IS_WAITING) = waits;
        if (!waits) finish_step(lane, is_short);
        return !waits;
    }
    outcome.lacks_generation = has_loss && lacks_generation(lane, true);
    outcome.has_bindings = has_loss && !is_answered;
    if (outcome.has_shed && lane.stores())
        outcome.is_witnessed =
            has_loss ? lane.batch.witnesses_losses : lane.moment.year == lane.batch.witnessed_year && discharges(lane);

    FOR (int at = 0; at < lane.called_count; ++at) outcome.debts += plan_next_level(lane, lane.state.stirring()[at]);
    if (lane.batch.traces_stores) outcome.traces = count_traces(lane);
    const bool has_notes = has_loss || outcome.is_witnessed || outcome.debts || outcome.traces;
    if (has_notes && !note_outcome(lane, outcome)) return false;
    if (outcome.has_shed) fill(lane.shed(), lane.areas(), 0.0);
    lane.progress(IS_WAITING) = false;
    finish_step(lane, is_short);
    return true;
}
