package sim

import (
	"fmt"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/defect"
	"github.com/lspoam/lspoam/internal/model/drop"
	"github.com/lspoam/lspoam/internal/model/event"
	"github.com/lspoam/lspoam/internal/oam/status"
	"github.com/lspoam/lspoam/mpls"
	"github.com/lspoam/lspoam/oamtlv"
)

type arrangement struct {
	a, b    setup
	dialect oamtlv.Dialect
}

func oneWay(monitor string, d oamtlv.Dialect) arrangement {
	return arrangement{setup{keys: key7, paths: []string{ingressPath(monitor)}}, setup{keys: key7, paths: []string{egressPath}}, d}
}

func twoWay(monitor string, d oamtlv.Dialect) arrangement {
	return arrangement{setup{keys: key7, paths: []string{ingressTP(monitor)}}, setup{keys: key7, paths: []string{egressTP}}, d}
}

// with replaces text in both ends' paths.
func (x arrangement) with(oldNew ...string) arrangement {
	r := strings.NewReplacer(oldNew...)
	x.a.paths, x.b.paths = []string{r.Replace(x.a.paths[0])}, []string{r.Replace(x.b.paths[0])}
	return x
}

func (x arrangement) nodes(a, b string) arrangement  { x.a.node, x.b.node = a, b; return x }
func (x arrangement) accepting(b string) arrangement { x.b.accept = b; return x }

func dialects() map[string]arrangement {
	return map[string]arrangement{
		"rfc5884":         oneWay("bootstrap: rfc5884", oamtlv.RFC5884),
		"draft01 udp":     oneWay("bootstrap: draft01, timers: ping, integrity: true", oamtlv.Draft01),
		"draft01 gach":    twoWay("bootstrap: draft01, encap: gach, key: 7", oamtlv.Draft01),
		"rfc7759 udp":     twoWay("bootstrap: rfc7759", oamtlv.RFC7759),
		"rfc7759 gach":    twoWay("bootstrap: rfc7759, encap: gach, timers: ping", oamtlv.RFC7759),
		"auto":            oneWay("", oamtlv.RFC7759),
		"auto with a key": oneWay("key: 7, timers: ping", oamtlv.RFC7759),
		"every function":  twoWay("cv: true, key: 7, fault: true, delay: true, loss: {mode: direct, interval: 1s}", oamtlv.RFC7759),
	}
}

func arrangements() map[string]arrangement {
	const ipv6A, ipv6B = "address: '2001:db8::1', id: 192.0.2.1", "address: '2001:db8::2', id: 192.0.2.2"
	auto, gach := oneWay("", oamtlv.RFC7759), twoWay("encap: gach", oamtlv.RFC7759)
	all := dialects()
	all["penultimate-hop popping"] = auto.with("100", "implicit-null")
	all["no labels given"] = auto.with(", labels: [100]", "", "100", "implicit-null")
	all["explicit null"] = auto.with("100", "explicit-null")
	all["G-ACh after popping"] = gach.with("100", "implicit-null", "101", "explicit-null")
	all["return port 3784"] = auto.accepting("return_port: 3784")
	all["labelled return and reply"] = twoWay("bootstrap: rfc5884, reply_mode: control-channel", oamtlv.RFC5884)
	all["no reply wanted"] = oneWay("bootstrap: rfc5884, reply_mode: none", oamtlv.RFC5884)
	all["draft01 with every function"] = twoWay("bootstrap: draft01, cv: true, fault: true, delay: true, loss: true", oamtlv.Draft01)
	all["CV on an LDP FEC"] = twoWay("cv: true", oamtlv.RFC7759).with(staticFEC, ldpFEC)
	all["CV on an SPME"] = twoWay("cv: true", oamtlv.RFC7759).with("[100]", "[explicit-null, 100]")
	all["no IP"] = twoWay("cv: true", oamtlv.RFC7759).nodes("no IP", "no IP").with("next_hop: "+addrA, "next_hop: "+macA, "next_hop: "+addrB, "next_hop: "+macB)
	all["MPLS in UDP"] = gach.with("core", "overlay")
	all["MPLS in UDP after popping"] = auto.with("core", "overlay", "100", "implicit-null")
	all["IPv6"] = auto.nodes(ipv6A, ipv6B).with(ldpFEC, "ldp:2001:db8::2/128")
	all["IPv6, RFC 9570, popped"] = auto.nodes(ipv6A+", echo_form: rfc9570", ipv6B).with("100", "implicit-null")
	all["IPv6, explicit null, labelled return"] = twoWay("", oamtlv.RFC7759).nodes(ipv6A, ipv6B).with("100", "explicit-null")
	all["IPv6, G-ACh"] = gach.nodes(ipv6A, ipv6B)
	all["dual stack"] = auto.nodes("address6: '2001:db8::1'", "address6: '2001:db8::2'").with(ldpFEC, "bgp:2001:db8::2/128").accepting("from: ['2001:db8::1']")
	all["stack of FECs"] = auto.with(ldpFEC, ldpFEC+"+vpn:rd=1:1,prefix=10.0.0.0/8", "[100]", "[explicit-null, 100]")
	all["stack of FECs"].b.paths[0] += ", {name: tunnel, fec: '" + ldpFEC + "', in: {label: explicit-null}}"
	all["pseudowire in either order"] = twoWay("", oamtlv.RFC7759).with(staticFEC, "pwid:src=192.0.2.2,dst=192.0.2.1,id=42,type=5")
	generic := oneWay("", oamtlv.RFC7759)
	generic.a = generic.with("ldp:", "generic:").a
	all["generic FEC for an LDP binding"] = generic
	all["rfc5884 with the path's key"] = oneWay("bootstrap: rfc5884, key: 7", oamtlv.RFC5884).with("label: 100", "label: 100, key: 7")
	all["rfc5884 with the source's key"] = oneWay("bootstrap: rfc5884, key: 7", oamtlv.RFC5884).accepting("from: [192.0.2.1], require_auth: true, keys: [{from: 192.0.2.0/24, key: 7}]")
	for _, typ := range []string{"simple", "keyed-md5", "meticulous-keyed-md5", "keyed-sha1"} {
		x := oneWay("key: 7", oamtlv.RFC7759)
		x.a.keys = strings.Replace(key7, "meticulous-keyed-sha1", typ, 1)
		x.b.keys = x.a.keys
		all[typ] = x
	}
	return all
}

