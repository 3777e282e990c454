/* The graphs of the torture test: checksummed nodes of every kind, and random changes to them.
 *
 * An edge records the identity of its target beside the pointer, and identities are never reused.
 * So a node that was freed too early is noticed even if a new node has taken its place. One thread
 * at a time works on a graph. Only atomic nodes, which never change, are shared between graphs. */
#ifndef GRAPH_H
#define GRAPH_H

#include "test.h"

#include <stdatomic.h>

enum node_kind {
    PLAIN,
    ATOMIC,
    SELF_CONTAINED, /* typed, with its edges inside it */
    SIDE_BUFFER,    /* typed, with its edges in memory from malloc */
    OWNED,          /* plain, and the target of one edge only, so it can be freed or resized */
    NODE_KINDS,
};

struct edge {
    enum { STRONG, WEAK, EPHEMERON } strength;
    void *pointer;     /* a node, a gc_weak, a gc_ephemeron, or NULL */
    uint64_t id;       /* of the node, the weak target or the key */
    uint64_t value_id; /* of the ephemeron's value */
};

/* The header is followed by the edges, and those by words that are made from the identity. */
struct node {
    uint64_t id, checksum;
    enum node_kind kind;
    atomic_bool finalized;
    size_t edge_count, word_count;
    struct edge *side_edges;
};

/* ---- support/node.c ---- */

void register_node_types(void);
struct node *new_node(enum node_kind kind, size_t edge_count, size_t word_count);
struct node *resize_node(struct node *node, size_t edge_count, size_t word_count);
void add_finalizer(struct node *node);
struct edge *edges_of(struct node *node);

/* Fails unless `node` is the live, undamaged node `id`. Returns it. */
struct node *checked(struct node *node, uint64_t id);

/* After the last gc_end: every finalizer and every drop must have run exactly once. */
void check_all_nodes_were_released(void);

/* ---- support/graph.c ---- */

struct node *new_graph(void);
void change_graph(struct node *root, struct rng *rng);

/* Checks every node that the root leads to, and cuts the graph down if it has grown too large. */
void check_graph(struct node *root);

#endif
