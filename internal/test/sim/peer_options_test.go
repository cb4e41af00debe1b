package sim

import (
	"bytes"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/dataplane/frame"
	"github.com/lspoam/lspoam/internal/defect"
	"github.com/lspoam/lspoam/internal/model/drop"
	"github.com/lspoam/lspoam/internal/model/event"
)

const (
	multihopOn3784 = multihop + ", port: 3784"
	oneTarget      = "discriminators: [{discriminator: 1.2.3.4}]"
)

// peerWith starts B with the router, which sends to that port, as its peer.
func peerWith(t *testing.T, port uint16, how string) (*world, *simNode, neighbour) {
	w := newWorld(t, 1)
	n := w.neighbourOf(port)
	return w, w.start(addrB, setup{peers: []string{peer(addrA, addrB, how)}}), n
}

func (n *simNode) expectReason(want string) {
	n.world.t.Helper()
	if s := n.session(); !strings.Contains(s.Reason, want) {
		n.world.t.Errorf("want %q: %s", want, brief(s))
	}
}

func TestPassivePeerSendsOnlyWhileItHearsTheNeighbour(t *testing.T) {
	w, b, n := peerWith(t, 3784, oneHop+", passive: true")
	w.run(time.Minute)
	if len(n.received) != 0 {
		t.Fatalf("it spoke first: %v", n.received)
	}
	b.expectReason("this end is passive")
	n.meet(b)
	w.run(3*time.Second + ms)
	b.expectState(bfd.Down)
	n.received = nil
	w.run(time.Minute)
	if len(n.received) != 0 {
		t.Fatalf("it goes on after the timeout: %v", n.received)
	}
	n.my++
	n.meet(b)
}

func TestTwoPassivePeersMeetOnceOneIsMadeActive(t *testing.T) {
	w := newWorld(t, 1)
	a, b := w.pair(setup{peers: []string{peer(addrB, addrA, "passive: true")}}, setup{peers: []string{peer(addrA, addrB, "passive: true")}})
	w.run(10 * time.Second)
	a.expectState(bfd.Down)
	a.reload("passive: true", "passive: false")
	w.expectUp(5*ms, a, b)
}

func TestPassivePeerTellsOfPacketsThatComeToTheOtherPort(t *testing.T) {
	_, b, n := peerWith(t, 3784, multihop+", passive: true")
	n.say(saysDown, 0)
	b.expectReason("they are not routed to port 4784")
}

func TestMultihopPacketBelowMinTTLIsDropped(t *testing.T) {
	for how, port := range map[string]uint16{multihop: 4784, multihopOn3784: 3784} {
		_, b, n := peerWith(t, port, how+", min_ttl: 250")
		n.ttl = 249
		n.say(saysDown, 0)
		n.say(saysDown, b.session().Local)
		b.expectState(bfd.Down)
		b.expectReason("their IP TTL is below the min_ttl of 250")
		n.ttl = 250
		local := n.meet(b)
		b.reload("min_ttl: 250", "min_ttl: 251")
		n.say(saysDown, local)
		b.expectState(bfd.Up)
		if b.dropped(drop.TTL) != 3 {
			t.Errorf("%s: %v", how, b.Drops.Snapshot())
		}
	}
}

func TestPeerStaysUpWhileItsNameAndOptionsChange(t *testing.T) {
	w := newWorld(t, 1)
	a, b := w.pair(setup{peers: []string{peer(addrB, addrA, multihop)}, stored: true}, setup{peers: []string{peer(addrA, addrB, multihop)}})
	w.expectUp(5*ms, a, b)
	local := a.session().Local
	for _, step := range []struct{ keys, name string }{
		{"name: far", "far"},
		{"name: far, passive: true", "far"},
		{"name: farther, min_ttl: 255", "farther"},
		{"passive: true, min_ttl: 2", addrB},
		{"passive: true, name: far, min_ttl: 3", "far"},
	} {
		next := a.setup
		next.peers = []string{peer(addrB, addrA, multihop+", "+step.keys)}
		if _, err := a.tryReload(next); err != nil {
			t.Fatal(err)
		}
		w.run(3 * time.Second)
		a = a.handOver(200 * ms)
		w.run(3 * time.Second)
		if s := a.session(); len(a.sessions()) != 1 || s.Name != step.name || s.Local != local || s.State != bfd.Up || b.session().Downs != 0 {
			t.Fatalf("%s: %s", step.keys, brief(append(a.sessions(), b.session())...))
		}
	}
}

func TestMultihopPeerOnPort3784IsHeardByAnyWayAndSendsThere(t *testing.T) {
	_, b, n := peerWith(t, 3784, multihopOn3784)
	n.ttl, n.iface = 60, "eth1"
	local := n.meet(b)
	if len(n.at(3784)) == 0 || len(n.at(4784)) != 0 {
		t.Errorf("%+v", n.received)
	}
	n.to = netip.AddrPortFrom(n.to.Addr(), 4784)
	n.say(saysDown, local)
	b.expectState(bfd.Up)
}

