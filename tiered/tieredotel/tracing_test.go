package tieredotel_test

import (
	"context"
	"errors"
	"fmt"
	"testing"

	"github.com/stretchr/testify/require"
	"go.opentelemetry.io/otel/attribute"
	sdktrace "go.opentelemetry.io/otel/sdk/trace"
	"go.opentelemetry.io/otel/sdk/trace/tracetest"
	"go.opentelemetry.io/otel/trace"

	"github.com/tiercache/tiercache/tiered"
	"github.com/tiercache/tiercache/tiered/tieredotel"
	"github.com/tiercache/tiercache/tiered/tieredtest"
)

func TestSpansShowWhatAReadWaitedFor(t *testing.T) {
	recorder := tracetest.NewSpanRecorder()
	provider := sdktrace.NewTracerProvider(sdktrace.WithSpanProcessor(recorder))
	tracer := provider.Tracer("test")
	for name, given := range map[string]trace.TracerProvider{"given": provider, "the caller's": nil} {
		t.Run(name, func(t *testing.T) {
			cache := tieredtest.New(t, 1, tiered.Options[string, int]{
				Name: "a", Observers: []tiered.Observer{tieredotel.Tracing(given)},
				Load: func(ctx context.Context, key string) (int, error) {
					if key == "untraced" {
						return 0, nil
					}
					_, query := tracer.Start(ctx, "query")
					defer query.End()
					return 1, map[string]error{"missing": tiered.ErrNotFound, "broken": errors.New("down")}[key]
				},
			}).Nodes[0]
			read := func(key string) (spans []string) {
				recorder.Reset()
				ctx, request := tracer.Start(t.Context(), "request")
				_, _ = cache.Get(ctx, key)
				request.End()
				names := map[trace.SpanID]string{}
				for _, s := range recorder.Started() {
					names[s.SpanContext().SpanID()] = s.Name()
					spans = append(spans, fmt.Sprint(names[s.Parent().SpanID()], ">", s.Name(), " ", s.SpanKind(), " ", s.Status().Code))
				}
				require.Len(t, recorder.Ended(), len(spans))
				return spans[1:]
			}

			miss := []string{
				"request>tiercache.fetch client Unset", "request>tiercache.load internal Unset",
				"tiercache.load>query internal Unset", "request>tiercache.store client Unset",
			}
			require.Equal(t, miss, read("row"))
			require.Subset(t, recorder.Ended()[0].Attributes(), []attribute.KeyValue{
				attribute.String("tiercache.cache", "a"), attribute.Int("tiercache.keys", 1), attribute.String("db.system.name", "redis"),
			})
			require.Empty(t, read("row"))
			require.Equal(t, miss, read("missing"))
			require.Contains(t, read("broken"), "request>tiercache.load internal Error")

			recorder.Reset()
			_, err := cache.Get(t.Context(), "untraced")
			require.NoError(t, err)
			require.Empty(t, recorder.Started())
		})
	}
}
