/* Single reads and writes. */
#include "support.h"

static void writes_survive_reopening_on_each_engine(void)
{
    const char *engines[] = {"hybrid", "vlab", "nv", "wb"};
    remanent_pool *pool;
    remanent_map *map;
    for (size_t i = 0; i < LENGTH(engines); i++) {
        OK(remanent_open(POOL, REMANENT_CREATE, &pool));
        OK(remanent_map_open(pool, engines[i], engines[i], &map));
        OK(remanent_put(map, S("kept"), S("old")));
        OK(remanent_put(map, S("kept"), S("new\0value")));
        OK(remanent_put(map, S("kept\0"), S("other")));
        OK(remanent_put(map, S("gone"), S("x")));
        OK(remanent_remove(map, S("gone")));
        FAILS(remanent_remove(map, S("gone")), NOT_FOUND, "not found");
        tear_down((fixture){pool, map});

        OK(remanent_open(POOL, 0, &pool));
        FAILS(remanent_map_open(pool, engines[i], "classic", &map), ERR_TYPE_MISMATCH, "classic");
        OK(remanent_map_open(pool, engines[i], NULL, &map));
        CHECK(holds(NULL, map, S("kept"), S("new\0value")));
        CHECK(holds(NULL, map, S("kept\0"), S("other")));
        OK(remanent_contains(map, S("kept")));
        GIVES(remanent_contains(map, S("gone")), NOT_FOUND);
        CHECK(count_of(NULL, map, ALL) == 2);
        tear_down((fixture){pool, map});
    }
}

static void a_get_fills_the_buffer_wholly_or_not_at_all(void)
{
    fixture f = set_up(QUICK, 0);
    char buffer[] = "-------";
    size_t len = 99;
    OK(remanent_put(f.map, S("key"), S("value")));

    GIVES(remanent_get(f.map, S("absent"), buffer, 7, &len), NOT_FOUND);
    CHECK(len == 0);
    FAILS(remanent_get(f.map, S("key"), buffer, 4, &len), SHORT_BUFFER, "too short");
    CHECK(len == 5 && strcmp(buffer, "-------") == 0);
    len = 0;
    GIVES(remanent_get(f.map, S("key"), NONE, &len), SHORT_BUFFER);
    CHECK(len == 5);
    OK(remanent_get(f.map, S("key"), buffer, SIZE_MAX, &len));
    CHECK(len == 5 && strcmp(buffer, "value--") == 0);

    memcpy(buffer, "-key---", 7);
    OK(remanent_get(f.map, buffer + 1, 3, buffer, 7, &len));
    CHECK(strcmp(buffer, "value--") == 0);
    tear_down(f);
}

static void null_with_no_length_is_the_empty_string(void)
{
    fixture f = set_up(QUICK, 0);
    size_t len = 99;
    OK(remanent_put(f.map, NONE, NONE));
    CHECK(holds(NULL, f.map, S(""), S("")));
    OK(remanent_get(f.map, NONE, NONE, &len));
    CHECK(len == 0);
    OK(remanent_contains(f.map, NONE));
    OK(remanent_remove(f.map, NONE));
    GIVES(remanent_contains(f.map, S("")), NOT_FOUND);
    tear_down(f);
}

static void the_longest_key_holds_a_large_value(void)
{
    static char key[REMANENT_MAX_KEY_BYTES], value[(1 << 20) + 1];
    for (size_t i = 0; i < sizeof value; i++)
        value[i] = (char)(i % 127);
    fixture f = set_up(QUICK, 0);
    OK(remanent_put(f.map, key, sizeof key, value, sizeof value));
    CHECK(holds(NULL, f.map, key, sizeof key, value, sizeof value));
    tear_down(f);
}

static void integers_are_whole_words_at_any_address(void)
{
    fixture f = set_up(QUICK, REMANENT_U64_KEYS | REMANENT_U64_VALUES);
    uint64_t words[2] = {0};
    char *odd = (char *)words + 1;
    size_t len;
    OK(remanent_put(f.map, N(0), N(UINT64_MAX)));
    OK(remanent_put(f.map, N(UINT64_MAX), N(258)));
    OK(remanent_get(f.map, odd, 8, odd, 8, &len));
    CHECK(holds(NULL, f.map, odd, 8, N(258)));
    GIVES(remanent_get(f.map, N(0), odd, 7, &len), SHORT_BUFFER);
    CHECK(len == 8);
    OK(remanent_remove(f.map, N(0)));
    GIVES(remanent_contains(f.map, N(0)), NOT_FOUND);
    tear_down(f);
}

static void a_map_opens_only_with_its_own_types(void)
{
    const unsigned types[] = {0, REMANENT_U64_KEYS, REMANENT_U64_VALUES,
                              REMANENT_U64_KEYS | REMANENT_U64_VALUES};
    for (size_t made = 0; made < LENGTH(types); made++) {
        fixture f = set_up(QUICK, types[made]);
        OK(remanent_put(f.map, N(1), N(2)));
        for (size_t asked = 0; asked < LENGTH(types); asked++) {
            remanent_map *map;
            int status = remanent_map_open_with(f.pool, "map", NULL, types[asked], &map);
            CHECK(status == (made == asked ? REMANENT_OK : REMANENT_ERR_TYPE_MISMATCH));
            CHECK(made == asked ? holds(NULL, map, N(1), N(2)) : map == NULL);
            remanent_map_close(map);
        }
        tear_down(f);
        CHECK(remove(POOL) == 0);
    }
}

static void a_map_that_must_exist_is_not_created(void)
{
    fixture f = set_up(QUICK, 0);
    remanent_map *map;
    const unsigned must = REMANENT_MUST_EXIST;
    FAILS(remanent_map_open_with(f.pool, "new", "vlab", must, &map), ERR_NO_INDEX, "\"new\"");
    GIVES(remanent_map_open_with(f.pool, "new", NULL, must, &map), ERR_NO_INDEX);
    GIVES(remanent_map_open_with(f.pool, "map", "vlab", must, &map), ERR_TYPE_MISMATCH);
    OK(remanent_map_open_with(f.pool, "map", NULL, must, &map));
    remanent_map_close(map);
    tear_down(f);
}

void test_entries(void)
{
    RUN(writes_survive_reopening_on_each_engine);
    RUN(a_get_fills_the_buffer_wholly_or_not_at_all);
    RUN(null_with_no_length_is_the_empty_string);
    RUN(the_longest_key_holds_a_large_value);
    RUN(integers_are_whole_words_at_any_address);
    RUN(a_map_opens_only_with_its_own_types);
    RUN(a_map_that_must_exist_is_not_created);
}
