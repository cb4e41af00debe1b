package sim

import (
	"bytes"
	"errors"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/agent"
	"github.com/lspoam/lspoam/internal/dataplane/frame"
	"github.com/lspoam/lspoam/internal/defect"
	"github.com/lspoam/lspoam/internal/model/drop"
	"github.com/lspoam/lspoam/internal/model/event"
	"github.com/lspoam/lspoam/internal/oam/probe"
	"github.com/lspoam/lspoam/internal/test/wiretest"
)

var (
	seamlessRequest = wiretest.Hex("20c2 03 18 0000000a 01020304 0000c350 00000000 00000000")
	seamlessAnswer  = wiretest.Hex("20c0 03 18 01020304 0000000a 0000c350 00002710 00000000")
)

func TestReflectorsAnswerIsByteExactAndNeverAnswered(t *testing.T) {
	for _, x := range wires("sbfd") {
		for _, only := range []bool{false, true} {
			w, setupA, setupB := newWorld(t, 1), x.end(addrA, "reflect: {discriminator: 10}"), x.end(addrB, reflects)
			setupA.reflectOnly, setupB.reflectOnly = only, only
			_, b := w.pair(setupA, setupB) // A reflects the very discriminator that the answer is for
			request := x.frame(100, x.endpoint(addrA, 50000), x.loopback("7784"), seamlessRequest)
			want := x.frame(101, x.endpoint(addrB, 7784), x.endpoint(addrA, 50000), seamlessAnswer)
			if got := x.inject(w, request); len(got) != 1 || !bytes.Equal(got[0].Data, want) || len(want) > len(request) || len(b.sessions()) > 0 {
				t.Errorf("%v\n got %v\nwant %v", x, got, want)
			}
		}
	}
}

func TestPseudowireIsAnsweredInTheWayItWasAsked(t *testing.T) {
	for keys, ways := range map[string][]wire{
		"vccv: {}": wires("interface-cw", "sbfd"), "vccv: {control_word: false}": wires("interface-nocw", "sbfd"), "block: false": wires("interface", "sbfd"),
	} {
		w, s := newWorld(t, 1), pseudowire(addrB, reflects+", "+keys)
		s.node = "address6: '2001:db8::2'"
		w.start(addrB, s)
		for _, x := range ways {
			got := x.inject(w, x.frame(100, x.endpoint(addrA, 50000), x.loopback("7784"), slices.Concat(seamlessRequest, []byte("padding"))))
			if want := x.frame(101, x.endpoint(addrB, 7784), x.endpoint(addrA, 50000), seamlessAnswer); len(got) != 1 || !bytes.Equal(got[0].Data, want) {
				t.Errorf("%s, asked by %v: %v", keys, x, got)
			}
		}
	}
}

func TestPlainAndLabelledRequestsAreAnsweredByRouting(t *testing.T) {
	w := newWorld(t, 1)
	b := w.start(addrB, setup{node: "address6: '2001:db8::2'", reflector: "discriminators: [{discriminator: 1.2.3.4}]", paths: []string{egressPath}, reflectOnly: true})
	for _, x := range wires("interface")[:2] {
		from, to := x.endpoint(addrA, 50000), netip.MustParseAddrPort(x.endpoint(addrB, 7784))
		inIP, popped := wiretest.UDP(from, x.loopback("7784"), seamlessRequest), map[bool]frame.Protocol{false: frame.IPv4, true: frame.IPv6}[x.ipv6]
		for i, got := range [][]packet{
			w.provoke(packet{Frame: frame.Frame{Data: seamlessRequest, Peer: to}, from: netip.MustParseAddrPort(from)}),
			w.provoke(packet{Frame: frame.Frame{Data: inIP, Protocol: popped, Peer: b.ethernet()}}),
			x.inject(w, wiretest.Under(label100, inIP)),
			x.inject(w, wiretest.Under("003e7101", inIP)), // its TTL ends here
		} {
			if len(got) != 1 || !bytes.Equal(got[0].Data, seamlessAnswer) || got[0].from != to || got[0].Peer.String() != from {
				t.Errorf("%v, way %d: %+v", from, i, got)
			}
		}
	}

	x := wires("interface")[0]
	for want, data := range map[drop.Reason][]byte{
		drop.ReflectSource:                wiretest.Under(label100, wiretest.UDP("198.51.100.1:50000", "127.0.0.1:7784", seamlessRequest)),
		drop.Discarded(bfd.DiscardDemand): wiretest.Under(label100, wiretest.UDP(addrA+":50000", "127.0.0.1:7784", seamlessAnswer)),
		drop.NotOAM:                       wiretest.Under(label100, wiretest.UDP(addrA+":1000", "127.0.0.1:3503", echoRequest(2, ldpStack+disc5884))),
		drop.ReflectNoReturn:              wiretest.Under(gach100+"10000008", seamlessRequest),
	} {
		if got := x.inject(w, data); len(got) > 0 || b.dropped(want) != 1 {
			t.Errorf("%x: %d answers; %v, want %v", data, len(got), b.Drops.Snapshot(), want)
		}
	}
	if got := x.inject(w, wiretest.Under("003e71ff", wiretest.UDP(addrA+":50000", "127.0.0.1:7784", seamlessRequest))); len(got) > 0 {
		t.Error("a request in transit was answered")
	}
}