func TestSessionComesUpFailsOnTimeAndRecovers(t *testing.T) {
	for name, x := range arrangements() {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t, 1)
			a, b := w.pair(x.a, x.b)
			w.expectUp(5*ms, a, b)
			w.run(2 * time.Second)
			for _, s := range []status.Info{a.session(), b.session()} {
				if s.Dialect != x.dialect || s.TxInterval != 10*ms || s.DetectTime != 30*ms || s.Downs != 0 || s.Reason != "" || s.Fallback != nil {
					t.Fatalf("%+v", s)
				}
			}
			if x, y := a.session().Agreed, b.session().Agreed; !reflect.DeepEqual(x, y) || x.Forward != 10*ms {
				t.Fatalf("the ends differ:\n%+v\n%+v", x, y)
			}
			if len(a.Drops.Snapshot())+len(b.Drops.Snapshot()) > 0 {
				t.Errorf("drops: %v, %v", a.Drops.Snapshot(), b.Drops.Snapshot())
			}

			// The cut comes just as a packet from B arrives.
			heard := a.session().Received
			w.runUntil(time.Second, func() bool { return a.session().Received > heard })
			w.carry = lose
			if took := w.runUntil(time.Second, func() bool { return a.session().State != bfd.Up }); took < 30*ms || took > 30*ms+100*time.Microsecond {
				t.Errorf("down after %v", took)
			}
			last := a.last(event.StateChanged)
			if last.Previous != bfd.Up || last.Session.Defects != defect.LossOfContinuity || last.Session.Reason != "no BFD packet came from the egress for 30ms" {
				t.Errorf("%+v", last)
			}

			w.run(10 * time.Second)
			w.carry = deliver
			w.expectUp(time.Second+5*ms, a, b)
			w.run(10 * time.Second)
			for _, s := range []status.Info{a.session(), b.session()} {
				if s.State != bfd.Up || s.Dialect != x.dialect || s.Downs != 1 || s.Defects != 0 || s.DetectTime != 30*ms {
					t.Errorf("after the repair: %+v", s)
				}
			}
			if s := a.session(); s.LastPing.Answered == strings.Contains(x.a.paths[0], "reply_mode: none") {
				t.Errorf("the FEC was not verified after the repair: %+v", s.LastPing)
			}
			if a.count(event.FellBack) != 0 {
				t.Error("it fell back from an egress that knows RFC 7759")
			}
		})
	}
}

