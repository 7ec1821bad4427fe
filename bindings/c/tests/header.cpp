// The header stands alone in C++, can be included twice, and gives its calls C linkage.
#include <remanent.h>
#include <remanent.h>

// The first calls, with the types that programs are written against.
static int (*const open_pool)(const char *, unsigned, remanent_pool **) = remanent_open;
static int (*const open_map)(remanent_pool *, const char *, const char *, remanent_map **) =
    remanent_map_open;
static int (*const put)(remanent_map *, const void *, size_t, const void *, size_t) = remanent_put;
static int (*const get)(remanent_map *, const void *, size_t, void *, size_t, size_t *) =
    remanent_get;
static int (*const remove_key)(remanent_map *, const void *, size_t) = remanent_remove;
static void (*const close_map)(remanent_map *) = remanent_map_close;
static int (*const close_pool)(remanent_pool *) = remanent_close;
static const char *(*const last_error)() = remanent_last_error;

int main()
{
    remanent_pool *pool = NULL;
    remanent_map *map = NULL;
    char value = 0;
    size_t len = 0;
    const bool works = open_pool("cxx.pool", REMANENT_CREATE, &pool) == REMANENT_OK
                    && open_map(pool, "map", NULL, &map) == REMANENT_OK
                    && put(map, "k", 1, "v", 1) == REMANENT_OK
                    && get(map, "k", 1, &value, 1, &len) == REMANENT_OK && value == 'v' && len == 1
                    && remove_key(map, "k", 1) == REMANENT_OK && *last_error() == '\0';
    close_map(map);
    return close_pool(pool) == REMANENT_OK && works ? 0 : 1;
}
