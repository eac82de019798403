package connect

import (
	"cmp"
	"errors"
	"net/url"
	"regexp"
	"strings"
	"time"

	"github.com/tiercache/tiercache/internal/connurl"
	"github.com/tiercache/tiercache/internal/redisconn"
)

// The variables of the environment, where other users of the machine cannot read a password.
const (
	EnvURL              = "TIERCACHE_REDIS"
	EnvUser             = "TIERCACHE_USER"
	EnvPassword         = "TIERCACHE_PASSWORD"
	EnvSentinelUser     = "TIERCACHE_SENTINEL_USER"
	EnvSentinelPassword = "TIERCACHE_SENTINEL_PASSWORD"
)

// Options says where to connect, and as whom.
type Options struct {
	URL     string        // empty means EnvURL
	Timeout time.Duration // for each answer
	Getenv  func(string) string
}

// env drops the CR that a file of variables has on each value if it was saved on Windows.
func (o Options) env(name string) string { return strings.TrimRight(o.Getenv(name), "\r\n") }

// url returns the URL, with the users and passwords of the environment where it has none.
func (o Options) url() (*url.URL, error) {
	raw := strings.TrimSpace(cmp.Or(o.URL, o.Getenv(EnvURL)))
	if raw == "" {
		return nil, errors.New("give the server's URL, such as redis://host:6379, or set " + EnvURL)
	}
	if connurl.IsHostPort(raw) {
		raw = "redis://" + raw
	}
	u, err := connurl.Parse(raw)
	if err != nil {
		return nil, err
	}
	query := u.Query()
	if !query.Has("master_name") {
		u.User = completed(u.User, o.env(EnvUser), o.env(EnvPassword))
		return u, nil
	}
	// The URL's own user is the Sentinels', and also the servers' unless they have theirs.
	if _, inURL := u.User.Password(); !query.Has("password") && (!inURL || o.env(EnvPassword) != "") {
		query.Set("username", cmp.Or(query.Get("username"), o.env(EnvUser), u.User.Username()))
		query.Set("password", o.env(EnvPassword))
	}
	u.User, u.RawQuery = completed(u.User, o.env(EnvSentinelUser), o.env(EnvSentinelPassword)), query.Encode()
	return u, nil
}

func completed(given *url.Userinfo, user, password string) *url.Userinfo {
	own, _ := given.Password()
	return url.UserPassword(cmp.Or(given.Username(), user), cmp.Or(own, password))
}

// target takes a service's own URL, and overrides what would not suit the command.
func (o Options) target(cluster bool) (*redisconn.Target, error) {
	u, err := o.url()
	if err != nil {
		return nil, err
	}
	query := u.Query()
	for _, fromReplicas := range []string{"read_only", "route_by_latency", "route_randomly", "replica_only"} {
		query.Del(fromReplicas)
	}
	for _, timeout := range []string{"dial_timeout", "read_timeout", "write_timeout"} {
		query.Set(timeout, o.Timeout.String())
	}
	query.Set("context_timeout_enabled", "true")
	query.Set("max_retries", "-1")
	query.Set("dialer_retries", "1")
	if cluster {
		query.Set("cluster", "true")
		query.Del("db") // it can only be 0, or the server would have refused it
	}
	u.RawQuery = query.Encode()
	return redisconn.Parse(u.String())
}

var (
	userInURL       = regexp.MustCompile(`://\S*@`)
	passwordInQuery = regexp.MustCompile(`password=[^&\s"]*`)
)

// Redact takes the passwords out of a message. One can get there in a URL that was typed
// in the wrong place, or from a server that quotes a command which it does not know.
func (o Options) Redact(message string) string {
	if u, err := o.url(); err == nil {
		own, _ := u.User.Password()
		for _, password := range []string{own, u.Query().Get("password")} {
			if password != "" {
				message = strings.NewReplacer("'"+password+"'", "'***'", "`"+password+"`", "`***`").Replace(message)
			}
		}
	}
	return passwordInQuery.ReplaceAllString(userInURL.ReplaceAllString(message, "://***@"), "password=***")
}
