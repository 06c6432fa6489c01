// Runs the warps of a launch one after another, each with its 32 lanes in step.
//
// Lanes that part at a branch run one group at a time, and meet again at the branch's immediate post-dominator. Of
// groups that are bound for the same one, that at the lowest address goes first, so they also meet on the way.
// Before this file come the constants of card.py, and after it `execute`, which is made from instructions.py.
#include <array>
#include <cstring>

enum SpecialRegister { UNUSED, THREAD_NUMBER, BLOCK_NUMBER, BLOCK_SIZE, GRID_SIZE };
constexpr int FUNCTION_END = -1;

struct Instruction {
    int opcode, cost, guard, is_negated, offset, target, reconvergence;
    int results[4], operands[5];  // registers
};

#include "arithmetic.h"
#include "clock.h"
#include "memory.h"

using Lanes = uint32_t;  // a bit for each
constexpr Lanes ALL_LANES = ~0u;
struct alignas(64) Register : std::array<uint64_t, 32> {};

// What a piece of work took. That is a whole warp, or its work from one `atomicInc`, which takes a job, to the next.
struct Counts {
    double cycles, instructions, active_lanes, doubles, missed_sectors;
};

template <typename Action>
[[gnu::always_inline]] inline void for_lanes(Lanes lanes, Action act) {
    if (lanes == ALL_LANES) {
#pragma GCC ivdep
        for (int lane = 0; lane < 32; ++lane) act(lane);
    } else {
        for (; lanes; lanes &= lanes - 1) act(std::countr_zero(lanes));
    }
}

struct Warp {
    struct Path {
        int next, reconvergence;
        Lanes lanes;
    };

    Register* registers;
    Memory& memory;
    Cache l1, own_l2, &tables_l2;
    Clock clock;
    std::vector<Counts>& jobs;
    Counts* profile;  // by instruction

    Path path;
    std::vector<Path> waiting = {};
    Lanes active = 0;  // the lanes of the path that pass the instruction's guard
    double memory_latency = 0.0;
    int missed_sectors = 0;

    Register& operand(const Instruction& now, int number) { return registers[now.operands[number]]; }
    Register& result(const Instruction& now, int number) { return registers[now.results[number]]; }

    Lanes lanes_where(const Register& predicate) const {
        Lanes lanes = 0;
        for_lanes(path.lanes, [&](int lane) { lanes |= Lanes(predicate[lane] != 0) << lane; });
        return lanes;
    }

    // Arithmetic

    template <typename T, typename Function>
    void compute(const Instruction& now, Function function) {
        const Register &a = operand(now, 0), &b = operand(now, 1), &c = operand(now, 2), &d = operand(now, 3);
        Register& out = result(now, 0);
        for_lanes(active, [&](int lane) {
            out[lane] = to_bits(
                function(from_bits<T>(a[lane]), from_bits<T>(b[lane]), from_bits<T>(c[lane]), from_bits<T>(d[lane])));
        });
    }

    void unpack(const Instruction& now) {
        for_lanes(active, [&](int lane) {
            const uint64_t both = operand(now, 0)[lane];
            result(now, 0)[lane] = uint32_t(both);
            result(now, 1)[lane] = both >> 32;
        });
    }

    // Control

    void jump(int target, int reconvergence) {
        if (active == path.lanes) {
            path.next = target;
        } else if (active) {
            if (reconvergence != path.reconvergence) waiting.push_back({reconvergence, path.reconvergence, path.lanes});
            path = {path.next, reconvergence, path.lanes & ~active};
            wait({target, reconvergence, active});
        }
    }

    static bool are_siblings(const Path& one, const Path& other) {
        return one.reconvergence == other.reconvergence && !(one.lanes & other.lanes);
    }

    // Keeps the siblings at the end of the list, by falling address.
    void wait(Path group) {
        auto place = waiting.end();
        while (place != waiting.begin() && are_siblings(place[-1], group) && place[-1].next < group.next) --place;
        waiting.insert(place, group);
    }

    void let_earlier_siblings_go() {
        while (!waiting.empty() && are_siblings(waiting.back(), path) && waiting.back().next <= path.next) {
            Path other = waiting.back();
            waiting.pop_back();
            if (other.next == path.next) other.lanes |= path.lanes;
            else wait(path);
            path = other;
        }
    }

    void bra(const Instruction& now) { jump(now.target, now.reconvergence); }
    void ret(const Instruction&) { jump(FUNCTION_END, FUNCTION_END); }
    void trap(const Instruction&) { throw Fault{"the kernel trapped"}; }

    void call(const Instruction& now) {
        waiting.push_back(path);
        path = {now.target, FUNCTION_END, active};
    }

    // Across lanes

