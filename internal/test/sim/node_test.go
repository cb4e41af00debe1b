package sim

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"math/rand/v2"
	"net/netip"
	"slices"
	"strings"
	"time"

	"go.uber.org/zap"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/agent"
	"github.com/lspoam/lspoam/internal/config"
	"github.com/lspoam/lspoam/internal/daemon/node"
	"github.com/lspoam/lspoam/internal/daemon/persist"
	"github.com/lspoam/lspoam/internal/daemon/store"
	"github.com/lspoam/lspoam/internal/dataplane/bpf"
	"github.com/lspoam/lspoam/internal/dataplane/frame"
	"github.com/lspoam/lspoam/internal/dataplane/link"
	"github.com/lspoam/lspoam/internal/model/drop"
	"github.com/lspoam/lspoam/internal/model/event"
	"github.com/lspoam/lspoam/internal/model/path"
	"github.com/lspoam/lspoam/internal/model/timer"
	"github.com/lspoam/lspoam/internal/oam/status"
)

// The two nodes of most tests. A is the ingress.
const (
	addrA = "192.0.2.1"
	addrB = "192.0.2.2"
	macA  = "'02:00:c0:00:02:01'"
	macB  = "'02:00:c0:00:02:02'"

	ldpFEC    = "ldp:192.0.2.2/32"
	staticFEC = "static-lsp:src=192.0.2.1,src-tunnel=7,dst=192.0.2.2,dst-tunnel=9,lsp=1"
	key7      = "{id: 7, type: meticulous-keyed-sha1, secret: s3cret}"
)

// A setup is a node's config in short. Each field is YAML without its outer brackets.
type setup struct {
	node, links, keys, accept, reflector string
	paths, peers                         []string
	reflectOnly                          bool
	// top holds further keys of the top level, one on each line.
	top string
	// stored gives the node a store, which the next node with its address finds.
	stored bool
}

func (s setup) yaml(address string) string {
	if s.node == "no IP" {
		s.node = "id: " + address
	} else if !strings.Contains(s.node, "address:") {
		s.node = "address: " + address + ", " + s.node
	}
	if !strings.Contains(s.accept, "from:") {
		s.accept = "from: [192.0.2.0/24, '2001:db8::/32'], " + s.accept
	}
	s.links = cmp.Or(s.links, "{name: core, interface: eth0}, {name: overlay, udp: '"+address+"'}")
	return fmt.Sprintf("node: {%s}\nlinks: [%s]\nkeys: [%s]\naccept: {%s}\nreflector: {%s}\npaths: [%s]\npeers: [%s]\n%s\n",
		s.node, s.links, s.keys, s.accept, s.reflector, strings.Join(s.paths, ",\n"), strings.Join(s.peers, ",\n"), s.top)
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
	world      *world
	address    netip.Addr // of its links
	setup      setup
	configured []*path.Path
	events     []status.Event
	plane      *plane
	kernel     *kernel // nil without the kernel engine
	// bfdAt is where it listens for routed BFD.
	bfdAt []netip.AddrPort
	// vrfListeners holds the link on which routed BFD arrives in each VRF.
	vrfListeners map[string]*memoryLink
	// clockAhead is how far its wall clock is off.
	clockAhead time.Duration
	// frozenUntil is the end of a stall.
	frozenUntil time.Time
	// Each packet keeps it busy for packetCost. Its clock is ahead of the world's until busyUntil.
	packetCost time.Duration
	busyUntil  time.Time
	// The loop sleeps until loopDue, or until a frame comes on one of its links.
	loopDue bfd.Instant
	links   []*memoryLink

	stored     *persist.Node
	store      *store.Store // nil unless its setup is stored
	flushTimer timer.Timer
}

func (w *world) start(address string, s setup) *simNode {
	w.t.Helper()
	s = w.onEngine(s)
	c, err := w.configs.parse(new(config.Config), s, address)
	if err == nil && s.reflectOnly {
		err = c.KeepOnlyReflectors()
	}
	if err != nil {
		w.t.Fatal(err)
	}
	n := &simNode{world: w, address: netip.MustParseAddr(address), setup: s}
	if n.Node, err = node.New(c, n.hostFor(), zap.NewNop()); err != nil {
		w.t.Fatal(err)
	}
	n.configured, n.Survivors = c.Paths, w.survivors[n.address]
	n.Agent.Publish = func(e status.Event) {
		n.events = append(n.events, e)
		n.flushSoon()
		w.onEvent(n, &n.events[len(n.events)-1])
	}
	records := n.keep()
	if err := n.stored.Restore(records); err != nil {
		w.t.Fatal(err)
	}
	w.nodes = append(w.nodes, n)
	return n
}

