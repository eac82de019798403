package main

import (
	"cmp"
	"errors"
	"flag"
	"fmt"
	"io"
	"log/slog"
	"os"
	"strings"
	"time"

	"github.com/tiercache/tiercache/examples/ecommerce/internal/fleet"
)

const (
	defaultAddr     = "127.0.0.1:8080"
	defaultProducts = 25_000
	maxProducts     = 5_000_000
	maxNodes        = 64

	// redisPatience is how long a measurement waits for Redis before it gives up.
	redisPatience = 10 * time.Second
)

// flags adds range checks to a FlagSet, and allows flags after arguments.
type flags struct {
	*flag.FlagSet
	console console
	after   []func() error
}

func newFlags(c console, command string) *flags {
	f := &flags{FlagSet: flag.NewFlagSet(command, flag.ContinueOnError), console: c}
	f.SetOutput(io.Discard)
	return f
}

// parse returns the arguments that are not flags.
func (f *flags) parse(args []string) (rest []string, err error) {
	for {
		if err := f.Parse(args); errors.Is(err, flag.ErrHelp) {
			fmt.Fprintf(f.console.out, "%s\nFlags of %s:\n", usage, f.Name())
			f.SetOutput(f.console.out)
			f.PrintDefaults()
			return nil, err
		} else if err != nil {
			return nil, fmt.Errorf("%w (-h lists the flags)", err)
		}
		if f.NArg() == 0 {
			break
		}
		rest, args = append(rest, f.Arg(0)), f.Args()[1:]
	}
	for _, check := range f.after {
		if err := check(); err != nil {
			return nil, err
		}
	}
	return rest, nil
}

func (f *flags) given(name string) (given bool) {
	f.Visit(func(set *flag.Flag) { given = given || set.Name == name })
	return given
}

// bounded defines a flag with one of FlagSet's Var methods, and checks its range.
func bounded[T int | float64 | time.Duration](f *flags, define func(*T, string, T, string), p *T, name string, value, low, high T, usage string) {
	define(p, name, value, usage)
	f.after = append(f.after, func() error {
		if within := *p >= low && *p <= high; !within { // NaN is not
			return fmt.Errorf("-%s must be from %v to %v, not %v", name, low, high, *p)
		}
		return nil
	})
}

// secret defines a flag that falls back on the environment, where other users
// of the machine cannot read it. Its value never shows in the help.
func (f *flags) secret(p *string, name, variable, usage string) {
	f.StringVar(p, name, "", usage+" (or set "+variable+")")
	f.after = append(f.after, func() error {
		// A file of variables that was saved on Windows leaves a CR on each value.
		*p = strings.TrimSpace(cmp.Or(*p, os.Getenv(variable)))
		return nil
	})
}

func (f *flags) token(p *string) {
	f.secret(p, "token", "SHOP_TOKEN", "the `token` that writes and fault switches need")
}

func (f *flags) column() *string {
	return f.String("column", "", "the trace's `column` of keys, by number or heading; 0 is the whole line (default: the whole line, or what follows a time)")
}

// fleet defines the flags of every command that starts nodes.
func (f *flags) fleet(config *fleet.Config, level slog.Level) {
	config.Log = slog.New(slog.NewTextHandler(f.console.log, &slog.HandlerOptions{Level: level}))
	bounded(f, f.IntVar, &config.Nodes, "nodes", 3, 1, maxNodes, "how many cache nodes to run")
	bounded(f, f.IntVar, &config.Products, "products", defaultProducts, 1, maxProducts, "how many products to generate if the table is missing")
	f.secret(&config.Redis, "redis", "SHOP_REDIS", "a real Redis, Sentinel or Cluster, as a redis:// or rediss:// `URL` or host:port, in place of the embedded one")
	f.secret(&config.Database, "db", "SHOP_DB", "mysql://user:password@host:port/name, the same with postgres://, or the `path` of a SQLite file, in place of a temporary one")
	f.BoolVar(&config.Follow, "follow", false, "follow the database's log, so that anyone's SQL reaches every node; on PostgreSQL this creates a publication and a slot")
	bounded(f, f.DurationVar, &config.RedisBudget, "redis-budget", 0, 0, time.Minute,
		"how long a read waits for Redis (default 20ms, and more for the embedded one)")
	bounded(f, f.Float64Var, &config.LoadsPerSecond, "max-loads", 0, 0, 1e6, "the most database reads a second on each node; more get a 503 (default 10000)")
}

func (f *flags) mode(p *fleet.Mode) {
	f.StringVar((*string)(p), "cache", string(fleet.Tiered), "tiered, or a baseline for load tests: redis (plain cache-aside) or none")
	f.after = append(f.after, func() error {
		if *p != fleet.Tiered && *p != fleet.RedisOnly && *p != fleet.NoCache {
			return errors.New("-cache must be tiered, redis or none")
		}
		return nil
	})
}
