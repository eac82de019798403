// Package proxy puts faults between one node and its Redis servers.
//
// A proxy that only sees bytes cannot drop or repeat one message, and one with
// a fixed upstream cannot follow the addresses that Sentinel and Cluster hand
// out. This one reads RESP, and is the client's dialer.
package proxy

import (
	"bufio"
	"context"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"
)

// queueLength is how many frames may wait in one direction. Past it the proxy
// stops reading, as a slow peer does.
const queueLength = 512

// A Rule decides what happens to a frame. It is called from many goroutines.
type Rule func(Frame) Verdict

// A Verdict is a frame's fate. The zero Verdict passes it on. Frames of one
// connection keep their order, and one that was sent arrives even if its sender
// has hung up since.
type Verdict struct {
	Drop    bool
	Replace []byte          // sent in its place, if not nil
	Delay   time.Duration   // from when the proxy read it
	Until   <-chan struct{} // it waits for this to be closed
}

// A Proxy carries one node's connections.
type Proxy struct {
	listener net.Listener
	pairing  sync.Mutex // held from a dial of listener to its Accept
	closed   chan struct{}
	running  sync.WaitGroup
	rules    atomic.Pointer[[]*Rule]

	mu    sync.Mutex
	cuts  int
	links map[*link]struct{}
}

type link struct {
	client, server net.Conn
	subscriber     atomic.Bool
	silent         atomic.Bool
}

// New returns a proxy with no faults, which ends with the test.
func New(tb testing.TB) *Proxy {
	tb.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		tb.Fatal(err)
	}
	p := &Proxy{listener: listener, closed: make(chan struct{}), links: map[*link]struct{}{}}
	p.rules.Store(new([]*Rule))
	tb.Cleanup(func() {
		p.Cut()
		close(p.closed)
		_ = listener.Close()
		p.running.Wait()
	})
	return p
}

// Dial connects to a server through the proxy. It fits go-redis's Dialer option.
func (p *Proxy) Dial(ctx context.Context, network, addr string) (net.Conn, error) {
	server, err := new(net.Dialer).DialContext(ctx, network, addr)
	if err != nil {
		return nil, err
	}
	near, far, err := p.pair()
	if err != nil {
		_ = server.Close()
		return nil, err
	}
	l := &link{client: far, server: server}

	p.mu.Lock()
	defer p.mu.Unlock()
	if p.cuts > 0 {
		l.close()
		_ = near.Close()
		return nil, &net.OpError{Op: "dial", Net: network, Addr: server.RemoteAddr(), Err: syscall.ECONNREFUSED}
	}
	p.links[l] = struct{}{}
	p.running.Go(func() { p.carry(l) })
	return near, nil
}

// pair returns the two ends of a TCP connection, since go-redis treats a socket
// differently from a pipe.
func (p *Proxy) pair() (near, far net.Conn, err error) {
	p.pairing.Lock()
	defer p.pairing.Unlock()
	if near, err = net.Dial("tcp", p.listener.Addr().String()); err != nil {
		return nil, nil, err
	}
	for {
		if far, err = p.listener.Accept(); err != nil {
			_ = near.Close()
			return nil, nil, err
		}
		if far.RemoteAddr().String() == near.LocalAddr().String() {
			return near, far, nil
		}
		_ = far.Close() // a stranger, looking for the port's last owner
	}
}

// Add applies a rule to every frame until remove is called.
func (p *Proxy) Add(rule Rule) (remove func()) {
	edit := func(change func([]*Rule) []*Rule) {
		p.mu.Lock()
		defer p.mu.Unlock()
		rules := change(slices.Clone(*p.rules.Load()))
		p.rules.Store(&rules)
	}
	edit(func(rules []*Rule) []*Rule { return append(rules, &rule) })
	return func() {
		edit(func(rules []*Rule) []*Rule {
			return slices.DeleteFunc(rules, func(r *Rule) bool { return r == &rule })
		})
	}
}

// Hold keeps back the frames that match, and all behind them, until release is called.
func (p *Proxy) Hold(match func(Frame) bool) (release func()) {
	released := make(chan struct{})
	remove := p.Add(func(f Frame) Verdict {
		if match(f) {
			return Verdict{Until: released}
		}
		return Verdict{}
	})
	return sync.OnceFunc(func() {
		remove()
		close(released)
	})
}

// Cut closes every connection and refuses new ones until restore is called.
func (p *Proxy) Cut() (restore func()) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.cuts++
	for l := range p.links {
		l.close()
	}
	return sync.OnceFunc(func() {
		p.mu.Lock()
		defer p.mu.Unlock()
		p.cuts--
	})
}

// SilenceSubscribers makes the present subscriber connections half-open for
// good: they swallow everything, and the client is never told.
func (p *Proxy) SilenceSubscribers() {
	p.mu.Lock()
	defer p.mu.Unlock()
	for l := range p.links {
		if l.subscriber.Load() {
			l.silent.Store(true)
		}
	}
}

func (l *link) close() {
	_ = l.client.Close()
	_ = l.server.Close()
}

func (p *Proxy) carry(l *link) {
	var both sync.WaitGroup
	both.Go(func() {
		p.pump(l, l.client, l.server)
		l.close()
	})
	p.pump(l, l.server, l.client)
	if !l.silent.Load() {
		_ = l.client.Close()
	}
	both.Wait()

	p.mu.Lock()
	defer p.mu.Unlock()
	delete(p.links, l)
}

type delivery struct {
	data  []byte
	due   time.Time
	gates []<-chan struct{}
}

// pump returns when from has ended and all that it sent has been passed on.
func (p *Proxy) pump(l *link, from, to net.Conn) {
	queue := make(chan delivery, queueLength)
	go func() {
		defer close(queue)
		for r := bufio.NewReader(from); ; {
			data, err := readFrame(r)
			if err != nil {
				return
			}
			if from == l.client && subscribeStart.Match(data) {
				l.subscriber.Store(true)
			}
			if d, ok := p.judge(Frame{data, from == l.server, l.subscriber.Load()}); ok && !l.silent.Load() {
				queue <- d
			}
		}
	}()

	w := bufio.NewWriter(to) // its errors stick, which drains the queue
	for d := range queue {
		if wait := time.Until(d.due); wait > 0 || d.gates != nil {
			_ = w.Flush()
			p.await(d.gates, wait)
		}
		_, _ = w.Write(d.data)
		if len(queue) == 0 {
			_ = w.Flush()
		}
	}
}

func (p *Proxy) judge(f Frame) (d delivery, pass bool) {
	d = delivery{data: f.Data, due: time.Now()}
	for _, rule := range *p.rules.Load() {
		v := (*rule)(f)
		if v.Drop {
			return d, false
		}
		if v.Replace != nil {
			d.data = v.Replace
		}
		if v.Until != nil {
			d.gates = append(d.gates, v.Until)
		}
		d.due = d.due.Add(v.Delay)
	}
	return d, true
}

func (p *Proxy) await(gates []<-chan struct{}, delay time.Duration) {
	select {
	case <-time.After(delay):
	case <-p.closed:
	}
	for _, gate := range gates {
		select {
		case <-gate:
		case <-p.closed:
		}
	}
}
