package tieredmysql

import (
	"fmt"
	"slices"
	"sync"

	"github.com/go-mysql-org/go-mysql/mysql"
	"github.com/go-mysql-org/go-mysql/replication"

	"github.com/tiercache/tiercache/tiered/internal/dblog"
)

// As a commit's ID, a GTID is the place of its source in gtidSources, and then its number.
const (
	numberBits = 48
	noGTID     = 0 // for one that does not fit
)

// gtidSources numbers the sources of MySQL's GTIDs: a server's uuid, with a tag or without.
type gtidSources struct {
	mu      sync.Mutex
	sources []gtidSource
}

type gtidSource struct {
	uuid [replication.SidLength]byte
	tag  mysql.Tag
}

func (g *gtidSources) id(e *replication.GTIDEvent) uint64 {
	const maxSources = 256
	source := gtidSource{tag: e.Tag}
	copy(source.uuid[:], e.SID)
	g.mu.Lock()
	defer g.mu.Unlock()
	i := slices.Index(g.sources, source)
	if i < 0 && len(g.sources) < maxSources {
		i, g.sources = len(g.sources), append(g.sources, source)
	}
	if i < 0 || e.GNO>>numberBits != 0 {
		return noGTID
	}
	return uint64(i)<<numberBits | uint64(e.GNO)
}

// set returns the commits' GTIDs as text.
func (g *gtidSources) set(commits []dblog.Commit) []byte {
	g.mu.Lock()
	defer g.mu.Unlock()
	var text []byte
	for i := 0; i < len(commits); i++ {
		first := commits[i].ID
		for i+1 < len(commits) && commits[i+1].ID == commits[i].ID+1 {
			i++
		}
		source := g.sources[first>>numberBits]
		text = fmt.Appendf(text, "%s:", formatUUID(string(source.uuid[:])))
		if tag := source.tag.String(); tag != "" {
			text = fmt.Appendf(text, "%s:", tag)
		}
		const number = 1<<numberBits - 1
		text = fmt.Appendf(text, "%d-%d,", first&number, commits[i].ID&number)
	}
	return text
}
