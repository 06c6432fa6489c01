// The state of areas, ties and stores in a lane's step, in MW.

// What its own outages leave of a drawn source, or of a walked unit that is a source by itself.
OUTLINED i64 own_capacity_kw(const Lane& lane, i64 source) {
    if (lane.model.outages.chance[source] != WALKED) return drawn_source_kw(lane, source, lane.moment, true);
    return profile_kw(lane.model, lane.model.sources.profile[source], lane.moment.time) - own_loss(lane, source);
}

// Of a unit that is a source by itself, because other areas own a part of it or a tie depends on it.
INLINE i64 single_unit_kw(const Lane& lane, i64 source) {
    return own_capacity_kw(lane, source) * kept_ppm(lane, source) / MILLION;
}

OUTLINED void take_off_causes(Lane& lane) {
    const Causes& causes = lane.model.causes;
    FOR (i64 at = 0; at < causes.source_count; ++at) {
        const i64 source = causes.source[at], own_kw = own_capacity_kw(lane, source);
        lane.scratch.margin_kw()[lane.model.sources.area[source]] -= own_kw - own_kw * kept_ppm(lane, source) / MILLION;
    }
    lane.work += 32 * causes.source_count;
}

// An area's units can hold back no more than they have. Its stores may hold the rest.
OUTLINED void limit_reserves(const Lane& lane) {
    const Span<i64> margin_kw = lane.scratch.margin_kw(), unheld_kw = lane.scratch.unheld_reserve_kw();
    FOR (int area = 0; area < lane.areas(); ++area) {
        const i64 capacity = margin_kw[area] + load_kw(lane.model, area, lane.moment, lane.level);
        unheld_kw[area] = greater(-capacity, (i64)0);
        margin_kw[area] += unheld_kw[area];
    }
}

// Of a tie or a store; 0 is the normal state.
INLINE int component_state(const Lane& lane, i64 component) {
    const i64 chance = lane.model.outages.chance[component];
    if (chance == DRAWN)
        return drawn_state(lane.model, component, lane.moment, coarse_byte(lane.model, component, lane.moment));
    return chance == WALKED ? (int)own_loss(lane, component) : 0;
}

// Leaves the margins in the scratch, and says whether any area is short.
INLINE bool sample_areas(Lane& lane) {
    const Model& model = lane.model;
    const int areas = lane.areas();
    const Span<i64> margin_kw = lane.scratch.margin_kw();
    const Span<double> margin = lane.scratch.margin();
    if (model.areas.has_plain_load) {
        const Table<i64> undrawn = model.areas.margin_kw.from(lane.moment.time * areas);
        FOR_ALL (int area = 0; area < areas; ++area) margin_kw[area] = undrawn[area];
    } else {
        FOR (int area = 0; area < areas; ++area)
            margin_kw[area] = undrawn_margin_kw(model, area, lane.moment, lane.level);
    }
    if (model.walkers.unit_count) {
        const Span<i64> out =
            lane.state.window_out().from((lane.step - lane.progress(WINDOW_START)) * lane.window_width());
        FOR_ALL (int area = 0; area < areas; ++area) margin_kw[area] -= out[area];
    }
    FOR (i64 at = 0; at < model.sources.drawn_count; ++at) {
        const i64 source = model.sources.drawn[at];
        margin_kw[model.sources.area[source]] += drawn_source_kw(lane, source, lane.moment, true);
    }
    if (cause_lasts(lane, ANY_CAUSE)) take_off_causes(lane);
    if (model.areas.keeps_reserve) limit_reserves(lane);
    i64 signs = 0;
    FOR_ALL (int area = 0; area < areas; ++area) {
        margin[area] = (double)margin_kw[area] * 1e-3;
        signs |= margin_kw[area];
    }
    lane.work += 8 * areas + 24 * model.sources.drawn_count;
    return signs < 0;
}

INLINE i64 capacity_kw(const Lane& lane, int area) {
    return lane.scratch.margin_kw()[area] + load_kw(lane.model, area, lane.moment, lane.level);
}

// Each area's contract exports, and the capacity located in it less that which it owns.
OUTLINED void sample_schedule(const Lane& lane, Span<double> schedule_kw) {
    const Model& model = lane.model;
    const Sources& sources = model.sources;
    FOR (int area = 0; area < lane.areas(); ++area)
        schedule_kw[area] =
            model.has_schedule ? (double)model.areas.contract_kw[area * model.time_count + lane.moment.time] : 0.0;
    FOR (i64 source = 0; source < sources.count; ++source) {
        FOR (i64 share = sources.share_start[source]; share < sources.share_start[source + 1]; ++share) {
            const double owned = (double)single_unit_kw(lane, source) * sources.share_fraction[share];
            schedule_kw[sources.area[source]] += owned;
            schedule_kw[sources.share_area[share]] -= owned;
        }
    }
}

