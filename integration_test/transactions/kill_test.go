package transactions

import (
	"testing"
	"time"
)

// killAfterCommit keeps a child's transaction open for a while before its commit.
func (s *site) killAfterCommit(o orders, open time.Duration) {
	ids := span(1, o.Last)
	s.start()
	s.fill(1, 2) // the others are first read while the transaction is open
	c := s.startChild(o)
	c.goOnTo("written")
	time.Sleep(open)
	c.requireKillIsHarmless(ids)
}

func killAfterCommitLeavesNoKeyStale(_ *testing.T, s *site) {
	s.killAfterCommit(orders{Last: 4}, 0)
	s.fill(1, 2, 3, 4) // the dead process's marks expire
}

func killAfterCommitLeavesNoTaggedValueStale(_ *testing.T, s *site) {
	s.killAfterCommit(orders{Last: 4, Tags: []string{"toys", "tools"}}, 0)
}

func killAfterCommitOfAClearLeavesNothingStale(_ *testing.T, s *site) {
	s.killAfterCommit(orders{Last: 4, Clear: true}, 0)
}

func killAfterCommitOfTenThousandKeysLeavesNoneStale(_ *testing.T, s *site) {
	s.growTable()
	s.killAfterCommit(orders{Last: manyKeys, UpdateTimeout: forever}, 0) // a busy machine could renew so many too late
}

func transactionLongerThanUpdateTimeoutSurvivesAKill(_ *testing.T, s *site) {
	const defaultMarkLife = 11 * time.Second // UpdateTimeout and a second
	s.killAfterCommit(orders{Last: 4}, defaultMarkLife)
}
