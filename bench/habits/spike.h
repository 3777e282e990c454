/* A short need for much memory, as when a program loads a large document. */
#ifndef SPIKE_H
#define SPIKE_H

#include "habit.h"

enum { RECORD_SIZE = 64, RECORDS_PER_ROW = 1000, ROWS_PER_MIB = 16 };

/* Builds a table of small records and drops it. Returns a checksum of each row's first record. */
static OWN_FRAME uint64_t spike(size_t mib) {
    size_t rows = mib * ROWS_PER_MIB;
    size_t ***table = allocate(rows * sizeof *table);
    for (size_t row = 0; row < rows; row++) {
        table[row] = allocate(RECORDS_PER_ROW * sizeof **table);
        for (size_t i = 0; i < RECORDS_PER_ROW; i++) {
            table[row][i] = allocate(RECORD_SIZE - PADDING);
            *table[row][i] = row;
        }
    }
    uint64_t checksum = 0;
    for (size_t row = 0; row < rows; row++)
        checksum = mix(checksum, *table[row][0]);
    /* Otherwise one stale pointer to the table would keep every record. */
    memset(table, 0, rows * sizeof *table);
    keep(table);
    return checksum;
}

#endif
