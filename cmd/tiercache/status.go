package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"
	"text/tabwriter"

	"github.com/tiercache/tiercache/cmd/tiercache/internal/admin"
	"github.com/tiercache/tiercache/cmd/tiercache/internal/show"
)

// status shows what it can, and then fails if that is not everything.
func (s *session) status(ctx context.Context, names []string) error {
	a, err := s.open(ctx, false)
	if err != nil {
		return err
	}
	var failures []string
	if len(names) == 0 {
		if names, err = a.Names(ctx, ""); err != nil {
			failures = append(failures, fmt.Sprintf("some caches may be missing: %v; naming them needs no search", err))
		}
	}
	var caches []admin.Cache
	for _, name := range distinct(names) {
		if cache, err := a.Find(ctx, name); err != nil {
			failures = append(failures, err.Error())
		} else {
			caches = append(caches, cache)
		}
	}
	statuses := []admin.Status{}
	if len(caches) > 0 {
		if statuses, err = a.Status(ctx, caches, s.interval); err != nil {
			return err
		}
	}
	for _, status := range statuses {
		if status.Error != "" {
			failures = append(failures, fmt.Sprintf("%v is not shown in full: %s", status.Name, status.Error))
		}
	}
	switch {
	case s.json:
		s.printJSON(struct {
			Caches   []admin.Status `json:"caches"`
			Complete bool           `json:"complete"`
		}{statuses, failures == nil})
	case len(statuses) > 0:
		s.printStatuses(statuses)
	case failures == nil:
		s.print("%s has no caches", s.conn.Description)
	}
	if failures != nil {
		return errors.New(strings.Join(failures[:min(len(failures), 5)], "; and "))
	}
	return nil
}

func (s *session) printStatuses(statuses []admin.Status) {
	var table strings.Builder
	columns := tabwriter.NewWriter(&table, 0, 0, 2, ' ', 0)
	fmt.Fprintln(columns, "CACHE\tNODES\tDEFERRING\tSILENT\tWRITES/S\tPARTITIONS\tBOUND\tFORMAT\tSCHEMAS")
	for _, c := range statuses {
		count := map[admin.NodeState]int{}
		for _, node := range c.Nodes {
			count[node.State]++
		}
		nodes, bound := fmt.Sprint(count[admin.Live]+count[admin.Deferred]), "-"
		if c.Running && c.EarlierRelease {
			nodes += "+"
		}
		if c.Bound > 0 {
			bound = c.Bound.String()
		}
		fmt.Fprintf(columns, "%v\t%s\t%d\t%d\t%.1f\t%s\t%s\t%d\t%s\n", c.Name, nodes, count[admin.Deferred], count[admin.Silent],
			c.WritesPerSecond, show.List(c.Partitions, 4), bound, c.Format, cmp.Or(show.List(c.Schemas, 4), "-"))
	}
	_ = columns.Flush() // a strings.Builder takes everything
	for line := range strings.Lines(table.String()) {
		s.print("%s", strings.TrimSuffix(line, "\n"))
	}
	for _, c := range statuses {
		for _, warning := range c.Warnings() {
			s.print("WARN: %v: %s", c.Name, warning)
		}
	}
}
