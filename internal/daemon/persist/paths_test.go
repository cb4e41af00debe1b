package persist_test

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"slices"
	"testing"

	"github.com/lspoam/lspoam/internal/daemon/store"
	"github.com/lspoam/lspoam/internal/model/path"
	"github.com/lspoam/lspoam/internal/test/testnode"
)

// A stored is a node with a store, whose kernel refuses the label 666.
type stored struct {
	*testnode.Node
	net *testnode.Net
	dir string
}

func start(t *testing.T) stored {
	w, dir := testnode.NewNet(t), t.TempDir()
	n := w.Open(w.Config(testnode.A)).Restore(dir)
	n.Kernel.Refuses = 666
	return stored{n, w, dir}
}

func object(name string, label int) json.RawMessage {
	return fmt.Appendf(nil, `{"name": %q, "fec": "ldp:192.0.2.1/32", "in": {"label": %d}}`, name, label)
}

// add adds the path p with the label 100.
func (s stored) add(t *testing.T) {
	t.Helper()
	if _, err := s.Stored.AddPath(t.Context(), object("p", 100)); err != nil {
		t.Fatal(err)
	}
}

// expect wants those paths with their labels, both now and after a new start that refuses none.
func (s stored) expect(t *testing.T, want ...string) {
	t.Helper()
	s.Store.Close()
	for when, n := range map[string]*testnode.Node{"now": s.Node, "after a start": s.net.Open(s.net.Config(testnode.A)).Restore(s.dir)} {
		var got []string
		for _, p := range n.Agent.Paths() {
			got = append(got, fmt.Sprintf("%s %d", p.Name, p.In.Label))
		}
		if !slices.Equal(got, want) {
			t.Errorf("%s: %q, want %q", when, got, want)
		}
	}
}

func TestPathThatTheKernelRefusesIsNotStored(t *testing.T) {
	s := start(t)
	s.add(t)
	if _, err := s.Stored.AddPath(t.Context(), object("q", 666)); !errors.Is(err, testnode.ErrRefused) {
		t.Error(err)
	}
	s.expect(t, "p 100")
}

func TestSourceKeepsItsOldPathWhereTheNewOneIsRefused(t *testing.T) {
	s := start(t)
	for refusals, labels := range [][3]int{{100, 200, 300}, {101, 201, 666}, {102, -1, 666}} {
		u, err := s.Stored.SetPaths(t.Context(), "controller", map[string]json.RawMessage{
			"p": object("p", labels[0]), "q": object("q", labels[1]), "r": object("r", labels[2]),
		})
		if err != nil || len(u.Refused) != refusals {
			t.Fatal(err, u.Refused)
		}
	}
	s.expect(t, "p 102", "q 201", "r 300")
}

func TestStoredPathStaysIfTheKernelRefusesTheConfigsPathOfThatName(t *testing.T) {
	s := start(t)
	s.add(t)
	r, err := s.Stored.Reload(t.Context(), s.net.Config(testnode.A, "name: p, fec: 'ldp:192.0.2.1/32', in: {label: 666}"))
	if err == nil && r.Refused["p"] == nil {
		t.Error("it was not refused")
	}
	s.expect(t, "p 100")
}

func TestChangeThatCannotBeStoredIsNotMade(t *testing.T) {
	s := start(t)
	s.add(t)
	if err := os.Rename(s.dir, s.dir+"-away"); err != nil {
		t.Fatal(err)
	}
	_, added := s.Stored.AddPath(t.Context(), object("q", 200))
	_, locked := s.Stored.SetMaintenance(t.Context(), "p", func(m *path.Maintenance) { m.Locked = true })
	if !errors.Is(added, store.ErrWrite) || !errors.Is(locked, store.ErrWrite) || s.Agent.Sessions.Maintenance("p").Locked {
		t.Error(added, locked)
	}
	if err := os.Rename(s.dir+"-away", s.dir); err != nil {
		t.Fatal(err)
	}
	s.expect(t, "p 100")
}

func TestRemovedPathTakesItsLockWithIt(t *testing.T) {
	s := start(t)
	s.add(t)
	changed, err := s.Stored.SetMaintenance(t.Context(), "p", func(m *path.Maintenance) { m.Locked = true })
	if !changed || !s.Store.Has(store.Maintenance, "p") {
		t.Fatal(changed, err)
	}
	err = s.Stored.RemovePath(t.Context(), "p")
	if err != nil || s.Store.Has(store.Maintenance, "p") || s.Agent.Sessions.Maintenance("p").Locked {
		t.Errorf("the lock stays: %v", err)
	}
	s.expect(t)
}
