package local_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"log"
	"strings"
	"time"

	"github.com/tiercache/tiercache/local"
)

func Example() {
	prices, err := local.New(local.Options[string, int]{MaxEntries: 10_000, ExpireAfterWrite: time.Minute})
	if err != nil {
		log.Fatal(err)
	}
	defer prices.Close()

	prices.Set("tea", 450)
	fmt.Println(prices.Get("tea"))
	fmt.Println(prices.Get("coffee"))
	// Output:
	// 450 true
	// 0 false
}

func ExampleCache_GetOrLoad() {
	names, err := local.New(local.Options[string, string]{
		MaxEntries: 10_000,
		Load: func(_ context.Context, id string) (string, error) {
			fmt.Println("loading", id)
			return strings.ToUpper(id), nil
		},
	})
	if err != nil {
		log.Fatal(err)
	}
	defer names.Close()

	for range 2 {
		fmt.Println(names.GetOrLoad(context.Background(), "tea"))
	}
	// Output:
	// loading tea
	// TEA <nil>
	// TEA <nil>
}

func ExampleCache_Compute() {
	visits, err := local.New(local.Options[string, int]{MaxEntries: 10_000})
	if err != nil {
		log.Fatal(err)
	}
	defer visits.Close()

	for range 2 {
		fmt.Println(visits.Compute("/home", func(old int, _ bool) (int, local.Action) {
			return old + 1, local.Store
		}))
	}
	// Output:
	// 1 true <nil>
	// 2 true <nil>
}

func ExampleCache_TrySet() {
	stock, err := local.New(local.Options[string, int]{
		BeforeWrite: func(w local.Write[string, int]) error {
			if w.Value < 0 {
				return errors.New("negative stock")
			}
			return nil
		},
		OnRemoval: func(key string, value int, cause local.Cause) { fmt.Println(key, value, cause) },
	})
	if err != nil {
		log.Fatal(err)
	}
	defer stock.Close()

	stock.Set("tea", 3)
	fmt.Println(stock.TrySet("tea", -1))
	stock.Set("tea", 2)
	// Output:
	// negative stock
	// tea 3 replaced
}

func ExampleCache_Restore() {
	opts := local.Options[string, int]{MaxEntries: 10_000}
	before, _ := local.New(opts)
	defer before.Close()
	before.Set("tea", 450)

	var file bytes.Buffer
	if _, err := before.Save(&file); err != nil {
		log.Fatal(err)
	}

	after, _ := local.New(opts)
	defer after.Close()
	if _, err := after.Restore(&file); err != nil {
		log.Fatal(err)
	}
	fmt.Println(after.Get("tea"))
	// Output: 450 true
}

func ExampleExpiry() {
	type Token struct{ NotAfter time.Time }
	tokens, err := local.New(local.Options[string, Token]{
		Expiry: local.Expiry[string, Token]{
			Create: func(_ string, t Token) time.Duration { return time.Until(t.NotAfter) },
		},
	})
	if err != nil {
		log.Fatal(err)
	}
	defer tokens.Close()

	tokens.Set("alpha", Token{NotAfter: time.Now().Add(3 * time.Hour)})
	left, _ := tokens.TTL("alpha")
	fmt.Println(left.Round(time.Hour))
	// Output: 3h0m0s
}

func ExampleCache_GetOrLoadMany() {
	ctx := context.Background()
	loadName := func(_ context.Context, id string) (string, error) { return strings.ToUpper(id), nil }
	loadNames := func(_ context.Context, ids []string) (map[string]string, error) {
		fmt.Println("loading", ids)
		found := map[string]string{}
		for _, id := range ids {
			found[id] = strings.ToUpper(id)
		}
		return found, nil
	}

	names, err := local.New(local.Options[string, string]{
		MaxEntries:        10_000,
		ExpireAfterWrite:  10 * time.Minute,
		RefreshAfterWrite: time.Minute,
		Load:              loadName,  // returns local.ErrNotFound for no such row
		LoadMany:          loadNames, // optional
	})
	if err != nil {
		log.Fatal(err)
	}
	defer names.Close()

	fmt.Println(names.GetOrLoad(ctx, "tea"))
	fmt.Println(names.GetOrLoadMany(ctx, []string{"tea", "jam"})) // one LoadMany, for what is neither cached nor being loaded
	fmt.Println((<-names.GetOrLoadAsync(ctx, "jam")).Value)
	// Output:
	// TEA <nil>
	// loading [jam]
	// map[jam:JAM tea:TEA] <nil>
	// JAM
}
