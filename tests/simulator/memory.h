// The memory that a warp sees, which refuses what a card would, and the caches before its global part.
#include <algorithm>
#include <cstdint>
#include <vector>

struct Fault {
    const char* what;
};

// A generic address has its space in its top bits. Global addresses are the host's own.
enum Space { GENERIC = 0, GLOBAL = 0, SHARED, LOCAL, CONST };
constexpr int SPACE_SHIFT = 60;
constexpr uint64_t window(Space space) { return uint64_t(space) << SPACE_SHIFT; }
constexpr Space space_of(uint64_t address) { return Space(address >> SPACE_SHIFT); }

struct Allocation {
    uint64_t start, size;
    bool holds(uint64_t address, unsigned bytes) const { return address >= start && address + bytes <= start + size; }
};

struct Memory {
    std::vector<Allocation> allocations;  // by rising address
    Allocation constants;
    std::vector<char> shared, local[32];
    Allocation last_used = {};

    char* global(uint64_t address, unsigned bytes) {
        if (!last_used.holds(address, bytes)) {
            const auto after = std::ranges::upper_bound(allocations, address, {}, &Allocation::start);
            if (after == allocations.begin() || !after[-1].holds(address, bytes))
                throw Fault{"a global access is out of bounds"};
            last_used = after[-1];
        }
        return reinterpret_cast<char*>(address);
    }

    static char* within(char* start, uint64_t size, uint64_t offset, unsigned bytes) {
        if (offset + bytes > size) throw Fault{"a shared, local or constant access is out of bounds"};
        return start + offset;
    }

    // Where the host keeps some bytes at a generic address.
    char* at(uint64_t address, unsigned bytes, int lane) {
        if (address % bytes) throw Fault{"an access is misaligned"};
        const uint64_t offset = address - window(space_of(address));
        switch (space_of(address)) {
            case SHARED:
                return within(shared.data(), shared.size(), offset, bytes);
            case LOCAL:
                return within(local[lane].data(), local[lane].size(), offset, bytes);
            case CONST:
                return within(reinterpret_cast<char*>(constants.start), constants.size, offset, bytes);
            default:
                return global(address, bytes);
        }
    }
};

// Sectors in sets of four. A full set drops the one that was used longest ago.
class Cache {
    static constexpr int WAYS = 4;
    std::vector<uint64_t> sectors;

    uint64_t* set_of(uint64_t sector) {
        const uint64_t hash = sector * 0x9E3779B97F4A7C15ull >> 32;
        return &sectors[(hash * (sectors.size() / WAYS) >> 32) * WAYS];
    }

   public:
    explicit Cache(uint64_t bytes) : sectors(std::max<uint64_t>(bytes / SECTOR_BYTES, WAYS)) {}

    // Says whether the sector was there. It is afterwards.
    bool touch(uint64_t sector) {
        uint64_t* set = set_of(sector);
        int way = 0;
        while (way < WAYS - 1 && set[way] != sector) ++way;
        const bool is_hit = set[way] == sector;
        for (; way > 0; --way) set[way] = set[way - 1];
        set[0] = sector;
        return is_hit;
    }

    void drop(uint64_t sector) { std::replace(set_of(sector), set_of(sector) + WAYS, sector, uint64_t(0)); }
};
