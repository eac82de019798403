package local

// compactLocked gives memory back once the cache holds far fewer entries than it
// once did. The policy and the wheel are arrays by ID, and the policy walks all
// of its array as it ages. So the entries move to the lowest IDs, and the arrays
// are cut. Every event taken from the journal must have been applied.
func (c *Cache[K, V]) compactLocked() {
	u := &c.upkeep
	if u.rankings.Load() > 0 {
		return
	}
	c.reads.Drain(u.policy.Touch)
	var vacated []uint32
	for id, inUse := c.journal.Trim(nil), uint32(c.journal.InUse()); id > inUse; id-- {
		if u.policy.Has(id) && c.renumberLocked(id) {
			vacated = append(vacated, id)
		}
	}
	last := c.journal.Trim(vacated)
	u.policy.Trim(last)
	u.wheel.Trim(last)
}

// renumberLocked gives id's entry a lower ID, and reports whether it could.
// Under the shard's lock no writer can add an event for the old one.
func (c *Cache[K, V]) renumberLocked(id uint32) bool {
	u := &c.upkeep
	hash := u.policy.Hash(id)
	s := c.shard(hash)
	s.mu.Lock()
	defer s.mu.Unlock()
	e, _ := c.locateID(id, hash)
	if e == nil {
		return false
	}
	to, ok := c.journal.Renumber(id)
	if ok {
		e.Renumber(to)
		u.policy.Renumber(id, to)
		u.wheel.Renumber(id, to)
	}
	return ok
}
