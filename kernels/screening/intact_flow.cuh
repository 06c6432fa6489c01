// Solves the DC flow of the intact network, or of that less one tie, for several hours together and in single
// precision. A CPU takes sixteen hours in its vectors, and a GPU's thread takes one.

#include "dispatch/ptdf.cuh"
#include "team/team.cuh"

constexpr int SCREENED_HOURS = HEADERS_PER_BLOCK;
constexpr float ROUNDING_SHARE = (float)SCREEN_ROUNDING_SHARE;
constexpr float NO_TIE = -1.0f;

// A bit for each hour.
INLINE u32 where_positive(Floats values) {
    u32 bits = 0;
    FOR_ALL (int hour = 0; hour < FLOATS; ++hour) bits |= (u32) !(part_of(values, hour) <= 0.0f) << hour;
    return bits;
}

// A row has a value for each screened hour. The areas have one each, of every ScreenedRow.
template <typename AnyScratch>
INLINE auto screened_row(const AnyScratch& scratch, ScreenedRow kind, i64 area) {
    return scratch.screened().from((kind * scratch.model().areas.count + area) * SCREENED_HOURS);
}

// One kind of rows, from some hour on.
template <typename AnySpan>
struct FloatRows {
    AnySpan values;
    INLINE Floats& operator[](i64 area) const { return *(Floats*)&values[area * SCREENED_HOURS]; }
};

// The network in FLOATS hours.
struct ScreenedNetwork {
    const Model& model;
    Floats open_tie;  // its number, or NO_TIE
    u32 with_outage;  // a bit for each hour that has one

    INLINE Table<float> figures_of(i64 tie) const { return model.intact.tie.from(tie * SCREENED_TIE_KINDS); }

    template <typename Rows>
    INLINE void substitute(const Substitution& terms, Rows values) const {
        const Table<int> slot = terms.slot, from_area = terms.from_area, to_area = terms.to_area;
        const Table<float> share = model.intact.share;
        const int count = (int)model.elimination.slot_count;
        FOR (int term = 0; term < count; ++term)
            values[to_area[term]] = values[to_area[term]] + share[slot[term]] * values[from_area[term]];
    }

    // An outage acts as a transfer between the ends of the tie that is just what the tie would carry. By symmetry, the
    // angles of such a transfer are the tie's own PTDFs.
    template <typename Rows>
    INLINE void open_ties(Rows angle, bool with_shifts) {
        const int areas = (int)model.areas.count;
        FOR (u32 left = with_outage; left; left &= left - 1) {
            const int hour = lowest_bit(left), tie = (int)part_of(open_tie, hour);
            const Table<float> own = figures_of(tie);
            const float across = part_of(angle[model.network.tie_from[tie]], hour) -
                                 part_of(angle[model.network.tie_to[tie]], hour) +
                                 (with_shifts ? own[SHIFTED_FLOW] / own[ADMITTANCE] : 0.0f);
            const double transfer = across / detour_share(model, tie);
            const Table<double> ptdf = ptdfs_of(model, tie);
            FOR (int area = 0; area < areas; ++area) part_of(angle[area], hour) += (float)(transfer * ptdf[area]);
        }
    }

    // Turns injections into angles, as solve_angles does.
    template <typename Rows>
    INLINE void solve(Rows values, bool with_shifts) {
        const Table<float> inverse = model.intact.inverse;
        const int areas = (int)model.areas.count;
        substitute(model.elimination.forward, values);
        FOR (int area = 0; area < areas; ++area) values[area] = values[area] * inverse[area];
        substitute(model.elimination.backward, values);
        open_ties(values, with_shifts);
    }

    // Calls `visit` with each tie, its flow, and the room that its limits must keep for the rounding of the angles.
    // Returns the most by which any flow takes up that room, which is zero if none does.
    template <typename Rows, typename Visit>
    INLINE Floats worst_excess(Rows angle, Floats moved_kw, Visit visit) {
        const Table<i64> tie_from = model.network.tie_from, tie_to = model.network.tie_to;
        const int areas = (int)model.areas.count, ties = (int)model.network.tie_count;
        Floats highest = 0.0f, lowest = 0.0f;
        FOR (int area = 0; area < areas; ++area) {
            highest = max(highest, angle[area]);
            lowest = min(lowest, angle[area]);
        }
        const Floats widest = max(highest, 0.0f - lowest);
        Floats of_open_tie = 0.0f;  // whose rounding the transfer hands on to the others
        FOR (u32 left = with_outage; left; left &= left - 1)
            part_of(of_open_tie, lowest_bit(left)) = figures_of((int)part_of(open_tie, lowest_bit(left)))[ROUNDING];
        const Floats common_room = ROUNDING_SHARE * moved_kw + of_open_tie * widest, open = open_tie;

        Floats worst = 0.0f;
        FOR (int tie = 0; tie < ties; ++tie) {
            const Table<float> own = figures_of(tie);
            const Floats flow = own[ADMITTANCE] * (angle[tie_from[tie]] - angle[tie_to[tie]]);
            const Floats room = common_room + own[ROUNDING] * widest;
            const Floats excess = max(flow - own[HIGHEST_FLOW], own[LOWEST_FLOW] - flow) + room;
            worst = max(worst, unless_equal(open, (float)tie, excess));
            visit(tie, flow, room);
        }
        return worst;
    }
};
