// Copies the hours with the wanted status, and their columns of a matrix, into a buffer for the host: a record is the
// hour followed by its column. Hours that fit lose their status, so after an overflow another launch takes the rest.

extern "C" __global__ void __launch_bounds__(BLOCK) gather_hours(
    u8* status, i64 wanted, const i64* __restrict__ hours, i64 hour_count, const double* __restrict__ matrix, i64 rows,
    double* records, i64 most_records, i64* found) {
    const i64 column = thread_number();
    const bool is_wanted = column < hour_count && status[column] == wanted;
    const i64 place = reserve_places(found, is_wanted);
    if (!is_wanted || place >= most_records) return;
    double* record = records + place * (rows + 1);
    record[0] = (double)hours[column];
    for (i64 row = 0; row < rows; ++row) record[row + 1] = matrix[row * hour_count + column];
    status[column] = NO_LOSS;
}
