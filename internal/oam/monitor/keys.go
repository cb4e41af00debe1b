package monitor

import (
	"fmt"
	"net/netip"
	"slices"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/config"
	"github.com/lspoam/lspoam/internal/model/path"
	"github.com/lspoam/lspoam/internal/oam/status"
	"github.com/lspoam/lspoam/internal/session"
)

// formerKeys remembers the key that a path's sessions had before a change, for as long as the
// far end may still use it. A session that starts meanwhile, as after a crash, may use it too.
type formerKeys struct {
	t      *Table
	byPath map[string][]session.FormerKey
}

// ownerOf tells apart the sessions of one path that change their keys separately.
func ownerOf(e *entry) netip.Addr {
	if role, ok := e.Role.(*session.Egress); ok {
		return role.From
	}
	return netip.Addr{}
}

// of returns the former key for the sessions of an ingress, or of the path's own monitor if that
// address is not valid. It is nil unless the config still has it, and wants another.
func (k formerKeys) of(p *path.Path, from netip.Addr) *bfd.Key {
	all, node := k.byPath[p.Name], k.t.Config()
	i := slices.IndexFunc(all, func(f session.FormerKey) bool { return f.From == from })
	if i < 0 {
		return nil
	}
	var wanted *bfd.Key
	if from.IsValid() && p.In != nil {
		wanted = session.TiedKey(node, p, from)
	} else if !from.IsValid() && p.Monitor != nil {
		wanted = p.Monitor.Key
	}
	if former := node.Keys[all[i].ID]; former != nil && former != wanted && path.CanRoll(former, wanted) {
		return former
	}
	return nil
}

// follow works out a path's former keys again, after a change to one of its sessions.
func (k formerKeys) follow(e *entry) {
	p, node := e.Path(), k.t.Config()
	before := k.byPath[p.Name]
	if before == nil && (e.Key == nil || e.Key == e.WantedKey(node)) {
		return
	}
	next := slices.DeleteFunc(slices.Clone(before), func(f session.FormerKey) bool {
		isUp := slices.ContainsFunc(k.t.on(p), func(other *entry) bool { return ownerOf(other) == f.From && other.IsUp() })
		return isUp || k.of(p, f.From) == nil
	})
	for _, other := range k.t.on(p) {
		if node.HasKey(other.Key) && other.Key != other.WantedKey(node) {
			from := ownerOf(other)
			next = append(slices.DeleteFunc(next, func(f session.FormerKey) bool { return f.From == from }), session.FormerKey{From: from, ID: other.Key.ID()})
		}
	}
	if !slices.Equal(before, next) {
		k.set(p, next)
		k.t.records.store(p)
	}
}

func (k formerKeys) set(p *path.Path, all []session.FormerKey) {
	delete(k.byPath, p.Name)
	if len(all) > 0 {
		k.byPath[p.Name] = all
	}
}

// CheckKeys says why a process with that config could not resume a session that is Up: the
// store never holds a secret. The config may lack its paths.
func (t *Table) CheckKeys(next *config.Config) error {
	kept := make(map[string]bool, len(next.Paths))
	for _, p := range next.Paths {
		kept[p.Name] = true
	}
	needy := slices.DeleteFunc(t.all(), func(e *entry) bool {
		isRemoved := len(kept) > 0 && e.Path().Configured && !kept[e.Path().Name]
		return !e.IsUp() || e.Key == nil || e.Key == bfd.IntegrityKey() || next.HasKey(e.Key) || isRemoved
	})
	if len(needy) == 0 {
		return nil
	}
	first := sortBy(status.ByName, needy)[0]
	return fmt.Errorf("%w restart: %d of the sessions, such as that of %q, still use a secret for key %d that the config no longer has; "+
		"reload both ends with the new key and wait until `lspoam show --defective` lists none, or put the old secret back",
		path.ErrCannot, len(needy), first.Path().Name, first.Key.ID())
}
