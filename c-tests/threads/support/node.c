/* The nodes of the torture test: how they are made, sealed, checked, traced and released. */
#include "../graph.h"

/* Set in every identity, checksum and word, so that none of them looks like a pointer. */
#define NO_POINTER ((uint64_t)1 << 63)

/* A check reads about this many words of a node, however large the node is. */
enum { WORDS_CHECKED = 16 };

static gc_type types[NODE_KINDS];
static atomic_long finalizers_pending, drops_pending;

static size_t inline_edge_count(enum node_kind kind, size_t edge_count) {
    return kind == SIDE_BUFFER ? 0 : edge_count;
}

static size_t node_size(enum node_kind kind, size_t edge_count, size_t word_count) {
    return sizeof(struct node) + inline_edge_count(kind, edge_count) * sizeof(struct edge) +
           word_count * sizeof(uint64_t);
}

struct edge *edges_of(struct node *node) {
    return node->kind == SIDE_BUFFER ? node->side_edges : (struct edge *)(node + 1);
}

static uint64_t *words_of(struct node *node) {
    return (uint64_t *)((char *)node + node_size(node->kind, node->edge_count, 0));
}

static uint64_t checksum(const struct node *node) {
    struct rng hash = {node->id ^ node->edge_count << 48 ^ node->word_count << 32};
    return (rng_next(&hash) + node->kind) | NO_POINTER;
}

static void seal(struct node *node) {
    uint64_t sum = node->checksum = checksum(node), *words = words_of(node);
    for (size_t i = 0; i < node->word_count; i++)
        words[i] = sum ^ i;
}

static void check_contents(struct node *node, uint64_t id) {
    CHECK(node != NULL);
    CHECK_EQ(gc_base(node), node);
    CHECK_EQ(node->id, id);
    CHECK_EQ(node->checksum, checksum(node));
    size_t count = node->word_count;
    for (size_t i = 0; i < count; i += 1 + count / WORDS_CHECKED)
        CHECK_EQ(words_of(node)[count - 1 - i], node->checksum ^ (count - 1 - i));
}

struct node *checked(struct node *node, uint64_t id) {
    check_contents(node, id);
    CHECK(!node->finalized);
    return node;
}

static void trace_node(void *object, gc_visitor *visitor) {
    struct node *node = object;
    size_t count = __atomic_load_n(&node->edge_count, __ATOMIC_ACQUIRE);
    for (size_t i = 0; i < count; i++)
        gc_visit(visitor, edges_of(node)[i].pointer);
}

static void drop_node(void *object) {
    struct node *node = object;
    CHECK_EQ(node->checksum, checksum(node));
    node->checksum = 0;
    free(node->side_edges);
    drops_pending--;
}

void register_node_types(void) {
    types[SELF_CONTAINED] =
        gc_register_type("self-contained node", trace_node, NULL, GC_TYPE_SELF_CONTAINED);
    types[SIDE_BUFFER] = gc_register_type("node with side buffer", trace_node, drop_node, 0);
    CHECK(types[SELF_CONTAINED] && types[SIDE_BUFFER]);
}

static void check_zeroed(const void *start, size_t size) {
    uint64_t bits = 0;
    for (size_t i = 0; i < size / sizeof bits; i++)
        bits |= ((const uint64_t *)start)[i];
    CHECK_EQ(bits, 0);
}

static struct node *allocate(enum node_kind kind, size_t size) {
    struct node *node = kind == ATOMIC ? gc_malloc_atomic(size)
                        : types[kind]  ? gc_malloc_typed(types[kind], size)
                                       : gc_malloc(size);
    CHECK(node != NULL);
    if (kind == ATOMIC)
        memset(node, 0, sizeof *node);
    else
        check_zeroed(node, size);
    return node;
}

struct node *new_node(enum node_kind kind, size_t edge_count, size_t word_count) {
    static _Atomic uint64_t next_id = NO_POINTER;
    if (kind == ATOMIC)
        edge_count = 0;
    struct node *node = allocate(kind, node_size(kind, edge_count, word_count));
    node->id = next_id++;
    node->kind = kind;
    node->word_count = word_count;
    if (kind == SIDE_BUFFER) {
        CHECK((node->side_edges = calloc(edge_count, sizeof(struct edge))) != NULL);
        drops_pending++;
    }
    /* `trace` may run at any moment, and trusts the rest once it sees a count. */
    __atomic_store_n(&node->edge_count, edge_count, __ATOMIC_RELEASE);
    seal(node);
    return node;
}

struct node *resize_node(struct node *node, size_t edge_count, size_t word_count) {
    size_t kept = edge_count < node->edge_count ? edge_count : node->edge_count;
    node = gc_realloc(node, node_size(OWNED, edge_count, word_count));
    CHECK(node != NULL);
    memset(edges_of(node) + kept, 0, (edge_count - kept) * sizeof(struct edge));
    node->edge_count = edge_count;
    node->word_count = word_count;
    seal(node);
    return node;
}

/* Whatever a finalizer can reach must still be there, though it may be finalized already. */
static void finalize_node(void *object, void *data) {
    struct node *node = object, *witness = data;
    CHECK(!atomic_exchange(&node->finalized, true));
    check_contents(node, node->id);
    checked(witness, witness->id);
    CHECK_EQ(edges_of(witness)->id, node->id);
    for (struct edge *edge = edges_of(node); edge < edges_of(node) + node->edge_count; edge++)
        if (edge->pointer && edge->strength == STRONG)
            check_contents(edge->pointer, edge->id);
    new_node(PLAIN, 1, 1);
    finalizers_pending--;
}

/* A finalizer that reaches a side buffer makes the next collection full. So that minor collections
 * get their turn too, every other stretch of collections adds none. */
void add_finalizer(struct node *node) {
    enum { STRETCH = 64 };
    if (gc_stat(GC_STAT_COLLECTIONS) / STRETCH % 2)
        return;
    struct node *witness = new_node(PLAIN, 1, 0);
    edges_of(witness)->id = node->id;
    finalizers_pending++;
    CHECK_EQ(gc_set_finalizer(node, finalize_node, witness), 0);
}

void check_all_nodes_were_released(void) {
    CHECK_EQ(finalizers_pending, 0);
    CHECK_EQ(drops_pending, 0);
}
