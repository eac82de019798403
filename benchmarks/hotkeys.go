package main

import (
	"cmp"
	"context"
	"fmt"
	"hash/maphash"
	"math"
	"slices"

	"github.com/tiercache/tiercache/benchmarks/internal/report"
	"github.com/tiercache/tiercache/benchmarks/internal/trace"
	"github.com/tiercache/tiercache/internal/hotkeys"
	"github.com/tiercache/tiercache/tiered"
)

const (
	// lately is how many of the last reads the true ranking is taken from. HotKeys
	// is asked each time that many more have been made.
	lately = 10_000

	// hotReads is as much of a trace as is replayed. At full speed it is all sampled.
	hotReads = 100_000

	hotEntries = 1200
)

// hotKeys measures how well HotKeys finds the most read keys, and the error of its sketch.
func (s *session) hotKeys() error {
	found := &report.Table{
		Title: "Of the ten keys most read of late, those in HotKeys(20)", Corner: "trace",
		Columns: []string{"mean", "worst", "at the end"}, Decimals: 1,
	}
	errs := &report.Table{
		Title: "Mean error of a key's count, in reads", Corner: "trace", Decimals: 2,
		Columns: []string{"top 20: count", "Count-Mean-Min", "Count-Min", "all keys: count", "Count-Mean-Min", "Count-Min"},
	}
	for _, tr := range s.traces {
		tr.Keys = tr.Keys[:min(len(tr.Keys), hotReads)]
		scores, err := hotKeyScores(tr)
		if err != nil {
			return fmt.Errorf("%s: %w", tr.Name, err)
		}
		found.Add(tr.Name, mean(scores), slices.Min(scores), scores[len(scores)-1])
		errs.Add(tr.Name, sketchErrors(tr)...)
	}
	show(found)
	show(errs)
	return nil
}

// hotKeyScores replays a trace, and at intervals counts how many of the true top ten are listed.
func hotKeyScores(tr trace.Trace) (scores []float64, err error) {
	c, err := tiered.New(tiered.Options[int32, int32]{
		Name: "hot", MaxEntries: hotEntries, Load: func(_ context.Context, key int32) (int32, error) { return key, nil },
	})
	if err != nil {
		return nil, err
	}
	defer c.Close()
	for i, key := range tr.Keys {
		if _, err := c.Get(context.Background(), key); err != nil {
			return nil, err
		}
		if done := i + 1; done%lately == 0 || done == len(tr.Keys) {
			counts := make([]float64, tr.Distinct)
			for _, key := range tr.Keys[max(done-lately, 0):done] {
				counts[key]++
			}
			listed := c.HotKeys(20)
			top := slices.DeleteFunc(highest(counts, 10), func(key int32) bool { return !slices.Contains(listed, key) })
			scores = append(scores, float64(len(top)))
		}
	}
	return scores, nil
}

// sketchErrors holds both of the sketch's estimates against exact counts that fade as it does.
func sketchErrors(tr trace.Trace) (row []float64) {
	var sketch hotkeys.Sketch
	seed, counts := maphash.MakeSeed(), make([]float64, tr.Distinct)
	for i, key := range tr.Keys {
		weight := math.Exp2(-float64(len(tr.Keys)-i) / hotkeys.HalfLifeSamples)
		sketch.Add(maphash.Comparable(seed, key), weight)
		counts[key] += weight
	}
	for _, n := range []int{20, int(slices.Max(tr.Keys)) + 1} {
		var exact, meanMin, plain []float64
		for _, key := range highest(counts, n) {
			hash := maphash.Comparable(seed, key)
			exact = append(exact, counts[key])
			meanMin = append(meanMin, math.Abs(sketch.CountMeanMin(hash)-counts[key]))
			plain = append(plain, math.Abs(sketch.CountMin(hash)-counts[key]))
		}
		row = append(row, mean(exact), mean(meanMin), mean(plain))
	}
	return row
}

// highest returns the n keys with the highest counts.
func highest(counts []float64, n int) []int32 {
	keys := make([]int32, len(counts))
	for i := range keys {
		keys[i] = int32(i)
	}
	slices.SortStableFunc(keys, func(a, b int32) int { return cmp.Compare(counts[b], counts[a]) })
	return keys[:min(n, len(keys))]
}

func mean(values []float64) (m float64) {
	for _, v := range values {
		m += v / float64(len(values))
	}
	return m
}
