package remote

import (
	"net"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tiercache/tiercache/internal/testserver"
)

func TestDocumentedCommandInvalidatesAKey(t *testing.T) {
	server := testserver.Start(t)
	f := fixture{t, server.Client()}
	s := f.node()
	f.fill(s, f.fetch(s, Leased).Lease)
	messages := f.client.Subscribe(t.Context(), "cache-update:test:k")
	defer messages.Close()
	_, err := messages.Receive(t.Context())
	require.NoError(t, err)

	doc, err := os.ReadFile("../docs/protocol.md")
	require.NoError(t, err)
	command := regexp.MustCompile("(?s)```sh\n(redis-cli .*?)```").FindSubmatch(doc)
	require.NotNil(t, command)
	host, port, err := net.SplitHostPort(server.Addr)
	require.NoError(t, err)
	ours := strings.NewReplacer("redis-cli", "redis-cli -h "+host+" -p "+port, "product", "test", "123", "k")
	shell := exec.CommandContext(t.Context(), "sh", "-c", ours.Replace(string(command[1])))
	shell.Dir = "scripts"
	out, err := shell.CombinedOutput()
	require.NoError(t, err, "%s", out)

	f.fetch(s, Leased)
	m, err := messages.ReceiveMessage(t.Context())
	require.NoError(t, err)
	assert.Regexp(t, `^1 delete 0 \d+ \d+ 2 \d+ 0 \d+$`, m.Payload)
}
