/* A persistent map, as a functional language has: a search tree in which an update copies the path
 * to its key and shares the rest. The latest versions stay readable. */
#include "bench.h"

enum { KEYS = 100000, VERSIONS = 256, UPDATES = 350000 };

struct node {
    struct node *left, *right;
    uint64_t key, value;
};

struct version {
    struct node *root;
    uint64_t next_key; /* The key whose update made the next version. */
};

static struct node *make_node(struct node fields) {
    struct node *node = allocate(sizeof *node);
    *node = fields;
    return node;
}

static struct node *build(uint64_t low, uint64_t high) {
    if (low == high)
        return NULL;
    uint64_t key = low + (high - low) / 2;
    struct node *left = build(low, key);
    return make_node((struct node){left, build(key + 1, high), key, 0});
}

static struct node *updated(const struct node *node, uint64_t key, uint64_t value) {
    struct node copy = *node;
    if (key < node->key)
        copy.left = updated(node->left, key, value);
    else if (key > node->key)
        copy.right = updated(node->right, key, value);
    else
        copy.value = value;
    return make_node(copy);
}

/* Reads a key in the oldest version and drops that version. Only the path that the next update
 * copied belongs to it alone, so freeing by hand needs no reference counts. */
static uint64_t retire(struct version oldest) {
    for (struct node *node = oldest.root;;) {
        struct node fields = *node;
        RELEASE(node);
        if (fields.key == oldest.next_key)
            return fields.value;
        node = oldest.next_key < fields.key ? fields.left : fields.right;
    }
}

uint64_t workload(void) {
    struct version history[VERSIONS] = {0};
    struct node *latest = build(0, KEYS);
    start_up_done();

    uint64_t checksum = 0, random = 1;
    for (size_t i = 0, updates = scaled(UPDATES); i < updates; i++) {
        struct version *slot = &history[i % VERSIONS];
        if (slot->root)
            checksum = mix(checksum, retire(*slot));
        *slot = (struct version){latest, random_below(&random, KEYS)};
        latest = updated(latest, slot->next_key, i);
        stalls_tick_every(i, 32);
    }
    return checksum;
}
