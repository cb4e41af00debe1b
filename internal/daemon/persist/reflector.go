package persist

import (
	"context"
	"encoding/json"
	"slices"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/agent"
	"github.com/lspoam/lspoam/internal/daemon/store"
	"github.com/lspoam/lspoam/internal/dataplane/reflector"
)

// reflectorKeys holds the ids of the keys that each S-BFD target answers, the present one first.
type reflectorKeys map[bfd.Discriminator][]int

// storeReflectorKeys stores the targets that answer at least so many keys.
func (n *Node) storeReflectorKeys(ctx context.Context, least int) error {
	all := make(reflectorKeys)
	err := n.do(ctx, func(a *agent.Agent) error {
		for d, keys := range a.Loop.ReflectorKeys() {
			for _, key := range keys {
				if len(keys) >= least && a.Config.HasKey(key) {
					all[d] = append(all[d], int(key.ID()))
				}
			}
		}
		return nil
	})
	if err != nil {
		return err
	}
	var data json.RawMessage
	if len(all) > 0 {
		data, _ = json.Marshal(all) // it has only numbers
	}
	return n.store.Set(store.ReflectorKeys, "", data)
}

func (n *Node) restoreReflectorKeys(record store.Record) error {
	all, err := store.Decode[reflectorKeys](record)
	keys := n.node.Config().Keys
	n.node.Loop.UpdateReflector(func(r *reflector.Reflector, now bfd.Instant) {
		for d, ids := range all {
			for _, id := range slices.Backward(ids) {
				r.RestoreOldKey(now, d, keys[bfd.KeyID(id)])
			}
		}
	})
	return err
}
