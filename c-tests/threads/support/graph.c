/* Random changes to a graph of the torture test, and the check of a whole graph. */
#include "../graph.h"

enum {
    ROOT_EDGES = 64,
    LONGEST_WALK = 8,
    MOST_NODES = 3000,
    ID_SET_SLOTS = 8192,
    /* One node in this many is of medium size, and one in the square of it is large. */
    RARITY = 16,
    FINALIZER_RARITY = 12,
};

/* ---- Reading edges ---- */

/* The node at the end of an edge, or NULL if there is none or it has been collected. */
static struct node *follow(const struct edge *edge) {
    if (!edge->pointer)
        return NULL;
    CHECK_EQ(gc_base(edge->pointer), edge->pointer);
    if (edge->strength == STRONG)
        return checked(edge->pointer, edge->id);
    if (edge->strength == WEAK) {
        struct node *target = gc_weak_get(edge->pointer);
        return target ? checked(target, edge->id) : NULL;
    }
    struct node *key = gc_ephemeron_key(edge->pointer);
    if (!key)
        return NULL;
    struct node *value = gc_ephemeron_value(edge->pointer);
    checked(key, edge->id);
    return checked(value, edge->value_id);
}

static struct edge *any_edge_of(struct node *node, struct rng *rng) {
    return &edges_of(node)[rng_below(rng, node->edge_count)];
}

/* The last edge of a random walk along strong edges. */
static struct edge *any_edge(struct node *root, struct rng *rng) {
    struct edge *edge = any_edge_of(root, rng);
    for (size_t steps = rng_below(rng, LONGEST_WALK); steps > 0; steps--) {
        struct node *next = edge->strength == STRONG ? follow(edge) : NULL;
        if (!next || next->edge_count == 0)
            break;
        edge = any_edge_of(next, rng);
    }
    return edge;
}

/* A node that may be given another edge, or NULL. It may have been only weakly reachable. */
static struct node *any_node(struct node *root, struct rng *rng) {
    struct node *node = follow(any_edge(root, rng));
    return node && node->kind != OWNED ? node : NULL;
}

/* ---- Changes ---- */

static struct edge strong_edge(struct node *node) {
    return (struct edge){STRONG, node, node ? node->id : 0, 0};
}

static size_t any_count(struct rng *rng, size_t usual) {
    for (int i = 0; i < 2 && rng_below(rng, RARITY) == 0; i++)
        usual *= scaled(RARITY, 4);
    return 1 + rng_below(rng, usual);
}

static struct node *new_node_of_any_size(enum node_kind kind, struct rng *rng) {
    return new_node(kind, any_count(rng, 4), any_count(rng, 32));
}

/* The new node takes over what the edge held, so that graphs grow. */
static void insert_node(struct node *root, struct rng *rng) {
    struct node *node = new_node_of_any_size(rng_below(rng, NODE_KINDS), rng);
    struct edge *edge = any_edge(root, rng);
    if (node->kind != OWNED && rng_below(rng, FINALIZER_RARITY) == 0)
        add_finalizer(node);
    if (node->edge_count > 0)
        *any_edge_of(node, rng) = *edge;
    *edge = strong_edge(node);
}

static void link_nodes(struct node *root, struct rng *rng) {
    struct node *target = any_node(root, rng);
    if (target)
        *any_edge(root, rng) = strong_edge(target);
}

static void swap_edges(struct node *root, struct rng *rng) {
    struct edge *one = any_edge(root, rng), *other = any_edge(root, rng), held = *one;
    *one = *other;
    *other = held;
}

static void link_weakly(struct node *root, struct rng *rng) {
    struct node *target = any_node(root, rng);
    if (!target)
        return;
    gc_weak *weak = gc_weak_new(target);
    CHECK(weak != NULL);
    *any_edge(root, rng) = (struct edge){WEAK, weak, target->id, 0};
}

