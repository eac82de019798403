package tieredpg_test

import (
	"context"
	"log"
	"os"

	"github.com/tiercache/tiercache/tiered"
	"github.com/tiercache/tiercache/tiered/follow"
	"github.com/tiercache/tiercache/tiered/tieredpg"
)

func ExampleNew() {
	var prices *tiered.Cache[int64, int64] // made with Redis and Consistency.FromCommit

	source := tieredpg.New(tieredpg.Options{URL: os.Getenv("DATABASE_URL"), Create: true})
	follower, err := follow.Start(context.Background(), follow.Options{
		Name:   "shop",
		Source: source,
		Tables: follow.Tables{"products": {follow.Key(prices, "id")}},
	})
	if err != nil {
		log.Fatal(err) // it gives the statement that is needed
	}
	defer follower.Close()
}
