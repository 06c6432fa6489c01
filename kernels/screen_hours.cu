// Settles hours by DC flow, a thread to an hour. cpu_fallback/screen_hours.py gives the proof.

constexpr int DISPATCHES = 6;
constexpr int AREAS_PER_EXTRA_DISPATCH = 64;
constexpr double OVERSHOOT = 1.5;
constexpr int SHARING_ROUNDS = 3;
constexpr double TOLERANCE_KW = 1e-4;
constexpr double AT_LIMIT_KW = 1.0;
constexpr double TINY = 1e-300;

// The rows of scratch, each one per area; the network's slots follow them.
enum Scratch { FIXED, SURPLUS, OUTPUT, LACKING, LEAST, MOST, WEIGHT, FIRST, SECOND, INVERSE, SCRATCH_ROWS };

__device__ __forceinline__ double fraction(double part, double whole) { return fmin(part, whole) / (whole + TINY); }

struct Overload {
    bool fits;
    i64 tie;  // the worst
    double excess, flow;
};

struct Screen {
    const Model& model;
    States states;
    Column scratch;
    i64 level;

    __device__ __forceinline__ Column row(Scratch name) const { return scratch.from(name * model.area_count); }
    __device__ __forceinline__ Network network() const { return {model, states.admittance(), row(INVERSE), row(SCRATCH_ROWS)}; }
    __device__ __forceinline__ double load(i64 area) const { return at_level(model, states.load()[area], level, area); }
    __device__ __forceinline__ double margin(i64 area) const { return states.capacity()[area] - load(area); }

    __device__ __forceinline__ double wanted(i64 area) const {
        return fmin(fmax(states.schedule()[area], fmin(margin(area), 0.0)), states.capacity()[area]);
    }

    // Tests the injections FIXED + OUTPUT against every limit.
    __device__ __forceinline__ Overload overload() const {
        const Column angle = row(FIRST);
        Overload worst = {true, 0, -1e300, 0.0};
        EACH_AREA {
            angle[area] = row(FIXED)[area] + row(OUTPUT)[area];
            worst.fits &= fabs(angle[area]) <= model.net_limit_kw[area] + TOLERANCE_KW;
        }
        network().solve_angles(angle);
        ROLLED for (i64 tie = 0; tie < model.tie_count; ++tie) {
            const double flow = network().flow(angle, tie);
            const double excess = fmax(flow - states.limit(0)[tie], -flow - states.limit(1)[tie]);
            if (excess > worst.excess) worst = {worst.fits && excess <= TOLERANCE_KW, tie, excess, flow};
        }
        ROLLED for (i64 group = 0; group < model.interface_count; ++group) {
            double total = 0.0;
            ROLLED for (i64 member = model.interface_start[group]; member < model.interface_start[group + 1]; ++member)
                total += network().flow(angle, model.interface_tie[member]) * model.interface_sign[member];
            worst.fits &= total <= states.interface_limit(0)[group] + TOLERANCE_KW;
            worst.fits &= -total <= states.interface_limit(1)[group] + TOLERANCE_KW;
        }
        return worst;
    }

    // Leaves the pro-rata scheduled transfers in FIXED, and says whether the network carries them.
    __device__ __forceinline__ bool deliver_schedule() const {
        const Column offered = row(FIRST), asked = row(SECOND);
        EACH_AREA row(FIXED)[area] = row(OUTPUT)[area] = 0.0;
        if (!model.has_schedule) return true;
        EACH_AREA {
            offered[area] = fmax(wanted(area), 0.0);
            asked[area] = fmax(-wanted(area), 0.0);
        }
        network().sum_over_islands(offered);
        network().sum_over_islands(asked);
        EACH_AREA {
            const double own = wanted(area);
            row(FIXED)[area] = own * (own > 0.0 ? fraction(asked[area], offered[area]) : fraction(offered[area], asked[area]));
        }
        return overload().fits;
    }

    __device__ __forceinline__ double spare(i64 area) const { return margin(area) - row(FIXED)[area]; }
    __device__ __forceinline__ double deficit(i64 area) const { return fmax(-spare(area), 0.0); }

