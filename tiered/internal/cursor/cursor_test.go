package cursor

import (
	"math/rand/v2"
	"slices"
	"strconv"
	"testing"

	"github.com/stretchr/testify/require"
)

func listOf(ids []int) List {
	return List{Key: "list", Len: len(ids), Name: func(i int) string { return strconv.Itoa(ids[i]) }}
}

func upTo(n int) []int {
	ids := make([]int, n)
	for i := range ids {
		ids[i] = i
	}
	return ids
}

func page(t *testing.T, ids []int, cursor string, limit int) (shown []int, next string) {
	t.Helper()
	p, err := Find(listOf(ids), cursor)
	require.NoError(t, err)
	for _, i := range p.Next(limit) {
		shown = append(shown, ids[i])
	}
	return shown, p.After(limit)
}

func without(ids []int, gone ...int) []int {
	return slices.DeleteFunc(slices.Clone(ids), func(id int) bool { return slices.Contains(gone, id) })
}

func TestTheNextPageAfterOneChange(t *testing.T) {
	all := upTo(200)
	last, coming := all[80:100], all[100:120]
	for name, c := range map[string]struct{ ids, want []int }{
		"none":                              {all, all[100:103]},
		"rows are added at the start":       {slices.Concat(upTo(900)[200:], all), all[100:103]},
		"a row is added just ahead":         {slices.Insert(upTo(200), 100, 777), []int{777, 100, 101}},
		"a row is added just behind":        {slices.Insert(upTo(200), 99, 777), all[100:103]},
		"the last row leaves":               {without(all, 99), all[100:103]},
		"the last row moves to the end":     {append(without(all, 99), 99), all[100:103]},
		"the last row moves to the start":   {append([]int{99}, without(all, 99)...), all[100:103]},
		"the last and next rows swap":       {slices.Concat(all[:99], []int{100, 99}, all[101:]), all[100:103]},
		"all that was shown leaves":         {all[100:], all[100:103]},
		"the next page leaves":              {without(all, coming...), all[120:123]},
		"the last page moves to the end":    {slices.Concat(without(all, last...), last), all[100:103]},
		"the last page moves to the start":  {slices.Concat(last, without(all, last...)), all[100:103]},
		"the next page moves to the end":    {slices.Concat(without(all, coming...), coming), all[120:123]},
		"everything after the place leaves": {all[:100], nil},
	} {
		_, cursor := page(t, all, "", 100)
		got, _ := page(t, c.ids, cursor, 3)
		require.Equal(t, c.want, got, name)
	}
}

func TestRowsThatStayPutAreShownOnceAndInOrder(t *testing.T) {
	for seed := range uint64(600) {
		rng := rand.New(rand.NewPCG(seed, 0))
		ids := upTo(1 + rng.IntN(150))
		put, fresh := slices.Clone(ids), len(ids)
		var shown []int
		for cursor, pages := "", 0; cursor != "" || pages == 0; pages++ {
			var rows []int
			rows, cursor = page(t, ids, cursor, 1+rng.IntN(1+int(seed%30)))
			if shown = append(shown, rows...); len(rows) == 0 {
				continue
			}
			place := slices.Index(ids, rows[len(rows)-1])
			somewhere := func(n int) int { // often near the place, where it does most harm
				if rng.IntN(2) == 0 {
					return rng.IntN(n)
				}
				return min(max(place-15+rng.IntN(35), 0), n-1)
			}
			for range rng.IntN(7) {
				if len(ids) == 0 {
					break
				}
				id := ids[somewhere(len(ids))]
				if ids, put = without(ids, id), without(put, id); rng.IntN(2) == 0 {
					ids = slices.Insert(ids, somewhere(len(ids)+1), id)
				}
			}
			for range rng.IntN(max(40-4*pages, 1)) {
				ids = slices.Insert(ids, somewhere(len(ids)+1), fresh)
				fresh++
			}
		}
		shown = slices.DeleteFunc(shown, func(id int) bool { return !slices.Contains(put, id) })
		require.True(t, slices.Equal(put, shown), "seed %d:\n%v\n%v", seed, put, shown)
	}
}

func TestACursorWhoseNeighboursAllLeftIsLostUnlessItIsNearAnEnd(t *testing.T) {
	all := upTo(200)
	_, cursor := page(t, all, "", 100)
	_, err := Find(listOf(without(all, all[80:120]...)), cursor)
	require.ErrorIs(t, err, errLost)

	_, cursor = page(t, all, "", 5)
	got, _ := page(t, all[50:], cursor, 2)
	require.Equal(t, []int{50, 51}, got)
	_, cursor = page(t, all, "", 195)
	got, _ = page(t, all[:50], cursor, 2)
	require.Empty(t, got)
}

// firstFormat is after the second of the ids 0 to 3.
const firstFormat = "AQIAAAAEAAAARRIIVzRjBTZ2ErS3gBZitSFgFvUqfBYmsZ-6YQ"

func TestTheFirstFormatIsRead(t *testing.T) {
	got, _ := page(t, []int{7, 0, 1, 2, 3}, firstFormat, 5)
	require.Equal(t, []int{2, 3}, got)
}

func TestADamagedOrForeignCursorIsRefused(t *testing.T) {
	list := listOf(upTo(4))
	for _, cursor := range []string{"2", "%%%", firstFormat[:len(firstFormat)-8], "B" + firstFormat[1:], firstFormat + firstFormat} {
		_, err := Find(list, cursor)
		require.ErrorIs(t, err, errForeign, cursor)
	}
	list.Key = "another"
	_, err := Find(list, firstFormat)
	require.ErrorIs(t, err, errForeign)
}

// Anybody can compute a checksum, so a cursor may say anything.
func FuzzFindStaysInTheList(f *testing.F) {
	f.Add(2, 4, []byte{0, 1, 2, 3})
	f.Add(1<<31, 1<<31, []byte("the same row, again and again, and again"))
	f.Fuzz(func(t *testing.T, cut, length int, ids []byte) {
		c := contents{cut: cut, length: length}
		for _, id := range ids {
			c.rows = append(c.rows, row{hash(strconv.Itoa(int(id / 2))), id%2 == 0})
		}
		list := listOf(upTo(60))
		if p, err := Find(list, c.encode(list.Key)); err == nil {
			next := p.Next(1000)
			require.True(t, slices.IsSorted(next) && len(slices.Compact(slices.Clone(next))) == len(next))
			require.Subset(t, upTo(60), next)
			_, err = Find(list, p.After(1))
			require.NoError(t, err)
		}
	})
}
