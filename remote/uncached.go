package remote

import (
	"context"

	"github.com/redis/go-redis/v9"
)

// processUncached sends p.cmds, and makes sure that the server
// answers them. From 9.22 on, a go-redis client may have a cache of its own,
// whose old reply would pass for proof that a value is current.
//
// That cache never serves a script or a pipeline, so a plain read goes in a
// pipeline even when it is alone. redis.WithoutCache would do the same, but it
// would force go-redis 9.24 on every user.
//
// On a *redis.Client a lone script goes in one too. Recent versions keep a pool
// for pipelines, which the program's other commands cannot fill, and in which
// heartbeats then keep a connection ready for reads.
func (p *pipeline) processUncached(ctx context.Context, client redis.UniversalClient) error {
	if _, single := client.(*redis.Client); !single && len(p.cmds) == 1 && isScript(p.cmds[0]) {
		return client.Process(ctx, p.cmds[0])
	}
	pipe := p.pipeFor(client)
	if err := enqueue(ctx, pipe, p.cmds); err != nil {
		p.pipe, p.pipeOf = nil, nil // it may hold some of the commands
		return err
	}
	_, err := pipe.Exec(ctx)
	return err
}

// pipeFor returns an empty go-redis pipeline. That of a *redis.Client is known
// to be empty again after Exec, so it is kept for the next round trip.
func (p *pipeline) pipeFor(client redis.UniversalClient) redis.Pipeliner {
	single, ok := client.(*redis.Client)
	if !ok {
		return client.Pipeline()
	}
	if p.pipeOf != single {
		p.pipe, p.pipeOf = single.Pipeline(), single
	}
	return p.pipe
}

// enqueue adds commands to a pipeline. BatchProcess does so with one
// allocation, but older versions of go-redis lack it.
func enqueue(ctx context.Context, pipe redis.Pipeliner, cmds []redis.Cmder) error {
	type batcher interface {
		BatchProcess(context.Context, ...redis.Cmder) error
	}
	if b, ok := pipe.(batcher); ok {
		return b.BatchProcess(ctx, cmds...)
	}
	for _, cmd := range cmds {
		if err := pipe.Process(ctx, cmd); err != nil {
			return err
		}
	}
	return nil
}

func isScript(cmd redis.Cmder) bool {
	name := cmd.Name()
	return name == "evalsha" || name == "eval"
}
