// Proves that pro-rata help keeps every limit without solving any flow. gpu_narp/prepare/transfer_room.py gives the
// proof, and the room that each step has for transfers to each source's area.

#include "screening/cell_capacities.cuh"
#include "screening/intact_flow.cuh"

// After `draw_cell_capacities`: the years in which the intact network has room to make up for all that is out.
INLINE u32 years_within_room(const Patch& patch, int step) {
    const int sources = (int)patch.model().sources.count;
    const Table<float> of_step = patch.model().transfer_room.by_step.from(2 * step),
                       of_sources = patch.model().transfer_room.by_source.from((i64)step * sources * SOURCE_ROOM_KINDS);
    u32 years = 0;
    FOR (int first = 0; first < CELL_YEARS; first += FLOATS) {
        Floats offered = of_step[0], lacked = of_step[1], room_for_surplus = 0.0f, room_for_deficit = 0.0f;
        FOR (int source = 0; source < sources; ++source) {
            const Table<float> own = of_sources.from(source * SOURCE_ROOM_KINDS);
            const Floats loss = own[WHOLE_KW] - as_floats(&cell_capacity_kw(patch, source)[first]);
            const Floats lost_surplus = min(loss, own[SURPLUS_KW]), added_deficit = loss - lost_surplus;
            offered = offered - lost_surplus;
            lacked = lacked + added_deficit;
            room_for_surplus = room_for_surplus + own[ROOM_PER_KW] * lost_surplus;
            room_for_deficit = room_for_deficit + own[ROOM_PER_KW] * added_deficit;
        }
        const Floats share = lacked / max(offered, 1.0f), used_room = share * room_for_surplus + room_for_deficit;
        const u32 fails = where_positive(max(lacked - offered, used_room - 1.0f));
        years |= (~fails & ((1u << FLOATS) - 1)) << first;
    }
    return years;
}
