package follow_test

import (
	"context"
	"log"
	"log/slog"
	"strconv"

	"github.com/redis/go-redis/v9"

	"github.com/tiercache/tiercache/tiered"
	"github.com/tiercache/tiercache/tiered/follow"
)

type Product struct{ Name string }

type StockKey struct {
	Shop int
	SKU  string
}

// These stand for the parts of a service that the examples leave out.
var (
	rdb         redis.UniversalClient
	source      follow.Source
	loadProduct func(context.Context, int64) (Product, error)
)

func ExampleStart() {
	ctx := context.Background()
	products, err := tiered.New(tiered.Options[int64, Product]{
		Name: "product", Redis: rdb, Load: loadProduct,
		Consistency: tiered.ConsistencyOptions{FromCommit: true},
	})
	if err != nil {
		log.Fatal(err)
	}
	defer products.Close()

	follower, err := follow.Start(ctx, follow.Options{
		Name:   "shop",
		Source: source, // from tieredmysql.New or tieredpg.New
		Tables: follow.Tables{"products": {follow.Key(products, "id")}},
		Logger: slog.Default(),
	})
	if err != nil {
		log.Print(err) // it names the setting or the statement that is needed
		return
	}
	defer follower.Close()
}

func ExampleTables() {
	var (
		products           *tiered.Cache[int64, Product]
		bySlug, byCategory follow.Target[string]
		stock              *tiered.Cache[StockKey, int]
		pages              *tiered.Cache[string, string]
	)
	pageOf := func(id int) string { return "/brand/" + strconv.Itoa(id) }

	tables := follow.Tables{
		"products": {
			follow.Key(products, "id"),
			follow.Key(bySlug, "slug"),         // an index
			follow.Key(byCategory, "category"), // a list
		},
		"prices":    {follow.Key(products, "product_id")},  // a child row names its parent
		"stock":     {follow.Key(stock, "shop_id", "sku")}, // the key is a struct of two fields
		"brands":    {follow.Tag(products, "brand:", "id"), follow.KeyFunc(pages, pageOf, "id")},
		"tax_rates": {follow.Clear(products)},
	}
	log.Print(len(tables))
}