// seamlessPairs returns an initiator and its reflector, on a pseudowire and on an LSP.
func seamlessPairs(monitor, reflect string) map[string][2]setup {
	reflect = "reflect: {discriminator: 1.2.3.4, " + reflect + "}"
	return map[string][2]setup{
		"pseudowire": {pseudowire(addrA, "vccv: {}, monitor: {sbfd: 1.2.3.4, interval: 10ms, "+monitor+"}"), pseudowire(addrB, reflect)},
		"LSP":        {{keys: key7, paths: []string{ingressPath("sbfd: 1.2.3.4, " + monitor)}}, {keys: key7, paths: []string{egressPath[:len(egressPath)-1] + ", " + reflect + "}"}}},
	}
}

func TestOutOfServiceIsNoFailure(t *testing.T) {
	for name, ends := range seamlessPairs("key: 7", "key: 7, min_interval: 50ms") {
		w := newWorld(t, 1)
		a, b := w.pair(ends[0], ends[1])
		w.run(3 * time.Second)
		if w.expectHealthy(a); a.session().TxInterval != 50*ms {
			t.Errorf("%s: %+v", name, a.session())
		}
		if changed, err := b.Agent.SetService(0x01020304, false); !changed || err != nil {
			t.Fatal(err)
		}
		w.run(time.Minute)
		if s := a.session(); s.Peer.State != bfd.AdminDown || s.State != bfd.Down || s.Defects != defect.RemoteAdminDown || s.Alarm || a.count(event.SignalFail) != 0 {
			t.Errorf("%s: %s", name, brief(s))
		}
		if _, err := b.Agent.SetService(0x01020304, true); err != nil {
			t.Fatal(err)
		}
		w.run(3 * time.Second)
		w.expectHealthy(a)
		if _, err := b.Agent.SetService(5, true); !errors.Is(err, agent.ErrNoTarget) {
			t.Error(err)
		}
	}
}

func TestReflectorsRestartIsNotSeen(t *testing.T) {
	for name, ends := range seamlessPairs("key: 7", "key: 7") {
		w := newWorld(t, 1)
		a, b := w.pair(ends[0], ends[1])
		w.run(3 * time.Second)
		b.restart()
		w.run(time.Second)
		if w.expectHealthy(a); a.session().Downs != 0 {
			t.Errorf("%s: %s", name, brief(a.session()))
		}
	}
}

func TestInitiatorWithTheWrongKeyFails(t *testing.T) {
	for name, ends := range seamlessPairs("", "key: 7") {
		w := newWorld(t, 1)
		a, b := w.pair(ends[0], ends[1])
		if w.run(4 * time.Second); !a.session().SignalFail || b.dropped(drop.Discarded(bfd.DiscardAuthMissing)) == 0 {
			t.Errorf("%s: %s", name, brief(a.session()))
		}
	}
}

func TestSeamlessPingGivesRoundTripsAtTheReflectorsPace(t *testing.T) {
	for name, ends := range seamlessPairs("key: 7", "key: 7, min_interval: 50ms") {
		targets := []string{"p"}
		if name == "LSP" {
			targets = append(targets, addrB)
		}
		for _, target := range targets {
			for inService, pace := range map[bool]time.Duration{true: 50 * ms, false: time.Second} {
				w := newWorld(t, 1)
				a, b := w.pair(ends[0], ends[1])
				_, _ = b.Agent.SetService(0x01020304, inService)
				o := probe.SBFDOptions{Series: probe.Series{Count: 3, Interval: ms, Timeout: 10 * ms}}
				if target != "p" {
					o.Reflector, o.Key = 0x01020304, a.Config().Keys[7]
				}
				ping, err := a.Agent.StartSBFDPing(target, o)
				if err != nil {
					t.Fatal(err)
				}
				if took := w.runUntil(time.Minute, func() bool { return len(ping.Probes) == 3 }); took != 2*pace+2*latency {
					t.Fatalf("%s, %s: took %v", name, target, took)
				}
				for range 3 {
					if p := <-ping.Probes; !p.Answered || p.RTT != 2*latency || *p.Reflection != (probe.Reflection{InService: inService, MinInterval: 50 * ms}) {
						t.Errorf("%s, %s: %+v", name, target, p)
					}
				}
			}
		}
	}
}

func TestAnswerOnAnotherPseudowireKeepsNoInitiatorUp(t *testing.T) {
	w, ends := newWorld(t, 1), seamlessPairs("", "")["pseudowire"]
	ends[0].paths = append(ends[0].paths, "{name: q, fec: 'pwid:src=192.0.2.1,dst=192.0.2.2,id=2,type=5', in: {label: 201}}")
	a, _ := w.pair(ends[0], ends[1])
	w.run(3 * time.Second)
	w.carry = crossed(101, 201)
	if w.run(31 * ms); !a.session().SignalFail || a.dropped(drop.WrongLabel) == 0 {
		t.Errorf("%s", brief(a.session()))
	}
}

func TestDiscriminatorGoesWithItsLastPath(t *testing.T) {
	w, x := newWorld(t, 1), wires("interface-cw-control-word-sbfd-ach")[0]
	b := w.start(addrB, pseudowire(addrB, reflects))
	if err := b.removePath("p"); err != nil {
		t.Fatal(err)
	}
	request := x.frame(100, "", "", seamlessRequest)
	if len(x.inject(w, request)) > 0 || len(b.Agent.Targets()) > 0 {
		t.Error("it is still answered")
	}
	if _, err := b.add(b.setup.paths[0]); err != nil || len(x.inject(w, request)) != 1 {
		t.Errorf("it is not answered again: %v", err)
	}
}
