/* How objects end: freed by hand, left to the collector, or finalized and put back in the table. */
#include "../market.h"

/* A finalizer's data. Only the finalizer's record keeps it alive. */
struct will {
    uint64_t stamp;
    gc_weak *to_object;
};

/* What an object is said to own outside the heap while it has a finalizer. */
enum { REPORTED_BYTES = 128 };

static atomic_size_t finalizers_set, finalizers_cancelled, finalizers_run;
static atomic_bool costly_revivals, reviving = true;

static void finalize(void *address, void *data) {
    struct object *object = address;
    struct will *will = data;
    if (is_forked_child() && object->finalizer != ABANDONED) {
        /* A thread that the child lacks was holding it. Anyone else who has it will now fail. */
        object->stamp = 0;
        return;
    }
    CHECK_EQ(gc_base(will), will);
    CHECK(gc_weak_get(will->to_object) == NULL);
    struct ref ref = {object, will->stamp};
    CHECK_EQ(meet(ref)->finalizer, ABANDONED);
    object->finalizer = NO_FINALIZER;
    gc_adjust_external(-REPORTED_BYTES);
    finalizers_run++;

    yield_if_on_fiber();
    check_chain(ref);
    if (reviving)
        discard(swap_with_table(ref.stamp, ref));
}

void set_finalizer(struct object *object) {
    struct will *will = gc_malloc(sizeof *will);
    CHECK(will != NULL);
    *will = (struct will){object->stamp, gc_weak_new(object)};
    CHECK(will->to_object != NULL);
    CHECK_EQ(gc_set_finalizer(object, finalize, will), 0);
    if (object->finalizer == NO_FINALIZER) {
        gc_adjust_external(REPORTED_BYTES);
        finalizers_set++;
    }
    object->finalizer = HELD;
}

static void count_cancellation(void) {
    gc_adjust_external(-REPORTED_BYTES);
    finalizers_cancelled++;
}

static void remove_finalizer(struct object *object) {
    CHECK_EQ(gc_set_finalizer(object, NULL, NULL), 0);
    count_cancellation();
    object->finalizer = NO_FINALIZER;
}

void free_object(struct object *object) {
    if (object->finalizer == HELD)
        count_cancellation();
    gc_free(object);
}

static bool may_be_revived(const struct object *object) {
    enum revival revival = object->kind->revival;
    return revival == REVIVABLE || (revival == COSTLY_TO_REVIVE && costly_revivals);
}

/* An object with a finalizer must head a chain of its own, or two finalizers would revive it. */
static bool may_go_with(const struct object *head, const struct object *object) {
    return !object->kind->is_root && object->finalizer == NO_FINALIZER &&
           (head->finalizer == NO_FINALIZER || may_be_revived(object));
}

/* Cuts the chain before the first object that may not go with its head, and returns the rest. */
static struct ref cut_off_rest(struct object *head) {
    struct object *last = head;
    struct ref rest;
    while ((rest = next_of(last)).address && may_go_with(head, meet(rest)))
        last = meet(rest);
    if (rest.address)
        link_to(last, NO_REF);
    return rest;
}

void discard(struct ref chain) {
    while (chain.address) {
        struct object *head = meet(chain);
        if (head->finalizer == HELD && !may_be_revived(head))
            remove_finalizer(head);
        chain = cut_off_rest(head);
        if (head->kind->is_root)
            free_object(head);
        else if (head->finalizer == HELD)
            head->finalizer = ABANDONED;
    }
}

void allow_costly_revivals(bool allowed) {
    costly_revivals = allowed;
}

void stop_reviving(void) {
    reviving = false;
}

void check_every_finalizer_ran(void) {
    CHECK_EQ(finalizers_run + finalizers_cancelled, finalizers_set);
}
