package main

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"strings"

	"github.com/tiercache/tiercache/examples/ecommerce/internal/fleet"
	"github.com/tiercache/tiercache/examples/ecommerce/internal/server"
)

func serve(ctx context.Context, c console, args []string) error {
	var config server.Config
	f := newFlags(c, "the shop")
	f.fleet(&config.Config, slog.LevelInfo)
	f.mode(&config.Mode)
	f.token(&config.Token)
	f.StringVar(&config.Addr, "addr", defaultAddr, "the first node's address; the others take the next ports, or any free ones if the port is 0")
	peers := f.String("peers", "", "the `URLs` of nodes in other processes, between commas, for the dashboard to show")
	rest, err := f.parse(args)
	if err != nil {
		return err
	}
	if len(rest) > 0 {
		// Not quoted: it may be a URL with a password that has lost its flag.
		return errors.New("unexpected argument; a command comes first, before any flag\n" + strings.TrimSpace(usage))
	}
	config.Peers = strings.FieldsFunc(*peers, func(r rune) bool { return r == ',' || r == ' ' })

	s, err := server.Start(ctx, config)
	if err != nil {
		if ctx.Err() != nil {
			return nil
		}
		return err
	}
	greet(c, s, config)
	if err := errors.Join(s.Wait(ctx), s.Close()); err != nil {
		return err
	}
	fmt.Fprintln(c.out, "Stopped.")
	return nil
}

func greet(c console, s *server.Server, config server.Config) {
	var text strings.Builder
	fmt.Fprintf(&text, "The shop is running.\n\n  Database   %s\n  Redis      %s\n", s.DB.Description, s.RedisDescription)
	for i, url := range s.URLs {
		fmt.Fprintf(&text, "  Node %-6d%s\n", i+1, url)
	}
	authorization := ""
	if s.Token != "" {
		authorization = ` -H "Authorization: Bearer $SHOP_TOKEN"`
	}
	if s.Token != config.Token {
		fmt.Fprintf(&text, "\nThis address is not loopback, so writes and fault switches need a token. For this run:\n\n  export SHOP_TOKEN=%s\n", s.Token)
	}
	first, last := s.URLs[0], s.URLs[len(s.URLs)-1]
	if config.Mode == fleet.Tiered {
		fmt.Fprintf(&text, "\nOpen the dashboard at %s/ or try:\n\n", first)
	} else {
		fmt.Fprintf(&text, "\nThis is the baseline %q, for load tests. Try:\n\n", config.Mode)
	}
	fmt.Fprintf(&text, "  curl -i %s/api/products/42\n", last)
	fmt.Fprintf(&text, "  curl -X PATCH%s -d '{\"price_cents\":999}' %s/api/products/42\n", authorization, first)
	fmt.Fprintf(&text, "  curl -i %s/api/products/42\n", last)
	if config.Follow {
		text.WriteString("\nThe shop follows the database's log. In the database's own client, try:\n\n" +
			"  UPDATE products SET price_cents = 999 WHERE id = 42;\n")
	}
	if config.Follow && s.DB.Postgres {
		fmt.Fprintf(&text, "\nIts slot keeps the log even while the shop is stopped. When you have finished with the shop, run:\n\n"+
			"  SELECT pg_drop_replication_slot('tiercache_%[1]s'); DROP PUBLICATION tiercache_%[1]s;\n", s.FollowerName())
	}
	text.WriteString("\nCtrl-C stops it.\n")
	fmt.Fprint(c.out, text.String())
}
