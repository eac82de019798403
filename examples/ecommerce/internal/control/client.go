package control

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/tiercache/tiercache/examples/ecommerce/internal/faults"
	"github.com/tiercache/tiercache/examples/ecommerce/internal/verify"
	"github.com/tiercache/tiercache/examples/ecommerce/shop"
	"github.com/tiercache/tiercache/internal/connurl"
)

const (
	callTimeout = 10 * time.Second
	maxReply    = 256 << 20
)

// A Client talks to one node. It uses no proxy and follows no redirect.
type Client struct {
	URL string

	token     string
	transport interface {
		http.RoundTripper
		CloseIdleConnections()
	}
}

// NewClient returns a client for a node's URL, or for its host and port.
func NewClient(address, token string) (*Client, error) {
	if !strings.Contains(address, "://") {
		address = "http://" + address
	}
	u, err := connurl.Parse(address)
	if err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Host == "" || u.User != nil || strings.Trim(u.Path, "/") != "" {
		return nil, errors.New("a node's address must look like http://127.0.0.1:8080")
	}
	transport := &http.Transport{IdleConnTimeout: time.Minute, DisableCompression: true}
	return &Client{URL: u.Scheme + "://" + u.Host, token: token, transport: transport}, nil
}

// Dedicated returns a client for the same node that has one connection of its
// own. It is for one goroutine.
func (c *Client) Dedicated() *Client {
	return &Client{URL: c.URL, token: c.token, transport: new(line)}
}

// Close closes the client's idle connections.
func (c *Client) Close() { c.transport.CloseIdleConnections() }

// A StatusError is a node's refusal.
type StatusError struct {
	Status  int
	Message string `json:"error"`
}

func (e *StatusError) Error() string {
	return strings.TrimSuffix(fmt.Sprintf("%d %s: %s", e.Status, http.StatusText(e.Status), e.Message), ": ")
}

// call gives the request callTimeout unless ctx has a deadline of its own.
func call[T any](ctx context.Context, c *Client, method, path string, body []byte) (reply T, _ http.Header, err error) {
	if _, ok := ctx.Deadline(); !ok {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, callTimeout)
		defer cancel()
	}
	request, err := http.NewRequestWithContext(ctx, method, c.URL+path, bytes.NewReader(body))
	if err != nil {
		return reply, nil, err
	}
	if method != http.MethodGet && c.token != "" {
		request.Header.Set("Authorization", "Bearer "+c.token)
	}
	response, err := c.transport.RoundTrip(request)
	if err != nil {
		return reply, nil, fmt.Errorf("%s: %w", c.URL, err)
	}
	defer response.Body.Close()
	data, err := io.ReadAll(io.LimitReader(response.Body, maxReply))
	if err == nil && response.StatusCode != http.StatusOK {
		refusal := new(StatusError)
		_ = json.Unmarshal(data, refusal) // without a message, the status will do
		refusal.Status, err = response.StatusCode, refusal
	}
	if err == nil {
		err = json.Unmarshal(data, &reply)
	}
	if err != nil {
		return reply, nil, fmt.Errorf("%s: %w", c.URL, err)
	}
	return reply, response.Header, nil
}

func get[T any](ctx context.Context, c *Client, path string) (T, error) {
	reply, _, err := call[T](ctx, c, http.MethodGet, path, nil)
	return reply, err
}

func patch[T, B any](ctx context.Context, c *Client, path string, body B) (reply T, err error) {
	data, err := json.Marshal(body)
	if err == nil {
		reply, _, err = call[T](ctx, c, http.MethodPatch, path, data)
	}
	return reply, err
}

func productPath(id int64) string { return "/api/products/" + strconv.FormatInt(id, 10) }

// Product reads a product, and says which tier answered.
func (c *Client) Product(ctx context.Context, id int64) (p shop.Product, tier string, err error) {
	p, header, err := call[shop.Product](ctx, c, http.MethodGet, productPath(id), nil)
	return p, header.Get(shop.TierHeader), err
}

