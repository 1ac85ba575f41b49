#include "lib/config/reader.h"

#include <stdlib.h>

#include "lib/base/memory.h"

static bool read_sections(struct reader *reader, const struct field *root, bool serving)
{
    static const char wanted[] = "the sections 'classes:' and 'links:'";
    const char *const *keys[] = {KEYS("server", "classes", "links")};

    if (node_is_null(root->node))
        return refuse(*root, "the configuration is empty; write %s", wanted);
    return field_is_map(*root, wanted) && field_check_keys(root, keys, COUNT_OF(keys)) &&
           (!serving || read_server(&reader->config->server, field_get(root, "server"))) &&
           read_classes(reader, field_get(root, "classes")) &&
           read_links(reader->config, field_get(root, "links")) &&
           packets_check(reader, root->error);
}

static struct config *read_tree(const char *file_name, const struct tree *tree, bool serving,
                                struct error *error)
{
    struct reader reader = {.config = xcalloc(1, sizeof *reader.config)};
    struct field root = {&tree->root, place_of_file(file_name, tree->root.at), error};

    bool ok = read_sections(&reader, &root, serving);
    packets_forget(&reader);
    if (ok)
        return reader.config;
    config_free(reader.config);
    return NULL;
}

static struct config *parse(const char *file_name, const void *text, size_t length, bool serving,
                            struct error *error)
{
    struct input decoded;
    struct tree tree;

    if (!input_decode(&decoded, file_name, text, length, error))
        return NULL;
    bool parsed = tree_parse(&tree, file_name, &decoded, error);
    free(decoded.bytes);
    struct config *config = parsed ? read_tree(file_name, &tree, serving, error) : NULL;
    tree_clear(&tree);
    return config;
}

static struct config *load(const char *path, bool serving, struct error *error)
{
    struct input raw;

    if (!input_read(&raw, path, error))
        return NULL;
    struct config *config = parse(path, raw.bytes, raw.length, serving, error);
    free(raw.bytes);
    return config;
}

struct config *config_parse(const char *file_name, const void *text, size_t length,
                            struct error *error)
{
    return parse(file_name, text, length, true, error);
}

struct config *config_load(const char *path, struct error *error)
{
    return load(path, true, error);
}

struct config *config_load_network(const char *path, struct error *error)
{
    return load(path, false, error);
}
