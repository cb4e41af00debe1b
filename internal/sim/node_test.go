package sim

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"net/netip"
	"slices"
	"strings"
	"time"

	"go.uber.org/zap"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/bootstrap"
	"github.com/lspoam/lspoam/internal/config"
	"github.com/lspoam/lspoam/internal/drop"
	"github.com/lspoam/lspoam/internal/frame"
	"github.com/lspoam/lspoam/internal/link"
	"github.com/lspoam/lspoam/internal/node"
)

// The two nodes of most tests. A is the ingress.
const (
	addrA = "192.0.2.1"
	addrB = "192.0.2.2"

	ldpFEC    = "ldp:192.0.2.2/32"
	staticFEC = "static-lsp:src=192.0.2.1,src-tunnel=7,dst=192.0.2.2,dst-tunnel=9,lsp=1"
	key7      = "{id: 7, type: meticulous-keyed-sha1, secret: s3cret}"
)

// A setup is a node's config in short. Each field is YAML without its outer brackets.
type setup struct {
	node, keys, accept string
	paths              []string
}

func (s setup) yaml(address string) string {
	if !strings.Contains(s.node, "address:") {
		s.node = "address: " + address + ", " + s.node
	}
	if !strings.Contains(s.accept, "from:") {
		s.accept = "from: [192.0.2.0/24, '2001:db8::/32'], " + s.accept
	}
	return fmt.Sprintf("node: {%s}\nlinks: [{name: core, interface: eth0}, {name: overlay, udp: '%s'}]\nkeys: [%s]\naccept: {%s}\npaths: [%s]\n",
		s.node, address, s.keys, s.accept, strings.Join(s.paths, ",\n"))
}

// ingressPath and egressPath are the two ends of a one-way LSP under label 100.
func ingressPath(monitor string) string {
	return fmt.Sprintf("{name: p, fec: '%s', out: {link: core, next_hop: %s, labels: [100]}, monitor: {interval: 10ms, %s}}", ldpFEC, addrB, monitor)
}

const egressPath = "{name: p, fec: '" + ldpFEC + "', in: {label: 100}}"

// ingressTP and egressTP are the two ends of a bidirectional LSP, with 101 back.
func ingressTP(monitor string) string {
	return fmt.Sprintf("{name: p, fec: '%s', in: {label: 101}, out: {link: core, next_hop: %s, labels: [100]}, monitor: {interval: 10ms, %s}}", staticFEC, addrB, monitor)
}

const egressTP = "{name: p, fec: '" + staticFEC + "', in: {label: 100}, out: {link: core, next_hop: " + addrA + ", labels: [101]}}"

func paths(p ...string) setup { return setup{paths: p} }

// A simNode is a real node on a simulated host.
type simNode struct {
	*node.Node
	world   *world
	address netip.Addr // of its links
	setup   setup
	events  []bootstrap.Event
}

func (w *world) start(address string, s setup) *simNode {
	w.t.Helper()
	c, err := config.ParseYAML(s.yaml(address))
	if err != nil {
		w.t.Fatal(err)
	}
	n := &simNode{world: w, address: netip.MustParseAddr(address), setup: s}
	if n.Node, err = node.New(c, n, zap.NewNop()); err != nil {
		w.t.Fatal(err)
	}
	n.Agent.Publish = func(e bootstrap.Event) { n.events = append(n.events, e) }
	n.AddConfiguredPaths()
	w.nodes = append(w.nodes, n)
	return n
}

// pair starts B and then A.
func (w *world) pair(a, b setup) (*simNode, *simNode) {
	egress := w.start(addrB, b)
	return w.start(addrA, a), egress
}

// kill ends the node without a word to its peers.
func (n *simNode) kill() {
	n.world.nodes = slices.DeleteFunc(n.world.nodes, func(other *simNode) bool { return other == n })
	maps.DeleteFunc(n.world.links, func(at netip.AddrPort, _ *memoryLink) bool {
		return at.Addr() == n.address || slices.Contains(n.Config.Node.Addresses, at.Addr())
	})
}

func (n *simNode) restart() *simNode {
	n.kill()
	return n.world.start(n.address.String(), n.setup)
}

// settle does all that is due, and returns when there is more.
func (n *simNode) settle() time.Time {
	next, _ := n.Loop.Step()
	for n.Agent.Step() {
		for n.Agent.Step() {
		}
		next, _ = n.Loop.Step()
	}
	at := epoch.Add(time.Duration(next))
	if timer, ok := n.Agent.NextTimer(); ok {
		at = earlier(at, timer)
	}
	return at
}

func (n *simNode) Now() bfd.Instant    { return bfd.Instant(n.world.now.Sub(epoch)) }
func (n *simNode) Time() time.Time     { return n.world.now }
func (n *simNode) Wake()               { n.Loop.Step() }
func (n *simNode) Random() rand.Source { return rand.NewPCG(n.world.random.Uint64(), 0) }

func (n *simNode) OpenEthernet(string, []netip.Addr) (link.Link, error) {
	return n.world.listen(netip.AddrPortFrom(n.address, 0), 0), nil
}

func (n *simNode) ListenUDP(local netip.AddrPort, p frame.Protocol) (link.Link, error) {
	if local.Port() == 0 {
		local = netip.AddrPortFrom(local.Addr(), link.FirstDynamicPort)
	}
	return n.world.listen(local, p), nil
}

// session returns the node's newest session on its first path, or the zero Info.
func (n *simNode) session() bootstrap.Info {
	if all := n.Agent.Sessions(); len(all) > 0 {
		return all[0]
	}
	return bootstrap.Info{}
}

func (n *simNode) dropped(r drop.Reason) uint64 { return n.Drops.Snapshot()[r] }

func (n *simNode) count(kind bootstrap.Kind) int {
	return len(slices.DeleteFunc(slices.Clone(n.events), func(e bootstrap.Event) bool { return e.Kind != kind }))
}

// expectUp lets at most limit pass, and then wants one session Up between a and b.
func (w *world) expectUp(limit time.Duration, a, b *simNode) {
	w.t.Helper()
	w.runUntil(limit, func() bool { return connected(a, b) })
	if !connected(a, b) {
		w.t.Fatalf("not up after %v\ningress: %+v\negress: %+v", limit, a.session(), b.Agent.Sessions())
	}
}

func connected(a, b *simNode) bool {
	x := a.session()
	return x.State == bfd.Up && slices.ContainsFunc(b.Agent.Sessions(), func(y bootstrap.Info) bool {
		return y.State == bfd.Up && y.Local == x.Peer.Discriminator && y.Peer.Discriminator == x.Local
	})
}
