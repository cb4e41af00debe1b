// Package testnode gives the tests of single packages a node on links in memory, in virtual time.
// It is not safe for concurrent use.
package testnode

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"go.uber.org/zap"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/config"
	"github.com/lspoam/lspoam/internal/daemon/node"
	"github.com/lspoam/lspoam/internal/daemon/persist"
	"github.com/lspoam/lspoam/internal/daemon/store"
	"github.com/lspoam/lspoam/internal/model/path"
	"github.com/lspoam/lspoam/internal/model/timer"
	"github.com/lspoam/lspoam/internal/oam/status"
)

// The addresses of two nodes, and the two ends of a bidirectional LSP "p" from A to B. The ends
// lack their outer braces, so that a test can add keys.
const (
	A = "192.0.2.1"
	B = "192.0.2.2"

	FEC  = "static-lsp:src=" + A + ",src-tunnel=7,dst=" + B + ",dst-tunnel=9,lsp=1"
	Head = "name: p, fec: '" + FEC + "', in: {label: 101}, out: {link: core, next_hop: " + B + ", labels: [100]}"
	Tail = "name: p, fec: '" + FEC + "', in: {label: 100}, out: {link: core, next_hop: " + A + ", labels: [101]}"
	// Monitored is Head with a session.
	Monitored = Head + ", monitor: {interval: 100ms}"
)

var epoch = time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)

// A Net joins nodes. Its Clock is free for the part under test.
type Net struct {
	Clock timer.Clock
	// Delay is that of one way.
	Delay time.Duration
	// Cut loses every frame.
	Cut bool

	t     *testing.T
	now   time.Time
	links map[netip.AddrPort]*memoryLink
	nodes []*Node
	seeds uint64
}

// NewNet returns a network with no nodes.
func NewNet(t *testing.T) *Net {
	w := &Net{t: t, now: epoch, links: make(map[netip.AddrPort]*memoryLink)}
	w.Clock.Now = func() time.Time { return w.now }
	return w
}

// A Node has one Ethernet link, "core".
type Node struct {
	*node.Node
	*Host
	Stored *persist.Node
	// Store is nil until Restore is given a folder.
	Store *store.Store
}

// Config parses the config of a node with those paths.
func (w *Net) Config(address string, paths ...string) *config.Config {
	w.t.Helper()
	var list strings.Builder
	for _, p := range paths {
		fmt.Fprintf(&list, "{%s},", p)
	}
	c, err := config.ParseYAML(fmt.Sprintf(
		"node: {address: %s}\nlinks: [{name: core, interface: eth0}]\naccept: {from: [192.0.2.0/24]}\npaths: [%s]", address, &list))
	if err != nil {
		w.t.Fatal(err)
	}
	return c
}

// Open returns a node that has yet to be given its paths. It takes the place of any at its address.
func (w *Net) Open(c *config.Config) *Node {
	w.t.Helper()
	host := &Host{net: w, address: c.Node.Addresses[0], Kernel: Kernel{Paths: make(map[string]*path.Path)}}
	n, err := node.New(c, host, zap.NewNop())
	if err != nil {
		w.t.Fatal(err)
	}
	host.loop = n.Loop
	w.nodes = slices.DeleteFunc(w.nodes, func(other *Node) bool { return other.address == host.address })
	opened := &Node{Node: n, Host: host}
	w.nodes = append(w.nodes, opened)
	return opened
}

// Start returns a running node with those paths and no store.
func (w *Net) Start(address string, paths ...string) *Node {
	w.t.Helper()
	return w.Open(w.Config(address, paths...)).Restore("")
}

// Restore starts the node from the store in dir, or with none if dir is empty.
func (n *Node) Restore(dir string) *Node {
	t := n.net.t
	t.Helper()
	var records []store.Record
	if dir != "" {
		var err error
		n.Store, records, err = store.Open(dir)
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(n.Store.Close)
	}
	n.Stored = persist.New(n.Host, n.Node, n.Store, zap.NewNop())
	if err := n.Stored.Restore(records); err != nil {
		t.Fatal(err)
	}
	return n
}

// Session returns the node's only session.
func (n *Node) Session() status.Info {
	n.net.t.Helper()
	all, _, err := n.Agent.List(status.Query{})
	if len(all) != 1 {
		n.net.t.Fatalf("%d sessions, want 1: %v", len(all), err)
	}
	return all[0]
}

// Run lets d pass.
func (w *Net) Run(d time.Duration) {
	for end := w.now.Add(d); ; {
		next := end
		earlier := func(at time.Time, ok bool) {
			if ok && at.Before(next) {
				next = at
			}
		}
		worked := w.Clock.FireOne(w.now)
		for _, n := range w.nodes {
			n.Wake()
			worked = n.Agent.Step() || worked
			earlier(n.Agent.NextTimer())
			earlier(epoch.Add(time.Duration(min(n.loopDue, bfd.Instant(end.Sub(epoch))))), true)
		}
		earlier(w.Clock.Next())
		switch at, pending := w.Clock.Next(); {
		case worked, pending && !at.After(w.now):
		case w.now.Equal(end):
			return
		case next.After(w.now):
			w.now = next
		}
	}
}

// Table returns a table of a config's paths.
func Table(c *config.Config) *path.Table {
	table := path.NewTable(&c.Node.Identity)
	for _, p := range c.Paths {
		table.Add(p)
	}
	return table
}
