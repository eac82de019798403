package main

import (
	"flag"
	"fmt"
	"slices"
	"strings"
)

const overview = `
Examples:
  export TIERCACHE_REDIS=redis://cache.internal:6379
  tiercache check
  tiercache status
  tiercache watch product
  tiercache get product 123
  tiercache invalidate product 123 456
  tiercache clear product
  tiercache invalidate -h

URLs:
  redis://host:6379/0                                        one server, or any server of a cluster
  redis://host1:26379?master_name=mymaster&addr=host2:26379  Sentinel
  rediss://host:6379?ca_file=ca.pem                          TLS, for any of them

Environment:
  TIERCACHE_REDIS                                       the URL
  TIERCACHE_USER, TIERCACHE_PASSWORD                    for Redis
  TIERCACHE_SENTINEL_USER, TIERCACHE_SENTINEL_PASSWORD  for the Sentinels

Exit codes:
  0  done
  1  check found the server unfit
  2  bad input, or the command could not run to its end
`

// help prints the help of a command, or of the program if that is nil.
func (s *session) help(cmd *command) error {
	var text strings.Builder
	names := commonFlags
	if cmd == nil {
		text.WriteString("Usage: tiercache -redis URL COMMAND [flags]\n\nCommands:\n")
		for _, c := range commands {
			fmt.Fprintf(&text, "  %-27s%s\n", c.name+" "+c.arguments, c.summary)
		}
		text.WriteString(overview)
	} else {
		fmt.Fprintf(&text, "Usage: tiercache -redis URL %s %s [flags]\n\n%s: %s\n\n%s\n", cmd.name, cmd.arguments, cmd.name, cmd.summary, cmd.details)
		names = slices.Concat(cmd.flags, commonFlags)
	}
	text.WriteString("\nFlags, before or after the command:\n")
	all, shown := new(options).flags(), flag.NewFlagSet("", flag.ContinueOnError)
	for _, name := range names {
		f := all.Lookup(name)
		shown.Var(f.Value, name, f.Usage)
	}
	shown.SetOutput(&text)
	shown.PrintDefaults()
	s.write([]byte(strings.TrimSuffix(text.String(), "\n")), nil)
	return flag.ErrHelp
}
