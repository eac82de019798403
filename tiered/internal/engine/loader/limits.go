package loader

import (
	"context"
	"errors"
	"fmt"
	"math"
	"sync/atomic"
	"time"

	"github.com/sony/gobreaker/v2"
	"golang.org/x/sync/semaphore"
	"golang.org/x/time/rate"

	"github.com/tiercache/tiercache/tiered/internal/engine/config"
	"github.com/tiercache/tiercache/tiered/internal/engine/errs"
	"github.com/tiercache/tiercache/tiered/internal/engine/report"
)

var (
	errBreakerOpen = fmt.Errorf("%w: its circuit breaker is open", errs.ErrOverloaded)
	errTooMany     = fmt.Errorf("%w: Loader.MaxConcurrent loads are running", errs.ErrOverloaded)
	errTooFast     = fmt.Errorf("%w: loads exceed Loader.MaxPerSecond", errs.ErrOverloaded)

	// errNotCounted is the outcome to record for a load that the breaker is to ignore.
	errNotCounted = errors.New("not counted")
)

// limits decides which loads run. A nil field is no limit.
type limits struct {
	wait    time.Duration
	slots   *semaphore.Weighted
	rate    *rate.Limiter
	breaker *gobreaker.TwoStepCircuitBreaker[struct{}]
	report  *report.Reporter

	openUntil atomic.Pointer[time.Time]
}

func newLimits(o *config.Loader, r *report.Reporter) *limits {
	l := &limits{wait: o.MaxWait, report: r}
	if o.MaxConcurrent > 0 {
		l.slots = semaphore.NewWeighted(int64(o.MaxConcurrent))
	}
	if o.MaxPerSecond > 0 {
		l.rate = rate.NewLimiter(rate.Limit(o.MaxPerSecond), int(min(math.Ceil(o.MaxPerSecond), math.MaxInt32)))
	}
	if o.BreakAfter > 0 {
		l.breaker = gobreaker.NewTwoStepCircuitBreaker[struct{}](gobreaker.Settings{
			Timeout:     o.BreakFor,
			ReadyToTrip: func(n gobreaker.Counts) bool { return int64(n.ConsecutiveFailures) >= int64(o.BreakAfter) },
			// These errors say nothing about the health of the database.
			IsExcluded: func(err error) bool {
				return errors.Is(err, errNotCounted) || errors.Is(err, errs.ErrClosed) || errors.Is(err, errs.ErrOverloaded)
			},
			OnStateChange: func(_ string, _, to gobreaker.State) {
				switch to {
				case gobreaker.StateOpen:
					l.openUntil.Store(new(time.Now().Add(o.BreakFor)))
					r.SetFault(report.FaultBreaker, errBreakerOpen)
				case gobreaker.StateClosed:
					r.SetFault(report.FaultBreaker, nil)
				}
			},
		})
	}
	return l
}

// BreakerOpen reports whether the circuit breaker is refusing loads. That ends
// once it would let one load try, though its fault lasts until one has succeeded.
func (l *Loader) BreakerOpen() bool {
	until := l.limits.openUntil.Load()
	return until != nil && time.Until(*until) > 0
}

// admit waits for a load's turn. The caller must call release when the loader
// has returned, and record with the load's outcome. A nested load runs under the
// admission of the load that made it, since that one holds a slot and waits.
func (l *limits) admit(life context.Context, nested bool) (release func(), record func(error), err error) {
	release, record = func() {}, func(error) {}
	if l.breaker != nil && !nested {
		if record, err = l.breaker.Allow(); err != nil {
			record, err = func(error) {}, errBreakerOpen
		}
	}
	if err == nil && (l.rate != nil || l.slots != nil) {
		ctx, cancel := context.WithTimeout(life, l.wait)
		defer cancel()
		switch {
		case l.rate != nil && !l.rate.Allow() && l.rate.Wait(ctx) != nil:
			err = errTooFast
		case l.slots == nil || nested:
		case !l.slots.TryAcquire(1) && l.slots.Acquire(ctx, 1) != nil:
			err = errTooMany
		default:
			release = func() { l.slots.Release(1) }
		}
	}
	if life.Err() != nil {
		err = errs.ErrClosed
	} else if err != nil {
		l.report.Overloaded(err)
	}
	if err != nil {
		release()
		record(err)
	}
	return release, record, err
}
