package sim

import (
	"encoding/binary"
	"flag"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/dataplane/frame"
	"github.com/lspoam/lspoam/internal/defect"
	"github.com/lspoam/lspoam/internal/model/event"
	"github.com/lspoam/lspoam/internal/oam/status"
	"github.com/lspoam/lspoam/internal/test/wiretest"
	"github.com/lspoam/lspoam/mpls"
)

const (
	ingress, egress = status.Ingress, status.Egress

	mepA = "0001 000c 00000000 c0000201 0007 0001"
	mepB = "0001 000c 00000000 c0000202 0009 0001"
)

var seeds = flag.Int("seeds", 3, "how many seeds the tests of convergence at 10 ms try")

// lsp returns one end of the static LSP number n, under 100*n one way and one more back.
func lsp(n int, atA bool, more string) string {
	in, out, far := 100*n, 100*n+1, addrA
	if atA {
		in, out, far = out, in, addrB
	}
	return fmt.Sprintf("{name: p%d, fec: '%s', in: {label: %d}, out: {link: core, next_hop: %s, labels: [%d]}, %s}",
		n, strings.Replace(staticFEC, "lsp=1", fmt.Sprint("lsp=", n), 1), in, far, out, more)
}

// bothEnds returns LSPs 1 to n. B has the monitor too if it is provisioned or independent.
func bothEnds(n int, more, monitor string) (a, b setup) {
	a.keys, b.keys = key7, key7
	monitored, other := fmt.Sprintf("monitor: {interval: 10ms, %s}, %s", monitor, more), more
	if strings.Contains(monitor, "none") || strings.Contains(monitor, "independent") {
		other = monitored
	}
	for i := 1; i <= n; i++ {
		a.paths, b.paths = append(a.paths, lsp(i, true, monitored)), append(b.paths, lsp(i, false, other))
	}
	return a, b
}

// crossed swaps those pairs of top labels.
func crossed(pairs ...mpls.Label) func(*packet) []time.Duration {
	return func(p *packet) []time.Duration {
		if i := slices.Index(pairs, topLabel(p.Data)); i >= 0 {
			binary.BigEndian.PutUint32(p.Data, binary.BigEndian.Uint32(p.Data)&0xfff|uint32(pairs[i^1])<<12)
		}
		return deliver(p)
	}
}

// watching returns the sessions that watch a node's incoming direction.
func (n *simNode) watching() []status.Info {
	return slices.DeleteFunc(n.sessions(), func(s status.Info) bool { return s.Mode == bfd.Source })
}

var verifyingMonitors = []string{
	"cv: true", "cv: true, bootstrap: draft01, key: 7", "cv: true, bootstrap: none",
	"cv: true, mode: independent", "cv: true, mode: independent, bootstrap: draft01", "cv: true, mode: independent, bootstrap: none, key: 7",
}

func TestCrossedPathsAreNamedBlockedAndRepaired(t *testing.T) {
	for _, monitor := range verifyingMonitors {
		t.Run(monitor, func(t *testing.T) {
			w := newWorld(t, 1)
			a, b := w.pair(bothEnds(2, "block: true", monitor))
			w.run(3 * time.Second)
			w.expectHealthy(a, b)

			w.carry = crossed(100, 200, 101, 201)
			// A minute is longer than an egress keeps a session that is merely Down.
			for _, wait := range []time.Duration{time.Second + latency, time.Minute} {
				w.run(wait)
				for _, n := range []*simNode{a, b} {
					all := n.watching()
					for i, s := range all {
						if s.State != bfd.Down || s.Diag != 9 || s.Defects&defect.Misconnectivity == 0 || !s.SignalFail || !s.Blocked || s.Alarm != (wait == time.Minute) ||
							s.ReceivedMEP != all[1-i].ExpectedMEP || !strings.Contains(s.Reason, fmt.Sprintf("from %v, and should come from %v", s.ReceivedMEP, s.ExpectedMEP)) {
							t.Fatalf("after %v:%s", wait, brief(all...))
						}
					}
					if len(all) != 2 {
						t.Fatal(brief(all...))
					}
				}
			}
			a.sendUser(b, 100, 5)
			w.run(ms)

			w.carry = deliver
			if took := w.runUntil(time.Minute, func() bool { return !b.watching()[0].Blocked }); took < 2500*ms || took > 3500*ms+ms {
				t.Errorf("unblocked after %v", took)
			}
			w.run(7 * time.Second)
			a.sendUser(b, 100, 3)
			w.run(ms)
			if w.expectHealthy(a, b); b.plane.forwarded != 3 || b.count(event.SignalFail) != 2 || b.count(event.AlarmCleared) != len(b.sessions()) {
				t.Errorf("%d frames passed, with %d signal fails", b.plane.forwarded, b.count(event.SignalFail))
			}
		})
	}
}

