package stress

import (
	"flag"
	"fmt"
	"regexp"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tiercache/tiercache/benchmarks/internal/report"
	"github.com/tiercache/tiercache/internal/testserver"
)

var only = flag.String("only", "", "measure only the contenders whose names match this `regexp`")

// playWith returns a contender's figures, or nil if it cannot play the scenario.
func (s scenario) playWith(tb testing.TB, c contender, shrink int) []float64 {
	r := &run{contender: c, tb: tb, server: testserver.Start(tb), shrink: shrink}
	if s.play(r); len(r.latencies) == 0 {
		return nil
	}
	return r.figures()
}

func BenchmarkStress(b *testing.B) {
	pattern, err := regexp.Compile(*only)
	require.NoError(b, err)
	for _, s := range scenarios {
		table := report.Table{Title: s.title, Columns: columns}
		for _, c := range contenders {
			if !pattern.MatchString(c.name) {
				continue
			}
			b.Run(s.name+"/"+c.name, func(b *testing.B) {
				if b.N > 1 { // a scenario runs once, however short it is
					return
				}
				if figures := s.playWith(b, c, 1); figures != nil {
					table.Add(c.name, figures...)
				}
				b.ReportMetric(0, "ns/op") // the table holds the results
			})
		}
		if len(table.Rows) > 0 {
			fmt.Printf("\n%s\n", table.Markdown())
		}
	}
}

// The scenarios check the values that they read. This runs each briefly.
func TestEveryScenarioReadsAndScores(t *testing.T) {
	for _, s := range scenarios {
		for i, c := range contenders {
			t.Run(s.name+"/"+c.name, func(t *testing.T) {
				figures := s.playWith(t, c, 30)
				if figures == nil && i > 0 {
					t.Skip("the library has no such call")
				}
				require.Len(t, figures, len(columns))
				require.Zero(t, figures[1], "failed reads")
			})
		}
	}
}
