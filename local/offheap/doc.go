// Package offheap is a cache of bytes that lives outside the Go heap, so the
// garbage collector's work does not grow with it. It evicts by the same
// W-TinyLFU as package local, and needs nothing but the standard library.
//
// Use it for millions of entries, or with [Options.Dir] for more than fits in
// memory. A read copies the value, which the caller then has to decode. So for a
// cache of up to some hundred thousand objects, package local is the better tool.
//
// # Guarantees
//
// The operations on one key are linearizable. Keys are compared in full. The
// cache keeps no slice that it is given and hands out none of its own memory, so
// [Cache.Close] is safe at any time.
//
// # Memory
//
// The Go runtime does not know of the cache's memory, and GOMEMLIMIT does not
// count it. Lower that limit by 1.1 times [Options.MaxBytes].
//
// On systems with no mmap, such as Windows, and with the build tag nommap, the
// cache keeps its bytes in a few large slices instead. The collector counts
// those, but still has nothing to scan.
package offheap
