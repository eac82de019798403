package testserver

import (
	"bufio"
	"context"
	"fmt"
	"net"
	"slices"
	"strconv"
	"strings"

	"github.com/redis/go-redis/v9"
)

// A keyAudit reads what MONITOR prints, and finds the uses of keys that a strict
// service would refuse. Redis itself has no setting that refuses them.
type keyAudit struct {
	commands map[string]*redis.CommandInfo // by lower-case name
	declared []string                      // the keys of the script that is running
	findings []string
}

// maxFindings is plenty: a wrong script repeats its fault at every call.
const maxFindings = 5

// auditKeys watches the server's present process. When that ends, the audit's
// findings fail the test.
func (s *Server) auditKeys() {
	s.tb.Helper()
	commands, err := s.admin.Command(context.Background()).Result()
	if err != nil {
		s.tb.Fatalf("list the commands of %s: %v", s.Addr, err)
	}
	conn, err := net.Dial("tcp", s.Addr)
	if err != nil {
		s.tb.Fatal(err)
	}
	lines := bufio.NewReader(conn)
	_, _ = conn.Write([]byte("MONITOR\r\n"))
	if reply, err := lines.ReadString('\n'); reply != "+OK\r\n" {
		_ = conn.Close()
		s.tb.Fatalf("MONITOR on %s: %q, %v", s.Addr, reply, err)
	}
	s.auditing.Go(func() {
		defer conn.Close()
		audit := keyAudit{commands: commands}
		for {
			line, err := lines.ReadString('\n')
			if err != nil {
				break
			}
			audit.read(line)
		}
		for _, finding := range audit.findings {
			s.tb.Errorf("a strict server would refuse this: %s", finding)
		}
	})
}

// read takes one line, such as `+1700000000.1 [0 lua] "GET" "key"`. A script's
// commands follow the EVAL that runs it, with no other client's in between.
func (a *keyAudit) read(line string) {
	origin, rest, _ := strings.Cut(line, "] ")
	words := unquoteAll(rest)
	if len(words) == 0 {
		return
	}
	name, inScript := strings.ToLower(words[0]), strings.HasSuffix(origin, " lua")
	keys := a.keysOf(name, words)
	if strings.HasPrefix(name, "eval") {
		a.declared = keys
	}
	for _, key := range keys {
		if inScript && !slices.Contains(a.declared, key) {
			a.find("a script ran %s on %.100q, which it did not declare", words[0], key)
		}
		if !hasPlainHashTag(key) {
			a.find("the slot of %.100q, in %s, depends on which braces count", key, words[0])
		}
	}
}

func (a *keyAudit) find(format string, args ...any) {
	if len(a.findings) < maxFindings {
		a.findings = append(a.findings, fmt.Sprintf(format, args...))
	}
}

// keysOf returns the words of a command that are keys.
func (a *keyAudit) keysOf(name string, words []string) (keys []string) {
	if strings.HasPrefix(name, "eval") && len(words) > 2 {
		count, _ := strconv.Atoi(words[2])
		return words[3:min(3+max(count, 0), len(words))]
	}
	command := a.commands[name]
	if command == nil || command.FirstKeyPos <= 0 || slices.Contains(command.Flags, "pubsub") {
		return nil // COMMAND counts a sharded channel as a key
	}
	last := int(command.LastKeyPos)
	if last < 0 {
		last += len(words)
	}
	for i := int(command.FirstKeyPos); i <= min(last, len(words)-1); i += int(command.StepCount) {
		keys = append(keys, words[i])
	}
	return keys
}

// hasPlainHashTag reports whether every rule finds the same hash tag in a key.
// Redis takes the first pair of braces; other servers take the last pair, or all
// from the first brace to the last.
func hasPlainHashTag(key string) bool {
	return strings.Count(key, "{") <= 1 && strings.Count(key, "}") <= 1
}

// unquoteAll splits a list of quoted strings. MONITOR's escapes are also Go's.
func unquoteAll(text string) (words []string) {
	for {
		quoted, err := strconv.QuotedPrefix(text)
		if err != nil {
			return words
		}
		word, _ := strconv.Unquote(quoted)
		words, text = append(words, word), strings.TrimPrefix(text[len(quoted):], " ")
	}
}
