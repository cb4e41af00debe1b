package keeper

import (
	"encoding/json"
	"fmt"
	"maps"
	"slices"

	"go.uber.org/zap"

	"github.com/lspoam/lspoam/internal/bootstrap"
	"github.com/lspoam/lspoam/internal/config"
	"github.com/lspoam/lspoam/internal/daemon/store"
)

// Restore gives a node its config's paths and all that was stored. It is for the agent's
// goroutine, before that runs. A path that the node cannot take stays in the store.
func (k *Keeper) Restore(records []store.Record) error {
	byKind := make(map[store.Kind][]store.Record)
	for _, r := range records {
		byKind[r.Kind] = append(byKind[r.Kind], r)
	}
	for _, r := range byKind[store.Marks] {
		var m bootstrap.Marks
		if err := decode(r, &m); err != nil {
			return err
		}
		k.node.Agent.Mark(r.Name, m)
	}
	for _, r := range byKind[store.Source] {
		var objects map[string]json.RawMessage
		if err := decode(r, &objects); err != nil {
			return err
		}
		k.sources[r.Name] = objects
	}
	for _, r := range byKind[store.Handover] {
		if err := k.takeOver(r); err != nil {
			return err
		}
	}
	if err := k.restoreFailures(byKind[store.Failures]); err != nil {
		return err
	}
	if err := k.node.AddConfiguredPaths(); err != nil {
		return err
	}
	k.restorePaths(byKind[store.Path])
	k.node.Agent.Inherited()
	for _, r := range byKind[store.Discriminator] {
		if d, err := config.ParseDiscriminator(r.Name); err == nil {
			_, _ = k.node.Agent.SetService(d, false) // it fails if that is no longer reflected
		}
	}
	return nil
}

func decode[T bootstrap.Marks | map[string]json.RawMessage | handover | shard](r store.Record, into *T) error {
	if err := json.Unmarshal(r.Data, into); err != nil {
		return fmt.Errorf("the store's record of the %s %q cannot be read, and was left as it is: %w", r.Kind, r.Name, err)
	}
	return nil
}

// restorePaths tries those that are refused again while any succeeds, since a server
// may come after its clients.
func (k *Keeper) restorePaths(pending []store.Record) {
	a := k.node.Agent
	for {
		refused, before := make(map[string]error), len(pending)
		pending = slices.DeleteFunc(pending, func(r store.Record) bool {
			if a.IsConfigured(r.Name) {
				k.yield(r.Name)
				return true
			}
			p, err := k.node.Config().ParsePath(r.Data)
			if err == nil {
				_, err = a.AddPath(p)
			}
			if err != nil {
				refused[r.Name] = err
			}
			return err == nil
		})
		progress := len(pending) < before
		for _, source := range slices.Sorted(maps.Keys(k.sources)) {
			wanted, unread := k.parseAll(k.sources[source])
			u := a.SetPaths(source, wanted)
			maps.Copy(refused, unread)
			maps.Copy(refused, u.Refused)
			progress = progress || len(u.Added) > 0
		}
		if len(refused) == 0 || !progress {
			for name, err := range refused {
				k.log.Error("a stored path does not suit the config; it stays in the store, and does not run", zap.String("name", name), zap.Error(err))
			}
			return
		}
	}
}
