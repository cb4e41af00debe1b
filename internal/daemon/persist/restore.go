package persist

import (
	"encoding/json"
	"maps"
	"slices"

	"go.uber.org/zap"

	"github.com/lspoam/lspoam/internal/config"
	"github.com/lspoam/lspoam/internal/daemon/restart"
	"github.com/lspoam/lspoam/internal/daemon/store"
	"github.com/lspoam/lspoam/internal/inventory"
	"github.com/lspoam/lspoam/internal/model/path"
	"github.com/lspoam/lspoam/internal/oam/protector"
)

// Restore gives a node its config's paths and all that was stored. It is for the agent's
// goroutine, before that runs. A path that the node cannot take stays in the store.
func (n *Node) Restore(records []store.Record) error {
	a, byKind := n.node.Agent, make(map[store.Kind][]store.Record)
	for _, r := range records {
		byKind[r.Kind] = append(byKind[r.Kind], r)
	}
	for _, r := range byKind[store.Maintenance] {
		m, err := store.Decode[path.Maintenance](r)
		if err != nil {
			return err
		}
		if r.Name == wholeNode {
			n.log.Warn("the node is disabled, until `lspoam enable --all`")
			a.SetAllDisabled(m.Disabled)
		} else {
			a.Sessions.SetMaintenance(r.Name, m)
		}
	}
	for _, r := range byKind[store.Source] {
		objects, err := store.Decode[map[string]json.RawMessage](r)
		if err != nil {
			return err
		}
		n.sources[r.Name] = objects
	}
	if err := n.restoreSessions(byKind[store.Handover], byKind[store.Failures]); err != nil {
		return err
	}
	for _, r := range byKind[store.Groups] {
		if err := n.restoreGroups(r); err != nil {
			return err
		}
	}
	if err := n.node.AddConfiguredPaths(); err != nil {
		return err
	}
	n.storeGroups()
	n.restorePaths(byKind[store.Path])
	for _, r := range byKind[store.ReflectorKeys] {
		if err := n.restoreReflectorKeys(r); err != nil {
			return err
		}
	}
	a.FinishStart()
	for _, r := range byKind[store.Discriminator] {
		if d, err := config.ParseDiscriminator(r.Name); err == nil {
			_, _ = a.SetService(d, false) // it fails if that is no longer reflected
		}
	}
	return nil
}

// restoreSessions gives the agent what the last process left of its sessions.
func (n *Node) restoreSessions(handovers, failures []store.Record) (err error) {
	a, handedOver := n.node.Agent, false
	for _, r := range handovers {
		if handedOver, err = restart.TakeOver(n.host, a, n.store, r); err != nil {
			return err
		}
	}
	if err := n.Failures.restore(a.Sessions, failures); err != nil {
		return err
	}
	if engine := n.node.Config().Engine; n.store != nil && (engine == config.AutoEngine || engine == config.KernelEngine) {
		a.Sessions.Restart.StoreRunning()
	}
	if !handedOver && n.node.Survivors != nil {
		restart.TakeSurvivors(a, n.node.Survivors)
	}
	return nil
}

// restorePaths adds those of AddPath and of every source in one change, since a path's server
// may belong to another source.
func (n *Node) restorePaths(added []store.Record) {
	a, refused := n.node.Agent, make(map[string]error)
	var paths []*path.Path
	parse := func(source, name string, object json.RawMessage) {
		p, err := n.node.Config().ParsePath(object)
		if err != nil {
			refused[name] = err
			return
		}
		p.Source, paths = source, append(paths, p)
	}
	for _, r := range added {
		if a.Path(r.Name) == nil {
			parse("", r.Name, r.Data)
			n.added[r.Name] = r.Data
			continue
		}
		err := n.store.Set(store.Path, r.Name, nil)
		n.log.Info("a path from the API is now the config's", zap.String("name", r.Name), zap.Error(err))
	}
	for _, source := range slices.Sorted(maps.Keys(n.sources)) {
		for _, name := range slices.Sorted(maps.Keys(n.sources[source])) {
			parse(source, name, n.sources[source][name])
		}
	}
	u := a.Apply(a.Plan(func(running *path.Table) inventory.Wish { return inventory.FromStore(running, paths) }))
	maps.Copy(refused, u.Refused)
	for name, err := range refused {
		n.log.Error("a stored path does not suit the config; it stays in the store, and does not run", zap.String("name", name), zap.Error(err))
	}
}

// CheckRecords returns the error that Restore would for a record that it cannot read.
func CheckRecords(records []store.Record) (err error) {
	for _, r := range records {
		switch r.Kind {
		case store.Maintenance:
			_, err = store.Decode[path.Maintenance](r)
		case store.Source:
			_, err = store.Decode[map[string]json.RawMessage](r)
		case store.Groups:
			_, err = store.Decode[map[string]protector.Saved](r)
		case store.Failures:
			_, err = store.Decode[shard](r)
		}
		if err != nil {
			return err
		}
	}
	return nil
}
