/* Which parts are switched on, and the proof that each has run: see parts.h. */
#include "../parts.h"

#define PART(part) (1u << (part))

static const char *const part_names[] = {
    [READERS] = "readers",
    [VISITORS] = "visitors",
    [TICKS] = "ticks",
};

static const struct {
    const char *description;
    unsigned parts; /* it can happen only if all of these are on */
} events[EVENTS] = {
    [LANDMARK_READ_BY_TRADER] = {"a trader read a landmark", PART(READERS)},
    [LANDMARK_READ_BY_READER] = {"a reader read a landmark", PART(READERS)},
    [DEATH_CONFIRMED] = {"a second reference confirmed a death", PART(READERS)},
    [VISIT_TO_MARKET] = {"a visitor came to the market", PART(VISITORS)},
    [VISITOR_OBJECT_COLLECTED] = {"a collection finalized a visitor's object", PART(VISITORS)},
    [TICK_ON_MAIN_THREAD] = {"a tick landed on the main thread", PART(TICKS)},
    [TICK_ON_TRADER] = {"a tick landed on a trader", PART(TICKS)},
    [TICK_ON_FIBER] = {"a tick landed on a fiber", PART(TICKS)},
    [TICK_ON_READER] = {"a tick landed on a reader", PART(READERS)},
    [TICK_ON_VISITOR] = {"a tick landed on a visitor", PART(TICKS) | PART(VISITORS)},
    [HANDLER_DAWDLED] = {"a handler dawdled", PART(TICKS)},
    [REGION_REOPENED] = {"a visitor opened a new region", PART(VISITORS)},
    [BEGIN_DURING_LAST_END] = {"a gc_begin met the last gc_end", PART(VISITORS)},
};

static unsigned chosen_parts = ~0u;
static atomic_bool happened[EVENTS];

static unsigned part_named(const char *name) {
    for (size_t part = 0; part < COUNT_OF(part_names); part++)
        if (strcmp(name, part_names[part]) == 0)
            return PART(part);
    if (strcmp(name, "none") != 0)
        FAIL("TRADING_PARTS takes readers, visitors, ticks or none, not \"%s\"", name);
    return 0;
}

__attribute__((constructor)) static void choose_parts(void) {
    const char *list = getenv("TRADING_PARTS");
    if (!list)
        return;
    char names[64];
    snprintf(names, sizeof names, "%s", list);
    chosen_parts = 0;
    for (char *rest = names; rest;)
        chosen_parts |= part_named(strsep(&rest, ","));
}

bool has_part(enum part part) {
    return (chosen_parts & PART(part)) != 0;
}

void note(enum event event) {
    if (!happened[event])
        happened[event] = true;
}

bool have_happened(enum event end, bool overdue) {
    for (enum event event = 0; event < end; event++) {
        if (happened[event] || (events[event].parts & ~chosen_parts))
            continue;
        if (overdue)
            FAIL("it never happened that %s", events[event].description);
        return false;
    }
    return true;
}
