package loadtest

import (
	"context"
	"errors"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/tiercache/tiercache/examples/ecommerce/internal/control"
	"github.com/tiercache/tiercache/examples/ecommerce/internal/faults"
)

// A Fault is a position of the nodes' fault switches.
type Fault struct {
	description string
	change      faults.Change
	lastOnly    bool
}

var namedFaults = map[string]Fault{
	"freeze": {"Redis frozen", faults.Change{Redis: new(faults.Frozen)}, false},
	"stop":   {"Redis stopped", faults.Change{Redis: new(faults.Stopped)}, false},
	"drop":   {"the last node's messages dropped", faults.Change{DropMessages: new(true)}, true},
}

// ParseFaults parses names between commas.
func ParseFaults(list string) (schedule []Fault, err error) {
	if list == "" {
		return nil, nil
	}
	for name := range strings.SplitSeq(list, ",") {
		fault, ok := namedFaults[strings.TrimSpace(name)]
		if !ok {
			return nil, fmt.Errorf("unknown fault %q: want freeze, stop or drop", name)
		}
		schedule = append(schedule, fault)
	}
	return schedule, nil
}

// Inject gives each fault an equal part of the duration, and has it on from a
// tenth of the way into its part until half way. It leaves no fault on.
func Inject(ctx context.Context, nodes []*control.Client, schedule []Fault, duration time.Duration, log io.Writer) error {
	start := time.Now()
	for i, fault := range schedule {
		part := duration / time.Duration(len(schedule))
		begin, targets := start.Add(time.Duration(i)*part), nodes
		if fault.lastOnly {
			targets = nodes[len(nodes)-1:]
		}
		if !sleepUntil(ctx, begin.Add(part/10)) {
			return nil
		}
		fmt.Fprintf(log, "fault: %s\n", fault.description)
		err := control.SetFaults(context.WithoutCancel(ctx), targets, fault.change)
		if err == nil {
			sleepUntil(ctx, begin.Add(part/2))
		}
		if err = errors.Join(err, control.SetFaults(context.WithoutCancel(ctx), targets, faults.Restore())); err != nil {
			return fmt.Errorf("switching a fault: %w", err)
		}
		fmt.Fprintln(log, "fault ended")
	}
	return nil
}
