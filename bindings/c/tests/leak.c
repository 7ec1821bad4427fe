/* Leaks one handle, and so must fail under the leak detector. */
#include <remanent.h>

int main(void)
{
    remanent_pool *pool;
    remanent_map *map;
    if (remanent_open("leak.pool", REMANENT_CREATE, &pool) != REMANENT_OK)
        return 1;
    return remanent_map_open(pool, "leaked", NULL, &map) | remanent_close(pool);
}
