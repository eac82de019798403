// Ecommerce is a product catalogue served by several cache nodes that stay
// consistent. With no arguments it needs nothing installed.
//
//	ecommerce [flags]                    run the shop and its dashboard
//	ecommerce replay [flags] TRACE       send an access trace through the nodes
//	ecommerce loadtest [flags] [URL...]  send an open-loop HTTP load
//	ecommerce verify [flags] [URL...]    compare the caches with the database
//
// The code to copy is in package shop. The manual is docs/shop.md.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"os/signal"
	"runtime/debug"
	"strings"
	"sync"
	"syscall"

	"github.com/redis/go-redis/v9/logging"
)

const usage = `Usage:
  ecommerce [flags]                    run the shop and its dashboard
  ecommerce replay [flags] TRACE       send an access trace through the nodes
  ecommerce loadtest [flags] [URL...]  send an open-loop HTTP load
  ecommerce verify [flags] [URL...]    compare the caches with the database
`

// Exit codes.
const (
	exitOK     = 0
	exitMissed = 1 // a check ran and found a fault
	exitError  = 2 // bad input, or the command could not run to its end
)

var errInterrupted = errors.New("interrupted")

// missed lists the requirements that a check found unmet.
type missed []string

func (m missed) Error() string { return strings.Join(m, "; ") }

// A console takes results on out, and progress and logs on log.
type console struct {
	out, log io.Writer
}

// gcPercent trades some tens of megabytes for fewer collections. A node's live heap
// is so small that Go's default would collect it several times a second.
const gcPercent = 400

func main() {
	if os.Getenv("GOGC") == "" {
		debug.SetGCPercent(gcPercent)
	}
	logging.Disable() // go-redis would log each failed dial; the cache logs the outage once
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop) // a second Ctrl-C ends the process at once
	os.Exit(run(ctx, os.Args[1:], os.Stdout, os.Stderr))
}

func run(ctx context.Context, args []string, stdout, stderr io.Writer) int {
	commands := map[string]func(context.Context, console, []string) error{
		"serve": serve, "replay": runReplay, "loadtest": runLoadtest, "verify": runVerify,
		"help": func(ctx context.Context, c console, _ []string) error { return serve(ctx, c, []string{"-h"}) },
	}
	command := serve
	if len(args) > 0 && commands[args[0]] != nil {
		command, args = commands[args[0]], args[1:]
	}
	err := command(ctx, console{stdout, &lockedWriter{w: stderr}}, args)
	if m, ok := errors.AsType[missed](err); ok {
		for _, requirement := range m {
			fmt.Fprintln(stdout, "FAIL:", requirement)
		}
		return exitMissed
	}
	if err != nil && !errors.Is(err, flag.ErrHelp) {
		fmt.Fprintln(stderr, "ecommerce:", err)
		return exitError
	}
	return exitOK
}

// conclude ends a check that may have been interrupted.
func conclude(ctx context.Context, c console, unmet []string, success string) error {
	switch {
	case len(unmet) > 0:
		return missed(unmet)
	case ctx.Err() != nil:
		return errInterrupted
	}
	fmt.Fprintln(c.out, "PASS:", success)
	return nil
}

type lockedWriter struct {
	mu sync.Mutex
	w  io.Writer
}

func (l *lockedWriter) Write(p []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.w.Write(p)
}
