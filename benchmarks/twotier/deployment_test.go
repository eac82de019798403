package twotier

import (
	"fmt"
	"strconv"

	"github.com/redis/go-redis/v9"

	"github.com/tiercache/tiercache/benchmarks/twotier/product"
	"github.com/tiercache/tiercache/internal/testserver"
	"github.com/tiercache/tiercache/tiered"
)

type productCache = tiered.Cache[string, product.Product]

// A deployment is one server or a cluster, and the nodes that use it.
type deployment struct {
	*rig
	name    string
	servers []*testserver.Server
	cluster bool
	closers []func() error
}

// deploy starts a cluster of some primaries, or one plain server for 0.
func (r *rig) deploy(primaries int) *deployment {
	if primaries == 0 {
		return &deployment{rig: r, name: "one server", servers: []*testserver.Server{testserver.Start(r.tb)}}
	}
	return &deployment{rig: r, name: fmt.Sprint("cluster of ", primaries), servers: testserver.StartPrimaries(r.tb, primaries), cluster: true}
}

func (r *rig) deployWithReplicas() *deployment {
	return &deployment{rig: r, name: "cluster of 3 + 3", servers: testserver.StartCluster(r.tb).Servers, cluster: true}
}

// newClient returns what one more process would have.
func (d *deployment) newClient() redis.UniversalClient {
	options := &redis.UniversalOptions{IsClusterMode: d.cluster}
	for _, s := range d.servers {
		options.Addrs = append(options.Addrs, s.Addr)
	}
	client := redis.NewUniversalClient(options)
	d.closers = append(d.closers, client.Close)
	return client
}

// newCache returns a cache that lasts until close.
func (d *deployment) newCache(o tiered.Options[string, product.Product]) *productCache {
	o.Load = d.load
	c := startTiered(d.rig, o)
	d.closers = append(d.closers, c.Close)
	return c
}

// close ends the nodes and then the servers, so that they disturb no later measurement.
func (d *deployment) close() {
	for i := len(d.closers) - 1; i >= 0; i-- {
		d.check(d.closers[i]())
	}
	for _, s := range d.servers {
		s.Kill()
	}
}

// cpuSeconds returns the CPU time that each server spends while work runs.
func (d *deployment) cpuSeconds(work func()) []float64 {
	spent := make([]float64, len(d.servers))
	add := func(sign float64) {
		for i, s := range d.servers {
			for _, field := range []string{"used_cpu_user", "used_cpu_sys"} {
				seconds, err := strconv.ParseFloat(s.Info(field), 64)
				d.check(err)
				spent[i] += sign * seconds
			}
		}
	}
	add(-1)
	work()
	add(1)
	return spent
}

func sum(values []float64) (total float64) {
	for _, v := range values {
		total += v
	}
	return total
}
