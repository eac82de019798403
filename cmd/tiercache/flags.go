package main

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/tiercache/tiercache/cmd/tiercache/internal/connect"
	"github.com/tiercache/tiercache/cmd/tiercache/internal/keyfile"
)

// options holds the flags of all the commands.
type options struct {
	redis     connect.Options
	json      bool
	scanLimit int

	interval    time.Duration
	schema      string
	quoted      bool
	tags, files []string
	layout      keyfile.Options
	replicaLag  *time.Duration // nil unless it is given
	only        bool
}

func (o *options) flags() *flag.FlagSet {
	f := flag.NewFlagSet("tiercache", flag.ContinueOnError)
	f.SetOutput(io.Discard)
	list := func(to *[]string) func(string) error {
		return func(value string) error {
			*to = append(*to, value)
			return nil
		}
	}
	f.StringVar(&o.redis.URL, "redis", "", "one server, Sentinel or Cluster, as a redis:// or rediss:// `URL` or host:port (or set "+connect.EnvURL+")")
	f.BoolVar(&o.json, "json", false, "print JSON, one object on a line")
	f.DurationVar(&o.redis.Timeout, "timeout", 3*time.Second, "how long to wait for each answer from Redis")
	f.IntVar(&o.scanLimit, "scan-limit", 10_000_000, "about how many `keys` one search may look at on each server")
	f.DurationVar(&o.interval, "interval", time.Second, "the time over which to measure the write rate")
	f.StringVar(&o.schema, "schema", "", "read only the value of this `schema`, as status shows it, with no search")
	f.BoolVar(&o.quoted, "quoted", false, `keys and tags on the command line are quoted as they are printed, such as "a\x00b"`)
	f.Func("tag", "a `tag` to invalidate; may be repeated", list(&o.tags))
	f.Func("file", "the `path` of a file with a key on each line, or - for standard input; may be repeated", list(&o.files))
	f.StringVar(&o.layout.Column, "column", "", "the file's `column` of keys, by number or heading; 0 is the whole line")
	f.BoolVar(&o.layout.Verbatim, "verbatim", false, "take keys in the file that look like a spreadsheet's numbers, such as 1.0 or 1,234")
	f.BoolVar(&o.only, "only", false, `leave the caches named "CACHE.*" alone, and do not search for them`)
	f.Func("replica-lag", "the cache's Consistency.ReplicaLag, as a `duration` (default: what its values in Redis show)", func(text string) error {
		lag, err := time.ParseDuration(text)
		if o.replicaLag = &lag; err != nil || lag < 0 || lag > 24*time.Hour {
			return errors.New("want a duration from 0 to 24h, such as 2s")
		}
		return nil
	})
	return f
}

// parse sets the options, and returns the command and its arguments.
func (s *session) parse(args []string) (cmd *command, rest []string, err error) {
	f := s.flags()
	rest, help, err := s.parseMixed(f, args)
	if err != nil {
		return nil, nil, err
	}
	if len(rest) > 0 && rest[0] == "help" {
		rest, help = rest[1:], true
	}
	if len(rest) == 0 {
		if help {
			return nil, nil, s.help(nil)
		}
		return nil, nil, errors.New("name a command: " + commandNames() + " (-h says more)")
	}
	i := slices.IndexFunc(commands, func(c command) bool { return c.name == rest[0] })
	if i < 0 {
		if strings.ContainsAny(rest[0], ":@") { // it may hold a password
			return nil, nil, errors.New("put -redis before the server's address")
		}
		return nil, nil, fmt.Errorf("there is no command %q; there are %s", rest[0], commandNames())
	}
	if cmd, rest = &commands[i], rest[1:]; help {
		return nil, nil, s.help(cmd)
	}
	f.Visit(func(given *flag.Flag) {
		if !slices.Contains(commonFlags, given.Name) && !slices.Contains(cmd.flags, given.Name) {
			err = fmt.Errorf("%s takes no -%s (tiercache %s -h lists its flags)", cmd.name, given.Name, cmd.name)
		}
	})
	switch {
	case err != nil:
	case len(rest) < cmd.fewest || len(rest) > cmd.most:
		err = fmt.Errorf("want: tiercache %s %s", cmd.name, cmd.arguments)
	case s.redis.Timeout < time.Millisecond || s.redis.Timeout > time.Hour:
		err = fmt.Errorf("-timeout must be from 1ms to 1h, not %v", s.redis.Timeout)
	case s.interval < 10*time.Millisecond || s.interval > time.Hour:
		err = fmt.Errorf("-interval must be from 10ms to 1h, not %v", s.interval)
	case s.scanLimit < 1:
		err = fmt.Errorf("-scan-limit must be positive, not %d", s.scanLimit)
	}
	return cmd, rest, err
}

// parseMixed takes flags wherever they stand, up to a "--". Before that, a lone "-" is
// short for "-file -".
func (s *session) parseMixed(f *flag.FlagSet, args []string) (rest []string, help bool, err error) {
	for len(args) > 0 {
		arg, taken := args[0], 1
		switch {
		case arg == "--":
			return append(rest, args[1:]...), help, nil
		case arg == "-":
			err = f.Set("file", "-")
		case !strings.HasPrefix(arg, "-"):
			rest = append(rest, arg)
		default:
			if known := f.Lookup(strings.TrimLeft(arg, "-")); known != nil && known.DefValue != "false" { // it has a value
				taken = min(2, len(args))
			}
			err = f.Parse(args[:taken])
		}
		if errors.Is(err, flag.ErrHelp) {
			help, err = true, nil
		} else if err != nil {
			return nil, false, fmt.Errorf("%w (-h lists the flags; put -- before a key that starts with a dash)", err)
		}
		args = args[taken:]
	}
	return rest, help, nil
}

func commandNames() string {
	var names []string
	for _, c := range commands {
		names = append(names, c.name)
	}
	return strings.Join(names, ", ")
}
