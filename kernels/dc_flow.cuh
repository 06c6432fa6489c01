// DC flow in one hour, by eliminating areas one by one. cpu_fallback/dc_flow.py explains the method.

struct Network {
    const Model& model;
    Column admittance, inverse, share;

    __device__ __forceinline__ void factor() const {
        ROLLED for (i64 slot = 0; slot < model.slot_count; ++slot) share[slot] = 0.0;
        ROLLED for (i64 tie = 0; tie < model.tie_count; ++tie) share[model.tie_slot[tie]] += admittance[tie];
        i64 filled = 0;
        ROLLED for (i64 position = 0; position < model.area_count; ++position) {
            const i64 first = model.slot_start[position], last = model.slot_start[position + 1];
            double total = 0.0;
            ROLLED for (i64 slot = first; slot < last; ++slot) total += share[slot];
            const double reciprocal = inverse[model.pivot_area[position]] = total > 0.0 ? 1.0 / total : 0.0;
            ROLLED for (i64 later = first; later < last; ++later) {
                const double weight = share[later];
                ROLLED for (i64 earlier = first; earlier < later; ++earlier) share[model.fill_slot[filled++]] += weight * share[earlier];
                share[later] = weight * reciprocal;
            }
        }
    }

    __device__ __forceinline__ void sweep(Column values, bool for_angles) const {
        ROLLED for (i64 position = 0; position < model.area_count; ++position) {
            const i64 area = model.pivot_area[position];
            const double value = values[area];
            ROLLED for (i64 slot = model.slot_start[position]; slot < model.slot_start[position + 1]; ++slot)
                values[model.slot_area[slot]] += share[slot] * value;
            values[area] = for_angles ? value * inverse[area] : inverse[area] == 0.0 ? value : 0.0;
        }
        ROLLED for (i64 position = model.area_count - 1; position >= 0; --position) {
            double value = values[model.pivot_area[position]];
            ROLLED for (i64 slot = model.slot_start[position]; slot < model.slot_start[position + 1]; ++slot)
                value += share[slot] * values[model.slot_area[slot]];
            values[model.pivot_area[position]] = value;
        }
    }

    // Replaces each area's value by the sum over its island.
    __device__ __forceinline__ void sum_over_islands(Column values) const { sweep(values, false); }

    // Replaces injections by angles.
    __device__ __forceinline__ void solve_angles(Column values) const { sweep(values, true); }

    __device__ __forceinline__ double flow(Column angle, i64 tie) const {
        return (angle[model.tie_from[tie]] - angle[model.tie_to[tie]]) * admittance[tie];
    }
};
