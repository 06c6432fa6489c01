// Puts together what the dispatch of a step starts from: each area's margin, each tie's limits and each store's
// availability. Power is in MW.

#include "sampling/causes.cuh"

// What its own outages leave of a drawn source, or of a sequential unit that is a source by itself.
OUTLINED i64 own_capacity_kw(const Trajectory& traj, i64 source) {
    if (traj.model().outages.chance[source] != SEQUENTIAL) return drawn_source_kw(traj, source, traj.moment, true);
    return profile_kw(traj.model(), traj.model().sources.profile[source], traj.moment.time) - own_loss(traj, source);
}

// Of a unit that is a source by itself, because other areas own a part of it or a tie depends on it.
INLINE i64 single_unit_kw(const Trajectory& traj, i64 source) {
    return own_capacity_kw(traj, source) * kept_ppm(traj, source) / MILLION;
}

OUTLINED void take_off_causes(Team team, Trajectory& traj) {
    const Causes& causes = traj.model().causes;
    team.each((int)causes.source_count, [&](int at) {
        const i64 source = causes.source[at], own_kw = own_capacity_kw(traj, source);
        const i64 lost_kw = own_kw - own_kw * kept_ppm(traj, source) / MILLION;
        add(&traj.scratch.margin_kw()[traj.model().sources.area[source]], -lost_kw);
    });
    traj.add_shared_work(32 * causes.source_count);
}

// An area's units can hold back no more than they have. Its stores may hold the rest.
OUTLINED void limit_reserves(Team team, const Trajectory& traj) {
    const Span<i64> margin_kw = traj.scratch.margin_kw(), unheld_kw = traj.scratch.unheld_reserve_kw();
    team.each(traj.areas(), [&](int area) {
        const i64 capacity = margin_kw[area] + load_kw(traj.model(), area, traj.moment, traj.level);
        unheld_kw[area] = max(-capacity, (i64)0);
        margin_kw[area] += unheld_kw[area];
    });
}

// Of a tie or a store; 0 is the normal state.
INLINE int component_state(const Trajectory& traj, i64 component) {
    const i64 chance = traj.model().outages.chance[component];
    if (chance == DRAWN)
        return drawn_state(traj.model(), component, traj.moment, coarse_byte(traj.model(), component, traj.moment));
    return chance == SEQUENTIAL ? (int)own_loss(traj, component) : 0;
}

// Leaves the margins in the scratch, and says whether any area is short.
INLINE bool sample_areas(Team team, Trajectory& traj) {
    const Model& model = traj.model();
    const int areas = traj.areas();
    const Span<i64> margin_kw = traj.scratch.margin_kw();
    const Span<double> margin = traj.scratch.margin();
    const Table<i64> undrawn_kw = model.areas.margin_kw.from(traj.moment.time * areas);
    if (model.sequential.unit_count) {
        const Span<i64> out =
            traj.state.window_out().from((traj.step - traj.progress[WINDOW_START]) * traj.window_width());
        team.transform(margin_kw, areas, [&](int area) { return undrawn_kw[area] - out[area]; });
    } else {
        team.copy(margin_kw, undrawn_kw, areas);
    }
    if (!model.areas.has_plain_load)
        team.each(areas, [&](int area) {
            margin_kw[area] += undrawn_margin_kw(model, area, traj.moment, traj.level) - undrawn_kw[area];
        });
    team.each((int)model.sources.drawn_count, [&](int at) {
        const i64 source = model.sources.drawn[at];
        add(&margin_kw[model.sources.area[source]], drawn_source_kw(traj, source, traj.moment, true));
    });
    if (cause_lasts(traj, ANY_CAUSE)) take_off_causes(team, traj);
    if (model.areas.keeps_reserve) limit_reserves(team, traj);
    i64 signs = 0;
    team.elementwise(areas, [&](int area) {
        margin[area] = (double)margin_kw[area] * 1e-3;
        signs |= margin_kw[area];
    });
    traj.add_shared_work(8 * areas + 24 * model.sources.drawn_count);
    return team.any(signs < 0);
}

INLINE i64 capacity_kw(const Trajectory& traj, int area) {
    return traj.scratch.margin_kw()[area] + load_kw(traj.model(), area, traj.moment, traj.level);
}

// Each area's contract exports, and the capacity located in it less that which it owns.
OUTLINED void sample_schedule(const Trajectory& traj, Span<double> schedule_kw) {
    const Model& model = traj.model();
    const Sources& sources = model.sources;
    FOR (int area = 0; area < traj.areas(); ++area)
        schedule_kw[area] =
            model.has_schedule ? (double)model.areas.contract_kw[area * model.time_count + traj.moment.time] : 0.0;
    FOR (i64 source = 0; source < sources.count; ++source) {
        FOR (i64 share = sources.share_start[source]; share < sources.share_start[source + 1]; ++share) {
            const double owned = (double)single_unit_kw(traj, source) * sources.share_fraction[share];
            schedule_kw[sources.area[source]] += owned;
            schedule_kw[sources.share_area[share]] -= owned;
        }
    }
}

// The rule of highest precedence whose units all give nothing, else -1.
INLINE i64 derating_rule(const Trajectory& traj, int tie) {
    const Network& network = traj.model().network;
    FOR (i64 rule = network.derating_start[tie + 1] - 1; rule >= network.derating_start[tie]; --rule) {
        bool applies = true;
        FOR (i64 member = network.rule_start[rule]; member < network.rule_start[rule + 1] && applies; ++member)
            applies = single_unit_kw(traj, network.rule_source[member]) == 0;
        if (applies) return rule;
    }
    return -1;
}

