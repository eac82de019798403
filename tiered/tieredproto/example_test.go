package tieredproto_test

import (
	"context"
	"fmt"
	"log"

	"google.golang.org/protobuf/types/known/apipb"

	"github.com/tiercache/tiercache/tiered"
	"github.com/tiercache/tiercache/tiered/tieredproto"
)

func ExampleCodec() {
	opts := tiered.Options[string, *apipb.Api]{
		Name: "api",
		Load: func(_ context.Context, name string) (*apipb.Api, error) {
			return &apipb.Api{Name: name, Version: "1.0"}, nil
		},
	}

	opts.Values.Codec = tieredproto.Codec[*apipb.Api]()
	opts.Values.Clone = tieredproto.Clone // if callers change the messages that they get

	apis, err := tiered.New(opts)
	if err != nil {
		log.Fatal(err)
	}
	defer apis.Close()
	for range 2 {
		api, err := apis.Get(context.Background(), "shop")
		fmt.Println(api.GetVersion(), err)
		api.Version = "this caller's own"
	}
	// Output:
	// 1.0 <nil>
	// 1.0 <nil>
}
