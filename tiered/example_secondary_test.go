package tiered_test

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/tiercache/tiercache/tiered"
)

func ExampleNewIndex() {
	ctx, repo, opts := setUpShop()
	products := orExit(tiered.New(opts))
	defer products.Close()

	bySlug, err := tiered.NewIndex(products, tiered.IndexOptions[string, int64, Product]{
		Name: "slug",
		Of:   func(p Product) string { return p.Slug },
		Load: repo.IDBySlug,
		Key:  strings.ToLower, // only if the column ignores case
	})

	exitOn(err)

	p, err := bySlug.Get(ctx, "kettle")

	fmt.Println(p.Name, err)

	_, err = products.Update(ctx, 1, func(ctx context.Context) (Product, error) {
		return repo.SetSlug(ctx, 1, "steel-kettle") // "kettle" is now not found
	})

	exitOn(err)
	_, err = bySlug.Get(ctx, "kettle")
	fmt.Println(err)
	fmt.Println(orExit(bySlug.Get(ctx, "Steel-Kettle")).Name)
	// Output:
	// Kettle <nil>
	// tiered: not found
	// Kettle
}

func ExampleNewList() {
	ctx, repo, opts := setUpShop()
	products := orExit(tiered.New(opts))
	defer products.Close()
	bySlug := orExit(tiered.NewIndex(products, tiered.IndexOptions[string, int64, Product]{
		Name: "slug", Of: func(p Product) string { return p.Slug }, Load: repo.IDBySlug,
	}))

	byCategory, err := tiered.NewList(products, tiered.ListOptions[string, int64, Product]{
		Name: "category",
		Of:   func(p Product) string { return p.Category },
		Load: repo.IDsInCategory, // ORDER BY price, id
	})

	exitOn(err)
	draft := Product{Name: "Whisk", Price: 4, Slug: "whisk", Category: "kitchen"}

	err = tiered.Transact(ctx, func(ctx context.Context) error {
		if err := errors.Join(bySlug.Invalidate(ctx, draft.Slug), byCategory.Invalidate(ctx, draft.Category)); err != nil {
			return err
		}
		id, err := repo.Insert(ctx, draft)
		if err != nil {
			return err
		}
		return products.Invalidate(ctx, id)
	})

	exitOn(err)

	all, err := byCategory.Get(ctx, "kitchen")

	fmt.Println(len(all), err)

	for cursor, more := "", true; more; {
		page, err := byCategory.Page(ctx, "kitchen", cursor, 2)
		if err != nil {
			break
		}
		fmt.Println(page.Rows[0].Name)
		cursor, more = page.Next, page.Next != ""
	}

	// Output:
	// 4 <nil>
	// Whisk
	// Kettle
}

func ExampleList_PageFrom() {
	ctx, _, opts := setUpShop()
	products := orExit(tiered.New(opts))
	defer products.Close()
	byCategory := orExit(tiered.NewList(products, tiered.ListOptions[string, int64, Product]{
		Name: "category", Of: func(p Product) string { return p.Category },
		Load: func(context.Context, string) ([]int64, error) { return []int64{1, 2, 3}, nil },
	}))
	var last int64 = 2

	page, err := byCategory.PageFrom(ctx, "kitchen", func(id int64) bool { return id > last }, 20)

	fmt.Println(page.Rows[0].Name, err)
	// Output: Teapot <nil>
}

func ExampleCache_GetOrLoad() {
	ctx, repo, _ := setUpShop()

	counts, err := tiered.New(tiered.Options[string, int]{Name: "count"}) // no Load

	exitOn(err)
	defer counts.Close()

	n, err := counts.GetOrLoad(ctx, "kitchen", func(ctx context.Context) (int, error) {
		ids, err := repo.IDsInCategory(ctx, "kitchen")
		return len(ids), err
	})

	fmt.Println(n, err)
	// Output: 3 <nil>
}
