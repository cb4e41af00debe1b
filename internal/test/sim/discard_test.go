package sim

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/dataplane/frame"
	"github.com/lspoam/lspoam/internal/model/event"
	"github.com/lspoam/lspoam/internal/test/wiretest"
	"github.com/lspoam/lspoam/lspping"
)

func claimsSilence(reason string) bool {
	return slices.ContainsFunc([]string{"no BFD packet", "not answered", "nothing answered", "waiting for"}, func(s string) bool { return strings.Contains(reason, s) })
}

func expectDiscard(t *testing.T, when, reason, flaw string) {
	t.Helper()
	if claimsSilence(reason) || !strings.Contains(reason, "discarded") || !strings.Contains(reason, flaw) {
		t.Errorf("%s: want %q in %q", when, flaw, reason)
	}
}

// spoilToward has change alter each BFD packet for a session of n. Any UDP checksum stays right.
func spoilToward(n *simNode, change func(packet []byte)) func(*packet) []time.Duration {
	var senders [][]byte
	for _, s := range n.sessions() {
		senders = append(senders, binary.BigEndian.AppendUint32(nil, uint32(s.Peer.Discriminator)))
	}
	return func(p *packet) []time.Duration {
		for _, my := range senders {
			at := bytes.Index(p.Data, my) - 4
			if at < 0 || len(p.Data) < at+24 || p.Data[at]>>5 != bfd.Version || p.Data[at+3] < 24 {
				continue
			}
			before := sumOf(p.Data[at:])
			change(p.Data[at:])
			if at >= 28 && int(binary.BigEndian.Uint16(p.Data[at-4:])) == len(p.Data)-at+8 {
				sum := uint32(binary.BigEndian.Uint16(p.Data[at-2:])) + before + 0xffff - sumOf(p.Data[at:])
				binary.BigEndian.PutUint16(p.Data[at-2:], uint16((sum-1)%0xffff+1))
			}
		}
		return deliver(p)
	}
}

func sumOf(packet []byte) (sum uint32) {
	for word := range slices.Chunk(packet[:24], 2) {
		sum += uint32(binary.BigEndian.Uint16(word))
	}
	return sum % 0xffff
}

func TestReasonNamesTheDiscardForEveryKindOfSession(t *testing.T) {
	flaws := map[string]func([]byte){
		"version":                    func(b []byte) { b[0] ^= 0x60 },
		"length":                     func(b []byte) { b[3] = 23 },
		"multiplier is 0":            func(b []byte) { b[2] = 0 },
		"Multipoint":                 func(b []byte) { b[1] |= 1 },
		"Your Discriminator is 4711": func(b []byte) { binary.BigEndian.PutUint32(b[8:], 4711) },
	}
	for kind, ends := range everyKindOfSession() {
		for flaw, change := range flaws {
			if strings.Contains(kind, "independent") || strings.Contains(kind, "cv: true") && strings.Contains(flaw, "4711") {
				continue // a source stays Up, and with CV that is a mis-connection
			}
			for end := range 2 {
				w := newWorld(t, 1)
				a, b := w.pair(ends.a, ends.b)
				n := []*simNode{a, b}[end]
				if w.run(1500 * ms); len(n.sessions()) == 0 {
					continue // a reflector
				}
				w.carry = spoilToward(n, change)
				w.runUntil(time.Second, func() bool { return n.last(event.StateChanged).Previous == bfd.Up })
				when := fmt.Sprint(kind, " at ", n.address)
				expectDiscard(t, when+", going down", n.last(event.StateChanged).Session.Reason, flaw)
				w.run(2600 * ms)
				expectDiscard(t, when+", in the alarm", n.last(event.Alarm).Session.Reason, flaw)
				expectDiscard(t, when+", in a listing", n.session().Reason, flaw)
			}
		}
	}
}

func TestEventsFollowADiscardThatBeginsChangesAndStops(t *testing.T) {
	w, b, n := peerAndNeighbour(t, oneHop)
	for _, your := range []bfd.Discriminator{4711, 4712} {
		for range 10 {
			n.say(saysDown, your)
			w.run(time.Second)
			expectDiscard(t, "reported", b.Agent.Sessions.Snapshot()[0].Reason, your.String())
		}
	}
	expectDiscard(t, "alarm", b.last(event.Alarm).Session.Reason, "4711")
	w.run(4500 * ms)
	if s := b.session(); !claimsSilence(s.Reason) || s.Reason != b.Agent.Sessions.Snapshot()[0].Reason || s.Received != 0 || b.count(event.StateChanged) != 0 {
		t.Error(brief(s, b.Agent.Sessions.Snapshot()[0]))
	}
}

func TestDiscardBeforeAGoodPacketIsNotBlamedForACut(t *testing.T) {
	w, b, n := peerAndNeighbour(t, oneHop)
	local := n.meet(b)
	n.say(saysUp, 4711)
	n.say(saysUp, local)
	w.run(3100 * ms)
	if reason := b.last(event.StateChanged).Session.Reason; reason != "no BFD packet came from the peer for 3s" {
		t.Error(reason)
	}
}

