package redisconn

import (
	"crypto/tls"
	"encoding/pem"
	"net/http/httptest"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/alicebob/miniredis/v2"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tiercache/tiercache/internal/testserver"
)

// write sets keys of several hash slots.
func write(t *testing.T, address string) error {
	t.Helper()
	target, err := Parse(address)
	require.NoError(t, err)
	assert.NotContains(t, target.Description, "s3cret")
	client := target.Client(func(dial Dial) Dial { return dial })
	defer client.Close()
	for _, key := range []string{"a", "b", "c"} {
		if err := client.Set(t.Context(), key, 1, 0).Err(); err != nil {
			return err
		}
	}
	return nil
}

func TestPasswordAndDatabaseNumber(t *testing.T) {
	server := miniredis.RunT(t)
	server.RequireAuth("s3cret/")
	require.NoError(t, write(t, "redis://:s3cret%2F@"+server.Addr()+"/3"))
	assert.True(t, server.DB(3).Exists("a"))
	assert.Error(t, write(t, "redis://"+server.Addr()))
}

func TestAHostAndPortNeedNoScheme(t *testing.T) {
	server := miniredis.RunT(t)
	require.NoError(t, write(t, server.Addr()))
	require.NoError(t, write(t, server.Addr()+"/3"))
	assert.True(t, server.Exists("a"))
	assert.True(t, server.DB(3).Exists("a"))
}

func TestTLSTrustsOnlyTheGivenAuthority(t *testing.T) {
	web := httptest.NewTLSServer(nil) // for its certificate
	web.Close()
	server, err := miniredis.RunTLS(&tls.Config{Certificates: web.TLS.Certificates})
	require.NoError(t, err)
	defer server.Close()
	authority := filepath.Join(t.TempDir(), "ca.pem")
	require.NoError(t, os.WriteFile(authority, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: web.Certificate().Raw}), 0o600))

	address := "rediss://" + server.Addr() + "?max_retries=-1"
	require.NoError(t, write(t, address+"&ca_file="+url.QueryEscape(authority)))
	assert.ErrorContains(t, write(t, address), "certificate")
}

func TestSentinel(t *testing.T) {
	t.Parallel()
	group := testserver.StartSentinel(t)
	group.Primary().Do("ACL", "SETUSER", "shop", "on", ">s3cret", "~*", "&*", "+@all")
	address := "redis://" + strings.Replace(strings.Join(group.Addrs(), "&addr="), "&", "?", 1) +
		"&master_name=" + testserver.MasterName + "&username=shop&password="
	require.NoError(t, write(t, address+"s3cret"))
	assert.Equal(t, "1", group.Primary().Do("GET", "a").Val())
	assert.ErrorContains(t, write(t, address+"wrong"), "WRONGPASS")
}

func TestCluster(t *testing.T) {
	t.Parallel()
	addrs := testserver.StartCluster(t).Addrs()
	require.NoError(t, write(t, "redis://"+addrs[0]+"?cluster=true"))
	require.NoError(t, write(t, "redis://"+addrs[0]+"?addr="+addrs[1]))
}

func TestBadURLsAreExplainedWithoutTheirPassword(t *testing.T) {
	for address, want := range map[string]string{
		":s3cret@127.0.0.1:6379":                    "scheme://host:port",
		"127.0.0.1:7000,127.0.0.1:7001":             "scheme://host:port",
		"redis://127.0.0.1:7000,127.0.0.1:7001":     "one host",
		"redis://127.0.0.1:port":                    "port of digits",
		"redis://127.0.0.1?db=1;password=s3cret":    "join parameters with &",
		"http://:s3cret@127.0.0.1":                  "scheme",
		"redis://:s3cret@127.0.0.1/x":               "database number",
		"redis://:s3cret@127.0.0.1?colour=red":      "colour",
		"redis://:s3cret@127.0.0.1?cluster=perhaps": "true or false",
		"redis://:s3cret@127.0.0.1?ca_file=ca.pem":  "rediss://",
		"rediss://:s3cret@127.0.0.1?ca_file=none":   "ca_file",
	} {
		_, err := Parse(address)
		require.ErrorContains(t, err, want, address)
		assert.NotContains(t, err.Error(), "s3cret")
	}
}
