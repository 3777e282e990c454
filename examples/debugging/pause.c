/* The long pause of docs/debugging.md: 256 MiB of numbers, which the collector is told to scan.
 * With any argument, it is told that they hold no pointers. */
#include "gc.h"

enum { ROWS = 256, COLUMNS = 128 * 1024 };

double *rows[ROWS];

int main(int count, char **arguments) {
    (void)arguments;
    gc_begin();
    for (int row = 0; row < ROWS; row++) {
        size_t size = COLUMNS * sizeof(double);
        rows[row] = count > 1 ? gc_malloc_atomic(size) : gc_malloc(size);
        for (int column = 0; column < COLUMNS; column++)
            rows[row][column] = row + column;
    }
    gc_collect();
    gc_end();
    return 0;
}