INLINE void set_tie(Trajectory& traj, int tie, int state) {
    const Network& network = traj.model().network;
    const i64 rule = derating_rule(traj, tie);
    const double share = (double)kept_ppm(traj, traj.model().sources.count + tie) / MILLION;
    double both_limits = 0.0;
    FOR (int direction = 0; direction < 2; ++direction) {
        const double factor = rule < 0 ? 1.0 : network.derating_factor[2 * rule + direction];
        const double limit_kw = tie_limit_kw(traj.model(), tie, state, direction, traj.moment.time) * factor * share;
        both_limits += traj.scratch.limit()[2 * tie + direction] = limit_kw * 1e-3;
    }
    const double admittance = both_limits > 0.0 ? network.state_admittance[network.state_start[tie] + state] : 0.0;
    if (traj.scratch.tie_state()[tie] < 0 || traj.scratch.admittance()[tie] != admittance) traj.has_factors = false;
    traj.scratch.admittance()[tie] = admittance;
    traj.scratch.tie_state()[tie] = state;
    traj.has_capacities = false;
}

// Whether the ties may differ from those of the last step that needed them, in more than their draws.
INLINE bool ties_may_have_changed(const Trajectory& traj) {
    const Model& model = traj.model();
    return model.network.has_varying_limits || traj.step >= traj.ties_hold_until;
}

// Where only drawn ties can change, and `find_tie_outages` has named the one that is open. Says whether it has, both in
// this step and in the last.
INLINE bool take_marked_outage(Team team, Trajectory& traj) {
    const Model& model = traj.model();
    if (!screens_intact(model) || model.sequential.tie_count || (!traj.is_intact && traj.open_tie == NO_SINGLE_TIE))
        return false;
    const Batch& batch = traj.batch();
    const bool is_marked =
        marks_of(model, batch.tie_marks, traj.batch_year)[traj.step / MARK_BITS] >> traj.step % MARK_BITS & 1;
    const int tie = is_marked ? batch.open_ties[traj.batch_year * model.step_count + traj.step] : NO_SINGLE_TIE;
    if (is_marked && tie == NO_SINGLE_TIE) return false;
    team.once([&] {
        if (!traj.is_intact) set_tie(traj, traj.open_tie, 0);
        if (is_marked) set_tie(traj, tie, component_state(traj, model.sources.count + tie));
        traj.is_intact = !is_marked;
        traj.open_tie = tie;
    });
    return true;
}

INLINE void sample_interfaces(Team team, Trajectory& traj) {
    const Network& network = traj.model().network;
    const Span<double> known_limit = traj.scratch.limit().from(2 * traj.ties());
    team.each(2 * (int)network.interface_count, [&](int at) {
        const double limit = (double)profile_kw(traj.model(), network.interface_profile[at], traj.moment.time) * 1e-3;
        if (traj.ties_hold_until && known_limit[at] == limit) return;
        known_limit[at] = limit;
        traj.has_capacities = false;
    });
}

OUTLINED void sample_ties(Team team, Trajectory& traj) {
    const Model& model = traj.model();
    const Network& network = model.network;
    if (network.interface_count) sample_interfaces(team, traj);
    const bool has_cause = cause_lasts(traj, ANY_CAUSE), causes_matter = has_cause || traj.ties_had_cause;
    if (!causes_matter && !ties_may_have_changed(traj) && (!network.has_drawn_ties || take_marked_outage(team, traj)))
        return;

    const int ties = traj.ties();
    const i64 first = model.sources.count;
    const Moment moment = traj.moment;
    const DrawList draws = DrawList::of(traj.scratch);
    if (network.has_drawn_ties) {
        team.elementwise(ties, [&](int tie) {
            draws.put(tie, coarse_address(model, first + tie, moment.year, moment.draw_number));
        });
        draws.make(team, ties);
    }
    const Span<int> known_state = traj.scratch.tie_state();
    const bool ties_share_units = network.derating_start[ties] > 0;  // and no two lanes may sample the same unit
    int holds_until = traj.end_step, outages = 0, open_tie = -1;
    team.each_unless_serial(ties_share_units, ties, [&](int tie) {
        const i64 chance = model.outages.chance[first + tie];
        int state = 0;
        if (chance == DRAWN) {
            state = drawn_state(model, first + tie, moment, coarse_in(draws[tie], moment.year));
        } else if (chance == SEQUENTIAL) {
            state = (int)own_loss(traj, first + tie);
            holds_until = min(holds_until, own_next_change(traj, first + tie));
        }
        if (state != known_state[tie] || network.has_varying_limits ||
            (causes_matter && is_exposed(model, first + tie)))
            set_tie(traj, tie, state);
        outages += state != 0;
        if (state && traj.scratch.admittance()[tie] == 0.0) open_tie = tie;
    });
    holds_until = team.least(holds_until);
    outages = team.total(outages);
    const bool has_usual_limits = !has_cause && !network.has_varying_limits;
    open_tie = outages == 1 && has_usual_limits ? team.greatest(open_tie) : -1;
    team.once([&] {
        traj.ties_had_cause = has_cause;
        traj.ties_hold_until = holds_until;
        traj.is_intact = !outages && has_usual_limits;
        traj.open_tie = open_tie < 0 ? NO_SINGLE_TIE : open_tie;
    });
    if (ties_share_units) traj.add_work(16 * ties);
    else traj.add_shared_work(16 * ties);
}