static void link_by_ephemeron(struct node *root, struct rng *rng) {
    struct node *key = any_node(root, rng);
    if (!key)
        return;
    struct node *value = new_node_of_any_size(PLAIN, rng);
    *any_edge_of(value, rng) = strong_edge(any_node(root, rng));
    gc_ephemeron *ephemeron = gc_ephemeron_new(key, value);
    CHECK(ephemeron != NULL);
    *any_edge(root, rng) = (struct edge){EPHEMERON, ephemeron, key->id, value->id};
}

static void free_or_resize(struct node *root, struct rng *rng) {
    struct edge *edge = any_edge(root, rng);
    struct node *node = follow(edge);
    if (!node || node->kind != OWNED)
        return;
    *edge = strong_edge(NULL);
    if (rng_below(rng, 2) == 0) {
        *edge = *any_edge_of(node, rng);
        gc_free(node);
    } else {
        *edge = strong_edge(resize_node(node, any_count(rng, 4), any_count(rng, 32)));
    }
}

/* Takes a node that another thread has just made, with no lock between the two. */
static void trade_atomic_node(struct node *root, struct rng *rng) {
    static struct node *_Atomic on_offer;
    struct node *taken = atomic_exchange(&on_offer, new_node_of_any_size(ATOMIC, rng));
    struct edge *edge = any_edge(root, rng);
    if (taken && !edge->pointer)
        *edge = strong_edge(checked(taken, taken->id));
}

static void make_short_lived_nodes(struct node *root, struct rng *rng) {
    (void)root;
    struct node *first = new_node_of_any_size(PLAIN, rng);
    uint64_t id = first->id;
    new_node_of_any_size(rng_below(rng, NODE_KINDS), rng);
    checked(first, id);
}

struct node *new_graph(void) {
    return new_node(PLAIN, ROOT_EDGES, 0);
}

void change_graph(struct node *root, struct rng *rng) {
    static void (*const changes[])(struct node *, struct rng *) = {
        insert_node,
        insert_node,
        insert_node,
        insert_node,
        insert_node,
        link_nodes,
        swap_edges,
        swap_edges,
        link_weakly,
        free_or_resize,
        link_by_ephemeron,
        trade_atomic_node,
        make_short_lived_nodes,
    };
    changes[rng_below(rng, COUNT_OF(changes))](root, rng);
}

/* ---- The check ---- */

/* It keeps its notes outside the heap, because a write to a node could hide a missed one. */
struct survey {
    uint64_t reached[ID_SET_SLOTS];
    struct node *nodes[MOST_NODES];
    size_t node_count;
};

static uint64_t *slot_for(struct survey *survey, uint64_t id) {
    struct rng hash = {id};
    size_t index = rng_below(&hash, ID_SET_SLOTS);
    while (survey->reached[index] && survey->reached[index] != id)
        index = (index + 1) % ID_SET_SLOTS;
    return &survey->reached[index];
}

static void reach_target(struct survey *survey, struct edge *edge) {
    if (edge->strength != STRONG || !follow(edge))
        return;
    uint64_t *slot = slot_for(survey, edge->id);
    if (*slot)
        return;
    if (survey->node_count == MOST_NODES) {
        *edge = strong_edge(NULL);
        return;
    }
    *slot = edge->id;
    survey->nodes[survey->node_count++] = edge->pointer;
}

static void check_not_cleared_early(struct survey *survey, struct edge *edge) {
    if (edge->strength != STRONG && !follow(edge))
        CHECK(*slot_for(survey, edge->id) == 0);
}

static void for_each_edge(struct survey *survey, void (*action)(struct survey *, struct edge *)) {
    for (size_t i = 0; i < survey->node_count; i++)
        for (size_t j = 0; j < survey->nodes[i]->edge_count; j++)
            action(survey, &edges_of(survey->nodes[i])[j]);
}

void check_graph(struct node *root) {
    struct survey *survey = calloc(1, sizeof *survey);
    CHECK(survey != NULL);
    struct edge entry = strong_edge(root);
    reach_target(survey, &entry);
    for_each_edge(survey, reach_target);
    for_each_edge(survey, check_not_cleared_early);
    free(survey);
    KEEP(root);
}
