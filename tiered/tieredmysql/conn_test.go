package tieredmysql

import (
	"context"
	"fmt"
	"io"
	"net"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tiercache/tiercache/internal/testserver"
	"github.com/tiercache/tiercache/tiered/internal/dblog"
)

type writerFunc func([]byte) (int, error)

func (f writerFunc) Write(p []byte) (int, error) { return f(p) }

// relay puts the site's source behind a relay, which passes what the server sends through change.
func (s *site) relay(change func([]byte) []byte) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(s.t, err)
	s.t.Cleanup(func() { _ = listener.Close() })
	pass := func(client net.Conn) {
		defer client.Close()
		server, err := net.Dial("tcp", s.server.Addr)
		if err != nil {
			return
		}
		defer server.Close()
		go func() {
			_, _ = io.Copy(writerFunc(func(p []byte) (int, error) {
				_, err := client.Write(change(p))
				return len(p), err
			}), server)
		}()
		_, _ = io.Copy(server, client)
	}
	go func() {
		for client, err := listener.Accept(); err == nil; client, err = listener.Accept() {
			go pass(client)
		}
	}()
	s.source = New(Options{DSN: strings.Replace(s.server.DSN(s.name), s.server.Addr, listener.Addr().String(), 1)})
}

func TestIdleStreamLastsAndSilentOneEnds(t *testing.T) {
	s := newSite(t, createItems)
	idle := s.follow("items:id")
	var silent atomic.Bool
	s.relay(func(p []byte) []byte {
		if silent.Load() {
			return nil
		}
		return p
	})
	p := s.follow("items:id")
	silent.Store(true)

	ctx, cancel := context.WithTimeout(t.Context(), 50*time.Millisecond)
	defer cancel()
	_, err := p.Head(ctx)
	assert.ErrorIs(t, err, context.DeadlineExceeded)
	_, err = s.source.Check(ctx, p.spec)
	assert.ErrorIs(t, err, context.DeadlineExceeded)

	assert.NotErrorIs(t, p.failure(t), dblog.ErrBroken, "the checkpoint is still good")
	idle.expect("items(1)", "INSERT INTO items (id) VALUES (1)")
}

func TestDamagedEventBreaksTheStream(t *testing.T) {
	s := newSite(t, createItems)
	s.relay(func(p []byte) []byte { return []byte(strings.ReplaceAll(string(p), "secret", "secreT")) })
	p := s.follow("items:slug")
	s.exec("INSERT INTO items VALUES (1, 'secret', 0)")
	err := p.failure(t)
	assert.ErrorIs(t, err, dblog.ErrBroken)
	assert.NotContains(t, err.Error(), "secre")
}

func TestPasswordIsInNoError(t *testing.T) {
	s := newSite(t)
	for dsn, want := range map[string]string{
		"":                                      "DSN is empty",
		"u:hunter2":                             "user:password@tcp",
		"u:a/b?timeout=hunter2":                 "user:password@tcp",
		"u:hunter2(x)/db":                       "tcp or unix",
		"mysql://u:hunter2@" + s.server.Addr:    "user:password@tcp",
		"u:hunter2@tcp(" + s.server.Addr + ")/": "Access denied",
	} {
		source := New(Options{DSN: dsn})
		_, err := source.Check(t.Context(), specOf("items"))
		require.ErrorContains(t, err, want, dsn)
		assert.NotContains(t, fmt.Sprintf("%+v %#v", err, source), "hunter2")
	}
}

func TestTLSIsUsedAsTheDSNAsks(t *testing.T) {
	s := newSite(t, createItems)
	check := func(tls string) error {
		s.source = New(Options{DSN: s.server.DSN(s.name) + "?tls=" + tls})
		_, err := s.source.Check(t.Context(), specOf("items"))
		return err
	}
	// MySQL makes a certificate of its own, and this MariaDB has none.
	err := check("true")
	require.ErrorContains(t, err, either("does not support TLS", "certificate"))
	assert.NotContains(t, err.Error(), testserver.DatabasePassword)
	require.NoError(t, check("preferred"))
	cipher := ask(s, func(server *server) ([]string, error) {
		return server.row(t.Context(), "SHOW STATUS LIKE 'Ssl_cipher'", 2)
	})
	assert.Equal(t, onMySQL, cipher[1] != "")
	s.follow("items:id").expect("items(1)", "INSERT INTO items (id) VALUES (1)")
}
