package bpf

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/lspoam/lspoam/internal/model/path"
	"github.com/lspoam/lspoam/mpls"
)

// A fakeMap counts the system calls that a kernel map would take.
type fakeMap struct {
	keys  map[flowKey]bool
	calls int
	full  bool
}

func (m *fakeMap) Put(key, _ any) error {
	m.calls++
	if m.full {
		return unix.E2BIG
	}
	m.keys[*key.(*flowKey)] = true
	return nil
}

func (m *fakeMap) Delete(key any) error {
	m.calls++
	delete(m.keys, *key.(*flowKey))
	return nil
}

// attached returns a Kernel that acts as if its programs were attached.
func attached() (k *Kernel, flows, blocked *fakeMap) {
	k, flows, blocked = NewKernel(), &fakeMap{keys: make(map[flowKey]bool)}, &fakeMap{keys: make(map[flowKey]bool)}
	k.indexes = map[string]uint32{"core": 2}
	k.received, k.sent, k.blocked = newTable[flowKey](flows, newFlow), newTable[flowKey](flows, newFlow), newTable[flowKey](blocked, newFlow)
	return k, flows, blocked
}

// pathTo returns a new value each time. All have the same link and labels.
func pathTo(name int, nextHop string) *path.Path {
	return &path.Path{
		Name: fmt.Sprint("p", name), In: &path.In{Label: 100},
		Out: &path.Out{Link: "core", NextHop: netip.AddrPortFrom(netip.MustParseAddr(nextHop), 0), Labels: []mpls.Label{200}},
	}
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func addAll(t testing.TB, k *Kernel, count int) {
	for i := range count {
		check(t, k.Add(pathTo(i, "10.0.0.2")))
		check(t, k.Watch(pathTo(i, "10.0.0.2")))
		check(t, k.Block(pathTo(i, "10.0.0.2"), true))
	}
}

func TestPathsThatShareLabelsShareKernelEntriesUntilTheLastGoes(t *testing.T) {
	const count = 10_000
	k, flows, blocked := attached()
	addAll(t, k, count)
	for i := range count {
		if len(flows.keys) != 2 || len(blocked.keys) != 1 {
			t.Fatalf("with %d paths: %v and %v", count-i, flows.keys, blocked.keys)
		}
		k.Remove(pathTo(i, "10.0.0.2"))
	}
	left := len(flows.keys) + len(blocked.keys) + len(k.paths)
	for _, table := range []table[flowKey]{k.received, k.sent, k.blocked} {
		left += len(table.keys) + len(table.users)
	}
	if calls := flows.calls + blocked.calls; left != 0 || calls != 6 {
		t.Errorf("%d entries are left, after %d calls", left, calls)
	}
}

func TestBlockIsUndoneOnceHoweverOftenItWasSet(t *testing.T) {
	k, _, blocked := attached()
	addAll(t, k, 1)
	check(t, k.Block(pathTo(0, "10.0.0.2"), true))
	check(t, k.Block(pathTo(0, "10.0.0.2"), false))
	if len(blocked.keys) != 0 {
		t.Error(blocked.keys)
	}
}

func TestSameLabelsToAnotherNextHopCannotBeCountedAtOnce(t *testing.T) {
	k, _, _ := attached()
	addAll(t, k, 1)
	other := pathTo(1, "10.0.0.3")
	check(t, k.Add(other))
	if err := k.Watch(other); err == nil || !strings.Contains(err.Error(), `"p0"`) {
		t.Error(err)
	}
	k.Remove(pathTo(0, "10.0.0.2"))
	check(t, k.Watch(other))
}

func TestRefusedEntryIsTriedAgain(t *testing.T) {
	k, flows, _ := attached()
	flows.full = true
	if err := k.Add(pathTo(0, "10.0.0.2")); err == nil {
		t.Error("a full map took the path")
	}
	flows.full = false
	check(t, k.Add(pathTo(0, "10.0.0.2")))
	if len(flows.keys) != 1 {
		t.Error(flows.keys)
	}
}

func TestRemovedPathCannotBeBlocked(t *testing.T) {
	k, _, blocked := attached()
	if err := k.Block(pathTo(0, "10.0.0.2"), true); err == nil || len(blocked.keys) != 0 {
		t.Error(err, blocked.keys)
	}
}

func BenchmarkAddAndRemovePathsThatShareLabels(b *testing.B) {
	for _, count := range []int{10_000, 20_000} {
		b.Run(fmt.Sprint(count), func(b *testing.B) {
			for b.Loop() {
				k, _, _ := attached()
				addAll(b, k, count)
				for i := range count {
					k.Remove(pathTo(i, "10.0.0.2"))
				}
			}
		})
	}
}