// pair starts B and then A.
func (w *world) pair(a, b setup) (*simNode, *simNode) {
	egress := w.start(addrB, b)
	return w.start(addrA, a), egress
}

func (n *simNode) tryReload(s setup) (r node.Reload, err error) {
	s = n.world.onEngine(s)
	c, err := n.world.configs.parse(n.Config(), s, n.address.String())
	if err == nil {
		r, err = n.stored.Reload(context.Background(), c)
	}
	if err == nil {
		n.setup = s
	}
	return r, err
}

// reload replaces text in the node's setup.
func (n *simNode) reload(oldNew ...string) node.Reload {
	n.world.t.Helper()
	r, err := n.tryReload(n.setup.with(oldNew...))
	if err != nil || len(r.Refused) > 0 {
		n.world.t.Fatal(err, r.Refused)
	}
	return r
}

func (s setup) with(oldNew ...string) setup {
	r := strings.NewReplacer(oldNew...)
	each := func(items []string) (all []string) {
		for _, item := range items {
			all = append(all, r.Replace(item))
		}
		return all
	}
	s.node, s.keys, s.accept, s.reflector, s.paths, s.peers = r.Replace(s.node), r.Replace(s.keys), r.Replace(s.accept), r.Replace(s.reflector), each(s.paths), each(s.peers)
	s.top = r.Replace(s.top)
	return s
}

// settle does all that is due, and returns when there is more.
func (n *simNode) settle() time.Time {
	if n.frozenUntil.After(n.world.now) {
		return n.frozenUntil
	}
	if n.busyUntil.After(n.world.now) {
		return n.busyUntil
	}
	if n.Now() >= n.loopDue || slices.ContainsFunc(n.links, func(l *memoryLink) bool { return len(l.inbox) > 0 }) {
		n.Wake()
	}
	for n.Agent.Step() {
		for n.Agent.Step() {
		}
		n.Wake()
	}
	at := epoch.Add(time.Duration(n.loopDue))
	if due, ok := n.Protector.Step(); ok {
		at = earlier(at, due)
	}
	if due, ok := n.Agent.NextTimer(); ok {
		at = earlier(at, due)
	}
	return at
}

func (n *simNode) Now() bfd.Instant    { return bfd.Instant(n.loopTime().Sub(epoch)) }
func (n *simNode) Time() time.Time     { return n.world.now }
func (n *simNode) TAI() time.Duration  { return 37*time.Second + n.clockAhead }
func (n *simNode) Random() rand.Source { return rand.NewPCG(n.world.random.Uint64(), 0) }

func (n *simNode) Wake() {
	if n.Node != nil {
		n.loopDue, _ = n.Loop.Step()
	}
}

func (n *simNode) listen(address netip.AddrPort, p frame.Protocol) *memoryLink {
	l := n.world.listen(address, p)
	l.node = n
	n.links = append(n.links, l)
	return l
}

func (n *simNode) OpenEthernet(string, []netip.Addr) (link.Link, error) {
	l := n.listen(netip.AddrPortFrom(n.address, 0), 0)
	n.plane = newPlane(l)
	return l, nil
}

func (n *simNode) OpenPlane() bpf.Plane { return n.plane }

func (n *simNode) ListenUDP(local netip.AddrPort, p frame.Protocol) (link.Link, error) {
	if p == frame.L2TPOverIP {
		local = netip.AddrPortFrom(local.Addr(), l2tpOverIP)
	}
	if local.Port() == 0 {
		local = netip.AddrPortFrom(local.Addr(), path.FirstDynamicPort)
		for slices.ContainsFunc(n.links, func(l *memoryLink) bool { return l.address == local }) {
			local = netip.AddrPortFrom(local.Addr(), local.Port()+1)
		}
	}
	return n.listen(local, p), nil
}

func (n *simNode) ListenBFD(endpoints []netip.AddrPort, _ *zap.Logger) (links []link.Link, _ error) {
	for _, e := range endpoints {
		e = netip.AddrPortFrom(e.Addr().WithZone(""), e.Port())
		if !slices.Contains(n.bfdAt, e) {
			links, n.bfdAt = append(links, n.listen(e, frame.RoutedBFD)), append(n.bfdAt, e)
		}
	}
	return links, nil
}

