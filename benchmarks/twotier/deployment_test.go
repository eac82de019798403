package twotier

import (
	"fmt"

	"github.com/redis/go-redis/v9"

	"github.com/tiercache/tiercache/benchmarks/twotier/product"
	"github.com/tiercache/tiercache/internal/testserver"
	"github.com/tiercache/tiercache/tiered"
)

type productCache = tiered.Cache[string, product.Product]

// A deployment is Redis in some topology, and the nodes that use it.
type deployment struct {
	*rig
	name    string
	servers []*testserver.Server
	options redis.UniversalOptions // of its clients
	closers []func() error
}

// deploy starts a cluster of some primaries, or one plain server for 0.
func (r *rig) deploy(primaries int) *deployment {
	if primaries == 0 {
		return r.deploymentOf("one server", false, testserver.Start(r.tb))
	}
	return r.deploymentOf(fmt.Sprint("cluster of ", primaries), true, testserver.StartPrimaries(r.tb, primaries)...)
}

func (r *rig) deployWithReplicas() *deployment {
	return r.deploymentOf("cluster of 3 + 3", true, testserver.StartCluster(r.tb).Servers...)
}

func (r *rig) deploySentinel() *deployment {
	group := testserver.StartSentinel(r.tb)
	options := redis.UniversalOptions{Addrs: group.Addrs(), MasterName: testserver.MasterName}
	return &deployment{rig: r, name: "Sentinel, one replica", servers: group.Servers, options: options}
}

func (r *rig) deploymentOf(name string, cluster bool, servers ...*testserver.Server) *deployment {
	d := &deployment{rig: r, name: name, servers: servers, options: redis.UniversalOptions{IsClusterMode: cluster}}
	for _, s := range servers {
		d.options.Addrs = append(d.options.Addrs, s.Addr)
	}
	return d
}

// layouts returns the ways to start each topology. A shrunken run leaves out those with replicas.
func (r *rig) layouts() []func() *deployment {
	all := []func() *deployment{func() *deployment { return r.deploy(0) }, func() *deployment { return r.deploy(3) }}
	if r.shrink > 1 {
		return all
	}
	return append(all, r.deployWithReplicas, r.deploySentinel)
}

// newClient returns what one more process would have.
func (d *deployment) newClient() redis.UniversalClient {
	client := redis.NewUniversalClient(new(d.options))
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

// A usage is what servers have spent. Connections are those that they gained.
type usage struct {
	cpu                            []float64 // seconds, by server
	bytes, replicated, connections float64   // of all servers; bytes are to and from clients
}

// spent returns what the servers spend while work runs.
func (d *deployment) spent(work func()) usage {
	u := usage{cpu: make([]float64, len(d.servers))}
	add := func(sign float64) {
		for i, s := range d.servers {
			info, err := s.Do("INFO", "cpu", "stats", "clients").Text()
			d.check(err)
			field := func(name string) float64 { return sign * d.infoField(info, name) }
			replication := field("total_net_repl_input_bytes") + field("total_net_repl_output_bytes")
			u.cpu[i] += field("used_cpu_user") + field("used_cpu_sys")
			u.bytes += field("total_net_input_bytes") + field("total_net_output_bytes") - replication
			u.replicated += field("total_net_repl_output_bytes")
			u.connections += field("connected_clients")
		}
	}
	add(-1)
	work()
	add(1)
	return u
}

func sum(values []float64) (total float64) {
	for _, v := range values {
		total += v
	}
	return total
}