// The rule of highest precedence whose units all give nothing, else -1.
INLINE i64 derating_rule(const Lane& lane, int tie) {
    const Network& network = lane.model.network;
    FOR (i64 rule = network.derating_start[tie + 1] - 1; rule >= network.derating_start[tie]; --rule) {
        bool applies = true;
        FOR (i64 member = network.rule_start[rule]; member < network.rule_start[rule + 1] && applies; ++member)
            applies = single_unit_kw(lane, network.rule_source[member]) == 0;
        if (applies) return rule;
    }
    return -1;
}

INLINE void set_tie(Lane& lane, int tie, int state) {
    const Network& network = lane.model.network;
    const i64 rule = derating_rule(lane, tie);
    const double share = (double)kept_ppm(lane, lane.model.sources.count + tie) / MILLION;
    double both_limits = 0.0;
    FOR (int direction = 0; direction < 2; ++direction) {
        const double factor = rule < 0 ? 1.0 : network.derating_factor[2 * rule + direction];
        const double limit_kw = tie_limit_kw(lane.model, tie, state, direction, lane.moment.time) * factor * share;
        both_limits += lane.scratch.limit()[2 * tie + direction] = limit_kw * 1e-3;
    }
    const double admittance = both_limits > 0.0 ? network.state_admittance[network.state_start[tie] + state] : 0.0;
    if (lane.scratch.tie_state()[tie] < 0 || lane.scratch.admittance()[tie] != admittance) lane.has_factors = false;
    lane.scratch.admittance()[tie] = admittance;
    lane.scratch.tie_state()[tie] = state;
    lane.has_capacities = false;
}

// Whether the ties may differ from those of the last step that needed them.
INLINE bool ties_may_have_changed(const Lane& lane) {
    const Model& model = lane.model;
    if (model.network.has_varying_limits || lane.step >= lane.ties_hold_until) return true;
    if (!model.network.has_drawn_ties) return false;
    if (!screens_intact(model) || !lane.is_intact) return true;
    return marks_of(model, lane.batch.tie_marks, lane.batch_year)[lane.step / MARK_BITS] >> lane.step % MARK_BITS & 1;
}

OUTLINED void sample_ties(Lane& lane) {
    const Model& model = lane.model;
    const Network& network = model.network;
    FOR (i64 at = 0; at < 2 * network.interface_count; ++at) {
        const double limit = (double)profile_kw(model, network.interface_profile[at], lane.moment.time) * 1e-3;
        if (lane.ties_hold_until && lane.scratch.limit()[2 * lane.ties() + at] == limit) continue;
        lane.scratch.limit()[2 * lane.ties() + at] = limit;
        lane.has_capacities = false;
    }
    const bool has_cause = cause_lasts(lane, ANY_CAUSE), causes_matter = has_cause || lane.ties_had_cause;
    if (!causes_matter && !ties_may_have_changed(lane)) return;
    lane.ties_had_cause = has_cause;

    const int ties = lane.ties();
    const i64 first = model.sources.count;
    const Moment moment = lane.moment;
    const DrawList draws = DrawList::of(lane.scratch);
    if (network.has_drawn_ties) {
        FOR_ALL (int tie = 0; tie < ties; ++tie)
            draws.put(tie, coarse_address(model, first + tie, moment.year, moment.draw_number));
        draws.make(ties);
    }
    const Span<int> known_state = lane.scratch.tie_state();
    int holds_until = lane.end_step, states = 0;
    FOR (int tie = 0; tie < ties; ++tie) {
        const i64 chance = model.outages.chance[first + tie];
        int state = 0;
        if (chance == DRAWN) {
            state = drawn_state(model, first + tie, moment, coarse_in(draws[tie], moment.year));
        } else if (chance == WALKED) {
            state = (int)own_loss(lane, first + tie);
            holds_until = lesser(holds_until, own_next_change(lane, first + tie));
        }
        if (state != known_state[tie] || network.has_varying_limits ||
            (causes_matter && is_exposed(model, first + tie)))
            set_tie(lane, tie, state);
        states |= state;
    }
    lane.ties_hold_until = holds_until;
    lane.is_intact = !states && !has_cause && !network.has_varying_limits;
    lane.work += 16 * ties;
}
