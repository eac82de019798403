package report

import (
	"context"
	"time"
)

// An Observer is a tiered.Observer. Either field may be nil.
type Observer struct {
	Event func(Event)
	Span  func(ctx context.Context, kind Kind, op string, keys int) (_ context.Context, end func(error))
}

// An Event is a tiered.Event without the cache's name.
type Event struct {
	Kind     Kind
	Op, Key  string
	Count    int
	Duration time.Duration
	Err      error
}

// Kind is tiered.EventKind.
type Kind uint8

// The kinds of event, which package tiered documents.
const (
	EventLoad Kind = iota + 1
	EventRedisCall
	EventMessage
	EventGap
	EventSweep
	EventDeferred
	EventReplayed
	EventFault
	EventAuditMismatch
)
