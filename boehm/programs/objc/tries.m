/*
 * Persistent tries that share their nodes. The runtime allocates each object with a bitmap of its
 * class's pointers, so a wrong bit loses a node or a label.
 */
#include <gc.h>
#include <objc/Object.h>
#include <objc/runtime.h>
#include <stdio.h>
#include <stdlib.h>

enum { KEY_BITS = 16, LABEL_SIZE = 24, INSERTS = 10000, VERSIONS = 4 };

@interface Node : Object {
    Node *zero;
    long leaves;
    Node *one;
    char *label;
}
+ (Node *)from:(Node *)old adding:(unsigned)key bits:(int)bits;
- (long)leaves;
- (long)total;
@end

@implementation Node
+ (Node *)from:(Node *)old adding:(unsigned)key bits:(int)bits {
    Node *node = class_createInstance(self, 0);
    if (bits == 0) {
        node->label = GC_MALLOC_ATOMIC(LABEL_SIZE);
        snprintf(node->label, LABEL_SIZE, "%u", key);
        node->leaves = 1;
        return node;
    }
    if (old) {
        node->zero = old->zero;
        node->one = old->one;
    }
    Node **child = key >> (bits - 1) & 1 ? &node->one : &node->zero;
    *child = [self from:*child adding:key bits:bits - 1];
    node->leaves = [node->zero leaves] + [node->one leaves];
    return node;
}

- (long)leaves {
    return leaves;
}

- (long)total {
    return label ? atol(label) : [zero total] + [one total];
}
@end

int main(int argc, char **argv) {
    GC_INIT();
    int rounds = argc > 1 ? atoi(argv[1]) : 1;
    Node *versions[VERSIONS] = {nil}, *trie = nil;
    unsigned state = 1;
    for (int round = 0; round < rounds; round++) {
        for (int index = 0; index < INSERTS; index++) {
            state = state * 1664525 + 1013904223;
            trie = [Node from:trie adding:state >> 8 bits:KEY_BITS];
        }
        printf("%ld %ld\n", [trie leaves], [versions[round % VERSIONS] total]);
        versions[round % VERSIONS] = trie;
    }
    printf("%ld\n", [trie total]);
    return 0;
}
