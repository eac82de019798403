package shop

import "github.com/tiercache/tiercache/tiered/follow"

// Tables says what a change in the database invalidates, whoever made it. With a
// follower of the database's log, the catalogue needs no word from other writers.
func (c Catalog) Tables() follow.Tables {
	return follow.Tables{"products": {follow.Key(c.Cache, "id")}}
}
