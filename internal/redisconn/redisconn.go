// Package redisconn makes Redis clients from the -redis URL of our commands.
package redisconn

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"net/url"
	"os"
	"strconv"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/tiercache/tiercache/internal/connurl"
)

// Dial opens a connection to a Redis server.
type Dial = func(ctx context.Context, network, addr string) (net.Conn, error)

// A Target is a single server, a Sentinel group or a cluster.
type Target struct {
	// Description names the target, without its passwords.
	Description string

	dial      Dial
	newClient func(Dial) redis.UniversalClient
}

// Parse reads a URL in go-redis's syntax. With master_name it names Sentinels;
// with addr or cluster=true, a cluster. For rediss://, ca_file names the
// certificates to trust, and cert_file and key_file the client's own. A bare
// host:port is one server.
func Parse(raw string) (*Target, error) {
	if connurl.IsHostPort(raw) {
		raw = "redis://" + raw
	}
	u, err := connurl.Parse(raw)
	if err != nil {
		return nil, err
	}
	query := u.Query()
	t := new(Target)
	if t.dial, err = dialer(u.Scheme == "rediss", query); err != nil {
		return nil, err
	}
	cluster := query.Has("addr")
	if query.Has("cluster") {
		if cluster, err = strconv.ParseBool(query.Get("cluster")); err != nil {
			return nil, errors.New("cluster must be true or false")
		}
	}
	for _, own := range []string{"cluster", "ca_file", "cert_file", "key_file", "skip_verify"} {
		query.Del(own)
	}
	u.RawQuery = query.Encode()

	switch {
	case query.Has("master_name"):
		t.Description = fmt.Sprintf("%q, through Sentinel at %s", query.Get("master_name"), connurl.Display(u))
		options, err := redis.ParseFailoverURL(u.String())
		if err != nil {
			return nil, err
		}
		if options.RouteByLatency || options.RouteRandomly {
			return nil, errors.New("route_by_latency and route_randomly apply to a cluster only")
		}
		if !query.Has("password") {
			options.Username, options.Password = options.SentinelUsername, options.SentinelPassword
		}
		t.newClient = func(dial Dial) redis.UniversalClient {
			o := *options
			o.Dialer = dial
			return redis.NewFailoverClient(&o)
		}
	case cluster:
		t.Description = "a cluster at " + connurl.Display(u)
		options, err := redis.ParseClusterURL(u.String())
		if err != nil {
			return nil, err
		}
		t.newClient = func(dial Dial) redis.UniversalClient {
			o := *options
			o.Dialer = dial
			return redis.NewClusterClient(&o)
		}
	default:
		t.Description = connurl.Display(u)
		options, err := redis.ParseURL(u.String())
		if err != nil {
			return nil, err
		}
		t.newClient = func(dial Dial) redis.UniversalClient {
			o := *options
			o.Dialer = dial
			return redis.NewClient(&o)
		}
	}
	return t, nil
}

// Client returns a new client whose connections come through wrap. What wrap
// sees is already decrypted.
func (t *Target) Client(wrap func(Dial) Dial) redis.UniversalClient {
	return t.newClient(wrap(t.dial))
}

// dialer does TLS itself, since go-redis leaves that to a custom dialer. Each
// server's certificate is checked against the address that was dialled.
func dialer(secure bool, query url.Values) (Dial, error) {
	plain := &net.Dialer{Timeout: 5 * time.Second}
	if !secure {
		if query.Has("ca_file") || query.Has("cert_file") || query.Has("key_file") {
			return nil, errors.New("ca_file, cert_file and key_file need rediss://")
		}
		return plain.DialContext, nil
	}
	config := &tls.Config{MinVersion: tls.VersionTLS12, InsecureSkipVerify: query.Get("skip_verify") == "true"}
	if query.Has("ca_file") {
		pem, err := os.ReadFile(query.Get("ca_file"))
		if err != nil {
			return nil, fmt.Errorf("ca_file: %w", err)
		}
		config.RootCAs = x509.NewCertPool()
		if !config.RootCAs.AppendCertsFromPEM(pem) {
			return nil, fmt.Errorf("ca_file: %s holds no PEM certificate", query.Get("ca_file"))
		}
	}
	if query.Has("cert_file") || query.Has("key_file") {
		pair, err := tls.LoadX509KeyPair(query.Get("cert_file"), query.Get("key_file"))
		if err != nil {
			return nil, fmt.Errorf("cert_file and key_file: %w", err)
		}
		config.Certificates = []tls.Certificate{pair}
	}
	return (&tls.Dialer{NetDialer: plain, Config: config}).DialContext, nil
}
