// Puts stores in the order in which they discharge or charge.

#include "storage/bounds.cuh"

// Of equal durations the larger power goes first. The stores' numbers follow from their other ratings and their areas.
INLINE bool wins_tie(const Trajectory& traj, int store, int other) {
    const double own = traj.scratch.power()[store], others = traj.scratch.power()[other];
    return own > others || (own == others && store < other);
}

INLINE bool lasts_longer(const Trajectory& traj, int store, int other) {
    const double own = traj.scratch.duration()[store], others = traj.scratch.duration()[other];
    return own > others || (own == others && wins_tie(traj, store, other));
}

// Tier after tier, each by falling duration.
INLINE bool discharges_before(const Trajectory& traj, int store, int other) {
    const Table<i64> tier = traj.model().stores.tier;
    return tier[store] != tier[other] ? tier[store] < tier[other] : lasts_longer(traj, store, other);
}

// Debts are repaid before stores are charged, each by rising duration.
INLINE bool charges_before(const Trajectory& traj, int store, int other) {
    const bool is_demand = traj.model().stores.is_demand[store];
    if (is_demand != traj.model().stores.is_demand[other]) return is_demand;
    const double own = traj.scratch.duration()[store], others = traj.scratch.duration()[other];
    return own < others || (own == others && wins_tie(traj, store, other));
}

// Shell sort, with gaps that shrink by a third.
template <typename Before>
INLINE void sort(Span<int> items, int count, Before is_before) {
    FOR (int gap = count / 3 + 1;; gap = gap / 3 + 1) {
        FOR (int at = gap; at < count; ++at) {
            const int item = items[at];
            int place = at;
            FOR (; place >= gap && is_before(item, items[place - gap]); place -= gap) items[place] = items[place - gap];
            items[place] = item;
        }
        if (gap == 1) return;
    }
}

constexpr int MAX_RANKED = 1024;  // beyond which one lane sorts faster than a warp counts

// The same for a team. In a warp, each lane counts the stores that come before its own.
template <typename Before>
INLINE void sort(Team team, const Trajectory& traj, Span<int> stores, int count, Before is_before) {
    if constexpr (Team::SIZE == 1) return sort(stores, count, is_before);
    if (count < 2) return;
    if (count > MAX_RANKED) return team.once([&] { sort(stores, count, is_before); });
    const Span<int> unsorted = traj.scratch.listed_stores();
    team.copy(unsorted, stores, count);
    team.each(count, [&](int at) {
        const int store = unsorted[at];
        int rank = 0;
        FOR (int other = 0; other < count; ++other) rank += is_before(unsorted[other], store);
        stores[rank] = store;
    });
    traj.add_shared_work(4 * (i64)count * count);
}
