// Package local is a concurrent in-memory cache. It is tiercache's first tier,
// and works alone.
//
//	c, err := local.New(local.Options[string, *Product]{MaxEntries: 10_000, ExpireAfterWrite: time.Minute})
//	...
//	defer c.Close()
//	c.Set("p1", p)
//	p, ok := c.Get("p1")
//
// A read takes no lock and allocates nothing. A write is seen at once by every
// goroutine. An expired value is never returned.
//
// # Bounds
//
// A cache is bounded by count, by weight or not at all. A full cache keeps the
// entries most likely to be used again, judged by frequency and recency
// (W-TinyLFU), so a scan does not flush it. Options.Policy can select [LRU],
// [LFU] or [FIFO] instead. Eviction is done in batches: the cache can be a
// little over its bound for a moment, and [Cache.CleanUp] ends that at once.
//
// # Expiry
//
// Lifetimes come from ExpireAfterWrite and ExpireAfterAccess, from [Expiry]
// functions, or from [Cache.SetWithTTL]. Expired entries are removed in the
// background without being touched.
//
// # Loading
//
// With Options.Load, [Cache.GetOrLoad] fetches what is missing, once for all the
// callers that want it, and RefreshAfterWrite renews entries while they are
// still served. A write or [Cache.Clear] always wins over a load that began
// before it.
//
// # Callbacks
//
// Apart from the clock, no function in [Options] runs under a lock of the cache,
// so each may read it. OnRemoval and the loaders may also write it. BeforeWrite,
// Weigher, [Expiry] and the function given to [Cache.Compute] may write and load
// other keys, but not the one that they are called for.
//
// The manual, docs/local.md, covers the rest.
package local
