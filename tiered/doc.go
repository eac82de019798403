// Package tiered is a typed read-through cache for services that run on several
// nodes: an in-process tier over Redis over your database.
//
// # The promise
//
// A read that starts more than MaxStaleness after a write reached Redis never
// returns an older value, on any node, whatever happens to Redis or to its
// messages. On the node that wrote, the next read sees the write. Without Redis,
// reads come from the database within the same bound, and writes are replayed
// when it returns.
//
// Database changes that nobody reports are bounded only by the TTL, unless package
// follow reads them from the database's log. With that and Consistency.FromCommit,
// the bound counts from the commit. The other limits are in docs/consistency.md.
//
// # Reading
//
// [Cache.Get] and [Cache.GetMany] try the local tier, then Redis, then the
// loader, which runs once for a key however many callers and nodes want it.
// [Cache.Lookup] also says where the value came from, and can check its version
// or refuse to load. Callers share values and must not change them, unless
// Values.Clone is set.
//
// # Writing
//
// Wrap database writes in [Cache.Update] or [Cache.Delete]. After a write made
// elsewhere, call [Cache.Invalidate], [Cache.InvalidateTags] or [Cache.Clear].
//
// # Transactions
//
// A loader gets the caller's context values. So wrap any database transaction
// that reads or writes a cache in [Transact], which keeps uncommitted rows out
// of the cache and makes its writes take effect after the commit.
//
// # Indexes and lists
//
// [NewIndex] finds a cache's rows by a unique secondary key, and [NewList] gives
// the ordered rows under one key. [Cache.GetOrLoad] caches any function.
//
// # Watching
//
// [Cache.Stats], [Cache.Health], a logger and [Observer] show what the cache
// does. Packages tieredprom and tieredotel export them.
package tiered
