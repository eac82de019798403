package main

import (
	"context"

	"github.com/tiercache/tiercache/cmd/tiercache/internal/admin"
	"github.com/tiercache/tiercache/cmd/tiercache/internal/show"
)

// watch ends well on Ctrl-C, since that is the only way to end it.
func (s *session) watch(ctx context.Context, args []string) error {
	a, cache, err := s.find(ctx, args[0])
	if err == nil {
		err = a.Watch(ctx, cache, s.printEvent)
	}
	if ctx.Err() != nil {
		return nil
	}
	return err
}

func (s *session) printEvent(e admin.Event) error {
	switch when := e.Time.Format("15:04:05.000"); {
	case s.json:
		s.printJSON(e)
	case e.Name != nil:
		s.print("%s %s %v", when, e.Kind, *e.Name)
	case e.Missed > 0:
		s.print("%s %s %s", when, e.Kind, show.Count(int(e.Missed), "write"))
	case e.Detail != "":
		s.print("%s %s: %s", when, e.Kind, e.Detail)
	default:
		s.print("%s %s", when, e.Kind)
	}
	return s.outputErr
}