    // The most that an area can send (direction 0) or take (1).
    __device__ __forceinline__ double reach(i64 area, int direction) const {
        double total = 0.0;
        ROLLED for (i64 incident = model.incident_start[area]; incident < model.incident_start[area + 1]; ++incident) {
            const i64 tie = model.incident_tie[incident];
            total += states.limit(model.tie_from[tie] == area ? direction : 1 - direction)[tie];
        }
        return fmin(total, model.net_limit_kw[area]);
    }

    // Shares each island's LACKING in proportion to load or deficit, between LEAST and MOST.
    __device__ __forceinline__ void share(Column shed) const {
        const Column pinned = row(FIRST), free_weight = row(SECOND), own_weight = row(WEIGHT);
        EACH_AREA {
            shed[area] = row(LEAST)[area];
            own_weight[area] = model.loss_sharing ? load(area) : deficit(area);
        }
        ROLLED for (int round = 0; round < SHARING_ROUNDS; ++round) {
            EACH_AREA {
                pinned[area] = own_weight[area] > 0.0 ? 0.0 : shed[area];
                free_weight[area] = own_weight[area];
            }
            network().sum_over_islands(pinned);
            network().sum_over_islands(free_weight);
            EACH_AREA {
                const double weight = model.loss_sharing ? load(area) : deficit(area);
                const double pro_rata = weight * fraction(fmax(row(LACKING)[area] - pinned[area], 0.0), free_weight[area]);
                shed[area] = fmin(fmax(pro_rata, row(LEAST)[area]), row(MOST)[area]);
                if (shed[area] != pro_rata) own_weight[area] = 0.0;
            }
        }
    }

    // The least shed that the islands and the areas' reach allow, with the pro-rata dispatch. Says whether some area
    // lies behind a saturated cut.
    __device__ __forceinline__ bool share_shortfall(Column shed) const {
        const Column fixed = row(FIXED), surplus = row(SURPLUS), lacking = row(LACKING), supply = row(FIRST), demand = row(SECOND);
        bool is_cut_off = false, has_loss = false;
        EACH_AREA {
            const double room = fmax(reach(area, 0) - fixed[area], 0.0) * model.gives_help[area];
            supply[area] = surplus[area] = fmin(fmax(spare(area), 0.0), room);
            demand[area] = deficit(area);
            lacking[area] = row(LEAST)[area] = fmax(demand[area] - fixed[area] - reach(area, 1), 0.0);
            row(MOST)[area] = model.loss_sharing ? fmin(load(area), room - surplus[area] + demand[area]) : demand[area];
            is_cut_off |= lacking[area] > 0.0;
        }
        network().sum_over_islands(supply);
        network().sum_over_islands(demand);
        network().sum_over_islands(lacking);
        EACH_AREA {
            lacking[area] = fmax(demand[area] - supply[area], lacking[area]);
            row(OUTPUT)[area] = surplus[area] * fraction(fmax(demand[area] - lacking[area], 0.0), supply[area]);
            has_loss |= lacking[area] > 0.0;
            shed[area] = 0.0;
        }
        if (has_loss) share(shed);
        EACH_AREA fixed[area] = fixed[area] + shed[area] - deficit(area);
        return is_cut_off;
    }

    // With `is_exact`, a helper that has reached a bound stays there, so that the next step can be exact.
    __device__ __forceinline__ bool can_move(i64 area, bool is_exact) const {
        return !is_exact || (row(OUTPUT)[area] > 0.0 && row(OUTPUT)[area] < row(SURPLUS)[area]);
    }