func TestForwardFailureReachesTheIngressAsARemoteDefect(t *testing.T) {
	w := newWorld(t, 1)
	a, b := w.pair(paths(ingressPath("")), paths(egressPath))
	w.run(time.Second)
	w.carry = func(p *packet) []time.Duration {
		if p.Peer.Port() == 0 {
			return nil
		}
		return deliver(p)
	}
	w.run(31 * ms)
	for range 2 {
		x, y := a.session(), b.session()
		if x.State == bfd.Up || x.Defects != defect.RemoteDefect || x.Reason != "the egress stopped hearing this end" || y.Defects != defect.LossOfContinuity {
			t.Fatalf("%+v\n%+v", x, y)
		}
		w.run(10 * time.Second)
	}
}

func TestEitherEndRecoversFromARestartOfTheOther(t *testing.T) {
	for name, x := range dialects() {
		for _, polite := range []bool{false, true} {
			t.Run(fmt.Sprint(name, " polite=", polite), func(t *testing.T) {
				w := newWorld(t, 2)
				a, b := w.pair(x.a, x.b)
				w.run(time.Second)
				if polite {
					b.Agent.Sessions.Shutdown()
				}
				b = b.restart()
				w.run(100 * ms)
				if s := a.session(); s.Downs != 1 || (s.Defects == defect.RemoteAdminDown) != polite || s.SignalFail == polite {
					t.Errorf("%+v", s)
				}
				w.expectUp(8*time.Second, a, b) // after AdminDown, a sequence number is remembered for 6 s
				if polite && a.count(event.SignalFail)+a.count(event.Alarm) != 0 {
					t.Errorf("a stop and a start were a failure: %+v", a.events)
				}

				if polite {
					a.Agent.Sessions.Shutdown()
				}
				a = a.restart()
				if strings.Contains(x.a.paths[0], "cv: true") { // its discriminator, and so the egress's session, is the same as before
					w.run(8 * time.Second)
				}
				w.expectUp(5*ms, a, b)
				w.run(40 * time.Second)
				if all := b.sessions(); len(all) != 1 || !connected(a, b) || a.session().Dialect != x.dialect {
					t.Errorf("%+v", all)
				}
			})
		}
	}
}

func TestNodesConvergeAfterLossReorderingAndRestarts(t *testing.T) {
	for name, x := range dialects() {
		t.Run(name, func(t *testing.T) {
			for seed := range uint64(*seeds) {
				w := newWorld(t, seed)
				w.carry = func(*packet) (delays []time.Duration) {
					for range [...]int{0, 0, 0, 1, 1, 1, 1, 1, 1, 2}[w.random.IntN(10)] {
						delays = append(delays, time.Duration(w.random.Int64N(int64(25*ms))))
					}
					return delays
				}
				a, b := w.pair(x.a, x.b)
				for range 6 {
					w.run(time.Duration(w.random.Int64N(int64(4 * time.Second))))
					switch w.random.IntN(3) {
					case 0:
						a = a.restart()
					case 1:
						b = b.restart()
					}
				}
				w.carry = deliver
				w.run(15 * time.Second)
				downs := a.session().Downs
				w.run(25 * time.Second)
				s, all := a.session(), b.sessions()
				if !connected(a, b) || s.Downs != downs || len(all) != 1 || s.Dialect != x.dialect || s.DetectTime != 30*ms || !reflect.DeepEqual(s.Agreed, all[0].Agreed) {
					t.Fatalf("seed %d\n%+v\n%+v", seed, s, all)
				}
			}
		})
	}
}

func TestLossWithinTheMultiplierCausesNoDown(t *testing.T) {
	for name, x := range dialects() {
		w := newWorld(t, 3)
		a, b := w.pair(x.a, x.b)
		w.expectUp(5*ms, a, b)
		inARow := map[string]int{}
		w.carry = func(p *packet) []time.Duration {
			from := p.from.Addr().String()
			if channel, _ := channelOf(p.Data); channel != 0 && channel != mpls.ChannelCC {
				return deliver(p)
			}
			if inARow[from] < 2 && w.random.IntN(3) > 0 {
				inARow[from]++
				return nil
			}
			inARow[from] = 0
			return deliver(p)
		}
		if w.run(30 * time.Second); a.session().Downs+b.session().Downs != 0 {
			t.Errorf("%s: %+v", name, a.session())
		}
	}
}

