// Tries local help in the hours that `find_short_hours` has listed, with a thread for each, and marks those that it
// does not serve.

#include "screening/drawn_help.cuh"

THREAD_KERNEL(help_listed_hours) {
    const Batch& batch = in_launch.batch();
    const int* const row = batch.listed_hours + (batch.first_thread + thread) * LISTED_WIDTH;
    const i64 year = batch.first_year + row[LISTED_YEAR];
    const int cell_year = (int)(year % CELL_YEARS), step = row[LISTED_STEP], rivals = row[LISTED_AREA_COUNT];
    Patch patch = {in_launch, {{in_launch}}, year / CELL_YEARS, step, 1, 0, 0};
    forget_searches(patch);
    Alone().copy(patch.scratch.order(), row + LISTED_AREAS, rivals);
    if (!local_help_serves(patch, cell_year, step, rivals)) mark(patch, batch.marks, 1 << cell_year, step);
}
