package sim

import (
	"encoding/binary"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/dataplane/frame"
	"github.com/lspoam/lspoam/internal/defect"
	"github.com/lspoam/lspoam/internal/model/drop"
	"github.com/lspoam/lspoam/internal/model/event"
	"github.com/lspoam/lspoam/internal/oam/status"
	"github.com/lspoam/lspoam/internal/test/wiretest"
)

const oneHop, multihop = "interface: eth0", "multihop: true"

func peer(address, local, more string) string {
	return fmt.Sprintf("{address: '%s', local: '%s', interval: 10ms, %s}", address, local, more)
}

// A neighbour is a router whose BFD packets are routed. Its fields say how the next one comes.
type neighbour struct {
	*router
	from, to netip.AddrPort
	my       uint32
	ttl      uint8
	iface    string
}

// neighbourOf returns the router at addrA, which sends to a port of addrB.
func (w *world) neighbourOf(port uint16) neighbour {
	return neighbour{
		router: w.router(addrA), my: 0x80000001, ttl: 255, iface: "eth0",
		from: netip.MustParseAddrPort(addrA + ":49152"), to: netip.AddrPortFrom(netip.MustParseAddr(addrB), port),
	}
}

// peerAndNeighbour starts B with the router as its peer.
func peerAndNeighbour(t *testing.T, how string) (*world, *simNode, neighbour) {
	w, port := newWorld(t, 1), uint16(3784)
	if how == multihop {
		port = 4784
	}
	n := w.neighbourOf(port)
	b := w.start(addrB, setup{peers: []string{peer(addrA, addrB, how)}})
	w.run(ms)
	return w, b, n
}

// say sends a packet that is good for 3 s, and lets the node react.
func (n neighbour) say(says string, your bfd.Discriminator) {
	data := control(says, uint32(your), slowTimes)
	binary.BigEndian.PutUint32(data[4:], n.my)
	n.world.send(packet{from: n.from, Frame: frame.Frame{Data: data, Protocol: frame.RoutedBFD, Peer: n.to, TTL: n.ttl, Interface: interfaces[n.iface].Index}})
	n.world.run(ms)
}

// meet takes the node's first session Up by the three-way handshake.
func (n neighbour) meet(node *simNode) bfd.Discriminator {
	n.world.t.Helper()
	n.say(saysDown, 0)
	local := node.session().Local
	n.say(saysUp, local)
	node.expectState(bfd.Up)
	return local
}

// lastYour returns the Your Discriminator of the latest packet that the router got.
func (n neighbour) lastYour() uint32 {
	return binary.BigEndian.Uint32(n.received[len(n.received)-1].Data[8:])
}

func (n *simNode) expectState(want bfd.State) {
	n.world.t.Helper()
	if s := n.session(); s.State != want {
		n.world.t.Fatalf("want %v; drops %v%s", want, n.Drops.Snapshot(), brief(s))
	}
}

func TestPeerSpeaksFirstAsRFC5881And5883Say(t *testing.T) {
	for how, port := range map[string]uint16{oneHop: 3784, multihop: 4784} {
		w, b, n := peerAndNeighbour(t, how)
		w.run(3 * time.Second)
		want := fmt.Sprintf("2040 03 18 %08x 00000000 %s", uint32(b.session().Local), slowTimes)
		if len(n.received) < 3 {
			t.Fatalf("%s: %d packets", how, len(n.received))
		}
		for _, p := range n.received {
			if p.Peer.Port() != port || p.from != n.received[0].from || p.from.Addr() != b.address || p.from.Port() < 49152 || !matches(p.Data, want) {
				t.Errorf("%s: %+v", how, p)
			}
		}
		if s := b.session(); s.Name != addrA || s.Role != status.Peer || s.FEC != "ip:"+addrA || s.Reason != "no BFD packet has come from the peer" {
			t.Errorf("%+v", s)
		}
	}
}