    // Moves output between helpers, against their effect on the worst tie, without changing an island's total.
    __device__ __forceinline__ void shift_output(const Overload& worst, bool is_exact) const {
        const Column surplus = row(SURPLUS), output = row(OUTPUT), effect = row(FIRST), sum = row(SECOND), movable = row(WEIGHT);
        EACH_AREA effect[area] = 0.0;
        effect[model.tie_from[worst.tie]] = (worst.flow > 0.0 ? 1.0 : -1.0) * states.admittance()[worst.tie];
        effect[model.tie_to[worst.tie]] = -effect[model.tie_from[worst.tie]];
        network().solve_angles(effect);
        EACH_AREA {
            movable[area] = can_move(area, is_exact) ? surplus[area] : 0.0;
            sum[area] = movable[area] * effect[area];
        }
        network().sum_over_islands(sum);
        network().sum_over_islands(movable);
        double gain = 0.0;
        EACH_AREA {
            effect[area] -= sum[area] / (movable[area] + TINY);
            movable[area] = can_move(area, is_exact) ? surplus[area] : 0.0;
            gain += movable[area] * effect[area] * effect[area];
        }
        const double step = (is_exact ? 1.0 : OVERSHOOT) * worst.excess / (gain + 1e-9);
        const Column gap = sum, total_room = effect, room = movable;
        EACH_AREA {
            const double moved = fmin(fmax(output[area] - step * movable[area] * effect[area], 0.0), surplus[area]);
            gap[area] = output[area] - moved;
            output[area] = moved;
        }
        network().sum_over_islands(gap);
        EACH_AREA total_room[area] = room[area] =
            !can_move(area, is_exact) ? 0.0 : gap[area] > 0.0 ? surplus[area] - output[area] : output[area];
        network().sum_over_islands(total_room);
        EACH_AREA output[area] += (gap[area] > 0.0 ? 1.0 : -1.0) * room[area] * fraction(fabs(gap[area]), total_room[area]);
    }

    __device__ __forceinline__ bool is_balanced() const {
        EACH_AREA row(FIRST)[area] = row(FIXED)[area] + row(OUTPUT)[area];
        network().sum_over_islands(row(FIRST));
        EACH_AREA if (!(fabs(row(FIRST)[area]) <= TOLERANCE_KW)) return false;
        return true;
    }

    __device__ __forceinline__ bool is_carried(bool is_cut_off) const {
        const i64 dispatches = DISPATCHES + model.area_count / AREAS_PER_EXTRA_DISPATCH;
        ROLLED for (int attempt = 1; is_balanced(); ++attempt) {
            const Overload worst = overload();
            if (worst.fits || worst.excess <= TOLERANCE_KW || attempt == dispatches) return worst.fits;
            shift_output(worst, is_cut_off);
        }
        return false;
    }
};

// `outcome` gets each area's shed in whole watts, then a row that is 1 where the pool has enough generation, and
// then for each tie 1 at its forward limit plus 2 at its reverse limit.
extern "C" __global__ void __launch_bounds__(BLOCK, 2) screen_hours(
    const Model* __restrict__ model_pointer, const i64* __restrict__ hours, i64 hour_count, double* matrix, i64 level,
    double* scratch, u8* status, double* outcome, i64* short_hours) {
    const Model& model = *model_pointer;
    const i64 column = thread_number();
    if (column >= hour_count) return;
    const Screen screen = {model, {model, {matrix + column, hour_count}}, {scratch + column, hour_count}, level};
    const Column shed = {outcome + column, hour_count};
    bool is_short = false;
    double pool_margin = 0.0;
    EACH_AREA {
        is_short |= screen.margin(area) < 0.0;
        pool_margin += screen.margin(area);
    }
    status[column] = NO_LOSS;
    if (!is_short) return;
    if (level == 0) add(short_hours + (u32)hours[column] / (u32)model.step_count, 1);

    screen.network().factor();
    if (!(screen.deliver_schedule() && screen.is_carried(screen.share_shortfall(shed)))) {
        status[column] = UNSETTLED;
        return;
    }
    EACH_AREA {
        const double watts = rint(shed[area] * 1000.0);
        shed[area] = watts > NEGLIGIBLE_SHED_W ? watts : 0.0;
        if (watts > NEGLIGIBLE_SHED_W) status[column] = LOSS;
    }
    shed[model.area_count] = pool_margin >= 0.0;
    ROLLED for (i64 tie = 0; tie < model.tie_count && status[column] == LOSS; ++tie) {
        const States& states = screen.states;
        const double flow = screen.network().flow(screen.row(FIRST), tie);
        const int full = (flow >= states.limit(0)[tie] - AT_LIMIT_KW) + 2 * (flow <= AT_LIMIT_KW - states.limit(1)[tie]);
        shed[model.area_count + 1 + tie] = states.admittance()[tie] > 0.0 ? full : 0;
    }
}
