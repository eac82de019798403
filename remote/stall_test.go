//go:build unix

package remote

import (
	"fmt"
	"os"
	"os/exec"
	"sync/atomic"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/stretchr/testify/assert"

	"github.com/tiercache/tiercache/internal/testserver"
)

func TestCallSurvivesAStallOfTheProcessThatOutlastsItsBudget(t *testing.T) {
	f := fixture{t, testserver.Start(t).Client()}
	var stall atomic.Bool
	f.client.AddHook(around(func(_ []redis.Cmder, send func() error) error {
		if stall.Swap(false) {
			assert.NoError(t, exec.Command("sh", "-c", fmt.Sprintf("kill -STOP %[1]d; sleep 1.5; kill -CONT %[1]d", os.Getpid())).Run())
		}
		return send()
	}))
	s := f.node()
	s.cfg.ReadBudget = time.Second
	for range 2 { // on the caller's goroutine, and then with a wary link by a sender
		stall.Store(true)
		assert.NoError(t, s.Fetch(make([]Query, 1), 0)[0].Err)
		assert.False(t, s.Prompt())
	}
}
