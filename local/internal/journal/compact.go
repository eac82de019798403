package journal

import "github.com/tiercache/tiercache/local/internal/shrink"

// Trim frees the IDs that Renumber vacated, and from then on hands out the
// lowest free IDs first. It returns the highest ID in use.
func (j *Journal) Trim(vacated []uint32) (last uint32) {
	j.mu.Lock()
	defer j.mu.Unlock()
	isFree := make([]bool, j.lastID+1)
	for _, ids := range [][]uint32{j.free, vacated} {
		for _, id := range ids {
			isFree[id] = true
		}
	}
	for isFree[j.lastID] {
		j.lastID--
	}
	j.free = j.free[:0]
	for id := j.lastID; id > 0; id-- {
		if isFree[id] {
			j.free = append(j.free, id)
		}
	}
	j.free = shrink.Slice(j.free)
	return j.lastID
}

// Renumber takes a free ID below id, if the next one is, and moves id's waiting
// events to it. The caller holds the entry's lock, and later passes id to Trim.
func (j *Journal) Renumber(id uint32) (to uint32, ok bool) {
	j.mu.Lock()
	defer j.mu.Unlock()
	n := len(j.free) - 1
	if n < 0 || j.free[n] > id {
		return 0, false
	}
	to, j.free = j.free[n], j.free[:n]
	for i := range j.events {
		if j.events[i].ID == id {
			j.events[i].ID = to
		}
	}
	return to, true
}
