package tiered_test

import (
	"context"
	"fmt"
	"log"

	"github.com/alicebob/miniredis/v2"
	"github.com/redis/go-redis/v9"

	"github.com/tiercache/tiercache/tiered"
)

// Every node of a service runs this, with the same Name and the same Redis.
func Example() {
	ctx, repo := context.Background(), NewRepo()
	server := orExit(miniredis.Run()) // stands in for a real Redis
	defer server.Close()
	rdb := redis.NewClient(&redis.Options{Addr: server.Addr()})
	defer rdb.Close()

	products, err := tiered.New(tiered.Options[int64, Product]{Name: "product", Redis: rdb, Load: repo.Product})
	if err != nil {
		log.Fatal(err)
	}
	defer products.Close()

	p, err := products.Get(ctx, 1) // from this process, else Redis, else repo.Product
	fmt.Println(p.Name, p.Price, err)

	p, err = products.Update(ctx, 1, func(ctx context.Context) (Product, error) {
		return repo.SetPrice(ctx, 1, 25) // every node sees this within a second
	})
	fmt.Println(p.Name, p.Price, err)
	// Output:
	// Kettle 30 <nil>
	// Kettle 25 <nil>
}
