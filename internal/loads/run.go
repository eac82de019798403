package loads

import (
	"context"
	"fmt"
	"runtime/debug"
)

// A Panic is the error that stands for a panic in a user's function.
type Panic struct {
	Text  string
	Stack []byte
}

func (p *Panic) Error() string { return p.Text }

// Guard runs a user's function, and turns its panic into a [*Panic] whose text
// starts with who. On a cache's own goroutines nothing else could recover from it.
func Guard(who string, fn func() error) (err error) {
	defer func() {
		if r := recover(); r != nil {
			err = &Panic{fmt.Sprintf("%s panicked: %v", who, r), debug.Stack()}
		}
	}()
	return fn()
}

// Run calls a loader on a goroutine of its own, and waits until it returns or
// until ctx or life ends, even if the loader ignores that. A panic or a
// runtime.Goexit becomes an error whose text starts with who.
//
// If returned is false the loader may still be running, so the caller must not
// touch what it writes.
func Run(ctx, life context.Context, who string, load func() error) (returned bool, err error) {
	done := make(chan error, 1)
	go func() {
		GrowStack()
		exited := true
		defer func() {
			if exited {
				done <- fmt.Errorf("%s ended its goroutine", who)
			}
		}()
		err := Guard(who, load)
		exited = false
		done <- err
	}()
	select {
	case err := <-done:
		return true, err
	case <-ctx.Done():
		return false, ctx.Err()
	case <-life.Done():
		return false, life.Err()
	}
}
