package main

import (
	"bufio"
	"bytes"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tiercache/tiercache/examples/ecommerce/internal/dbtest"
	"github.com/tiercache/tiercache/examples/ecommerce/internal/shoptest"
	"github.com/tiercache/tiercache/examples/ecommerce/internal/staleness"
	"github.com/tiercache/tiercache/internal/testserver"
)

// asShop makes the test binary run as the program.
const asShop = "ECOMMERCE_TEST_RUN_MAIN"

func TestMain(m *testing.M) {
	if os.Getenv(asShop) != "" {
		main()
	}
	// No test may reach the servers of whoever runs it.
	for _, name := range []string{"SHOP_DB", "SHOP_REDIS", "SHOP_TOKEN"} {
		_ = os.Unsetenv(name)
	}
	os.Exit(m.Run())
}

// command runs a command in this process, and requires its exit code.
func command(t *testing.T, want int, args ...string) (stdout, stderr string) {
	t.Helper()
	var out, log bytes.Buffer
	require.Equal(t, want, run(t.Context(), args, &out, &log), "%v\n%s%s", args, &out, &log)
	return out.String(), log.String()
}

func writeTrace(t *testing.T, requests, keys int) string {
	t.Helper()
	var text strings.Builder
	for i := range requests {
		fmt.Fprintln(&text, i%keys)
	}
	path := filepath.Join(t.TempDir(), "trace.txt")
	require.NoError(t, os.WriteFile(path, []byte(text.String()), 0o600))
	return path
}

// A process is a shop that runs in an empty directory.
type process struct {
	cmd    *exec.Cmd
	exited chan struct{}
	output *bufio.Reader
	dir    string
}

func spawn(t *testing.T, args ...string) *process {
	t.Helper()
	if runtime.GOOS == "windows" {
		t.Skip("needs signals")
	}
	program, err := os.Executable()
	require.NoError(t, err)
	reader, writer, err := os.Pipe()
	require.NoError(t, err)
	defer writer.Close()
	require.NoError(t, reader.SetReadDeadline(time.Now().Add(3*shoptest.Patience)))
	p := &process{output: bufio.NewReader(reader), dir: t.TempDir(),
		cmd: exec.Command(program, append([]string{"-addr", "127.0.0.1:0", "-products", "64", "-redis-budget", "5s"}, args...)...)}
	p.cmd.Dir, p.cmd.Env = p.dir, append(os.Environ(), asShop+"=1", "TMPDIR="+p.dir)
	p.cmd.Stdout, p.cmd.Stderr = writer, writer
	p.exited, err = testserver.Spawn(p.cmd)
	require.NoError(t, err)
	t.Cleanup(func() {
		_ = p.cmd.Process.Kill()
		<-p.exited
		_ = reader.Close()
	})
	return p
}

// ready returns the greeting and the nodes' URLs in it.
func (p *process) ready(t *testing.T) (greeting string, urls []string) {
	t.Helper()
	for !strings.Contains(greeting, "Ctrl-C") {
		line, err := p.output.ReadString('\n')
		greeting += line
		require.NoError(t, err, greeting)
	}
	for _, match := range regexp.MustCompile(`Node \d+ +(\S+)`).FindAllStringSubmatch(greeting, -1) {
		urls = append(urls, match[1])
	}
	return greeting, urls
}

func (p *process) interrupt(t *testing.T) (output string) {
	t.Helper()
	require.NoError(t, p.cmd.Process.Signal(os.Interrupt))
	rest, err := io.ReadAll(p.output)
	require.NoError(t, err)
	<-p.exited
	require.Zero(t, p.cmd.ProcessState.ExitCode(), "%s", rest)
	return string(rest)
}

