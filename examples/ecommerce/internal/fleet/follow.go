package fleet

import (
	"context"
	"errors"

	"github.com/tiercache/tiercache/tiered/follow"
)

func (f *Fleet) checkFollow(config Config) error {
	switch {
	case !config.Follow:
		return nil
	case f.DB.Log == nil:
		return errors.New("-follow needs -db mysql://... or postgres://..., since SQLite has no log to follow")
	case config.Mode != "" && config.Mode != Tiered:
		return errors.New("-follow needs -cache tiered")
	}
	return nil
}

// FollowerName is the same in all processes of one shop, and in no other shop.
func (f *Fleet) FollowerName() string { return "shop_" + f.DB.ID }

// follow has a node take its part in following the database's log.
func (f *Fleet) follow(ctx context.Context, n *Node, tables follow.Tables) (err error) {
	n.Follower, err = follow.Start(ctx, follow.Options{Name: f.FollowerName(), Source: f.DB.Log, Tables: tables, Logger: n.Log})
	if err != nil {
		return err
	}
	f.closers = append(f.closers, func() error { n.Follower.Close(); return nil })
	return nil
}
