package tiered

import (
	"context"

	"github.com/tiercache/tiercache/tiered/internal/engine/write"
)

// Transact runs fn, which begins and ends a database transaction with any driver
// or ORM, and keeps every cache right whatever becomes of it. Use it whenever a
// cache is read or written inside a transaction. It applies to all calls, on any
// cache, that are given fn's context or one derived from it.
//
// A write call inside it stores nothing. It marks its keys, tags or cache in
// Redis, so that what any node loads for them is cached only briefly. When the
// outermost Transact ends, however it ends, they are invalidated. So make the
// call before the commit: a process that dies after committing then leaves
// nothing stale. It does not fail because Redis is away, unless
// Consistency.RequireRedis is set.
//
// A read inside it never fills either tier, and never shares its load. For a
// key or tag that the transaction has written it calls the loader, on the
// caller's goroutine and with the caller's context. For others it may take a
// cached value.
//
// Transact returns fn's error and no other. If fn fails or panics, its commit
// may yet happen, so the marks stay for Consistency.UpdateTimeout and a second.
//
// A context that is used after its Transact has ended still fills nothing, and
// its writes invalidate at once.
func Transact(ctx context.Context, fn func(ctx context.Context) error) error {
	return write.Transact(ctx, fn)
}
