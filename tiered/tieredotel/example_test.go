package tieredotel_test

import (
	"context"
	"fmt"
	"log"

	sdkmetric "go.opentelemetry.io/otel/sdk/metric"
	"go.opentelemetry.io/otel/sdk/metric/metricdata"
	sdktrace "go.opentelemetry.io/otel/sdk/trace"
	"go.opentelemetry.io/otel/sdk/trace/tracetest"

	"github.com/tiercache/tiercache/tiered"
	"github.com/tiercache/tiercache/tiered/tieredotel"
)

func loadTitle(context.Context, int64) (string, error) { return "Kettle", nil }

func Example() {
	reader, recorder := sdkmetric.NewManualReader(), tracetest.NewSpanRecorder()
	meterProvider := sdkmetric.NewMeterProvider(sdkmetric.WithReader(reader))
	tracerProvider := sdktrace.NewTracerProvider(sdktrace.WithSpanProcessor(recorder))

	titles, err := tieredotel.New(meterProvider, tiered.Options[int64, string]{
		Name: "title", Load: loadTitle,
		Observers: []tiered.Observer{tieredotel.Tracing(tracerProvider)},
	})
	if err != nil {
		log.Fatal(err)
	}
	defer titles.Close()

	ctx, request := tracerProvider.Tracer("shop").Start(context.Background(), "request")
	fmt.Println(titles.Get(ctx, 1))
	request.End()
	for _, span := range recorder.Ended() {
		fmt.Println("span", span.Name())
	}

	var all metricdata.ResourceMetrics
	if err := reader.Collect(ctx, &all); err != nil {
		log.Fatal(err)
	}
	for _, m := range all.ScopeMetrics[0].Metrics {
		if m.Name == "tiercache.loads" {
			fmt.Println(m.Name, m.Data.(metricdata.Sum[float64]).DataPoints[0].Value)
		}
	}
	// Output:
	// Kettle <nil>
	// span tiercache.load
	// span request
	// tiercache.loads 1
}