func TestPathsCrossedFromTheStartRecover(t *testing.T) {
	for _, monitor := range verifyingMonitors {
		for seed := range uint64(9) {
			w := newWorld(t, seed)
			w.carry = crossed([][]mpls.Label{{100, 200, 101, 201}, {100, 200}, {101, 201}}[seed%3]...)
			a, b := w.pair(bothEnds(2, "", monitor))
			w.run(10 * time.Second)
			if s := b.watching(); seed%3 != 2 && slices.ContainsFunc(s, func(s status.Info) bool { return s.State == bfd.Up }) {
				t.Errorf("%s:%s", monitor, brief(s...))
			}
			w.carry = deliver
			w.run(15 * time.Second)
			w.expectHealthy(a, b)
		}
	}
}

func TestNearAndFarEndOfAMisconnectionReadDifferently(t *testing.T) {
	w := newWorld(t, 1)
	a, b := w.pair(bothEnds(2, "", "cv: true, verify_interval: 'off'"))
	w.run(time.Second)
	w.carry = crossed(100, 200)
	w.run(5 * time.Second)
	near, far := b.session(), a.session()
	if near.Defects != defect.Misconnectivity || !near.Alarm ||
		far.Defects&^defect.FECMismatch != defect.RemoteDefect|defect.RemoteMisconnectivity || far.SignalFail || !strings.HasPrefix(far.Reason, "the egress reports that it is mis-connected") {
		t.Error(brief(near, far))
	}
}

func TestEachCriterionOfMisconnectivity(t *testing.T) {
	const cc, cv = gach100 + "10000022", gach100 + "10000023"
	bfdPacket := func(says string, my, your uint32) string {
		return fmt.Sprintf("%s 03 18 %08x %08x %s", says, my, your, fastTimes)
	}
	for _, c := range []struct {
		name, monitor, reason string
		stray                 func(my, your uint32) []byte
	}{
		{"IP on the G-ACh's path", "", "not in the gach encapsulation", func(_, _ uint32) []byte {
			return wiretest.Under(label100, wiretest.UDP("10.0.0.1:49152", "127.0.0.1:3784", wiretest.Hex(bfdPacket(saysUp, 5, 6))))
		}},
		{"the G-ACh on IP's path", "encap: udp", "not in the udp encapsulation", func(_, _ uint32) []byte { return wiretest.Hex(cc + bfdPacket(saysUp, 5, 6)) }},
		{"another address", "encap: udp", "from another address", func(my, your uint32) []byte {
			return wiretest.Under(label100, wiretest.UDP("10.0.0.1:49152", "127.0.0.1:3784", wiretest.Hex(bfdPacket(saysUp, my, your))))
		}},
		{"another MEP-ID", "", "from 0::192.0.2.1::7::2, and should come from 0::192.0.2.1::7::1", func(my, your uint32) []byte {
			return wiretest.Hex(cv + bfdPacket(saysUp, my, your) + "0001 000c 00000000 c0000201 0007 0002")
		}},
		{"another type of MEP-ID", "", "from section:0::192.0.2.1::458753", func(my, your uint32) []byte {
			return wiretest.Hex(cv + bfdPacket(saysUp, my, your) + "0000 000c 00000000 c0000201 0007 0001")
		}},
		{"an unknown discriminator", "", "a discriminator that this node does not have", func(my, your uint32) []byte { return wiretest.Hex(cv + bfdPacket(saysUp, my, your+1) + mepA) }},
		{"another label of ours", "", "another path's label", func(my, your uint32) []byte {
			return wiretest.Hex("000c80ff 0000d101 10000022" + bfdPacket(saysUp, my, your))
		}},
		{"a label that is not ours", "", "another path's label", func(my, your uint32) []byte {
			return wiretest.Hex("003e70ff 0000d101 10000022" + bfdPacket(saysUp, my, your))
		}},
		{"no authentication", "key: 7", "fail authentication with key 7", func(my, your uint32) []byte { return wiretest.Hex(cc + bfdPacket(saysUp, my, your)) }},

		{"a routed packet", "", "", func(my, your uint32) []byte { return wiretest.Hex(bfdPacket(saysUp, my, your)) }},
		{"a farewell", "", "", func(_, _ uint32) []byte { return wiretest.Hex(cc + bfdPacket(saysAdminDown, 5, 6)) }},
		{"a CV packet that says Down", "", "", func(my, your uint32) []byte { return wiretest.Hex(cv + bfdPacket(saysDown, my, your) + mepA) }},
		{"a CV packet cut short", "", "", func(my, your uint32) []byte { return wiretest.Hex(cv + bfdPacket(saysUp, my, your) + "0001 000c 00") }},
	} {
		w := newWorld(t, 1)
		a, b := w.pair(bothEnds(2, "", "bootstrap: none, cv: true, "+c.monitor))
		w.run(2 * time.Second)
		to := addrB + ":0"
		if c.name == "a routed packet" {
			to = addrB + ":4784"
		}
		w.router("192.0.2.9").send(to, frame.MPLS, c.stray(uint32(a.session().Local), uint32(b.session().Local)))
		w.run(latency + 3500*ms - ms)
		if s := b.session(); c.reason == "" && s.Downs != 0 || c.reason != "" && (s.Diag != 9 || !strings.Contains(s.Reason, c.reason) || a.session().Peer.Diag != 9) {
			t.Errorf("%s:%s", c.name, brief(s))
		}
		w.run(time.Second + 2*ms)
		w.expectHealthy(a, b)
	}
}

