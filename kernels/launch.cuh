// Finds the model, the batch, and the arrays of each state and scratch. Their structs are generated from
// gpu_narp/model.

#include "basics.cuh"
#include "generated/structs.cuh"

#ifdef ON_GPU
// In constant memory a field costs no more than a literal, even in a function that is not inlined.
extern "C" {
__constant__ Launch current_launch;
}
extern __shared__ u64 shared_scratch[];
#endif

// The base of all that reads the launch.
struct InLaunch {
#ifdef ON_GPU
    INLINE const Launch& launch() const { return current_launch; }
#else
    const Launch* current_launch;
    INLINE const Launch& launch() const { return *current_launch; }
#endif
    INLINE const Model& model() const { return launch().model; }
    INLINE const Batch& batch() const { return launch().batch; }
};

// That of one trajectory.
struct StateMemory : InLaunch {
    u8* start;

    template <typename T>
    INLINE Span<T> span(i64 offset) const {
        return {(T*)(start + offset)};
    }
};

// That of one team. On a GPU its first arrays are in shared memory.
struct ScratchMemory : InLaunch {
    template <typename T>
    INLINE Span<T> span(i64 offset) const {
#ifdef ON_GPU
        u8* const in_global_memory = batch().scratch + blockIdx.x * launch().scratch.bytes;
        return {(T*)((offset < batch().shared_bytes ? (u8*)shared_scratch : in_global_memory) + offset)};
#else
        return {(T*)(batch().scratch + offset)};
#endif
    }
};

// That of one thread. On the CPU threads run one after another, so all use the same.
struct SearchScratchMemory : InLaunch {
    template <typename T>
    INLINE ThreadSpan<T> span(i64 offset) const {
#ifdef ON_GPU
        const i64 warp = (blockIdx.x * BLOCK + threadIdx.x) / LANES;
        return {(T*)(batch().scratch + (warp * launch().search_scratch.bytes + offset) * LANES) + threadIdx.x % LANES};
#else
        return {(T*)(batch().scratch + offset)};
#endif
    }
};

#include "generated/arrays.cuh"
