package follow

import (
	"log/slog"

	"github.com/tiercache/tiercache/tiered/internal/dblog"
)

// A Source is a database whose log can be followed. The modules tieredmysql and
// tieredpg make them. Its methods are not for programs to call or to implement.
type Source = dblog.Source

// Options configures a follower. All but Logger are required.
type Options struct {
	// Name identifies the follower across nodes: those with the same name choose one
	// among them to read the log. Give each service, and each of its databases, a name
	// of its own. It is made of up to 40 lower-case ASCII letters, digits and '_'.
	Name string

	// Source is the database.
	Source Source

	// Tables says what to invalidate.
	Tables Tables

	// Logger is told of each change of follower, failure, recovery and Clear. Nil means no log.
	Logger *slog.Logger
}