func TestWrongDigestIsAMisconnectionUnlessTheKeyIsOnlyForIntegrity(t *testing.T) {
	for monitor, downs := range map[string]uint32{"key: 7": 1, "integrity: true": 0} {
		w := newWorld(t, 1)
		_, b := w.pair(bothEnds(1, "", "cv: true, "+monitor))
		w.run(time.Second)
		w.carry = func(p *packet) []time.Duration {
			if channel, _ := channelOf(p.Data); channel == mpls.ChannelCC && topLabel(p.Data) == 100 {
				p.Data[len(p.Data)-1] ^= 1
				w.carry = deliver
			}
			return deliver(p)
		}
		if w.run(time.Second); b.session().Downs != downs || b.session().Misconnected != (downs == 1) || b.session().Discarded != 1 {
			t.Errorf("%s:%s", monitor, brief(b.session()))
		}
	}
}

func TestRestartIsNoMisconnection(t *testing.T) {
	for _, monitor := range verifyingMonitors {
		w := newWorld(t, 1)
		a, b := w.pair(bothEnds(1, "", monitor))
		for _, restart := range []func(){
			func() { a = a.restart() },
			func() { b = b.restart() },
			func() { a.Agent.Sessions.Shutdown(); a = a.restart() },
			func() { _ = a.removePath("p1"); _, _ = a.add(a.setup.paths[0]) },
		} {
			w.run(time.Second)
			restart()
			w.run(20 * time.Second)
			w.expectHealthy(a, b)
			if slices.ContainsFunc(append(a.events, b.events...), func(e status.Event) bool { return e.Session.Misconnected }) {
				t.Fatalf("%s", monitor)
			}
		}
	}
}

func TestRestartIsNoMisconnectionWhereBothEndsMonitor(t *testing.T) {
	for outage := range 8 {
		w := newWorld(t, 1)
		const monitor = "monitor: {interval: 10ms, cv: true}"
		a, b := w.pair(paths(lsp(1, true, monitor)), paths(lsp(1, false, monitor)))
		w.run(time.Second)
		a.kill()
		w.run(100*ms + time.Duration(outage)*time.Second)
		a = a.restart()
		w.run(10 * time.Second)
		if w.expectHealthy(a, b); a.count(event.SignalFail) != 0 {
			t.Errorf("after %d s:%s", outage, brief(a.last(event.SignalFail).Session))
		}
	}
}

func TestEgressDropsTheSessionOfAnIngressThatStartedAnother(t *testing.T) {
	w := newWorld(t, 1)
	a, b := w.pair(bothEnds(1, "", "cv: true"))
	w.run(time.Second)
	a.setup.paths = []string{strings.Replace(a.setup.paths[0], "name: p1", "name: renamed", 1)}
	a = a.restart()
	if w.run(6 * time.Second); len(b.sessions()) != 1 {
		t.Error(brief(b.sessions()...))
	}
	w.expectHealthy(a, b)
}

