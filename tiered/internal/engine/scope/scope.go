// Package scope tells what a call to a cache is a part of: a transaction, the
// loading of another value, or neither. Both travel in the call's context under
// one key, so that a hit pays for one look-up.
package scope

import (
	"context"
)

// A Scope is what a context belongs to. Its methods accept nil, which is the
// scope of an ordinary call.
type Scope struct {
	tx      Transaction
	outside context.Context // with a transaction, the context from before it
	load    *Load
}

// A Transaction is a Transact call, or the function of an Update.
type Transaction interface {
	// Wrote reports whether it has written a key of the named cache, any of
	// these tags, or the whole cache.
	Wrote(cache, key string, tags []string) bool
	// NoteRead records that it has read a key of the named cache.
	NoteRead(cache, key string)
}

type contextKey struct{}

// From returns a context's scope.
func From(ctx context.Context) *Scope {
	s, _ := ctx.Value(contextKey{}).(*Scope)
	return s
}

// Ordinary reports whether a read is for the caller alone, outside any transaction.
func (s *Scope) Ordinary() bool { return s == nil || s.tx == nil && s.Load() == nil }

// Transaction returns the innermost transaction, or nil. It does so even after
// that has ended, since the context may still lead a loader into the user's
// database transaction.
func (s *Scope) Transaction() Transaction {
	if s == nil {
		return nil
	}
	return s.tx
}

// Load returns the loader call that is waiting for this one, or nil.
func (s *Scope) Load() *Load {
	if s == nil || s.load == nil || !s.load.call.Running() {
		return nil
	}
	return s.load
}

// WithTransaction returns a context for the calls in a transaction.
func WithTransaction(ctx context.Context, tx Transaction) context.Context {
	inner := &Scope{tx: tx, outside: ctx, load: From(ctx).Load()}
	if outer := From(ctx); outer.Transaction() != nil {
		inner.outside = outer.outside
	}
	return context.WithValue(ctx, contextKey{}, inner)
}

// Outside returns a context that ends with ctx, and has only the values from
// before its outermost transaction.
func Outside(ctx context.Context) context.Context {
	if s := From(ctx); s.Transaction() != nil {
		return withValuesOf{ctx, context.WithoutCancel(s.outside)}
	}
	return ctx
}

type withValuesOf struct {
	context.Context
	values context.Context
}

func (c withValuesOf) Value(key any) any { return c.values.Value(key) }

// WithoutLoad returns a context for background work that a loader's read sets off.
func WithoutLoad(ctx context.Context) context.Context {
	s := From(ctx)
	if s.Load() == nil {
		return ctx
	}
	return context.WithValue(ctx, contextKey{}, &Scope{tx: s.tx, outside: s.outside})
}
