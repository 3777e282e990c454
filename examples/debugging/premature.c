/* The premature free of docs/debugging.md: an object's only pointer is in memory from malloc. */
#include "gc.h"

#include <stdlib.h>

struct account {
    long *balance;
};

/* It shares a block with the balances, and keeps that block from passing to other sizes. */
static long *opened;

static struct account *open_account(long deposit) {
    struct account *account = malloc(sizeof *account);
    account->balance = gc_malloc(sizeof(long));
    *account->balance = deposit;
    ++*opened;
    return account;
}

static void report(const struct account *account) {
    printf("balance %ld\n", *account->balance);
}

static void log_days(int days) {
    for (int day = 0; day < days; day++)
        snprintf(gc_malloc_atomic(100), 100, "day %d", day);
}

int main(void) {
    gc_begin();
    opened = gc_malloc(sizeof *opened);
    struct account *first = open_account(100);
    log_days(3);
    report(first);
    struct account *second = open_account(200);
    report(first);
    free(first);
    free(second);
    gc_end();
    return 0;
}
