// Settles hours by DC flow, a thread to an hour. cpu_fallback/screen_hours.py gives the proof.

constexpr int DISPATCHES = 6;
constexpr double OVERSHOOT = 1.5;
constexpr double TOLERANCE_KW = 1e-4;
constexpr double TINY = 1e-300;

// The rows of scratch, each one per area; the network's slots follow them.
enum Scratch { FIXED, SURPLUS, SUPPLY, OUTPUT, FIRST, SECOND, INVERSE, SCRATCH_ROWS };

#define EACH_AREA for (i64 area = 0; area < model.area_count; ++area)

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
        for (i64 tie = 0; tie < model.tie_count; ++tie) {
            const double flow = network().flow(angle, tie);
            const double excess = fmax(flow - states.limit(0)[tie], -flow - states.limit(1)[tie]);
            if (excess > worst.excess) worst = {worst.fits && excess <= TOLERANCE_KW, tie, excess, flow};
        }
        for (i64 group = 0; group < model.interface_count; ++group) {
            double total = 0.0;
            for (i64 member = model.interface_start[group]; member < model.interface_start[group + 1]; ++member)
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

    // The shed of each island with no limits, and the pro-rata dispatch. False where that shed may not be the answer.
    __device__ __forceinline__ bool share_shortfall(Column shed) const {
        const Column fixed = row(FIXED), surplus = row(SURPLUS), supply = row(SUPPLY), demand = row(FIRST), total_load = row(SECOND);
        EACH_AREA {
            const double spare = margin(area) - fixed[area];
            const double room = fmax(model.net_limit_kw[area] - fixed[area], 0.0) * model.gives_help[area];
            supply[area] = surplus[area] = fmin(fmax(spare, 0.0), room);
            demand[area] = fmax(-spare, 0.0);
            total_load[area] = load(area);
        }
        network().sum_over_islands(supply);
        network().sum_over_islands(demand);
        if (model.loss_sharing) network().sum_over_islands(total_load);
        bool is_proven = true;
        EACH_AREA {
            const double spare = margin(area) - fixed[area], deficit = fmax(-spare, 0.0);
            const double lacking = fmax(demand[area] - supply[area], 0.0);
            shed[area] = model.loss_sharing ? load(area) * fraction(lacking, total_load[area]) : deficit * fraction(lacking, demand[area]);
            is_proven &= !(model.loss_sharing && lacking > 0.0 && spare > surplus[area]);
            fixed[area] = fixed[area] + shed[area] - deficit;
            row(OUTPUT)[area] = surplus[area] * fraction(demand[area], supply[area]);
        }
        return is_proven;
    }

    // Moves output between helpers, against their effect on the worst tie, without changing an island's total.
    __device__ __forceinline__ void shift_output(const Overload& worst) const {
        const Column surplus = row(SURPLUS), supply = row(SUPPLY), output = row(OUTPUT), effect = row(FIRST), sum = row(SECOND);
        EACH_AREA effect[area] = 0.0;
        effect[model.tie_from[worst.tie]] = (worst.flow > 0.0 ? 1.0 : -1.0) * states.admittance()[worst.tie];
        effect[model.tie_to[worst.tie]] = -effect[model.tie_from[worst.tie]];
        network().solve_angles(effect);
        EACH_AREA sum[area] = surplus[area] * effect[area];
        network().sum_over_islands(sum);
        double gain = 0.0;
        EACH_AREA {
            effect[area] -= sum[area] / (supply[area] + TINY);
            gain += surplus[area] * effect[area] * effect[area];
        }
        const double step = OVERSHOOT * worst.excess / (gain + 1e-9);
        const Column before = sum, after = effect;
        EACH_AREA {
            before[area] = output[area];
            after[area] = output[area] = fmin(fmax(output[area] - step * surplus[area] * effect[area], 0.0), surplus[area]);
        }
        network().sum_over_islands(before);
        network().sum_over_islands(after);
        EACH_AREA {
            const double spare = fraction(fmax(before[area] - after[area], 0.0), fmax(supply[area] - after[area], 0.0));
            output[area] = output[area] * fraction(before[area], after[area]) + (surplus[area] - output[area]) * spare;
        }
    }

    __device__ __forceinline__ bool is_carried() const {
        for (int attempt = 1;; ++attempt) {
            const Overload worst = overload();
            if (worst.fits || worst.excess <= TOLERANCE_KW || attempt == DISPATCHES) return worst.fits;
            shift_output(worst);
        }
    }
};

// `outcome` gets each area's shed in whole watts, then a row that is 1 where the pool has enough generation.
extern "C" __global__ void __launch_bounds__(BLOCK) screen_hours(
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
    if (!(screen.deliver_schedule() && screen.share_shortfall(shed) && screen.is_carried())) {
        status[column] = UNSETTLED;
        return;
    }
    EACH_AREA {
        const double watts = rint(shed[area] * 1000.0);
        shed[area] = watts > NEGLIGIBLE_SHED_W ? watts : 0.0;
        if (watts > NEGLIGIBLE_SHED_W) status[column] = LOSS;
    }
    shed[model.area_count] = pool_margin >= 0.0;
}