func TestPeersComeUpFailOnTimeAndRecover(t *testing.T) {
	for _, tc := range []struct{ a, b, how string }{
		{addrA, addrB, oneHop}, {addrA, addrB, multihop + ", key: 7"},
		{"2001:db8::1", "2001:db8::2", multihop}, {"fe80::1", "fe80::2", oneHop + ", key: 7"},
	} {
		w := newWorld(t, 1)
		a, b := w.pair(setup{keys: key7, peers: []string{peer(tc.b, tc.a, tc.how)}}, setup{keys: key7, peers: []string{peer(tc.a, tc.b, tc.how)}})
		w.expectUp(5*ms, a, b)
		w.run(time.Second)
		w.carry = func(p *packet) []time.Duration {
			if p.from.Addr().String() == tc.a {
				return nil
			}
			return deliver(p)
		}
		if took := w.runUntil(time.Second, func() bool { return b.session().State == bfd.Down }); took < 20*ms || took > 31*ms {
			t.Errorf("%+v: down after %v", tc, took)
		}
		// A failure of one direction is a signal fail at both ends.
		if w.run(ms); b.last(event.SignalFail).Session.Defects != defect.LossOfContinuity || a.last(event.SignalFail).Session.Defects != defect.RemoteDefect {
			t.Errorf("%+v: %s", tc, brief(a.session(), b.session()))
		}
		w.carry = deliver
		w.expectUp(2*time.Second, a, b)
		b = b.restart()
		w.expectUp(8*time.Second, a, b) // a key's sequence number is kept for two detection times
		w.expectHealthy(a, b)
	}
}

func TestPeersTimersChangeByPoll(t *testing.T) {
	w := newWorld(t, 1)
	a, b := w.pair(setup{peers: []string{peer(addrB, addrA, oneHop)}}, setup{peers: []string{peer(addrA, addrB, oneHop)}})
	w.run(time.Second)
	changed := *a.configured[0]
	changed.Monitor = new(*changed.Monitor)
	changed.Monitor.Timers.DesiredMinTx = 200 * ms
	outcome, err := a.addParsed(&changed)
	if w.run(2 * time.Second); err != nil || len(outcome.Changed) != 1 || b.session().DetectTime != 600*ms || b.session().Downs != 0 {
		t.Errorf("%v, %v: %+v", outcome, err, b.session())
	}
}

func TestPeerThatSaysAdminDownHasNotFailed(t *testing.T) {
	w, b, n := peerAndNeighbour(t, oneHop)
	n.say(saysAdminDown, n.meet(b))
	w.run(time.Minute)
	if s := b.session(); s.State != bfd.Down || s.Defects != defect.RemoteAdminDown || b.count(event.SignalFail) != 0 || !strings.Contains(s.Reason, "administratively") {
		t.Error(brief(s))
	}
	n.meet(b)
}

func TestPacketThatCameTheWrongWayIsDroppedWithItsCause(t *testing.T) {
	for name, tc := range map[string]struct {
		how    string
		change func(*neighbour)
		known  bool // whether it has Your Discriminator
		want   drop.Reason
		reason string
	}{
		"TTL 254":                   {oneHop, func(n *neighbour) { n.ttl = 254 }, true, drop.TTL, "TTL is not 255"},
		"TTL 254 in a first packet": {oneHop, func(n *neighbour) { n.ttl = 254 }, false, drop.TTL, "TTL is not 255"},
		"another interface":         {oneHop, func(n *neighbour) { n.iface = "eth1" }, true, drop.WrongInterface, "another interface"},
		"a first packet on it":      {oneHop, func(n *neighbour) { n.iface = "eth1" }, false, drop.NoSession, ""},
		"the port of multihop":      {oneHop, func(n *neighbour) { n.to = netip.AddrPortFrom(n.to.Addr(), 4784) }, true, drop.WrongEncap, "port 3784"},
		"the port of one hop":       {multihop, func(n *neighbour) { n.to = netip.AddrPortFrom(n.to.Addr(), 3784) }, false, drop.NoSession, ""},
		"a stranger":                {multihop, func(n *neighbour) { n.from = netip.MustParseAddrPort("192.0.2.9:49152") }, false, drop.NoSession, ""},
		"multihop, by any way":      {multihop, func(n *neighbour) { n.ttl, n.iface = 3, "eth1" }, false, drop.None, ""},
	} {
		_, b, n := peerAndNeighbour(t, tc.how)
		tc.change(&n)
		n.say(saysDown, map[bool]bfd.Discriminator{true: b.session().Local}[tc.known])
		if s := b.session(); (s.State == bfd.Init) != (tc.want == drop.None) || tc.want != drop.None && b.dropped(tc.want) != 1 || !strings.Contains(s.Reason, tc.reason) {
			t.Errorf("%s: %v%s", name, b.Drops.Snapshot(), brief(s))
		}
	}
}