func (*simNode) Interfaces() *link.Interfaces {
	all := &link.Interfaces{Named: maps.Clone(interfaces), Holding: make(map[netip.Addr]string)}
	for _, address := range []string{addrA, addrB, "2001:db8::1", "2001:db8::2"} {
		all.Holding[netip.MustParseAddr(address)] = "eth0"
	}
	return all
}

func (*simNode) CloseLink(link.Link) {}

func (n *simNode) sessions() []status.Info {
	all, _ := n.sessionsOn("")
	return all
}

func (n *simNode) sessionsOn(name string) ([]status.Info, error) {
	all, _, err := n.Agent.List(status.Query{Name: name})
	return all, err
}

func (n *simNode) setLocked(name string, locked bool) (bool, error) {
	was, err := n.Agent.Maintenance(name)
	if err == nil {
		n.Agent.Sessions.SetMaintenance(name, path.Maintenance{Locked: locked})
	}
	return was.Locked != locked, err
}

func (n *simNode) OpenSender(bool, link.Interface) (link.Link, error) {
	return &memoryLink{world: n.world, address: netip.AddrPortFrom(n.address, path.FirstDynamicPort+1), leave: func([]byte) {}}, nil
}

// session returns the node's newest session on its first path, or the zero Info.
func (n *simNode) session() status.Info {
	if all := n.sessions(); len(all) > 0 {
		return all[0]
	}
	return status.Info{}
}

func (n *simNode) dropped(r drop.Reason) uint64 { return n.Drops.Snapshot()[r] }

func (n *simNode) count(kind event.Kind) int {
	return len(slices.DeleteFunc(slices.Clone(n.events), func(e status.Event) bool { return e.Kind != kind }))
}

// expectUp lets at most limit pass, and then wants one session Up between a and b.
func (w *world) expectUp(limit time.Duration, a, b *simNode) {
	w.t.Helper()
	w.runUntil(limit, func() bool { return connected(a, b) })
	if !connected(a, b) {
		w.t.Fatalf("not up after %v\ningress: %+v\negress: %+v", limit, a.session(), b.sessions())
	}
}

func connected(a, b *simNode) bool {
	x := a.session()
	return x.State == bfd.Up && slices.ContainsFunc(b.sessions(), func(y status.Info) bool {
		return y.State == bfd.Up && y.Local == x.Peer.Discriminator && y.Peer.Discriminator == x.Local
	})
}

func (n *simNode) ethernet() netip.AddrPort { return netip.AddrPortFrom(n.address, 0) }

// last returns the node's latest event of a kind, or the zero Event.
func (n *simNode) last(kind event.Kind) status.Event {
	for _, e := range slices.Backward(n.events) {
		if e.Kind == kind {
			return e
		}
	}
	return status.Event{}
}

// on returns a path's first session in a role, or the zero Info.
func (n *simNode) on(name string, role status.Role) status.Info {
	sessions, _ := n.sessionsOn(name)
	if i := slices.IndexFunc(sessions, func(s status.Info) bool { return s.Role == role }); i >= 0 {
		return sessions[i]
	}
	return status.Info{}
}

// add adds a path, or changes one.
func (n *simNode) add(text string) (agent.Update, error) {
	n.world.t.Helper()
	s := n.setup
	s.paths = []string{text}
	c, err := config.ParseYAML(s.yaml(n.address.String()))
	if err != nil {
		n.world.t.Fatal(err)
	}
	if m := c.Paths[0].Monitor; m != nil && m.Key != nil {
		m.Key = n.Config().Keys[m.Key.ID()]
	}
	return n.addParsed(c.Paths[0])
}

// expectHealthy wants each node to have sessions, all Up with no defect and no consequence.
func (w *world) expectHealthy(nodes ...*simNode) {
	w.t.Helper()
	for _, n := range nodes {
		all := n.sessions()
		if len(all) == 0 || slices.ContainsFunc(all, func(s status.Info) bool {
			return s.State != bfd.Up || s.Defects != 0 || s.SignalFail || s.Alarm || s.Blocked
		}) {
			w.t.Fatalf("%v: %s", n.address, brief(all...))
		}
	}
}

func brief(sessions ...status.Info) (text string) {
	for _, s := range sessions {
		text += fmt.Sprintf("\n%s %s %v diag=%v downs=%d %v fail=%v alarm=%v blocked=%v: %s", s.Name, s.Role, s.State, s.Diag, s.Downs, s.Defects.Names(), s.SignalFail, s.Alarm, s.Blocked, s.Reason)
	}
	return text
}
