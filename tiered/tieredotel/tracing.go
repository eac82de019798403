package tieredotel

import (
	"context"

	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/codes"
	"go.opentelemetry.io/otel/trace"

	"github.com/tiercache/tiercache/tiered"
)

// Tracing returns an observer, for Options.Observers, that makes a span for each
// load and for each Redis call made for a caller. The loader's own spans nest
// under the load. A load that callers share is in the trace of the first.
//
// It never starts a trace: work whose context has no span gets none. Keys are
// not recorded. One observer can serve any number of caches. A nil provider
// means that of the caller's span.
func Tracing(provider trace.TracerProvider) tiered.Observer {
	return tiered.Observer{Span: func(ctx context.Context, s tiered.Span) (context.Context, func(error)) {
		parent := trace.SpanFromContext(ctx)
		if !parent.SpanContext().IsValid() {
			return ctx, func(error) {}
		}
		from := provider
		if from == nil {
			from = parent.TracerProvider()
		}
		kind := trace.SpanKindInternal
		attrs := []attribute.KeyValue{attribute.String(prefix+"cache", s.Cache), attribute.Int(prefix+"keys", s.Keys)}
		if s.Kind == tiered.EventRedisCall {
			kind, attrs = trace.SpanKindClient, append(attrs, attribute.String("db.system.name", "redis"))
		}
		ctx, span := from.Tracer(scope).Start(ctx, prefix+s.Op, trace.WithSpanKind(kind), trace.WithAttributes(attrs...))
		return ctx, func(err error) {
			if err != nil {
				span.RecordError(err)
				span.SetStatus(codes.Error, err.Error())
			}
			span.End()
		}
	}}
}
