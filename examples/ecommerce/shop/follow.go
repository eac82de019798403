package shop

import "github.com/tiercache/tiercache/tiered/follow"

// Tables says what a change in the database invalidates, whoever made it. With a
// follower of the database's log, the catalogue needs no word from other writers.
func (c Catalog) Tables() follow.Tables {
	rules := []follow.Rule{follow.Key(c.Cache, "id")}
	if c.Categories != nil {
		rules = append(rules, follow.Key(c.Categories, "category"))
	}
	return follow.Tables{"products": rules}
}