func TestOneHopAndMultihopSharePort3784WithOneNeighbour(t *testing.T) {
	for _, multihopTTL := range []uint8{254, 255} {
		w := newWorld(t, 1)
		near := w.neighbourOf(3784)
		b := w.start(addrB, setup{peers: []string{peer(addrA, addrB, oneHop+", name: a-near"), peer(addrA, addrB, multihopOn3784+", name: b-far")}})
		far := near
		far.my, far.ttl = 7, multihopTTL
		for i, end := range []neighbour{near, far} {
			end.say(saysDown, 0)
			end.say(saysUp, b.sessions()[i].Local)
		}
		if all := b.sessions(); all[0].State != bfd.Up || all[1].State != bfd.Up {
			t.Fatalf("TTL %d: %s", multihopTTL, brief(all...))
		}
		far.say(saysDown, 0)
		if all := b.sessions(); all[0].Downs != 0 || all[1].Downs != 1 {
			t.Errorf("TTL %d: %s", multihopTTL, brief(all...))
		}
	}
}

func TestSeamlessPeerWatchesAReflector(t *testing.T) {
	w := newWorld(t, 1)
	sent := w.record()
	a, b := w.pair(setup{peers: []string{peer(addrB, addrA, "sbfd: 1.2.3.4")}, stored: true}, setup{reflector: oneTarget})
	w.run(3 * time.Second)
	a.expectState(bfd.Up)
	// RFC 7880 section 7.3.2: the D bit, the reflector's discriminator, and no Required Min RX.
	if first := (*sent)[0]; first.Peer.String() != addrB+":7784" || !matches(first.Data, "2042 03 18 xxxxxxxx 01020304 xxxxxxxx 00000000 00000000") {
		t.Errorf("%+v", first)
	}

	a.reload("sbfd:", "name: far, sbfd:")
	a = a.handOver(200 * ms)
	w.run(3 * time.Second)
	if s := a.session(); s.Name != "far" || s.State != bfd.Up || s.Downs != 0 {
		t.Fatal(brief(s))
	}

	_, _ = b.Agent.SetService(0x01020304, false)
	w.run(10 * time.Second)
	if s := a.session(); s.Defects != defect.RemoteAdminDown || a.count(event.SignalFail) != 0 {
		t.Error(brief(s))
	}
	_, _ = b.Agent.SetService(0x01020304, true)
	w.run(3 * time.Second)
	a.expectState(bfd.Up)

	w.carry = lose
	w.run(40 * ms)
	if s := a.session(); s.Defects != defect.LossOfContinuity || !s.SignalFail {
		t.Error(brief(s))
	}
}

func TestRequestFromPort4784IsReflectedAndOtherOAMPortsAreNot(t *testing.T) {
	w := newWorld(t, 1)
	w.start(addrB, setup{reflector: oneTarget})
	to := netip.MustParseAddrPort(addrB + ":7784")
	for from, want := range map[string]int{
		addrA + ":4784": 1, "198.51.100.1:4784": 0, addrA + ":0": 0, addrA + ":3503": 0, addrA + ":3784": 0, addrA + ":7784": 0,
	} {
		got := w.provoke(packet{Frame: frame.Frame{Data: seamlessRequest, Peer: to}, from: netip.MustParseAddrPort(from)})
		if len(got) != want || want == 1 && (!bytes.Equal(got[0].Data, seamlessAnswer) || got[0].from != to || got[0].Peer.String() != from) {
			t.Errorf("from %s: %+v", from, got)
		}
	}
}

// The request names the discriminators of a multihop session, so that only its source port tells
// the answer from a packet of that session. It says AdminDown, which would take the session Down.
func TestAnswerToPort4784IsNeitherAnsweredNorTakenForMultihopBFD(t *testing.T) {
	w := newWorld(t, 1)
	n := w.neighbourOf(4784)
	n.my = 0x01020304
	b := w.start(addrB, setup{reflector: oneTarget, peers: []string{peer(addrA, addrB, multihop)}})
	local := n.meet(b)
	reflecting := w.start("192.0.2.3", setup{reflector: oneTarget})
	_, _ = reflecting.Agent.SetService(0x01020304, false)
	request := bfd.Packet{State: bfd.Up, Flags: bfd.Demand, My: local, Your: 0x01020304, Timers: bfd.Timers{DesiredMinTx: time.Second, DetectMult: 3}}
	sent := w.record()
	w.send(packet{Frame: frame.Frame{Data: request.Append(nil), Peer: netip.MustParseAddrPort("192.0.2.3:7784")}, from: n.to})
	w.run(time.Second)
	answers := 0
	for _, p := range *sent {
		if p.from.Port() == 7784 {
			answers++
		}
	}
	if s := b.session(); answers != 1 || b.dropped(drop.WrongEncap) != 1 || s.State != bfd.Up || s.Downs != 0 {
		t.Errorf("%d answers, %v: %s", answers, b.Drops.Snapshot(), brief(s))
	}
}

func TestReflectorCommandIgnoresTheSeamlessPeersOfItsConfig(t *testing.T) {
	w := newWorld(t, 1)
	a, b := w.pair(
		setup{peers: []string{peer(addrB, addrA, "sbfd: 1.2.3.4")}},
		setup{peers: []string{peer(addrA, addrB, "sbfd: 1.2.3.4")}, reflector: oneTarget, reflectOnly: true},
	)
	w.run(3 * time.Second)
	a.expectState(bfd.Up)
	if all := b.sessions(); len(all) != 0 {
		t.Error(brief(all...))
	}
}
