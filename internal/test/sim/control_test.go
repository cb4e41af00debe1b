package sim

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/lspoam/lspoam/internal/agent"
	"github.com/lspoam/lspoam/internal/config"
	"github.com/lspoam/lspoam/internal/inventory"
	"github.com/lspoam/lspoam/internal/model/path"
	"github.com/lspoam/lspoam/internal/oam/status"
)

// This file holds the ways to change a running node. Each makes the calls that the daemon makes.

// refusals says, by the name of a path, why it was left as it was.
type refusals map[string]error

// all joins them with the error of the call itself.
func (r refusals) all(err error) error {
	for _, name := range slices.Sorted(maps.Keys(r)) {
		err = errors.Join(err, fmt.Errorf("%s: %w", name, r[name]))
	}
	return err
}

func (w *world) must(err error) {
	w.t.Helper()
	if err != nil {
		w.t.Fatal(err)
	}
}

// pathObjects turns paths in YAML into the API's JSON, by name.
func (w *world) pathObjects(texts ...string) map[string]json.RawMessage {
	objects := make(map[string]json.RawMessage)
	for _, text := range texts {
		var fields map[string]any
		w.must(yaml.Unmarshal([]byte(text), &fields))
		object, err := json.Marshal(fields)
		w.must(err)
		objects[fmt.Sprint(fields["name"])] = object
	}
	return objects
}

func (n *simNode) addPath(text string) (err error) {
	for _, object := range n.world.pathObjects(text) {
		_, err = n.stored.AddPath(context.Background(), object)
	}
	return err
}

// addParsed is addPath past the store.
func (n *simNode) addParsed(p *path.Path) (agent.Update, error) {
	u := n.Agent.Apply(n.Agent.Plan(func(running *path.Table) inventory.Wish { return inventory.Addition(running, p) }))
	return u, u.Refused[p.Name]
}

// setParsed is setPaths past the store.
func (n *simNode) setParsed(source string, paths map[string]*path.Path) agent.Update {
	return n.Agent.Apply(n.Agent.Plan(func(running *path.Table) inventory.Wish { return inventory.FromSource(running, source, paths) }))
}

func (n *simNode) removePath(name string) error {
	return n.stored.RemovePath(context.Background(), name)
}

func (n *simNode) setObjects(source string, objects map[string]json.RawMessage) (refusals, error) {
	u, err := n.stored.SetPaths(context.Background(), source, objects)
	return u.Refused, err
}

// setPaths takes the refusal of any path as an error.
func (n *simNode) setPaths(source string, texts ...string) error {
	refused, err := n.setObjects(source, n.world.pathObjects(texts...))
	return refused.all(err)
}

// setLDPPaths does what the daemon does when FRR's bindings change. Nothing of it is stored.
func (n *simNode) setLDPPaths(texts ...string) refusals {
	wanted := make(map[string]*path.Path)
	for name, object := range n.world.pathObjects(texts...) {
		p, err := n.Config().ParsePath(object)
		n.world.must(err)
		wanted[name] = p
	}
	return n.Agent.SetLearnedPaths(config.LDPSource, wanted).Refused
}

func (n *simNode) disable(name string, disabled bool) error {
	_, err := n.stored.SetMaintenance(context.Background(), name, func(m *path.Maintenance) { m.Disabled = disabled })
	return err
}

func (n *simNode) lock(name string, locked bool) error {
	_, err := n.stored.SetMaintenance(context.Background(), name, func(m *path.Maintenance) { m.Locked = locked })
	return err
}

// maintenance says whether a name is disabled, and whether it is locked.
func (n *simNode) maintenance(name string) (disabled, locked bool) {
	m, _ := n.Agent.Maintenance(name) // a name that is not known is neither
	return m.Disabled, m.Locked
}

func (n *simNode) reloadConfig(c *config.Config) error {
	r, err := n.stored.Reload(context.Background(), c)
	return refusals(r.Refused).all(err)
}

// reloadFile reloads a setup, which is then also that of the node's next start.
func (n *simNode) reloadFile(s setup) error {
	s = n.world.onEngine(s)
	c, err := n.world.configs.parse(n.Config(), s, n.address.String())
	if err == nil {
		err = n.reloadConfig(c)
	}
	if err == nil {
		n.setup = s
	}
	return err
}

func (n *simNode) runningPaths() []*path.Path { return n.Agent.Paths() }

// dropEvents keeps the node's events from taking memory.
func (n *simNode) dropEvents() { n.Agent.Publish, n.events = func(status.Event) {}, nil }

// A listRoute is a way to give a node a whole list of paths, in place of the last list.
type listRoute struct {
	name string
	set  func(n *simNode, texts ...string) error
}

var listRoutes = []listRoute{
	{"reload", func(n *simNode, texts ...string) error {
		s := n.setup
		s.paths = texts
		return n.reloadFile(s)
	}},
	{"SetPaths", func(n *simNode, texts ...string) error { return n.setPaths("rsvp", texts...) }},
	{"LDP", func(n *simNode, texts ...string) error { return n.setLDPPaths(texts...).all(nil) }},
}

// monitorRoutes can each add paths and change their monitors.
var monitorRoutes = append(slices.Clone(listRoutes), listRoute{"AddPath", func(n *simNode, texts ...string) (err error) {
	for _, text := range texts {
		err = errors.Join(err, n.addPath(text))
	}
	return err
}})

func (n *simNode) storeFolder() string {
	return filepath.Join(n.world.disk.folder, n.address.String())
}

// storedFiles returns the store's content, apart from the failures, which are written later.
func (n *simNode) storedFiles() map[string]string {
	entries, err := os.ReadDir(n.storeFolder())
	n.world.must(err)
	files := make(map[string]string)
	for _, e := range entries {
		if e.Name() != "format" && !strings.HasPrefix(e.Name(), "failures-") {
			text, err := os.ReadFile(filepath.Join(n.storeFolder(), e.Name()))
			n.world.must(err)
			files[e.Name()] = string(text)
		}
	}
	return files
}

// withBrokenStore calls f while every write to the store fails. A file takes the place of
// the folder, since root could write to a folder that is read-only.
func (n *simNode) withBrokenStore(f func()) {
	folder := n.storeFolder()
	n.world.must(os.Rename(folder, folder+".away"))
	n.world.must(os.WriteFile(folder, nil, 0o400))
	f()
	n.world.must(os.Remove(folder))
	n.world.must(os.Rename(folder+".away", folder))
}