    void expect_lanes(const Register& mask) const {
        for_lanes(active, [&](int lane) {
            if (Lanes(mask[lane]) & ~active) throw Fault{"a mask names a lane that is absent"};
            if (Lanes(mask[lane]) != active) throw Fault{"a lane takes part that its mask does not name"};
        });
    }

    void synchronise(const Instruction& now) { expect_lanes(operand(now, 0)); }

    template <typename Source>
    void shuffle(const Instruction& now, Source source_of) {
        expect_lanes(operand(now, 3));
        const Register values = operand(now, 0);
        for_lanes(active, [&](int lane) {
            const int source = source_of(lane, int(operand(now, 1)[lane]));
            if (uint32_t(operand(now, 2)[lane]) != 31) throw Fault{"the simulator shuffles only across whole warps"};
            if (!(active >> source & 1)) throw Fault{"a shuffle reads a lane that is absent"};
            result(now, 0)[lane] = uint32_t(values[source]);
        });
    }

    template <typename Verdict>
    void vote(const Instruction& now, Verdict verdict_of) {
        expect_lanes(operand(now, 1));
        const Lanes verdict = verdict_of(lanes_where(operand(now, 0)) & active, active);
        for_lanes(active, [&](int lane) { result(now, 0)[lane] = verdict; });
    }

    template <typename T, typename Combine>
    void reduce(const Instruction& now, Combine combine) {
        expect_lanes(operand(now, 1));
        T total = T(operand(now, 0)[std::countr_zero(active)]);
        for_lanes(active & (active - 1), [&](int lane) { total = combine(total, T(operand(now, 0)[lane])); });
        for_lanes(active, [&](int lane) { result(now, 0)[lane] = to_bits(total); });
    }

    // Memory

    uint64_t address(const Instruction& now, Space space, int lane) {
        const uint64_t own = operand(now, 0)[lane] + now.offset;
        return space == GLOBAL ? own : window(space) + uint32_t(own);
    }

    enum Access { READS, READS_TABLE, WRITES, UPDATES };

    // Stores are written through to L2, and atomics are done there.
    double sector_latency(uint64_t sector, Access access) {
        if (access == UPDATES) l1.drop(sector);
        else if (l1.touch(sector) && access != WRITES) return L1_LATENCY;
        if ((access == READS_TABLE ? tables_l2 : own_l2).touch(sector)) return L2_LATENCY;
        ++missed_sectors;
        return DRAM_LATENCY;
    }

    // A request takes as long as the slowest of its sectors. Local memory always hits L1.
    void time_request(const Instruction& now, Space space, Access access) {
        uint64_t sectors[32];
        int count = 0;
        memory_latency = 0.0;
        for_lanes(active, [&](int lane) {
            const uint64_t own = address(now, space, lane), sector = own / SECTOR_BYTES;
            if (space_of(own) != GLOBAL) {
                memory_latency = std::max(memory_latency, space_of(own) == LOCAL ? L1_LATENCY : SHARED_LATENCY);
            } else if (!count || (sectors[count - 1] != sector &&
                                  std::find(sectors, sectors + count, sector) == sectors + count)) {
                sectors[count++] = sector;
                memory_latency = std::max(memory_latency, sector_latency(sector, access));
            }
        });
        memory_latency += CYCLES_PER_SECTOR * std::max(count - 1, 0);
    }

    template <typename T, int COUNT>
    void read(const Instruction& now, Space space) {
        for_lanes(active, [&](int lane) {
            T values[COUNT];
            std::memcpy(values, memory.at(address(now, space, lane), sizeof values, lane), sizeof values);
            for (int at = 0; at < COUNT; ++at) result(now, at)[lane] = to_bits(values[at]);
        });
    }

    template <typename T, int COUNT>
    void write(const Instruction& now, Space space) {
        for_lanes(active, [&](int lane) {
            T values[COUNT];
            for (int at = 0; at < COUNT; ++at) values[at] = T(operand(now, 1 + at)[lane]);
            if (space_of(address(now, space, lane)) == CONST) throw Fault{"constant memory is written to"};
            std::memcpy(memory.at(address(now, space, lane), sizeof values, lane), values, sizeof values);
        });
    }

    // Whether all the active lanes have one address. That is common, and quicker to simulate for one of them.
    bool is_broadcast(const Instruction& now, Space space) {
        const Register& addresses = operand(now, 0);
        const int first = std::countr_zero(active);
        uint64_t differences = 0;
        for_lanes(active, [&](int lane) { differences |= addresses[lane] ^ addresses[first]; });
        return !differences && space_of(address(now, space, first)) != LOCAL;
    }