func TestTheShopNeedsNothingAndLeavesNothing(t *testing.T) {
	t.Parallel()
	p := spawn(t)
	_, urls := p.ready(t)
	require.Len(t, urls, 3)
	assert.Contains(t, shoptest.Do(t, "GET", urls[2]+"/api/products/42", "").Body, `"id":42`)
	assert.Contains(t, shoptest.Do(t, "GET", urls[0]+"/", "").Body, "<title>tiercache shop")
	assert.Contains(t, p.interrupt(t), "Stopped.")
	left, err := os.ReadDir(p.dir)
	require.NoError(t, err)
	assert.Empty(t, left)
}

func TestProcessesThatStartTogetherFormOneShop(t *testing.T) {
	t.Parallel()
	redis := testserver.Start(t)
	redis.Do("ACL", "SETUSER", "shop", "on", ">s3cret", "~*", "&*", "+@all")
	dbtest.Each(t, func(t *testing.T, newDatabase func(*testing.T) string) {
		args := []string{"-nodes", "1", "-db", newDatabase(t), "-redis", "redis://shop:s3cret@" + redis.Addr}
		processes := []*process{spawn(t, args...), spawn(t, args...), spawn(t, args...)}
		var urls []string
		for _, p := range processes {
			greeting, own := p.ready(t)
			assert.NotContains(t, greeting, "s3cret")
			urls = append(urls, own...)
		}
		for _, url := range urls {
			shoptest.Eventually(t, "the node uses Redis", func() bool {
				return strings.Contains(shoptest.Do(t, "GET", url+"/healthz", "").Body, `"degraded":false`)
			})
			shoptest.Do(t, "GET", url+"/api/products/7", "")
		}
		written := shoptest.Do(t, "PATCH", urls[0]+"/api/products/7", `{"price_cents":1}`).Body
		require.Contains(t, written, `"price_cents":1,`)
		time.Sleep(staleness.Bound)
		for _, url := range urls {
			assert.Equal(t, written, shoptest.Do(t, "GET", url+"/api/products/7", "").Body)
		}
		command(t, exitOK, append([]string{"verify"}, urls...)...)
		for _, p := range processes {
			assert.NotContains(t, p.interrupt(t), "s3cret")
		}
	})
}

func TestBadInputIsExplained(t *testing.T) {
	t.Parallel()
	taken, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	defer taken.Close()
	for args, want := range map[string]string{
		"-nodes 0":                                   "-nodes must be from 1 to 64",
		"-colour":                                    "-colour",
		"-cache all":                                 "tiered, redis or none",
		"replya":                                     "unexpected argument",
		"redis://:s3cret@127.0.0.1":                  "unexpected argument",
		"-addr 8080":                                 "-addr: want a host and a port",
		"-addr 127.0.0.1:65535":                      "room above it",
		"-addr " + taken.Addr().String():             "node 1",
		"-addr 127.0.0.1:0 -redis s3cret":            "-redis: not a URL",
		"-addr 127.0.0.1:0 -db oracle://s3cret":      "-db: want mysql://",
		"-addr 127.0.0.1:0 -peers ftp://x":           "-peers",
		"-addr 127.0.0.1:0 -products 1 -follow":      "SQLite has no log",
		"replay":                                     "one trace",
		"replay no-such-trace":                       "no-such-trace",
		"replay x -write-share NaN":                  "-write-share must be",
		"loadtest -rate 1":                           "-writes must not be above -rate",
		"loadtest -faults melt":                      "freeze, stop or drop",
		"loadtest -nodes 2 " + taken.Addr().String(): "drop it or the URLs",
		"verify ftp://x":                             "must look like",
	} {
		_, log := command(t, exitError, strings.Fields(args)...)
		assert.Contains(t, log, want)
		assert.NotContains(t, log, "s3cret")
	}
}

func TestHelpListsFlagsButNoSecret(t *testing.T) {
	t.Setenv("SHOP_REDIS", "redis://:s3cret@127.0.0.1")
	for _, args := range []string{"-h", "help", "replay -h", "loadtest --help"} {
		out, _ := command(t, exitOK, strings.Fields(args)...)
		assert.Contains(t, out, "-redis URL")
		assert.NotContains(t, out, "s3cret")
	}
}
