// Avoids making the same draws many times. Sixteen years share their headers and their coarse draws, so one thread
// takes some steps of all sixteen, which is called a patch. Those steps lie in one word of marks.

#include "sampling/draws.cuh"

constexpr int HEADER_WORDS = MAX_PATCH_STEPS / 4;

// The steps and years of one thread.
struct Patch : InLaunch {
    SearchScratch scratch;
    i64 cell;
    int first_step, step_count;
    u32 first_draw;  // whose header comes first in the scratch
    int search;

    INLINE int header(i64 source, u32 draw_number) const {
        return piece_of<u16>(scratch.header_words(), (u32)source * MAX_PATCH_STEPS + draw_number - first_draw);
    }

    // The years of the cell that lie in the batch(), as bits.
    INLINE int wanted_years() const {
        const i64 first = batch().first_year - cell * CELL_YEARS, last = first + batch().year_count;
        return (1 << min(last, (i64)CELL_YEARS)) - (1 << max(first, (i64)0));
    }

    INLINE i64 batch_year(int cell_year) const { return cell * CELL_YEARS + cell_year - batch().first_year; }

    // The word of some marks that has the patch's steps. Other threads have its other steps.
    INLINE u64& word_of(u64* marks, int cell_year) const {
        return marks_of(model(), marks, batch_year(cell_year))[first_step / MARK_BITS];
    }

    INLINE u16& open_tie(int cell_year, int step) const {
        return batch().open_ties[batch_year(cell_year) * model().step_count + step];
    }

    INLINE Moment moment(int cell_year, int step) const {
        return {cell * CELL_YEARS + cell_year, batch().time_offset[batch_year(cell_year)] + step,
                draw_number_of(model(), step)};
    }
};

INLINE ThreadSpan<u64> draw_patch_headers(const Patch& patch, i64 source) {
    const Model& model = patch.model();
    const ThreadSpan<u64> words = patch.scratch.header_words().from(source * HEADER_WORDS);
    const u32 first_block = patch.first_draw / HEADERS_PER_BLOCK;
    const u32 last_block = draw_number_of(model, patch.first_step + patch.step_count - 1) / HEADERS_PER_BLOCK;
    FOR (u32 block = first_block; block <= last_block; ++block)
        draw_headers(model, source, patch.cell, block, words.from(4 * (block - first_block)));
    return words;
}

// Neighbouring threads take the same steps of different cells, so they read the same triggers.
INLINE Patch patch_of(InLaunch in_launch, i64 thread) {
    const Batch& batch = in_launch.batch();
    const i64 first_cell = batch.first_year / CELL_YEARS;
    const u32 cells = (u32)((batch.first_year + batch.year_count - 1) / CELL_YEARS - first_cell + 1);
    const u32 number = (u32)(batch.first_thread + thread);
    const int first_step = (int)(number / cells * batch.patch_steps);
    return {in_launch,
            {{in_launch}},
            first_cell + number % cells,
            first_step,
            min((int)in_launch.model().step_count - first_step, (int)batch.patch_steps),
            draw_number_of(in_launch.model(), first_step) / HEADERS_PER_BLOCK * HEADERS_PER_BLOCK,
            0};
}

// The marks must start at zero.
INLINE void mark(const Patch& patch, u64* marks, int years, int step) {
    FOR (; years; years &= years - 1) atomicOr(&patch.word_of(marks, lowest_bit(years)), 1ull << step % MARK_BITS);
}