func TestCVMatchesRFC6428ForEachKindOfMEP(t *testing.T) {
	const (
		staticPW = "static-pw:service=258,src=192.0.2.1,src-ac=1,dst=192.0.2.2,dst-ac=2"
		genPW    = "genpw:src=192.0.2.1,dst=192.0.2.2,type=5,agi=1:0000000000000102,saii=2:00000000c000020100000001,taii=2:00000000c000020200000002"
		pwA      = "0002 0016 00000000 c0000201 00000001 01 08 0000000000000102"
		back     = "static-lsp:src=192.0.2.2,src-tunnel=9,dst=192.0.2.1,dst-tunnel=7,lsp=5"
	)
	cv := twoWay("cv: true", 0)
	associated := cv.with("in: {label: 101", "in: {fec: '"+back+"', label: 101", staticFEC+"', in: {label: 100", back+"', in: {fec: '"+staticFEC+"', label: 100")
	section := arrangement{a: paths(sectionAt(addrA, "cv: true")), b: paths(sectionAt(addrB, "cv: true"))}
	for name, c := range map[string]struct {
		arrangement
		labels, mep, expected string
	}{
		"LSP":                        {cv, "00064eff 0000df01", mepA, "0::192.0.2.2::9::1"},
		"Global_ID":                  {cv.nodes("global_id: 65000", "global_id: 65000"), "00064eff 0000df01", "0001 000c 0000fde8 c0000201 0007 0001", "65000::192.0.2.2::9::1"},
		"associated":                 {associated, "00064eff 0000df01", mepA, "0::192.0.2.2::9::5"},
		"learned from the bootstrap": {cv.with("in: {label: 100", "mep_id: '0::192.0.2.2::3::4', in: {label: 100"), "00064eff 0000df01", mepA, "0::192.0.2.2::3::4"},
		"static pseudowire":          {cv.with(staticFEC, staticPW), "00064eff 0000df01", pwA, "pw:0::192.0.2.2::2,agi=1:0000000000000102"},
		"FEC 129 in the draft":       {cv.with(staticFEC, genPW, "cv: true", "cv: true, bootstrap: draft01"), "00064eff 0000df01", pwA, "pw:0::192.0.2.2::2,agi=1:0000000000000102"},
		"section":                    {section, "0000df01", "0000 000c 00000000 c0000201 00000001", "section:0::192.0.2.2::2"},
	} {
		w := newWorld(t, 1)
		a, b := w.pair(c.a, c.b)
		w.run(2 * time.Second)
		sent := w.record()
		w.run(10 * time.Second)
		w.expectHealthy(a, b)
		cvs := slices.DeleteFunc(*sent, func(p packet) bool {
			channel, _ := channelOf(p.Data)
			return channel != mpls.ChannelCV || p.from != a.ethernet()
		})
		want := fmt.Sprintf("%s 10000023 20c0 0318 %08x %08x %s %s", c.labels, uint32(a.session().Local), uint32(b.session().Local), fastTimes, c.mep)
		if s := a.session(); len(cvs) < 10 || len(cvs) > 14 || !matches(cvs[0].Data, want) || s.ExpectedMEP.String() != c.expected || s.ReceivedMEP != s.ExpectedMEP {
			t.Errorf("%s: %d packets such as %x; %v, %v", name, len(cvs), cvs[0].Data, s.ExpectedMEP, s.ReceivedMEP)
		}
	}
}

func TestDigestLeavesOutTheMEPID(t *testing.T) {
	w := newWorld(t, 1)
	sent := w.record()
	w.pair(bothEnds(1, "", "cv: true, key: 7"))
	w.run(time.Second)
	key, _ := bfd.NewKey(bfd.MeticulousKeyedSHA1, 7, []byte("s3cret"))
	i := slices.IndexFunc(*sent, func(p packet) bool { channel, _ := channelOf(p.Data); return channel == mpls.ChannelCV })
	_, got := channelOf((*sent)[i].Data)
	plain := slices.Clone(got[:24])
	plain[1], plain[3] = plain[1]&^4, 24
	if want := fmt.Sprintf("%x %s", key.Sign(plain, binary.BigEndian.Uint32(got[28:])), mepB); got[3] != 52 || !matches(got, want) {
		t.Errorf("%x", got)
	}
}

