// How the kernels' macros and vectors are spelled in CUDA. cpu.h has the same for the CPU.

#define ON_GPU
#define INLINE __device__ __forceinline__
#define OUTLINED __device__ __noinline__
#define OUTLINED_METHOD OUTLINED
#define TEAM_SHARED __shared__

// A kernel with a thread for each piece of work.
#define THREAD_KERNEL(name)                                                      \
    INLINE void name##_body(InLaunch in_launch, i64 thread);                     \
    extern "C" __global__ void __launch_bounds__(BLOCK, 1) name() {              \
        const i64 thread = (i64)blockIdx.x * BLOCK + threadIdx.x;                \
        if (thread < current_launch.batch.thread_count) name##_body({}, thread); \
    }                                                                            \
    INLINE void name##_body(InLaunch in_launch, i64 thread)

// A kernel whose blocks are single warps, which take their work from a counter.
#define TEAM_KERNEL(name)                                                                                    \
    INLINE void name##_body(InLaunch in_launch, Team team);                                                  \
    extern "C" __global__ void __launch_bounds__(WARP_LANES, RESIDENT_WARPS) name() { name##_body({}, {}); } \
    INLINE void name##_body(InLaunch in_launch, Team team)

// Loops over the study have unknown counts; unrolling them only costs registers and compile time.
#define FOR _Pragma("unroll 1") for
// The same for a loop whose turns are independent, which a CPU runs in vectors.
#define FOR_ALL FOR
#define FOR_UNROLLED _Pragma("unroll") for

constexpr int PACK = 1;
typedef unsigned long long Pack;
typedef unsigned HalfOfWord;
INLINE Pack part_of(const Pack& pack, int) { return pack; }
INLINE Pack counting_pack() { return 0; }
INLINE Pack low_product(Pack pack, unsigned factor) { return (Pack)(unsigned)pack * factor; }

constexpr int FLOATS = 1;
typedef float Floats;
INLINE Floats unless_equal(Floats a, Floats b, Floats value) { return a == b ? 0.0f : value; }
INLINE float& part_of(Floats& floats, int) { return floats; }
INLINE Floats as_floats(const int* whole) { return (float)*whole; }