func TestTimersAreRaisedToTheEgressMinimumWhereverTheyAreNegotiated(t *testing.T) {
	for _, tc := range []struct {
		monitor    string
		multiplier time.Duration // the egress's, which only the draft can set
	}{
		{"bootstrap: rfc5884", 3}, {"bootstrap: rfc7759", 3}, {"bootstrap: rfc7759, timers: ping", 3}, {"bootstrap: draft01, timers: ping", 5},
	} {
		w := newWorld(t, 1)
		x := oneWay(tc.monitor+", multiplier: 5", 0).with("interval: 10ms", "tx_interval: 3.3ms, rx_interval: 70ms").accepting("min_interval: 20ms")
		a, b := w.pair(x.a, x.b)
		w.run(2 * time.Second)
		if s, e := a.session(), b.session(); s.TxInterval != 20*ms || e.DetectTime != 100*ms || e.TxInterval != 70*ms || s.DetectTime != tc.multiplier*70*ms {
			t.Errorf("%s:\n%+v\n%+v", tc.monitor, s.Status, e.Status)
		}
	}
}

func TestShowSaysWhyASessionIsNotUp(t *testing.T) {
	keys := func(x arrangement, b string) arrangement { x.b.keys = b; return x }
	egress := func(x arrangement, b ...string) arrangement { x.b.paths = b; return x }
	withKey, plain := oneWay("key: 7", 0), oneWay("", 0)
	for want, x := range map[string]arrangement{
		"the egress does not accept the key with id 7":     keys(withKey, ""),
		"most likely it does not accept the key with id 7": keys(oneWay("bootstrap: draft01, key: 7", 0), ""),
		"does not accept meticulous-keyed-sha1":            keys(withKey, "{id: 7, type: keyed-md5, secret: s3cret}"),
		"different secrets for key 7":                      keys(withKey, strings.Replace(key7, "s3cret", "other", 1)),
		"the egress requires authentication":               plain.accepting("require_auth: true"),
		"requires authentication with a key":               plain.with("label: 100", "label: 100, key: 7"),
		"they are not authenticated":                       oneWay("bootstrap: rfc5884, key: 7", 0),
		"this end has no key for the session":              oneWay("bootstrap: rfc5884", 0).with("label: 100", "label: 100, key: 7"),
		"the egress has no binding for ldp:192.0.2.2/32":   egress(plain, strings.Replace(egressPath, "2/32", "9/32", 1)),
		"to another label":                                 egress(plain, strings.Replace(egressPath, "100", "200", 1), "{name: q, fec: 'ldp:10.0.0.0/8', in: {label: 100}}"),
		"has no entry for its label":                       egress(plain.with("core", "overlay")),
		"the egress's accept.from":                         plain.accepting("from: []"),
		"nothing answered the last":                        egress(plain),
		"accept.from and limits":                           plain.accepting("max_sessions: 0"),
	} {
		w := newWorld(t, 1)
		a, _ := w.pair(x.a, x.b)
		for range 3 {
			w.run(7 * time.Second)
			if s := a.session(); s.State == bfd.Up || !strings.Contains(s.Reason, want) || strings.Contains(fmt.Sprintf("%+v", s), "s3cret") {
				t.Errorf("%v, %q; want %q", s.State, s.Reason, want)
			}
		}
	}
}

func TestRefusalCreatesNothingAndIsNoReasonToFallBack(t *testing.T) {
	w := newWorld(t, 1)
	a, b := w.pair(setup{keys: key7, paths: []string{ingressPath("key: 7")}}, paths(egressPath))
	w.run(time.Minute)
	if len(b.events) != 0 || b.dropped(drop.Refused) == 0 || a.count(event.FellBack) != 0 || a.count(event.Refused) != 1 {
		t.Errorf("%+v\n%+v", a.events, b.events)
	}
}

func TestFallbackCausedByLossIsUndone(t *testing.T) {
	for _, monitor := range []string{"timers: ping", "key: 7"} {
		w := newWorld(t, 1)
		x := oneWay(monitor, 0)
		a := w.start(addrA, x.a)
		w.run(600 * ms) // two requests go unanswered, so the next is in RFC 5884
		b := w.start(addrB, x.b)
		w.run(10 * time.Second)
		s := a.session()
		if b.events[0].Session.Dialect != oamtlv.RFC5884 || !connected(a, b) || s.Dialect != oamtlv.RFC7759 || s.Fallback != nil || s.Downs != 0 || b.count(event.Added) != 1 {
			t.Errorf("%s: %+v\n%+v", monitor, s, b.events)
		}
	}
}

