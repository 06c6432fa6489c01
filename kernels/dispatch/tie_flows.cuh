// The flows that a dispatch chooses: those of transport ties, and what ties with losses send in each direction.

#include "trajectory.cuh"

// One of `Trajectory::tie_flow()`.
struct TieFlow {
    const Trajectory& traj;
    int tie, direction;

    INLINE static TieFlow of(const Trajectory& traj, int number) {
        const int direction = number >= traj.ties();
        return {traj, number - direction * traj.ties(), direction};
    }

    INLINE double loss() const { return traj.model().network.tie_loss[tie]; }
    INLINE bool is_transport() const { return traj.model().network.tie_is_transport[tie]; }
    INLINE bool goes_either_way() const { return is_transport() && loss() == 0.0 && !direction; }
    INLINE double low() const { return goes_either_way() ? -traj.limit(tie, 1) : 0.0; }
    INLINE double high() const { return goes_either_way() || loss() > 0.0 ? traj.limit(tie, direction) : 0.0; }
};

INLINE bool has_dc_losses(const Trajectory& traj, int tie) {
    return traj.model().network.tie_loss[tie] > 0.0 && !traj.model().network.tie_is_transport[tie];
}

// What a tie sends forward, less what it sends back.
INLINE double net_sent(const Trajectory& traj, int tie) {
    return traj.tie_flow()[tie] - (traj.model().network.has_losses ? traj.tie_flow()[traj.ties() + tie] : 0.0);
}

INLINE void clear_tie_flows(Team team, const Trajectory& traj) {
    if (traj.has_tie_flows()) team.fill(traj.tie_flow(), traj.tie_flow_count(), 0.0);
}

// Takes what does not arrive out of the injections of the receiving areas.
OUTLINED void take_off_losses(Team team, const Trajectory& traj, Span<double> injection) {
    team.each_by_key(
        traj.tie_flow_count(), [&](int number) { return traj.model().network.flow_ends[2 * number + 1]; },
        [&](int number, int area) { injection[area] -= TieFlow::of(traj, number).loss() * traj.tie_flow()[number]; });
}

// That wastes power, which no real tie can do.
INLINE bool sends_both_ways(Team team, const Trajectory& traj) {
    return traj.model().network.has_losses && team.any_of(0, traj.ties(), [&](int tie) {
        return min(traj.tie_flow()[tie], traj.tie_flow()[traj.ties() + tie]) > BOTH_WAYS_MW;
    });
}