// Touch reads a listing of products and drops the answer.
func (c *Client) Touch(ctx context.Context, ids []int64) error {
	path := []byte("/api/products?ids=")
	for _, id := range ids {
		path = append(strconv.AppendInt(path, id, 10), ',')
	}
	_, err := get[json.RawMessage](ctx, c, string(path[:len(path)-1]))
	return err
}

// SetPrice changes a product's price.
func (c *Client) SetPrice(ctx context.Context, id, cents int64) (shop.Product, error) {
	return patch[shop.Product](ctx, c, productPath(id), shop.Change{PriceCents: &cents})
}

// SetStock changes a product's stock.
func (c *Client) SetStock(ctx context.Context, id, stock int64) (shop.Product, error) {
	return patch[shop.Product](ctx, c, productPath(id), shop.Change{Stock: &stock})
}

// Purchase buys one of a product.
func (c *Client) Purchase(ctx context.Context, id int64) (shop.Product, error) {
	p, _, err := call[shop.Product](ctx, c, http.MethodPost, productPath(id)+"/purchase", []byte(`{"quantity":1}`))
	return p, err
}

// Status describes the node.
func (c *Client) Status(ctx context.Context) (Status, error) {
	return get[Status](ctx, c, "/demo/node")
}

// IDs lists the catalogue.
func (c *Client) IDs(ctx context.Context) ([]int64, error) { return get[[]int64](ctx, c, "/demo/ids") }

// View reads a product and shows the copies behind the answer.
func (c *Client) View(ctx context.Context, id int64) (View, error) {
	return get[View](ctx, c, fmt.Sprint("/demo/products/", id))
}

// Verify compares one of the node's tiers with the database.
func (c *Client) Verify(ctx context.Context, tier verify.Tier) (verify.Result, error) {
	ctx, cancel := context.WithTimeout(ctx, verifyTimeout)
	defer cancel()
	result, _, err := call[verify.Result](ctx, c, http.MethodPost, "/demo/verify/"+string(tier), nil)
	return result, err
}

// SetFaults moves the fault switches of all the nodes at once. One node's
// failure does not keep the change from the others.
func SetFaults(ctx context.Context, nodes []*Client, change faults.Change) error {
	var group errgroup.Group
	for _, node := range nodes {
		group.Go(func() error {
			_, err := patch[faults.State](ctx, node, "/demo/faults", change)
			return err
		})
	}
	return group.Wait()
}

// Discover returns a client for each node at the addresses, and for the other
// nodes in their processes. They must all belong to one shop.
func Discover(ctx context.Context, addresses []string, token string) ([]*Client, error) {
	var nodes []*Client
	var catalog string
	seen := map[string]bool{}
	add := func(address string) (*Client, Status, error) {
		node, err := NewClient(address, token)
		if err != nil {
			return nil, Status{}, err
		}
		defer node.Close()
		status, err := node.Status(ctx)
		switch {
		case err != nil:
			return nil, status, fmt.Errorf("no shop answers at %w", err)
		case status.ID == "":
			return nil, status, fmt.Errorf("%s is not a node of the shop", node.URL)
		case len(nodes) > 0 && status.Catalog != catalog:
			return nil, status, fmt.Errorf("%s and %s use different databases, so they are not one shop", nodes[0].URL, node.URL)
		case !seen[status.ID]:
			seen[status.ID], catalog, nodes = true, status.Catalog, append(nodes, node)
		}
		return node, status, nil
	}
	for _, address := range addresses {
		node, status, err := add(address)
		if err != nil {
			return nil, err
		}
		if len(status.Ports) == 1 {
			continue // it may be behind a proxy, on another port than it thinks
		}
		u, _ := url.Parse(node.URL) // NewClient built it
		for _, port := range status.Ports {
			if _, _, err := add(u.Scheme + "://" + net.JoinHostPort(u.Hostname(), strconv.Itoa(port))); err != nil {
				return nil, err
			}
		}
	}
	return nodes, nil
}
