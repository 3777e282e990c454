/* A hash table from strings to strings that evicts its oldest entry when full. Every request makes
 * a key that dies at once on a hit. Entries die in middle age, which suits generations worst. */
#include "bench.h"

#include <string.h>

enum {
    CAPACITY = 100000,
    BUCKETS = 1 << 17,
    KEYS = 1000000,
    REQUESTS = 700000,
    MIN_VALUE = 16,
    MAX_VALUE = 400,
};

struct entry {
    struct entry *next_in_bucket;
    uint64_t hash;
    char *key, *value;
    size_t value_length;
};

struct cache {
    struct entry *buckets[BUCKETS];
    struct entry *by_age[CAPACITY];
    size_t insertions;
};

/* Written out, since snprintf would take longer than the allocation that is being measured. */
static char *make_key(size_t id) {
    char text[32] = "session/";
    size_t length = strlen(text);
    do
        text[length++] = (char)('0' + id % 10);
    while (id /= 10);
    return memcpy(allocate_atomic(length + 1), text, length + 1);
}

static uint64_t hash_of(const char *key) {
    uint64_t hash = 0;
    while (*key)
        hash = mix(hash, (unsigned char)*key++);
    return hash ^ hash >> 32;
}

/* The link that points at the key's entry, or the null link at the end of its bucket. */
static struct entry **find(struct cache *cache, const char *key, uint64_t hash) {
    struct entry **link = &cache->buckets[hash % BUCKETS];
    while (*link && ((*link)->hash != hash || strcmp((*link)->key, key) != 0))
        link = &(*link)->next_in_bucket;
    return link;
}

static void evict(struct cache *cache, struct entry *entry) {
    *find(cache, entry->key, entry->hash) = entry->next_in_bucket;
    RELEASE(entry->key);
    RELEASE(entry->value);
    RELEASE(entry);
}

static void insert(struct cache *cache, char *key, uint64_t hash) {
    struct entry **oldest = &cache->by_age[cache->insertions++ % CAPACITY];
    if (*oldest)
        evict(cache, *oldest);
    size_t length = MIN_VALUE + hash % (MAX_VALUE - MIN_VALUE);
    char *value = memset(allocate_atomic(length), 'a' + (int)(hash % 26), length);
    struct entry *entry = allocate(sizeof *entry);
    *entry = (struct entry){cache->buckets[hash % BUCKETS], hash, key, value, length};
    cache->buckets[hash % BUCKETS] = *oldest = entry;
}

static uint64_t request(struct cache *cache, size_t id) {
    char *key = make_key(id);
    uint64_t hash = hash_of(key);
    const struct entry *hit = *find(cache, key, hash);
    if (!hit) {
        insert(cache, key, hash);
        return 0;
    }
    RELEASE(key);
    return hit->value_length + (uint64_t)hit->value[hit->value_length - 1];
}

uint64_t workload(void) {
    struct cache *cache = memset(allocate(sizeof *cache), 0, sizeof *cache);
    for (size_t id = 0; id < CAPACITY; id++)
        request(cache, id);
    start_up_done();

    uint64_t checksum = 0, random = 1;
    for (size_t i = 0, requests = scaled(REQUESTS); i < requests; i++) {
        /* Drawing the bound first makes low numbers the popular ones. */
        size_t id = random_below(&random, 1 + random_below(&random, KEYS));
        checksum = mix(checksum, request(cache, id));
        stalls_tick_every(i, 64);
    }
    return checksum;
}
