package tiered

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
)

var (
	errBreakerOpen = fmt.Errorf("%w: its circuit breaker is open", ErrOverloaded)
	errTooMany     = fmt.Errorf("%w: Loader.MaxConcurrent loads are running", ErrOverloaded)
	errTooFast     = fmt.Errorf("%w: loads exceed Loader.MaxPerSecond", ErrOverloaded)
)

// limits decides which loads run. A nil field is no limit.
type limits struct {
	wait    time.Duration
	slots   *semaphore.Weighted
	rate    *rate.Limiter
	breaker *gobreaker.TwoStepCircuitBreaker[struct{}]
	report  *reporter

	openUntil atomic.Pointer[time.Time]
}

func newLimits[K comparable, V any](o *LoaderOptions[K, V], report *reporter) *limits {
	l := &limits{wait: o.MaxWait, report: report}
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
			// These say nothing of the database.
			IsExcluded: func(err error) bool { return errors.Is(err, ErrClosed) || errors.Is(err, ErrOverloaded) },
			OnStateChange: func(_ string, _, to gobreaker.State) {
				switch to {
				case gobreaker.StateOpen:
					l.openUntil.Store(new(time.Now().Add(o.BreakFor)))
					report.setFault(faultBreaker, errBreakerOpen)
				case gobreaker.StateClosed:
					report.setFault(faultBreaker, nil)
				}
			},
		})
	}
	return l
}

// refusing reports whether the breaker is open. Once it would let a load try it
// no longer is, though its fault lasts until one has succeeded.
func (l *limits) refusing() bool {
	until := l.openUntil.Load()
	return until != nil && time.Until(*until) > 0
}

// admit waits for a load's turn. The caller must call release when the loader
// has returned, and judge with the load's outcome. A nested load runs under the
// admission of the load that made it, since that one holds a slot and waits.
func (l *limits) admit(life context.Context, nested bool) (release func(), judge func(error), err error) {
	release, judge = func() {}, func(error) {}
	if l.breaker != nil && !nested {
		if judge, err = l.breaker.Allow(); err != nil {
			judge, err = func(error) {}, errBreakerOpen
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
		err = ErrClosed
	} else if err != nil {
		l.report.overloaded(err)
	}
	if err != nil {
		release()
		judge(err)
	}
	return release, judge, err
}
