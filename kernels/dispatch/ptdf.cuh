// Reads the PTDFs of the intact network, and what follows from them for the outage of one tie.

#include "launch.cuh"

constexpr double MIN_DETOUR_SHARE = 1e-3;  // below which an outage all but splits the network

// [area]. The model must have them.
INLINE Table<double> ptdfs_of(const Model& model, int tie) {
    return model.intact.ptdf.from((i64)tie * model.areas.count);
}

// The share of a transfer between the ends of the `other` tie that a tie carries.
INLINE double transfer_share(const Model& model, int tie, int other) {
    return ptdfs_of(model, tie)[model.network.tie_from[other]] - ptdfs_of(model, tie)[model.network.tie_to[other]];
}

// The share of a transfer between a tie's own ends that goes round it.
INLINE double detour_share(const Model& model, int tie) { return 1.0 - transfer_share(model, tie, tie); }

// Whether the model has PTDFs that still serve when the tie is open.
INLINE bool has_detour(const Model& model, int tie) {
    return model.intact.has_ptdf && fabs(detour_share(model, tie)) > MIN_DETOUR_SHARE;
}

// The line outage distribution factor: the share of an open tie's flow that another tie takes over.
INLINE double outage_factor(const Model& model, int tie, int open_tie) {
    return transfer_share(model, tie, open_tie) / detour_share(model, open_tie);
}
