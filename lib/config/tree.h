/*
 * A YAML document as a tree, with aliases resolved and `<<` merged. No key is repeated, no text
 * holds a NUL, and a walk over the whole tree stays within the limits below.
 */
#ifndef LIB_CONFIG_TREE_H
#define LIB_CONFIG_TREE_H

#include "lib/config/input.h"

#define TREE_MAX_DEPTH 64       /* the parser recurses */
#define TREE_MAX_KEYS 200000    /* in one map */
#define TREE_MAX_TEXT 4096      /* bytes in one key or value */
#define TREE_MAX_VALUES 4000000 /* keys and values, with every alias written out */

enum node_kind {
    NODE_SCALAR,
    NODE_LIST,
    NODE_MAP,
};

/* Nodes are copied freely. What they point to belongs to the tree, and aliases point to it too. */
struct node {
    struct position at;
    uint32_t n;      /* items or pairs */
    uint32_t weight; /* what it counts towards TREE_MAX_VALUES */
    uint8_t kind;
    uint8_t height; /* levels of lists and maps, this one included */
    bool plain;     /* a scalar without quotes */
    union {
        const char *text;
        const struct node *items;
        const struct pair *pairs; /* in the file's order */
    };
};

struct pair {
    struct node key; /* a scalar */
    struct node value;
};

struct tree {
    struct node root; /* an empty scalar if the file has no document */
    size_t n_blocks, capacity;
    void **blocks;
};

/* Clear the tree even if this fails. */
bool tree_parse(struct tree *tree, const char *file, const struct input *text, struct error *error);
void tree_clear(struct tree *tree);

/* Whether it is YAML's null: nothing, ~ or null. */
bool node_is_null(const struct node *node);

#endif
