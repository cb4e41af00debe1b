package persist

import (
	"context"
	"encoding/json"

	"go.uber.org/zap"

	"github.com/lspoam/lspoam/internal/agent"
	"github.com/lspoam/lspoam/internal/daemon/store"
	"github.com/lspoam/lspoam/internal/oam/protector"
	"github.com/lspoam/lspoam/internal/protect"
)

func groupsWrite(groups map[string]protector.Saved) write {
	w := write{kind: store.Groups}
	if len(groups) > 0 {
		w.data, _ = json.Marshal(groups) // it has only names and numbers
	}
	return w
}

// Switch gives a protection group a command, and describes the group once its traffic has moved.
func (n *Node) Switch(ctx context.Context, name string, c protect.Command) (*protect.Status, error) {
	n.mu.Lock()
	defer n.mu.Unlock()
	p := n.node.Protector
	commands, err := p.Plan(name, c)
	if err != nil {
		return nil, err
	}
	all := p.Saved()
	all[name] = protector.Saved{NexthopID: all[name].NexthopID, Commands: commands}
	err = n.commit(ctx, []write{groupsWrite(all)}, func(*agent.Agent) error {
		p.SetCommands(name, commands)
		return nil
	})
	if err != nil {
		return nil, err
	}
	return p.Find(name)
}

// storeGroups follows a start and a reload.
func (n *Node) storeGroups() {
	w := groupsWrite(n.node.Protector.Saved())
	if err := n.store.Set(w.kind, w.name, w.data); err != nil {
		n.log.Error("the protection groups cannot be stored, so a later start will not remove one that has left the config", zap.Error(err))
	}
}

func (n *Node) restoreGroups(record store.Record) error {
	all, err := store.Decode[map[string]protector.Saved](record)
	n.node.Protector.Restore(all)
	return err
}