func TestFirstPacketThatCameTheWrongWayIsNamed(t *testing.T) {
	for flaw, change := range map[string]func(*neighbour){
		"another interface": func(n *neighbour) { n.iface = "eth1" },
		"port 3784":         func(n *neighbour) { n.to = netip.AddrPortFrom(n.to.Addr(), 4784) },
	} {
		w, b, n := peerAndNeighbour(t, oneHop)
		change(&n)
		n.say(saysDown, 0)
		w.run(time.Second)
		expectDiscard(t, flaw, b.session().Reason, flaw)
	}
}

func TestAnotherDaemonsSessionIsNotBlamed(t *testing.T) {
	for name, change := range map[string]func(*neighbour){
		"on another interface": func(n *neighbour) { n.iface = "eth1" },
		"multihop":             func(n *neighbour) { n.to = netip.AddrPortFrom(n.to.Addr(), 4784) },
		"with another peer":    func(n *neighbour) { n.from = netip.MustParseAddrPort("192.0.2.9:49152") },
	} {
		w, b, n := peerAndNeighbour(t, oneHop)
		change(&n)
		n.say(saysUp, 4711)
		if w.run(2 * time.Second); b.session().Reason != "no BFD packet has come from the peer" {
			t.Errorf("%s: %s", name, b.session().Reason)
		}
	}
}

func TestReasonNamesAPeersUDPChecksum(t *testing.T) {
	const own, far = "2001:db8::2", "2001:db8::1"
	for flaw, mask := range map[string]byte{"UDP checksum is 0": 0, "UDP checksum is wrong": 0x55} {
		w := newWorld(t, 1)
		b := w.start(addrB, setup{peers: []string{peer(far, own, oneHop)}})
		from, to := netip.MustParseAddrPort("["+far+"]:49152"), netip.MustParseAddrPort("["+own+"]:3784")
		udp := wiretest.OneHopUDP(from.String(), to.String(), control(saysDown, 0, slowTimes))[40:]
		udp[6], udp[7] = udp[6]&mask, udp[7]&mask
		w.links[to].inbox = []frame.Frame{{Data: udp, Protocol: frame.TappedBFD, Peer: from, Local: to, TTL: 255, Interface: interfaces["eth0"].Index}}
		w.run(ms)
		b.expectState(bfd.Down)
		expectDiscard(t, flaw, b.session().Reason, flaw)
	}
}

func TestReasonNamesAFlawInTheHeadersOnAPath(t *testing.T) {
	for _, tc := range []struct {
		monitor, flaw string
		change        func([]byte)
	}{
		{"encap: udp", "UDP checksum is wrong", func(b []byte) { b[len(b)-1]++ }},
		{"encap: udp", "IP header", func(b []byte) { b[12]++ }},
		{"encap: udp", "label 116,", func(b []byte) { b[1]++ }},
		{"encap: gach", "label 116,", func(b []byte) { b[1]++ }},
		{"encap: gach", "channel header", func(b []byte) { b[8]++ }},
		{"encap: gach", "channel type 0x0099", func(b []byte) { b[11] = 0x99 }},
	} {
		w := newWorld(t, 1)
		a, b := w.pair(paths(ingressTP(tc.monitor)), paths(egressTP))
		w.expectUp(time.Second, a, b)
		w.run(time.Second)
		w.carry = func(p *packet) []time.Duration {
			if p.Peer == b.ethernet() {
				tc.change(p.Data)
			}
			return deliver(p)
		}
		w.run(2 * time.Second)
		expectDiscard(t, tc.monitor, b.session().Reason, tc.flaw)
	}
}

func TestIngressSaysThatRepliesAreDiscardedWhileTheyAre(t *testing.T) {
	for flaw, spoil := range map[string]func(*packet) time.Duration{
		"malformed": func(p *packet) time.Duration { p.Data = append(p.Data, 0, 1, 0xff, 0xff); return latency },
		"too late":  func(*packet) time.Duration { return 30 * time.Second },
	} {
		w := newWorld(t, 1)
		w.carry = func(p *packet) []time.Duration {
			switch p.Peer.Port() {
			case 0:
				return deliver(p)
			case lspping.Port:
				return []time.Duration{spoil(p)}
			default:
				return nil
			}
		}
		a, _ := w.pair(paths(ingressPath("")), paths(egressPath))
		w.run(35 * time.Second)
		for range 20 {
			w.run(time.Second)
			expectDiscard(t, flaw, a.Agent.Sessions.Snapshot()[0].Reason, flaw)
		}
		w.carry = lose
		if w.run(40 * time.Second); !strings.HasPrefix(a.session().Reason, "nothing answered") {
			t.Error(a.session().Reason)
		}
	}
}

func TestIngressNamesTheLabelOfRepliesThatItDrops(t *testing.T) {
	w := newWorld(t, 1)
	a, _ := w.pair(paths(ingressTP("encap: gach")), paths(strings.Replace(egressTP, "101", "102", 1)))
	a.Agent.Router.Links["core"].Shared = true
	w.run(10 * time.Second)
	expectDiscard(t, "listing", a.session().Reason, "echo replies are discarded: they come under the label 102")
}

func TestReasonAfterARestartGivesNoTimeOfZero(t *testing.T) {
	w, b, n := peerAndNeighbour(t, oneHop)
	n.meet(b)
	w.run(4 * time.Second)
	b = b.handOver(ms)
	if w.run(ms); b.session().Reason != "no BFD packet came from the peer" {
		t.Error(b.session().Reason)
	}
}
