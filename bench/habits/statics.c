/* Small garbage beside a huge static array, which holds no pointers but is a root all the same. */
#include "habit.h"

enum { TABLE_BYTES = 512 * MIB, GARBAGE_MIB = 2000, ANSWER = 42 };

static double table[TABLE_BYTES / sizeof(double)];
static int *volatile global;

uint64_t workload(void) {
    keep(table);
    global = allocate(sizeof *global);
    *global = ANSWER;
    make_garbage(scaled(GARBAGE_MIB) * MIB);
    require(*global == ANSWER, "an object that a global points to was damaged");
    return ANSWER;
}
