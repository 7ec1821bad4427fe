/*
 * Plain functions over libpmemobj's btree_map example, whose own interface is made of macros.
 * The example's values are object ids that it never follows, so a number can ride in one and
 * spare the peer an allocation for each entry.
 */

#include <libpmem.h>
#include <stdlib.h>

#include "btree_map.h"

typedef TOID(struct btree_map) map_id;

struct peer {
	PMEMobjpool *pool;
	map_id map;
};

/* Returns NULL, or why the pool could not be made. */
const char *peer_create(const char *path, size_t bytes, struct peer *peer)
{
	/* Cache-line flushes, as on persistent memory, in place of msync. */
	setenv("PMEM_IS_PMEM_FORCE", "1", 1);
	int on = 1;
	pmemobj_ctl_set(NULL, "prefault.at_create", &on);

	peer->pool = pmemobj_create(path, "peers", bytes, 0600);
	if (!peer->pool)
		return pmemobj_errormsg();

	map_id *root = pmemobj_direct(pmemobj_root(peer->pool, sizeof(map_id)));
	const char *failure = NULL;
	if (!root || btree_map_create(peer->pool, root, NULL))
		failure = "btree_map_create failed";
	else if (!pmem_is_pmem(root, sizeof(map_id)))
		failure = "libpmem ignored PMEM_IS_PMEM_FORCE";

	if (failure)
		pmemobj_close(peer->pool);
	else
		peer->map = *root;
	return failure;
}

/* Returns 0, or the error that aborted the transaction; the example itself reports none. */
int peer_insert(const struct peer *peer, uint64_t key, uint64_t value)
{
	PMEMoid carrier = { .pool_uuid_lo = value, .off = 1 };
	btree_map_insert(peer->pool, peer->map, key, carrier);
	return pmemobj_tx_errno();
}

int peer_get(const struct peer *peer, uint64_t key, uint64_t *value)
{
	PMEMoid carrier = btree_map_get(peer->pool, peer->map, key);
	*value = carrier.pool_uuid_lo;
	return !OID_IS_NULL(carrier);
}

void peer_close(const struct peer *peer)
{
	pmemobj_close(peer->pool);
}
