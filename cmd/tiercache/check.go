package main

import (
	"cmp"
	"context"
	"slices"
	"strings"

	"github.com/tiercache/tiercache/cmd/tiercache/internal/admin"
)

// trialCache is the name that check tries if it is given none.
const trialCache = "tiercache-check"

func (s *session) check(ctx context.Context, args []string) error {
	cache := append(args, trialCache)[0]
	if err := admin.CheckName(cache); err != nil {
		return err
	}
	a, err := s.open(ctx, true)
	if err != nil {
		return err
	}
	report, err := a.Check(ctx, cache)
	if err != nil {
		return err
	}
	if s.json {
		s.printJSON(report)
	} else {
		s.printReport(report)
	}
	if report.Fit {
		return nil
	}
	if len(args) == 0 && slices.ContainsFunc(report.Findings, func(f admin.Finding) bool { return strings.Contains(f.Text, "NOPERM") }) {
		s.tell("this tried a cache named %s; if the user may touch only some caches, name one: tiercache check CACHE", trialCache)
	}
	return errUnfit
}

func (s *session) printReport(report admin.Report) {
	for _, server := range report.Servers {
		s.print("%s: %s, round trip %v", server.Name, cmp.Or(server.Software, "version unknown"), server.RoundTrip)
	}
	labels := map[admin.Level]string{admin.Note: "note", admin.Warning: "WARN", admin.Failure: "FAIL"}
	for _, level := range []admin.Level{admin.Note, admin.Warning, admin.Failure} {
		for _, f := range report.Findings {
			switch {
			case f.Level != level:
			case len(f.Servers) > 0 && !slices.EqualFunc(f.Servers, report.Servers, func(name string, s admin.Server) bool { return name == s.Name }):
				s.print("%s: on %s, %s", labels[level], strings.Join(f.Servers, ", "), f.Text)
			default:
				s.print("%s: %s", labels[level], f.Text)
			}
		}
	}
	if report.Fit {
		s.print("PASS: %s is fit", s.conn.Description)
	} else {
		s.print("FAIL: %s is unfit", s.conn.Description)
	}
}