func TestTeardownRemovesOnlyItsOwnSessionOfAFEC(t *testing.T) {
	for name, x := range dialects() {
		w := newWorld(t, 1)
		x.a.paths = append(x.a.paths, strings.Replace(x.a.paths[0], "name: p", "name: q", 1))
		a, b := w.pair(x.a, x.b)
		if w.run(time.Second); len(b.sessions()) != 2 {
			t.Fatalf("%s: %+v", name, b.sessions())
		}
		if err := a.removePath("q"); err != nil {
			t.Fatal(err)
		}
		w.run(ms)
		if last := b.events[len(b.events)-1]; last.Kind != event.Removed || last.Session.Defects != 0 || len(b.sessions()) != 1 {
			t.Errorf("%s: %+v", name, last)
		}
		if w.run(10 * time.Second); !connected(a, b) || a.session().Downs != 0 {
			t.Errorf("%s: the other session: %+v", name, a.session())
		}
	}
}

func TestTeardownSurvivesTheLossOfItsFirstPacket(t *testing.T) {
	w := newWorld(t, 1)
	a, b := w.pair(paths(ingressPath("")), paths(egressPath))
	w.run(time.Second)
	w.carry = lose
	_ = a.removePath("p")
	w.carry = deliver
	if w.run(2 * time.Second); len(b.sessions()) != 0 {
		t.Errorf("%+v", b.sessions())
	}
	w.run(10 * time.Second)
	sent := w.record()
	if w.run(time.Minute); len(*sent) != 0 {
		t.Errorf("%d packets long after", len(*sent))
	}
}

func TestRemovingTheFECRemovesTheEgressSessionUntilItReturns(t *testing.T) {
	w := newWorld(t, 1)
	a, b := w.pair(paths(ingressPath("")), paths(egressPath))
	w.run(time.Second)
	_ = b.removePath("p")
	w.run(ms)
	if s := a.session(); len(b.sessions()) != 0 || s.State != bfd.Down || s.Defects != defect.RemoteAdminDown || !strings.Contains(s.Reason, "administratively") {
		t.Fatalf("%+v", s)
	}
	if added, err := b.addParsed(b.configured[0]); len(added.Added) != 1 || err != nil {
		t.Fatal(added, err)
	}
	w.expectUp(250*ms, a, b)
	if w.run(10 * time.Second); a.session().Downs != 1 {
		t.Errorf("%+v", a.session())
	}
}

func TestBothEndsCanMonitorOnePath(t *testing.T) {
	w := newWorld(t, 1)
	a, b := w.pair(paths(ingressTP("encap: gach")), paths(strings.TrimSuffix(egressTP, "}")+", monitor: {encap: gach}}"))
	w.run(3 * time.Second)
	if !connected(a, b) || !connected(b, a) || b.session().Agreed.IngressMEP.String() != "0::192.0.2.2::9::1" {
		t.Errorf("%+v\n%+v", a.sessions(), b.sessions())
	}
}

func manyIngressPaths(n int) setup {
	s := setup{node: "request_rate: 100000"}
	for i := range n {
		s.paths = append(s.paths, strings.NewReplacer("name: p", fmt.Sprint("name: p", i), "10ms", "300ms").Replace(ingressPath("")))
	}
	return s
}

func TestBurstOfSessionsLosesNoneAndNoEvent(t *testing.T) {
	const n = 6000 // more than any queue between the loop and the agent holds
	w := newWorld(t, 1)
	a, b := w.pair(manyIngressPaths(n), setup{accept: "request_rate: 100000", paths: []string{egressPath}})
	w.run(2 * time.Second)
	high := 0
	for _, s := range slices.Concat(a.sessions(), b.sessions()) {
		if s.State != bfd.Up {
			t.Fatalf("%+v", s)
		}
		high += int(s.Local >> 31)
	}
	if high < n*9/10 || high > n*11/10 {
		t.Errorf("%d of %d discriminators have the top bit set", high, 2*n)
	}

	// Only the loop runs while they all fail, so its queue of changes overflows.
	a.events, w.carry = nil, lose
	for range 2000 {
		w.now = w.now.Add(ms)
		a.Loop.Step()
	}
	if w.run(10 * ms); a.count(event.StateChanged) != n {
		t.Errorf("%d events for %d failures", a.count(event.StateChanged), n)
	}
}

func TestSlowMachineReadsAsMuchAsItSends(t *testing.T) {
	w := newWorld(t, 1)
	a, b := w.pair(manyIngressPaths(3000), setup{accept: "request_rate: 100000", paths: []string{egressPath}})
	w.run(2 * time.Second)
	for range 50 { // each step is so late that every session is due
		w.now = w.now.Add(300 * ms)
		for w.timers.FireOne(w.now) {
		}
		a.Loop.Step()
		b.Loop.Step()
	}
	for address, l := range w.links {
		if len(l.inbox) > 0 {
			t.Errorf("%d frames are queued at %v", len(l.inbox), address)
		}
	}
}
