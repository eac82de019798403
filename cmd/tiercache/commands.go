package main

import (
	"context"
	"math"
)

// A command is one of the things that the program does, with its help.
type command struct {
	name, arguments string
	fewest, most    int      // arguments
	flags           []string // besides commonFlags
	summary         string
	details         string
	run             func(*session, context.Context, []string) error
}

var commonFlags = []string{"redis", "json", "timeout", "scan-limit"}

var commands = []command{
	{
		name: "check", arguments: "[CACHE]", most: 1, run: (*session).check,
		summary: "is this server fit for a cache?",
		details: `It names each missing command, each risky setting and the round-trip time, and exits
with 1 if the server is unfit. Run it as the user that the nodes have. If that user
may touch only some keys, name one of its caches. It leaves nothing in Redis.

Examples:
  tiercache -redis redis://cache.internal:6379 check
  TIERCACHE_USER=app tiercache check product`,
	},
	{
		name: "status", arguments: "[CACHE...]", most: math.MaxInt, flags: []string{"interval"}, run: (*session).status,
		summary: "the caches, their nodes, versions and write rates",
		details: `It also names each node that has deferred writes or has fallen silent. It only reads.
Without names it finds the caches with SCAN.

Examples:
  tiercache status
  tiercache status product -interval 10s -json`,
	},
	{
		name: "watch", arguments: "CACHE", fewest: 1, most: 1, run: (*session).watch,
		summary: "the writes as they happen, until Ctrl-C",
		details: `It prints a line for each write, and counts those that it did not hear.

Examples:
  tiercache watch product
  tiercache watch product -json | jq -r 'select(.event == "delete").name'`,
	},
	{
		name: "get", arguments: "CACHE KEY", fewest: 2, most: 2, flags: []string{"schema", "quoted"}, run: (*session).get,
		summary: "what Redis holds for a key, and whether it is valid",
		details: `KEY is the key's name: the string itself, an integer in decimal, or what Options.Key
returns. It decodes JSON, CBOR, text and compressed values, and loads nothing.

Examples:
  tiercache get product 123
  tiercache get product.slug kettle -json
  tiercache get account -- -5`,
	},
	{
		name: "invalidate", arguments: "CACHE [KEY...]", fewest: 1, most: math.MaxInt, run: (*session).invalidate,
		flags:   []string{"tag", "file", "column", "verbatim", "quoted", "replica-lag"},
		summary: "void keys or tags, on every node",
		details: `Run it after the change in the database has committed. If it exits with 0, every node
drops the values within its MaxStaleness. Otherwise it names what was not done, and is
safe to run again.

Examples:
  tiercache invalidate product 123 456
  tiercache invalidate product -tag brand:acme -tag brand:zenith
  tiercache invalidate product -file changed.csv -column id
  psql -Atc 'select id from changed' | tiercache invalidate product -`,
	},
	{
		name: "clear", arguments: "CACHE", fewest: 1, most: 1, flags: []string{"only", "replica-lag"}, run: (*session).clear,
		summary: "void a whole cache, with its indexes and lists, on every node",
		details: `Every read then goes to the database until the cache has filled again. Redis does not show
which caches are indexes and lists, so it clears each one whose name starts with "CACHE.".

Examples:
  tiercache clear product
  tiercache clear product.slug -only`,
	},
}
