package testserver

import (
	"fmt"
	"testing"

	"github.com/stretchr/testify/require"
)

// A complaints is a test that collects its errors and does not fail for them.
type complaints struct {
	testing.TB
	list []string
}

func (c *complaints) Errorf(format string, args ...any) {
	c.list = append(c.list, fmt.Sprintf(format, args...))
}

func onStrictProfiles(t *testing.T, test func(*testing.T, Profile)) {
	t.Parallel()
	for _, p := range []Profile{{Strict: true}, {Strict: true, Valkey: true}} {
		t.Run(p.String(), func(t *testing.T) { test(t, p) })
	}
}

func TestStrictServerLacksItsCommandsInScriptsToo(t *testing.T) {
	onStrictProfiles(t, func(t *testing.T, p Profile) {
		s := p.Start(t)
		client := s.Client()
		for _, command := range []string{"INFO", "TIME", "PSUBSCRIBE"} {
			require.ErrorContains(t, client.Do(t.Context(), command).Err(), "unknown command")
			require.ErrorContains(t, client.Eval(t.Context(), "return redis.call(ARGV[1])", nil, command).Err(), "Unknown")
		}
		require.Equal(t, p.Valkey, s.Info("valkey_version") != "")
		require.Equal(t, "master", s.Info("role"))
	})
}

func TestStrictServerFindsUndeclaredKeysAndExtraBraces(t *testing.T) {
	onStrictProfiles(t, func(t *testing.T, p Profile) {
		for want, command := range map[string][]any{
			"":                    {"EVAL", "redis.call('SPUBLISH', 'c', 1) return redis.call('MSET', KEYS[1], '}}', KEYS[2], 1)", 2, "{a}\x00\xff\"] ", "{a} b"},
			`DEL on "second"`:     {"EVAL", "return redis.call('DEL', KEYS[1], ARGV[1])", 1, "first", "second"},
			`BITOP on "source"`:   {"EVAL", "return redis.call('BITOP', 'OR', KEYS[1], 'source')", 1, "target"},
			`slot of "{a}:{b}"`:   {"MGET", "{a}", "{a}:{b}"},
			`slot of "{a}:close}`: {"EVAL", "return 1", 1, "{a}:close}"},
		} {
			heard := &complaints{TB: t}
			s := p.Start(heard)
			s.Restart() // the audit follows the server to its next process
			s.Do(command...)
			s.Do("PING") // by its reply, the server has sent the monitor all before it
			s.Kill()
			if want == "" {
				require.Empty(t, heard.list)
				continue
			}
			require.Len(t, heard.list, 1)
			require.Contains(t, heard.list[0], want)
		}
	})
}
