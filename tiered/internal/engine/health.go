package engine

import (
	"fmt"

	"github.com/tiercache/tiercache/tiered/internal/engine/report"
)

// BreakerOpen reports whether the loader's circuit breaker is refusing loads.
func (e *Engine) BreakerOpen() bool { return e.loader.BreakerOpen() }

// Problems says, for people, why an open cache serves with more work than usual.
func (e *Engine) Problems() (problems []string) {
	for fault, cause := range e.Report.Faults() {
		if fault != report.FaultBreaker || e.BreakerOpen() {
			problems = append(problems, fault.String()+": "+cause.Error())
		}
	}
	if e.store == nil {
		return problems
	}
	status := e.State.Status()
	if status.Untrusted > 0 {
		problems = append(problems, fmt.Sprintf("reads bypass Redis in %d of %d partitions", status.Untrusted, e.State.Partitions()))
	}
	if status.Deferred > 0 {
		problems = append(problems, fmt.Sprintf("%d writes wait for Redis", status.Deferred))
	}
	if !e.Report.Subscribed.Load() && e.Report.Cause(report.FaultSubscription) == nil {
		problems = append(problems, "not subscribed yet")
	}
	return problems
}
