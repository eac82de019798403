package main

import (
	"crypto/x509"
	"encoding/pem"
	"net/http/httptest"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tiercache/tiercache/cmd/tiercache/internal/connect"
	"github.com/tiercache/tiercache/internal/testserver"
)

func TestTLSTrustsOnlyTheGivenAuthority(t *testing.T) {
	t.Parallel()
	s := onSingle(t)
	web := httptest.NewTLSServer(nil) // for its certificate
	web.Close()
	key, err := x509.MarshalPKCS8PrivateKey(web.TLS.Certificates[0].PrivateKey)
	require.NoError(t, err)
	save := func(kind string, der []byte) string {
		path := filepath.Join(t.TempDir(), "file.pem")
		require.NoError(t, os.WriteFile(path, pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der}), 0o600))
		return path
	}
	certFile, keyFile := save("CERTIFICATE", web.Certificate().Raw), save("PRIVATE KEY", key)
	spare := testserver.Start(t) // its port stays reserved for this test
	spare.Kill()
	_, port, _ := strings.Cut(spare.Addr, ":")
	s.primaries[0].Do("CONFIG", "SET", "tls-cert-file", certFile, "tls-key-file", keyFile, "tls-auth-clients", "no", "tls-port", port)

	db := newTable("a")
	node := s.node("product", db)
	warm(s, node, "a")
	db.set("new", "a")
	s.url = "rediss://" + spare.Addr
	assert.Contains(t, s.fails("status"), "certificate")
	s.url += "?ca_file=" + url.QueryEscape(certFile)
	assert.Contains(t, s.ok("check"), "PASS")
	s.ok("invalidate", "product", "a")
	s.requireRow(node, "new", "a")
}

func TestPasswordsAreNeverPrinted(t *testing.T) {
	t.Parallel()
	s := onSingle(t)
	addr := s.primaries[0].Addr
	s.primaries[0].Do("ACL", "SETUSER", "default", ">s3cret")
	assert.Regexp(t, `NOAUTH.*TIERCACHE_PASSWORD`, s.fails("status"))

	wrong, lacking := "redis://:s3cret2@"+addr, testserver.Start(t, "--rename-command", "HELLO", "", "--rename-command", "AUTH", "")
	all := s.ok("check", "-redis", "redis://:s3cret@"+addr) + s.fails("status", "-redis", wrong) +
		s.fails(wrong, "status") + s.fails("check", wrong) + s.fails("status", "-timeout", wrong) + s.fails("-url="+wrong) +
		s.fails("status", "-redis", "redis://:s3cret/x@"+addr) + s.fails("status", "-redis", "redis://:s3cret@"+lacking.Addr)
	s.env = map[string]string{connect.EnvPassword: "s3cret", connect.EnvURL: "redis://:s3cret@" + addr}
	all += s.ok("status", "-redis", addr) + s.ok("-h")
	assert.Contains(t, all, "WRONGPASS")
	assert.NotContains(t, all, "s3cret")
}

func TestSentinelsAndTheirServersHaveTheirOwnPasswords(t *testing.T) {
	t.Parallel()
	group := testserver.StartSentinel(t)
	s := onSentinel(t, group).asUser("+config|get")
	assert.Contains(t, s.ok("check", "product"), "WARN: min-replicas-to-write is off")
	assert.Contains(t, onSentinel(t, group).fails("status", "-redis", group.Addrs()[0]), "is a Sentinel; add ?master_name")

	for _, addr := range group.Addrs() {
		watcher := redis.NewClient(&redis.Options{Addr: addr})
		require.NoError(t, watcher.Do(t.Context(), "ACL", "SETUSER", "default", ">other").Err())
		require.NoError(t, watcher.Close())
	}
	assert.Contains(t, s.fails("check", "product"), connect.EnvSentinelPassword)
	s.env[connect.EnvSentinelPassword] = "other"
	s.ok("check", "product")
}

func TestAFrozenOrMissingServerEndsEveryCommand(t *testing.T) {
	t.Parallel()
	frozen, missing := onSingle(t), onSingle(t)
	frozen.primaries[0].Freeze()
	missing.primaries[0].Kill()
	for _, s := range []site{frozen, missing} {
		var runs []*result
		for _, kind := range []string{"", "?cluster=true", "?master_name=primary"} {
			for _, args := range []string{"check", "status", "watch c", "get c k", "invalidate c k", "clear c"} {
				runs = append(runs, s.start(append(strings.Fields(args), "-timeout", "100ms", "-redis", s.url+kind)...))
			}
		}
		for _, r := range runs {
			_, complaint := s.await(r, exitError)
			assert.Contains(t, complaint, s.primaries[0].Addr)
		}
	}
	waiting := frozen.start("clear", "c", "-timeout", "1h")
	time.AfterFunc(100*time.Millisecond, waiting.interrupt) // any time will do
	_, complaint := frozen.await(waiting, exitError)
	assert.Contains(t, complaint, "interrupted")
}
