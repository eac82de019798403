// Command benchmarks measures the local cache beside otter, theine and
// ristretto, and prints Markdown tables.
//
//	go run . [-traces PATH] [-only SECTION,...] [-charts FOLDER]
package main

import (
	"errors"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/tiercache/tiercache/benchmarks/internal/report"
	"github.com/tiercache/tiercache/benchmarks/internal/trace"
)

// session is one run's settings.
type session struct {
	traces   []trace.Trace
	sizes    []int // for every trace; nil to choose by trace
	cores    []int
	duration time.Duration
	rounds   int
	charts   string
}

type section struct {
	name        string
	needsTraces bool
	run         func(*session) error
}

var sections = []section{
	{"speed", false, (*session).speed},
	{"pointers", false, (*session).pointers},
	{"scaling", false, (*session).scaling},
	{"memory", false, (*session).memory},
	{"flood", false, (*session).flood},
	{"generated", false, (*session).generated},
	{"traces", true, (*session).recorded},
	{"policies", false, (*session).policies},
	{"concurrent", true, (*session).concurrent},
	{"hotkeys", true, (*session).hotKeys},
	{"offheap-hits", true, (*session).offHeapHits},
	{"offheap-speed", false, (*session).offHeapSpeed},
	{"offheap-memory", false, (*session).offHeapMemory},
	{"offheap-collector", false, (*session).offHeapCollector},
}

func main() {
	if err := run(os.Args[1:]); err != nil {
		fmt.Fprintln(os.Stderr, "benchmarks:", err)
		os.Exit(1)
	}
}

func run(args []string) error {
	var names []string
	for _, section := range sections {
		names = append(names, section.name)
	}
	s := &session{cores: slices.Compact([]int{1, runtime.GOMAXPROCS(0)})}
	flags := flag.NewFlagSet("benchmarks", flag.ExitOnError)
	traces := flags.String("traces", "", "a trace, or a folder of them: one key per line, plain or gzip")
	only := flags.String("only", "", "the sections to run, out of "+strings.Join(names, ","))
	flags.Func("sizes", "cache sizes for the traces, such as 500,2000 (default: by trace)", positives(&s.sizes))
	flags.Func("cores", "numbers of cores for the speed section (default: 1 and all)", positives(&s.cores))
	flags.DurationVar(&s.duration, "time", 200*time.Millisecond, "the length of one timing")
	flags.IntVar(&s.rounds, "rounds", 5, "the number of timings that each median is taken from")
	flags.StringVar(&s.charts, "charts", "", "a folder to write SVG charts to")
	if err := flags.Parse(args); err != nil {
		return err
	}
	switch {
	case flags.NArg() > 0:
		return fmt.Errorf("unexpected argument %q: give traces with -traces", flags.Arg(0))
	case s.duration <= 0 || s.rounds <= 0:
		return errors.New("-time and -rounds must be positive")
	}
	chosen, err := choose(*only, names, *traces != "")
	if err != nil {
		return err
	}
	if *traces != "" {
		if s.traces, err = trace.Load(*traces); err != nil {
			return err
		}
	}
	if s.charts != "" {
		if err := os.MkdirAll(s.charts, 0o755); err != nil {
			return err
		}
	}
	fmt.Printf("%s %s/%s, %d cores\n\n", runtime.Version(), runtime.GOOS, runtime.GOARCH, runtime.NumCPU())
	for _, section := range chosen {
		if err := section.run(s); err != nil {
			return fmt.Errorf("%s: %w", section.name, err)
		}
	}
	return nil
}

// choose returns the sections listed in only, or else all that can run.
func choose(only string, names []string, haveTraces bool) ([]section, error) {
	if only == "" {
		return slices.DeleteFunc(slices.Clone(sections), func(s section) bool { return s.needsTraces && !haveTraces }), nil
	}
	var chosen []section
	for name := range strings.SplitSeq(only, ",") {
		i := slices.Index(names, strings.TrimSpace(name))
		if i < 0 {
			return nil, fmt.Errorf("no section is called %q: there are %s", name, strings.Join(names, ", "))
		}
		if sections[i].needsTraces && !haveTraces {
			return nil, fmt.Errorf("the section %q needs -traces", name)
		}
		chosen = append(chosen, sections[i])
	}
	return chosen, nil
}

func positives(into *[]int) func(string) error {
	return func(list string) error {
		*into = nil
		for field := range strings.SplitSeq(list, ",") {
			n, err := strconv.Atoi(strings.TrimSpace(field))
			if err != nil || n <= 0 {
				return fmt.Errorf("%q is not a positive whole number", field)
			}
			*into = append(*into, n)
		}
		return nil
	}
}

func show(t *report.Table) { fmt.Println(t.Markdown()) }

func (s *session) chart(name string, t *report.Table) error {
	if s.charts == "" {
		return nil
	}
	return t.Chart(filepath.Join(s.charts, name+".svg"))
}
