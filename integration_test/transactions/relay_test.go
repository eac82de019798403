package transactions

import (
	"bytes"
	"context"
	"io"
	"net"
	"sync"
	"testing"

	"github.com/stretchr/testify/require"
)

// holdCommit returns the address of a relay to a database. When a client sends
// COMMIT, the relay hangs up on it, and passes the command on only once land is
// called. So the client cannot know what became of its transaction.
func holdCommit(t *testing.T, database string) (addr string, land func()) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	landed := make(chan struct{})
	var running sync.WaitGroup
	t.Cleanup(func() {
		_ = listener.Close()
		running.Wait()
	})
	running.Go(func() {
		for {
			client, err := listener.Accept()
			if err != nil {
				return
			}
			running.Go(func() { relay(t.Context(), client, database, landed) })
		}
	})
	return listener.Addr().String(), func() { close(landed) }
}

func relay(ctx context.Context, client net.Conn, database string, landed <-chan struct{}) {
	defer client.Close()
	server, err := net.Dial("tcp", database)
	if err != nil {
		return
	}
	defer server.Close()
	answered := make(chan struct{})
	go func() {
		defer close(answered)
		_, _ = io.Copy(client, server)
		_ = client.Close()
	}()

	// Both drivers send a short command in one write, and then wait for its answer.
	for buffer := make([]byte, 64<<10); ; {
		n, err := client.Read(buffer)
		if err != nil {
			return
		}
		if bytes.Contains(bytes.ToUpper(buffer[:n]), []byte("COMMIT")) {
			_ = client.Close()
			select {
			case <-landed:
				_, _ = server.Write(buffer[:n])
				<-answered // the copy fails at the answer, since the client has gone
			case <-ctx.Done():
			}
			return
		}
		_, _ = server.Write(buffer[:n])
	}
}
