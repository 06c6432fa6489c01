// The time of one warp that has a scheduler to itself.
//
// A card's assembler orders the instructions between two branches as it likes. So there each starts as soon as its
// operands are ready, except that a load of writable memory waits for the stores before it. A branch waits until all
// before it have been issued and its condition is known.
#include <algorithm>
#include <vector>

class Clock {
    std::vector<double> ready;  // by register
    double last_branch = 0.0, issued = 0.0, last_store = 0.0;

   public:
    explicit Clock(int registers) : ready(registers) {}

    double now() const { return last_branch + issued; }

    // `memory_latency` is that of a load.
    void advance(const Instruction& instruction, double memory_latency) {
        const Cost& cost = COSTS[instruction.cost];
        double start = std::max(last_branch, ready[instruction.guard]);
        for (int operand : instruction.operands) start = std::max(start, ready[operand]);
        issued += cost.issue;
        if (instruction.cost == BRANCH) {
            last_branch = std::max(now(), start) + cost.latency;
            issued = 0.0;
        } else if (instruction.cost == STORE) {
            last_store = start = std::max(start, last_store);
            issued = std::max(issued, start - last_branch);
        } else {
            if (instruction.cost == LOAD) start = std::max(start, last_store);
            const bool is_load = instruction.cost == LOAD || instruction.cost == READ_ONLY_LOAD;
            for (int result : instruction.results) ready[result] = start + (is_load ? memory_latency : cost.latency);
            ready[UNUSED] = 0.0;
        }
    }
};
