// Package server serves a fleet over HTTP, one port for each node.
package server

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/prometheus/client_golang/prometheus/promhttp"
	"golang.org/x/sync/errgroup"

	"github.com/tiercache/tiercache/examples/ecommerce/internal/control"
	"github.com/tiercache/tiercache/examples/ecommerce/internal/dashboard"
	"github.com/tiercache/tiercache/examples/ecommerce/internal/fleet"
	"github.com/tiercache/tiercache/examples/ecommerce/internal/guard"
)

const shutdownGrace = 3 * time.Second

// Config describes a shop process.
type Config struct {
	fleet.Config

	// Addr is the first node's. The others take the next ports, or any free
	// ones if its port is 0.
	Addr string

	// Token guards writes. If it is empty and Addr is not loopback, one is made.
	Token string

	// Peers are the nodes of other processes, for the dashboard to show.
	Peers []string
}

// A Server is a running shop process.
type Server struct {
	*fleet.Fleet
	URLs  []string // one for each node
	Token string   // empty if writes need none

	listeners []net.Listener
	servers   []*http.Server
	dashboard *dashboard.Dashboard
	failed    chan error
}

// Start starts the nodes. They answer as soon as it returns.
func Start(ctx context.Context, config Config) (*Server, error) {
	s := &Server{Token: config.Token, failed: make(chan error, config.Nodes)}
	if err := s.start(ctx, config); err != nil {
		_ = s.Close()
		return nil, err
	}
	return s, nil
}

func (s *Server) start(ctx context.Context, config Config) error {
	ports, err := s.listen(ctx, config.Addr, config.Nodes)
	if err != nil {
		return fmt.Errorf("-addr: %w", err)
	}
	var clients []*control.Client
	for _, address := range append(s.URLs[:len(s.URLs):len(s.URLs)], config.Peers...) {
		client, err := control.NewClient(address, s.Token)
		if err != nil {
			return fmt.Errorf("-peers: %w", err)
		}
		clients = append(clients, client)
	}
	if s.Fleet, err = fleet.Start(ctx, config.Config); err != nil {
		return err
	}
	s.dashboard = dashboard.New(s.Repo, clients, s.Token != "")
	for i, node := range s.Nodes {
		server := &http.Server{
			Handler:           guard.Protect(timeReads(s.routes(node, ports), node), s.Token),
			ReadHeaderTimeout: 5 * time.Second,
			ReadTimeout:       15 * time.Second,
			WriteTimeout:      30 * time.Second,
			IdleTimeout:       2 * time.Minute,
			MaxHeaderBytes:    32 << 10,
			ErrorLog:          slog.NewLogLogger(node.Log.Handler(), slog.LevelWarn),
		}
		s.servers = append(s.servers, server)
		go func() { s.failed <- server.Serve(s.listeners[i]) }()
	}
	return nil
}

func (s *Server) listen(ctx context.Context, addr string, nodes int) (ports []int, err error) {
	host, portText, err := net.SplitHostPort(addr)
	first, portErr := strconv.ParseUint(portText, 10, 16)
	if err != nil || portErr != nil || int(first)+nodes > 1<<16 {
		return nil, errors.New("want a host and a port, such as 127.0.0.1:8080, with room above it for every node")
	}
	for i := range nodes {
		port := 0
		if first != 0 {
			port = int(first) + i
		}
		listener, err := new(net.ListenConfig).Listen(ctx, "tcp", net.JoinHostPort(host, strconv.Itoa(port)))
		if err != nil {
			return nil, fmt.Errorf("node %d: %w", i+1, err)
		}
		bound := listener.Addr().(*net.TCPAddr)
		url, open := describe(bound)
		if open && s.Token == "" {
			s.Token = rand.Text()
		}
		s.listeners, s.URLs, ports = append(s.listeners, listener), append(s.URLs, url), append(ports, bound.Port)
	}
	return ports, nil
}

// describe gives the URL of a bound address, and whether other machines may reach it.
func describe(bound *net.TCPAddr) (url string, open bool) {
	host := bound.IP.String()
	if bound.IP.IsUnspecified() {
		host = "127.0.0.1"
	}
	return "http://" + net.JoinHostPort(host, strconv.Itoa(bound.Port)), !bound.IP.IsLoopback()
}

func (s *Server) routes(node *fleet.Node, ports []int) http.Handler {
	mux := http.NewServeMux()
	control.Routes(mux, s.Fleet, node, ports)
	if node.Baseline != nil {
		node.Baseline.Routes(mux, node.Log)
		return mux
	}
	node.Routes(mux)
	mux.Handle("GET /metrics", promhttp.HandlerFor(node.Metrics, promhttp.HandlerOpts{}))
	s.dashboard.Routes(mux, node.Log)
	return mux
}

func timeReads(next http.Handler, node *fleet.Node) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		start := time.Now()
		next.ServeHTTP(w, r)
		if r.Method == http.MethodGet && strings.HasPrefix(r.URL.Path, "/api/products/") {
			node.Reads.Record(time.Since(start))
		}
	})
}

// Wait returns nil when ctx ends, or the error of a node that stopped serving.
func (s *Server) Wait(ctx context.Context) error {
	select {
	case <-ctx.Done():
		return nil
	case err := <-s.failed:
		return err
	}
}

// Close gives open requests a moment to end, and then stops everything.
func (s *Server) Close() error {
	if s.dashboard != nil {
		s.dashboard.Close()
	}
	ctx, cancel := context.WithTimeout(context.Background(), shutdownGrace)
	defer cancel()
	var group errgroup.Group
	for _, server := range s.servers {
		group.Go(func() error {
			if server.Shutdown(ctx) != nil {
				return server.Close()
			}
			return nil
		})
	}
	err := group.Wait()
	for _, listener := range s.listeners {
		_ = listener.Close() // closed already if it was served
	}
	if s.Fleet != nil {
		err = errors.Join(err, s.Fleet.Close())
	}
	return err
}