func TestLabelledPacketNeverReachesAPeer(t *testing.T) {
	w := newWorld(t, 1)
	n, b := w.neighbourOf(3784), w.start(addrB, setup{paths: []string{egressPath}, peers: []string{peer(addrA, addrB, oneHop)}})
	for _, your := range []bfd.Discriminator{0, n.meet(b)} {
		n.labelled(wiretest.Under(label100, wiretest.OneHopUDP(addrA+":49152", addrB+":3784", control(saysDown, uint32(your), slowTimes))))
	}
	if b.expectState(bfd.Up); b.dropped(drop.NoSession) != 1 || b.dropped(drop.WrongEncap) != 1 {
		t.Error(b.Drops.Snapshot())
	}
}

func TestPointToPointPeerMayStartFromAnyAddress(t *testing.T) {
	_, b, n := peerAndNeighbour(t, "interface: tun0")
	n.iface, n.from = "tun0", netip.MustParseAddrPort("198.51.100.9:49152")
	n.meet(b)
	stranger := n
	stranger.my, stranger.from = 7, netip.MustParseAddrPort("198.51.100.10:49152")
	stranger.say(saysDown, 0)
	if b.expectState(bfd.Up); n.lastYour() != n.my {
		t.Errorf("the configured address got %x", n.lastYour())
	}
}

// The rest are faults that other implementations have had.

func TestPeersDiscriminatorIsForgottenAfterATimeout(t *testing.T) {
	w, b, n := peerAndNeighbour(t, oneHop)
	n.meet(b)
	if w.run(3*time.Second + ms); n.lastYour() != 0 {
		t.Errorf("it still sends %x", n.lastYour())
	}
	n.my++
	if n.meet(b); n.lastYour() != n.my {
		t.Errorf("it sends %x", n.lastYour())
	}
}

func TestPeersDiscriminatorIsKeptWhenItOnlySaysDown(t *testing.T) {
	w, b, n := peerAndNeighbour(t, oneHop)
	n.say(saysDown, n.meet(b))
	b.expectState(bfd.Down)
	if w.run(2 * time.Second); n.lastYour() != n.my {
		t.Errorf("it sends %x", n.lastYour())
	}
}

func TestZeroYourDiscriminatorIsJudgedByThePacketsState(t *testing.T) {
	for _, ours := range []bfd.State{bfd.Down, bfd.Up} {
		for says, valid := range map[string]bool{saysAdminDown: true, saysDown: true, saysInit: false, saysUp: false} {
			_, b, n := peerAndNeighbour(t, oneHop)
			if ours == bfd.Up {
				n.meet(b)
			}
			before := b.session()
			n.say(says, 0)
			after, dropped := b.session(), b.dropped(drop.Discarded(bfd.DiscardYourDiscriminator)) == 1
			if valid == dropped || valid != (after.Received > before.Received) || valid && after.State == bfd.Up || !valid && after.State != ours {
				t.Errorf("%s while %v: %v%s", says, ours, b.Drops.Snapshot(), brief(after))
			}
		}
	}
}

func TestZeroMyDiscriminatorIsNeverStored(t *testing.T) {
	w, b, n := peerAndNeighbour(t, oneHop)
	nameless := n
	nameless.my = 0
	nameless.say(saysUp, n.meet(b))
	if w.run(time.Second); n.lastYour() != n.my || b.dropped(drop.Discarded(bfd.DiscardMyDiscriminator)) != 1 {
		t.Errorf("it sends %x; %v", n.lastYour(), b.Drops.Snapshot())
	}
}

func TestPeerIsFoundByItsDiscriminatorWhateverTheSource(t *testing.T) {
	const other = "192.0.2.3"
	w := newWorld(t, 1)
	n, b := w.neighbourOf(3784), w.start(addrB, setup{peers: []string{peer(addrA, addrB, oneHop), peer(other, addrB, oneHop)}})
	local := n.meet(b)
	n.from, n.received = netip.MustParseAddrPort(other+":49152"), nil
	for range 5 {
		n.say(saysUp, local)
		w.run(2 * time.Second)
	}
	if all := b.sessions(); all[0].State != bfd.Up || all[0].Downs != 0 || all[1].Received != 0 || n.lastYour() != n.my {
		t.Error(brief(all...))
	}
}

