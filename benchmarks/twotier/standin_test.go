package twotier

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tiercache/tiercache/invalidation"
	"github.com/tiercache/tiercache/remote"
	"github.com/tiercache/tiercache/versioning"
)

// A standIn costs Redis what an idle node does, for less of this machine's CPU. It has a
// node's connections, pings and heartbeats, and claims what it has heard. But it reads its
// subscription without go-redis, and has no local tier.
type standIn struct {
	store *remote.Store
	conn  net.Conn

	messages, delay, gaps, lateBeats atomic.Uint64 // the delay is in microseconds
}

// newStandIn returns one for the cache "product" on a single server. It lasts until close.
func (d *deployment) newStandIn() *standIn {
	link, err := remote.NewLink(d.newClient())
	d.check(err)
	channels := invalidation.ChannelPrefix("product")
	s := &standIn{store: remote.NewStore(link, remote.Config{
		Name: "product", Channel: channels, Partitions: 1, Bound: d.bound(), ReadBudget: d.readBudget, WriteBudget: time.Minute,
		OnCall: func(string, time.Duration, error) {},
	})}
	s.store.ListensBy(invalidation.ByPattern)
	s.conn, err = net.Dial("tcp", d.servers[0].Addr)
	d.check(err)
	_, err = fmt.Fprintf(s.conn, "HELLO 3\r\nPSUBSCRIBE %s*\r\n", channels)
	d.check(err)
	replies := bufio.NewReaderSize(s.conn, 32<<10)
	for line := []byte(nil); !bytes.HasPrefix(line, []byte("psubscribe")); {
		line, err = replies.ReadSlice('\n')
		d.check(err)
	}

	ctx, stop := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() { s.listen(replies) })
	running.Go(func() { s.beat(ctx, d.bound()) })
	d.closers = append(d.closers, func() error {
		stop()
		defer running.Wait()
		return s.conn.Close()
	})
	return s
}

func (s *standIn) beat(ctx context.Context, bound time.Duration) {
	beats, pings := time.NewTicker(versioning.BeatInterval(bound)), time.NewTicker(time.Second)
	defer beats.Stop()
	defer pings.Stop()
	for last := time.Now(); ; {
		select {
		case <-ctx.Done():
			return
		case <-pings.C:
			_, _ = s.conn.Write([]byte("PING\r\n")) // a broken connection shows as missing messages
		case <-beats.C:
			beat := []remote.Beat{{CleanAt: time.Now()}}
			if s.store.Beat(beat); beat[0].Err != nil || time.Since(last) >= bound {
				s.lateBeats.Add(1) // a node's proof would have lapsed
			}
			last = beat[0].CleanAt
		}
	}
}

// listen reads until the connection ends.
func (s *standIn) listen(replies *bufio.Reader) {
	var seq uint64
	for {
		line, err := replies.ReadSlice('\n')
		if err != nil && !errors.Is(err, bufio.ErrBufferFull) {
			return
		}
		fields, isWrite := bytes.CutPrefix(line, []byte("1 delete 0 "))
		if !isWrite {
			continue
		}
		var numbers [6]uint64 // epoch, term, seq, time, and the two stamps
		i := 0
		for _, c := range bytes.TrimSpace(fields) {
			if c == ' ' {
				i++
			} else {
				numbers[i] = 10*numbers[i] + uint64(c-'0')
			}
		}
		m := invalidation.Message{
			At:          versioning.Position{Epoch: numbers[0], Term: numbers[1], Seq: numbers[2]},
			StampBefore: uint32(numbers[4]), StampAfter: uint32(numbers[5]), Stamped: true,
		}
		s.store.Heard(0, &m)
		s.store.Saw(0, m.At)
		if seq != 0 && m.At.Seq != seq+1 {
			s.gaps.Add(1)
		}
		seq = m.At.Seq
		s.delay.Add(max(uint64(time.Now().UnixMicro()), numbers[3]) - numbers[3])
		s.messages.Add(1)
	}
}

func (s *standIn) heard() hearing {
	return hearing{s.messages.Load(), time.Duration(s.delay.Load()) * time.Microsecond, s.gaps.Load() + s.lateBeats.Load()}
}
