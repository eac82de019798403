package tieredmysql_test

import (
	"context"
	"log"
	"os"

	"github.com/tiercache/tiercache/tiered"
	"github.com/tiercache/tiercache/tiered/follow"
	"github.com/tiercache/tiercache/tiered/tieredmysql"
)

type Product struct{ Name string }

var products *tiered.Cache[int64, Product]

func ExampleNew() {
	follower, err := follow.Start(context.Background(), follow.Options{
		Name:   "shop",
		Source: tieredmysql.New(tieredmysql.Options{DSN: os.Getenv("SHOP_DSN")}),
		Tables: follow.Tables{"products": {follow.Key(products, "id")}},
	})
	if err != nil {
		log.Fatal(err)
	}
	defer follower.Close()
}