func TestRestartOfOneSessionLeavesTheOthersToThatPeer(t *testing.T) {
	w := newWorld(t, 1)
	n := w.neighbourOf(3784)
	b := w.start(addrB, setup{peers: []string{peer(addrA, addrB, oneHop), peer(addrA, addrB, "interface: eth1"), peer(addrA, addrB, multihop), peer(addrA, "192.0.2.3", multihop)}})
	ends := []neighbour{n, n, n, n} // in the order of the sessions' names
	ends[1].iface, ends[2].to, ends[3].to = "eth1", netip.MustParseAddrPort(addrB+":4784"), netip.MustParseAddrPort("192.0.2.3:4784")
	for round := range 2 {
		for i, end := range ends {
			end.my = uint32(1 + i + 10*round)
			end.say(saysDown, 0)
			end.say(saysInit, b.sessions()[i].Local)
			for j, s := range b.sessions() {
				if restarted := round == 1 && j <= i; (s.State == bfd.Up) != (round == 1 || j <= i) || (s.Downs == 1) != restarted {
					t.Fatalf("round %d, session %d: %s", round, i, brief(b.sessions()...))
				}
			}
		}
	}
}

func TestRemovedPeerIsToldSoForADetectionTime(t *testing.T) {
	w, b, n := peerAndNeighbour(t, oneHop)
	n.meet(b)
	removed := w.now
	n.received = nil
	if err := b.removePath(addrA); err != nil {
		t.Fatal(err)
	}
	w.run(time.Minute)
	for _, p := range n.received {
		if !matches(p.Data[:12], saysAdminDown+"0318 xxxxxxxx 80000001") {
			t.Errorf("%x", p.Data)
		}
	}
	if last := n.received[len(n.received)-1].at.Sub(removed); last < 2*time.Second || last > 3*time.Second {
		t.Errorf("the last packet left after %v", last)
	}
	if n.say(saysDown, 0); b.dropped(drop.NoSession) != 1 {
		t.Error(b.Drops.Snapshot())
	}
}

func TestFlapBetweenTwoListingsIsCounted(t *testing.T) {
	_, b, n := peerAndNeighbour(t, oneHop)
	local := n.meet(b)
	n.say(saysDown, local)
	n.say(saysInit, local)
	if s := b.session(); s.State != bfd.Up || s.Downs != 1 || b.count(event.SignalFail) != 1 {
		t.Error(brief(s))
	}
}

func TestThousandsOfPeersComeUpAtOnceAndStay(t *testing.T) {
	const n = 2500 // their changes of state are more than the loop's queue holds
	var ofA, ofB setup
	for i := range n {
		address := fmt.Sprintf("10.0.%d.%d", i/256, i%256)
		ofA.peers = append(ofA.peers, fmt.Sprintf("{address: %s, local: %s, interface: eth0, interval: 300ms}", addrB, address))
		ofB.peers = append(ofB.peers, fmt.Sprintf("{address: %s, local: %s, interval: 300ms}", address, addrB))
	}
	w := newWorld(t, 1)
	a, b := w.pair(ofA, ofB)
	w.run(2 * time.Second)
	w.expectHealthy(a, b)
	for _, node := range []*simNode{a, b} {
		if len(node.sessions()) != n || node.count(event.SignalOK) != n || node.count(event.SignalFail) != 0 {
			t.Errorf("%d sessions, %d came up, %d failed", len(node.sessions()), node.count(event.SignalOK), node.count(event.SignalFail))
		}
	}
}

func TestPeerThatIsRenamedAndReplacedStaysDisabled(t *testing.T) {
	w := newWorld(t, 1)
	s := setup{stored: true, keys: key7, peers: []string{"{address: " + addrB + ", local: " + addrA + "}"}}
	a := w.start(addrA, s)
	old := a.session().Name
	w.must(a.disable(old, true))
	s.peers = []string{"{address: " + addrB + ", local: " + addrA + ", key: 7}", "{address: " + addrB + ", local: " + addrA + ", multihop: true}"}
	w.must(a.reloadFile(s))
	w.run(time.Second)
	states := func(n *simNode) (all []string) {
		for _, s := range n.sessions() {
			all = append(all, fmt.Sprint(s.Name, " ", s.State))
		}
		return all
	}
	before := states(a)
	a = a.restart()
	w.run(time.Second)
	if after := states(a); !slices.Equal(before, after) {
		t.Errorf("in memory %q, from the store %q", before, after)
	}
}
