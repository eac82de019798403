// Package loads holds what packages local and tiered both need in order to
// share one load among many callers: a safe way to call a user's loader, and
// the checks that keep loaders which read the cache from waiting for ever.
//
// Which callers may share a load, and whether its result may be stored, depend
// on each cache's rules for writes and stay with that cache.
package loads