    template <typename T, int COUNT>
    void load(const Instruction& now, Space space, bool is_read_only) {
        const Lanes all = active;
        if (is_broadcast(now, space)) active &= -active;
        time_request(now, space, is_read_only ? READS_TABLE : READS);
        read<T, COUNT>(now, space);
        for (int at = 0; at < COUNT && active != all; ++at) {
            const uint64_t value = result(now, at)[std::countr_zero(all)];
            for_lanes(all, [&](int lane) { result(now, at)[lane] = value; });
        }
        active = all;
    }

    template <typename T, int COUNT>
    void store(const Instruction& now, Space space) {
        time_request(now, space, WRITES);
        write<T, COUNT>(now, space);
    }

    template <typename T, int COUNT, bool IS_STORE>
    void pass_argument(const Instruction& now) {
        IS_STORE ? write<T, COUNT>(now, LOCAL) : read<T, COUNT>(now, LOCAL);
    }

    template <typename T, typename Update>
    void atomic(const Instruction& now, Space space, bool takes_job, Update updated) {
        if (takes_job) jobs.push_back({});
        time_request(now, space, UPDATES);
        for_lanes(active, [&](int lane) {
            T& cell = *reinterpret_cast<T*>(memory.at(address(now, space, lane), sizeof(T), lane));
            const T before = cell;
            cell = updated(before, T(operand(now, 1)[lane]));
            result(now, 0)[lane] = to_bits(before);
        });
    }

    // The loop

    void execute(const Instruction& now);

    void count(Counts& counts, const Instruction& now, Lanes lanes, double cycles) const {
        counts.cycles += cycles;
        counts.instructions += now.cost != FREE;
        counts.active_lanes += now.cost != FREE ? std::popcount(lanes) : 0;
        counts.doubles += COSTS[now.cost].doubles;
        counts.missed_sectors += missed_sectors;
    }

    // `at` follows the instruction that is running, so that a fault can name it.
    void run(const Instruction* program, int& at) {
        jobs.push_back({});
        while (true) {
            let_earlier_siblings_go();
            if (path.next == path.reconvergence || path.next == FUNCTION_END) {
                if (waiting.empty()) return;
                path = waiting.back();
                waiting.pop_back();
                continue;
            }
            const Instruction& now = program[at = path.next++];
            const Lanes lanes = active = path.lanes;
            if (now.guard) active &= lanes_where(registers[now.guard]) ^ (now.is_negated ? ALL_LANES : 0);
            missed_sectors = 0;
            if (active) execute(now);
            const double before = clock.now();
            clock.advance(now, memory_latency);
            count(jobs.back(), now, lanes, clock.now() - before);
            count(profile[at], now, lanes, clock.now() - before);
        }
    }
};

// As `LaunchRequest` in module.py.
struct LaunchRequest {
    const Instruction* program;
    const uint64_t* register_values;
    const Allocation* allocations;
    Counts* profile;
    uint64_t constants, constant_bytes, register_count, allocation_count, entry, blocks, threads;
    uint64_t shared_bytes, local_bytes, l1_bytes, l2_bytes;
    // The answer
    const Counts* jobs;
    uint64_t job_count;
    const char* fault;
    int faulty_instruction;
};

// Warps do not wait for one another, so `__syncthreads` is not known. Memory that was never written holds all ones.
extern "C" void launch(LaunchRequest* request) {
    static std::vector<Counts> jobs;
    static Cache tables_l2(L2_BYTES / 2);
    std::vector<Register> registers(request->register_count);
    for (uint64_t number = 0; number < registers.size(); ++number)
        registers[number].fill(request->register_values[number]);
    registers[BLOCK_SIZE].fill(request->threads);
    registers[GRID_SIZE].fill(request->blocks);
    Memory memory = {{request->allocations, request->allocations + request->allocation_count},
                     {request->constants, request->constant_bytes}};
    jobs.clear();
    try {
        for (uint64_t block = 0; block < request->blocks; ++block) {
            registers[BLOCK_NUMBER].fill(block);
            memory.shared.assign(request->shared_bytes, -1);
            for (uint64_t first = 0; first < request->threads; first += 32) {
                for (int lane = 0; lane < 32; ++lane) {
                    registers[THREAD_NUMBER][lane] = first + lane;
                    memory.local[lane].assign(request->local_bytes, -1);
                }
                Warp warp = {registers.data(),
                             memory,
                             Cache(request->l1_bytes),
                             Cache(request->l2_bytes),
                             tables_l2,
                             Clock(registers.size()),
                             jobs,
                             request->profile,
                             {int(request->entry), FUNCTION_END, ALL_LANES}};
                warp.run(request->program, request->faulty_instruction);
            }
        }
    } catch (Fault fault) {
        request->fault = fault.what;
    }
    request->jobs = jobs.data();
    request->job_count = jobs.size();
}
