package remote

import (
	"context"

	"github.com/redis/go-redis/v9"
)

// processUncached sends one or more commands, and makes sure that the server
// answers them. From 9.22 on, a go-redis client may have a cache of its own,
// whose old reply would pass for proof that a value is current.
//
// That cache never serves a script or a pipeline, so a plain read goes in a
// pipeline even when it is alone. redis.WithoutCache would do the same, but it
// would force go-redis 9.24 on every user.
func processUncached(ctx context.Context, client redis.UniversalClient, cmds []redis.Cmder) error {
	if len(cmds) == 1 && isScript(cmds[0]) {
		return client.Process(ctx, cmds[0])
	}
	pipe := client.Pipeline()
	for _, cmd := range cmds {
		if err := pipe.Process(ctx, cmd); err != nil {
			return err
		}
	}
	_, err := pipe.Exec(ctx)
	return err
}

func isScript(cmd redis.Cmder) bool {
	name := cmd.Name()
	return name == "evalsha" || name == "eval"
}
