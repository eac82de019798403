package main

import (
	"context"
	"fmt"

	"github.com/tiercache/tiercache/examples/ecommerce/internal/control"
	"github.com/tiercache/tiercache/examples/ecommerce/internal/fleet"
	"github.com/tiercache/tiercache/examples/ecommerce/internal/verify"
)

func runVerify(ctx context.Context, c console, args []string) error {
	var token string
	f := newFlags(c, "verify")
	f.token(&token)
	addr := f.String("addr", defaultAddr, "a node of the running shop, if no URL is given")
	urls, err := f.parse(args)
	if err != nil {
		return err
	}
	if len(urls) == 0 || f.given("addr") {
		urls = append(urls, *addr)
	}
	nodes, err := control.Discover(ctx, urls, token)
	if err != nil {
		return err
	}
	differences := 0
	check := func(place string, node *control.Client, tier verify.Tier) error {
		defer node.Close()
		if status, err := node.Status(ctx); err == nil && status.Mode != fleet.Tiered {
			return fmt.Errorf("%s runs the baseline %q, which verify cannot look into", node.URL, status.Mode)
		}
		result, err := node.Verify(ctx, tier)
		if err != nil {
			return fmt.Errorf("could not compare %s: %w", place, err)
		}
		fmt.Fprintf(c.out, "%s: %d compared with the database, %d differ\n", place, result.Compared, len(result.Differences))
		for _, d := range result.Differences {
			fmt.Fprintf(c.out, "  %v\n", d)
		}
		differences += len(result.Differences)
		return nil
	}
	for _, node := range nodes {
		if err := check("L1 of "+node.URL, node, verify.Local); err != nil {
			return err
		}
	}
	if err := check("Redis", nodes[0], verify.Redis); err != nil {
		return err
	}
	var unmet []string
	if differences > 0 {
		unmet = []string{fmt.Sprint("lasting differences: ", differences)}
	}
	return conclude(ctx, c, unmet, "no lasting difference")
}
