/* Hash tables with linear probing. A slot is two items of the buffer, a key and its value, and is
 * empty while the key is NONE. Objects never move, so an address is a good hash. */
#include "runtime.h"

#include <string.h>

enum {
    SLOT = 2,
    FIRST_SLOTS = 8,
    /* How many parts of a key are hashed, so that huge and circular keys work. */
    HASH_BUDGET = 256,
};

static uint64_t mix(uint64_t hash, uint64_t word) {
    const uint64_t GOLDEN_RATIO = 0x9E3779B97F4A7C15;
    hash = (hash ^ word) * GOLDEN_RATIO;
    return hash ^ hash >> 32;
}

static uint64_t hash_identity(Value key) {
    uint64_t bits = key;
    if (is(key, KIND_REAL))
        memcpy(&bits, &AS(Real, key)->value, sizeof bits);
    return mix(bits >> 32, bits);
}

static uint64_t hash_contents(Value key, int *budget) {
    uint64_t hash = 0;
    if (--*budget < 0)
        return hash;
    switch (kind_of(key)) {
    case KIND_PAIR:
        hash = mix(KIND_PAIR, hash_contents(CAR(key), budget));
        return mix(hash, hash_contents(CDR(key), budget));
    case KIND_VECTOR:
        for (size_t i = 0; i < sequence_length(key) && *budget > 0; i++)
            hash = mix(hash, hash_contents(sequence_ref(key, i), budget));
        return hash;
    case KIND_STRING:
    case KIND_BYTEVECTOR:
        for (size_t i = 0; i < sequence_length(key); i++)
            hash = mix(hash, sequence_ref(key, i));
        return hash;
    default:
        return hash_identity(key);
    }
}

static size_t home_slot(const Table *table, const Buffer *buffer, Value key) {
    int budget = HASH_BUDGET;
    uint64_t hash = table->equivalence == BY_EQV ? hash_identity(key) : hash_contents(key, &budget);
    return hash * SLOT & (buffer->count - 1);
}

static size_t next_slot(const Buffer *buffer, size_t slot) {
    return (slot + SLOT) & (buffer->count - 1);
}

/* The slot that holds the key, or the empty one where it belongs. */
static size_t find_slot(const Table *table, Value key) {
    size_t slot = home_slot(table, table->slots.buffer, key);
    for (;; slot = next_slot(table->slots.buffer, slot)) {
        Value found = table->slots.buffer->items[slot];
        if (found == NONE || (table->equivalence == BY_EQV ? eqv : equal)(found, key))
            return slot;
    }
}

static void place(const Table *table, Buffer *buffer, Value key, Value value) {
    size_t slot = home_slot(table, buffer, key);
    while (buffer->items[slot] != NONE)
        slot = next_slot(buffer, slot);
    buffer->items[slot] = key;
    buffer->items[slot + 1] = value;
}

static void rehash(Vector *table, const Buffer *old, Buffer *new) {
    for (size_t slot = 0; slot < old->count; slot += SLOT)
        if (old->items[slot] != NONE)
            place(AS(Table, table), new, old->items[slot], old->items[slot + 1]);
}

Table *make_table(Equivalence equivalence) {
    Table *table = AS(Table, new_buffer_owner(KIND_TABLE, FIRST_SLOTS * SLOT));
    table->equivalence = equivalence;
    return table;
}

Value table_get(Table *table, Value key) {
    size_t slot = find_slot(table, key);
    return table->slots.buffer->items[slot + 1];
}

void table_set(Table *table, Value key, Value value) {
    size_t slot = find_slot(table, key);
    Buffer *buffer = table->slots.buffer;
    if (buffer->items[slot] != NONE) {
        buffer->items[slot + 1] = value;
        return;
    }
    if (table->count >= buffer->count / SLOT / 2)
        resize_buffer(&table->slots, buffer->count * 2, rehash);
    place(table, table->slots.buffer, key, value);
    table->count++;
}

void table_delete(Table *table, Value key) {
    size_t slot = find_slot(table, key);
    Buffer *buffer = table->slots.buffer;
    Value *items = buffer->items;
    if (items[slot] == NONE)
        return;
    items[slot] = items[slot + 1] = NONE;
    /* The entries that follow may have probed past this slot, so they are placed afresh. */
    while (items[slot = next_slot(buffer, slot)] != NONE) {
        Value moved = items[slot], value = items[slot + 1];
        items[slot] = items[slot + 1] = NONE;
        place(table, buffer, moved, value);
    }
    table->count--;
}

Value table_to_alist(Table *table) {
    Value alist = NIL;
    for (size_t slot = 0; slot < table->slots.buffer->count; slot += SLOT) {
        const Value *entry = &table->slots.buffer->items[slot];
        if (entry[0] != NONE)
            alist = cons(cons(entry[0], entry[1]), alist);
    }
    return alist;
}
