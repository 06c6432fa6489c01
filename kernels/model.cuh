// The study on the device. The launcher fills Model by reading this declaration, so names and types must be those of
// cpu_fallback/model.py, which explains each field. NVRTC has no standard headers, hence the typedefs.

typedef unsigned char u8;
typedef unsigned short u16;
typedef unsigned int u32;
typedef unsigned long long u64;
typedef long long i64;

constexpr int DRAW_BITS = 40;
constexpr int GUIDE_WIDTH = 257;
constexpr int WARP = 32;
constexpr int BLOCK = 128;
constexpr u32 WHOLE_WARP = 0xffffffffu;
constexpr i64 MILLION = 1000000;
constexpr double NEGLIGIBLE_SHED_W = 10000.0;

// Loops over the study have short, unknown counts; unrolling them only costs registers and compile time.
#define ROLLED _Pragma("unroll 1")
#define EACH_AREA ROLLED for (i64 area = 0; area < model.area_count; ++area)

enum Status : u8 { NO_LOSS, LOSS, UNSETTLED };

// Read through the read-only cache.
template <typename T>
struct Table {
    const T* data;
    __device__ __forceinline__ T operator[](i64 index) const { return __ldg(data + index); }
};

struct Model {
    i64 area_count;
    i64 source_count;
    i64 tie_count;
    i64 store_count;
    i64 interface_count;
    i64 walker_count;
    i64 level_count;
    i64 slot_count;
    i64 step_count;
    i64 time_count;
    i64 steps_per_draw;
    i64 blocks_per_cell;
    i64 table_width;
    i64 loss_sharing;
    i64 has_schedule;
    i64 bounds_suffice;

    Table<i64> load_kw;
    Table<i64> firm_kw;
    Table<double> level_factor;
    Table<double> load_variation;
    Table<u64> load_key;
    Table<double> net_limit_kw;
    Table<u8> gives_help;
    Table<u8> is_peak;
    Table<u8> always_short;

    Table<u64> stream_key;
    Table<i64> table_row;
    Table<i64> channel;
    Table<i64> table_of;
    Table<i64> table_key;
    Table<i64> table_value;
    Table<i64> table_guide;
    Table<i64> profile_kw;

    Table<i64> source_start;
    Table<i64> source_profile;
    Table<i64> trigger;
    Table<u16> trigger_header;

    Table<i64> contract_kw;
    Table<i64> share_start;
    Table<i64> share_area;
    Table<double> share_fraction;

    Table<u64> walker_key;
    Table<i64> walker_channel;
    Table<i64> walker_starts_out;
    Table<i64> walker_hazard;
    Table<i64> walker_ages;
    Table<i64> walker_severity;
    Table<i64> cumulative_hazard;
    Table<i64> log_table;
    Table<i64> rating_start;
    Table<i64> rating_key;
    Table<i64> rating_kw;

    Table<i64> tie_from;
    Table<i64> tie_to;
    Table<u8> tie_is_transport;
    Table<i64> state_start;
    Table<double> state_admittance;
    Table<double> state_limit_kw;
    Table<i64> tie_profile;
    Table<i64> derating_start;
    Table<double> derating_factor;
    Table<i64> rule_start;
    Table<i64> rule_source;
    Table<i64> interface_start;
    Table<i64> interface_tie;
    Table<double> interface_sign;
    Table<i64> interface_profile;
    Table<i64> incident_start;
    Table<i64> incident_tie;
    Table<i64> most_parallel;

    Table<i64> pivot_area;
    Table<i64> slot_start;
    Table<i64> slot_area;
    Table<i64> fill_slot;
    Table<i64> tie_slot;
    Table<double> flow_factor;
};

// One hour's column of a matrix. Neighbouring threads hold neighbouring columns, so every access coalesces.
struct Column {
    double* data;
    i64 stride;
    __device__ __forceinline__ double& operator[](i64 row) const { return data[row * stride]; }
    __device__ __forceinline__ Column from(i64 row) const { return {data + row * stride, stride}; }
};

// The rows of a state matrix.
struct States {
    const Model& model;
    Column rows;
    __device__ Column capacity() const { return rows; }
    __device__ Column load() const { return rows.from(model.area_count); }
    __device__ Column schedule() const { return rows.from(2 * model.area_count); }
    __device__ Column admittance() const { return rows.from(3 * model.area_count); }
    __device__ Column limit(int direction) const { return admittance().from((1 + direction) * model.tie_count); }
    __device__ Column interface_limit(int direction) const { return limit(2).from(direction * model.interface_count); }
    __device__ Column store_out() const { return interface_limit(2); }
};

__device__ __forceinline__ i64 thread_number() { return (i64)blockIdx.x * blockDim.x + threadIdx.x; }

__device__ __forceinline__ void add(i64* total, i64 amount) { atomicAdd((u64*)total, (u64)amount); }

__device__ __forceinline__ double at_level(const Model& model, double load_kw, i64 level, i64 area) {
    return model.level_count == 1 ? load_kw : rint(load_kw * model.level_factor[level * model.area_count + area]);
}

// The first index in [low, high) whose value is above `value`, else high.
__device__ __forceinline__ i64 first_above(Table<i64> rising, i64 low, i64 high, i64 value) {
    while (low < high) {
        const i64 middle = (low + high) / 2;
        if (rising[middle] > value) high = middle;
        else low = middle + 1;
    }
    return low;
}

// Reserves `wanted` places in a list for each thread, with one atomic a warp. Every thread of the warp must call it.
__device__ __forceinline__ i64 reserve_places(i64* length, int wanted) {
    const int lane = threadIdx.x % WARP;
    int through_lane = wanted;
    for (int distance = 1; distance < WARP; distance *= 2) {
        const int earlier = __shfl_up_sync(WHOLE_WARP, through_lane, distance);
        if (lane >= distance) through_lane += earlier;
    }
    i64 first = 0;
    if (lane == WARP - 1 && through_lane) first = (i64)atomicAdd((u64*)length, (u64)through_lane);
    return __shfl_sync(WHOLE_WARP, first, WARP - 1) + through_lane - wanted;
}
