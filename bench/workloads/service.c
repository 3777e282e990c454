/* A service: a table of small records, 256 MiB at scale 1. Each request makes 40 short-lived
 * objects and reads a random record, and one request in four replaces a random record. */
#include "lifetime.h"
#include "settings.h"

/* Each object leaves a word of its cell spare, for the byte that libgc adds. */
struct item {
    struct item *next;
    uint64_t key, value;
};

struct name {
    uint64_t words[3];
};

struct record {
    uint64_t id, seal; /* The seal is the id inverted, so that a reused cell shows. */
    struct name *name;
    struct item *detail;
    weak_reference neighbour;
    uint64_t payload[2];
};

enum {
    RECORD_BYTES = 64 + 32 + 32 + 8, /* Three cells and a slot in the table. */
    RECORDS = (256 << 20) / RECORD_BYTES,
    ITEMS_PER_REQUEST = 40,
    REQUESTS_PER_REPLACEMENT = 4,
    REQUESTS_PER_TICK = 8,
    /* About five full collections of libgc at scale 1. */
    REQUESTS = 1000000,
    /* Reached only below 16 MiB, where it keeps a test brief. */
    MOST_REQUESTS_PER_RECORD = 10,
};

static const struct setting *setting;
static struct record **table;
static size_t record_count;

/* A smaller table gets as many requests as at scale 1, and so more collections. */
static size_t request_count(void) {
    size_t wanted = scaled(REQUESTS) > REQUESTS ? scaled(REQUESTS) : REQUESTS;
    size_t most = record_count * MOST_REQUESTS_PER_RECORD;
    return wanted < most ? wanted : most;
}

static struct item *item_new(struct item *next, uint64_t key, uint64_t value) {
    struct item *item = allocate(sizeof *item);
    *item = (struct item){next, key, value};
    return item;
}

static void check_seal(const struct record *record) {
    if (record->seal != ~record->id)
        fail("a record was freed while in use");
}

static void finalize_record(void *record, void *unused) {
    (void)unused;
    check_seal(record);
}

static struct record *record_new(uint64_t id) {
    struct name *name = allocate_atomic(sizeof *name);
    *name = (struct name){{id, id + 1, id + 2}};
    struct item *detail = item_new(NULL, id, 3 * id);
    struct record *record = allocate(sizeof *record);
    *record = (struct record){.id = id, .seal = ~id, .name = name, .detail = detail};
    if (setting->finalizers)
        set_finalizer(record, finalize_record);
    return record;
}

static void record_release(struct record *record) {
    RELEASE(record->name);
    RELEASE(record->detail);
    RELEASE(record);
}

/* Draws on a sequence of its own, so that every setting serves the same requests. */
static void choose_neighbour(size_t index) {
    static uint64_t random = 2;
    size_t other = (index + 1 + random_below(&random, record_count - 1)) % record_count;
    weak_init(&table[index]->neighbour, table[other]);
}

/* When a weak reference is cleared is up to the collector, so it stays out of the checksum. */
static uint64_t record_read(const struct record *record) {
    const struct record *neighbour = setting->weak_references ? weak_get(&record->neighbour) : NULL;
    if (neighbour)
        check_seal(neighbour);
    return record->id + record->name->words[2] + record->detail->value;
}

static void record_replace(size_t index, uint64_t id) {
    record_release(table[index]);
    table[index] = record_new(id);
    if (setting->weak_references)
        choose_neighbour(index);
}

static uint64_t serve(uint64_t request, const struct record *record) {
    struct item *items = NULL;
    for (uint64_t key = 0; key < ITEMS_PER_REQUEST; key++)
        items = item_new(items, key, request + key);
    uint64_t reply = record_read(record);
    while (items) {
        struct item *item = items;
        reply += item->key ^ item->value;
        items = item->next;
        RELEASE(item);
    }
    return reply;
}

static void build_table(void) {
    record_count = scaled(RECORDS);
    table = allocate(record_count * sizeof *table);
    for (size_t i = 0; i < record_count; i++)
        table[i] = record_new(i);
    if (setting->weak_references)
        for (size_t i = 0; i < record_count; i++)
            choose_neighbour(i);
}

uint64_t workload(void) {
    setting = chosen_setting();
    build_table();
    start_up_done();

    uint64_t checksum = 0, random = 1;
    for (size_t i = 0, requests = request_count(); i < requests; i++) {
        checksum = mix(checksum, serve(i, table[random_below(&random, record_count)]));
        if (i % REQUESTS_PER_REPLACEMENT == 0)
            record_replace(random_below(&random, record_count), record_count + i);
        stalls_tick_every(i, REQUESTS_PER_TICK);
    }
    return checksum;
}