func TestOneDirectionCutInEachMode(t *testing.T) {
	type end struct {
		state   bfd.State
		diag    bfd.Diag
		defects defect.Set
	}
	of := func(s status.Info) end { return end{s.State, s.Diag, s.Defects} }
	deaf, fine := end{bfd.Down, 1, defect.LossOfContinuity}, end{state: bfd.Up}
	for _, dialect := range []string{"rfc7759", "draft01", "none"} {
		w := newWorld(t, 1)
		a, b := w.pair(bothEnds(1, "", "encap: gach, bootstrap: "+dialect))
		w.run(2 * time.Second)
		w.carry = cutToward(b)
		w.run(10 * time.Second)
		if of(b.session()) != deaf || of(a.session()) != (end{bfd.Init, 3, defect.RemoteDefect}) || !b.session().Alarm || a.session().SignalFail {
			t.Errorf("coordinated, %s:%s", dialect, brief(a.session(), b.session()))
		}

		w = newWorld(t, 1)
		a, b = w.pair(bothEnds(1, "", "mode: independent, bootstrap: "+dialect))
		w.run(2 * time.Second)
		quiet := b.on("p1", egress).Sent
		if w.run(time.Second); b.on("p1", egress).Sent != quiet || b.on("p1", egress).DetectTime != 30*ms {
			t.Errorf("%s: the sink is not quiet: %+v", dialect, b.on("p1", egress))
		}
		w.carry = cutToward(b)
		w.run(10 * time.Second)
		if of(b.on("p1", egress)) != deaf || of(a.on("p1", ingress)) != (end{bfd.Up, 0, defect.RemoteDefect}) || of(a.on("p1", egress)) != fine || of(b.on("p1", ingress)) != fine {
			t.Errorf("independent, %s:%s", dialect, brief(append(a.sessions(), b.sessions()...)...))
		}
		w.carry = deliver
		w.run(11 * ms)
		w.expectHealthy(a, b)

		// Both directions stay cut until a bootstrapped sink has expired.
		w.carry = lose
		w.run(time.Minute)
		w.carry = deliver
		w.run(7 * time.Second)
		if w.expectHealthy(a, b); len(b.sessions()) != 2 || b.on("p1", egress).DetectTime != 30*ms {
			t.Errorf("%s:%s", dialect, brief(b.sessions()...))
		}
	}
}

func TestProvisionedSessionThatHearsNothingFails(t *testing.T) {
	w := newWorld(t, 1)
	setupA, setupB := bothEnds(1, "", "bootstrap: none")
	a := w.start(addrA, setupA)
	if w.run(3 * time.Second); a.session().Defects != 0 {
		t.Error(brief(a.session()))
	}
	if w.run(time.Second); a.session().Defects != defect.LossOfContinuity || !a.session().SignalFail {
		t.Error(brief(a.session()))
	}
	b := w.start(addrB, setupB)
	w.run(5 * ms)
	w.expectHealthy(a, b)
}

func TestEveryModeConvergesAfterLossReorderingCrossingAndRestarts(t *testing.T) {
	for _, monitor := range verifyingMonitors {
		for seed := range uint64(*seeds) {
			w := newWorld(t, seed)
			ingress, egress := bothEnds(2, "block: true", monitor)
			ingress.top, egress.top = "flapping: {count: 0}", "flapping: {count: 0}" // that defect would outlast the run
			a, b := w.pair(ingress, egress)
			for range 6 {
				cross := crossed([][]mpls.Label{nil, {100, 200, 101, 201}, {100, 200}, {101, 201}}[w.random.IntN(4)]...)
				w.carry = func(p *packet) []time.Duration {
					if cross(p); w.random.IntN(4) == 0 {
						return nil
					}
					return []time.Duration{time.Duration(w.random.Int64N(int64(25 * ms)))}
				}
				w.run(time.Duration(w.random.Int64N(int64(6 * time.Second))))
				switch w.random.IntN(3) {
				case 0:
					a = a.restart()
				case 1:
					b = b.restart()
				}
			}
			w.carry = deliver
			w.run(20 * time.Second)
			t.Run(fmt.Sprint(monitor, " seed ", seed), func(t *testing.T) {
				w.t = t
				w.expectHealthy(a, b)
			})
		}
	}
}
