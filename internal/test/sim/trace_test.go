package sim

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/lspoam/lspoam/internal/config"
	"github.com/lspoam/lspoam/internal/dataplane/frame"
	"github.com/lspoam/lspoam/internal/model/drop"
	"github.com/lspoam/lspoam/internal/model/event"
	"github.com/lspoam/lspoam/internal/model/path"
	"github.com/lspoam/lspoam/internal/oam/probe"
	"github.com/lspoam/lspoam/internal/oam/trace"
	"github.com/lspoam/lspoam/internal/test/wiretest"
	"github.com/lspoam/lspoam/lspping"
	"github.com/lspoam/lspoam/mpls"
)

// trace returns each branch of the path p as "HOST:CODE HOST:CODE", with a dash for silence.
func (n *simNode) trace(o probe.TraceOptions) (branches []string) {
	n.world.t.Helper()
	o.Timeout, o.MaxTTL = 100*ms, 30
	run, err := n.Agent.StartTrace("p", o)
	if err != nil {
		n.world.t.Fatal(err)
	}
	n.world.run(5 * time.Second)
	run.Stop()
	for step := range run.Steps {
		if step.Ended == nil {
			continue
		}
		var hops []string
		for _, h := range step.Ended.Hops {
			if hops = append(hops, "-"); h.Answered {
				hops[len(hops)-1] = fmt.Sprintf("%d:%d", h.From.As4()[3], h.Result.Code)
			}
		}
		branches = append(branches, strings.Join(hops, " "))
	}
	slices.Sort(branches)
	return branches
}

func expectTrace(t *testing.T, got []string, want ...string) {
	t.Helper()
	if !slices.Equal(got, want) {
		t.Errorf("traced %q, want %q", got, want)
	}
}

func TestTraceNamesEveryHopAndEachKindOfBreak(t *testing.T) {
	for _, form := range []trace.Form{trace.Detailed, trace.Legacy} {
		w, o := newWorld(t, 1), probe.TraceOptions{Form: form}
		a, first, second := w.chain("")
		expectTrace(t, a.trace(o), "11:8 12:8 2:3")
		w.expectHealthy(a)
		delete(second, 200)
		expectTrace(t, a.trace(o), "11:8 12:8 - - -")
		first[100] = []way{{999, host(12)}}
		expectTrace(t, a.trace(o), "11:8 12:11")
		w.transit(host(13), ldpFEC, 200, way{mpls.ImplicitNull, addrB})
		first[100] = []way{{200, host(13)}}
		expectTrace(t, a.trace(o), "11:8 13:5")
	}
}

// Mappings that send a request to host 11 under label 100, and that it answers with.
const (
	toEleven = "05dc 01 00 c000020b c000020b"
	toTwelve = "05dc 01 00 c000020c c000020c"
	ddmap    = "0014 0018" + toEleven + "0000 0008 0002 0004 00064103"
	onward   = "0014 0018" + toTwelve + "0000 0008 0002 0004 000c8103"
	arrived  = "0007 0010 02000000 c000020b 00000004 00064101"
)

func TestTransitAnswersMatchRFC8029(t *testing.T) {
	const oneAddress = "0001 000c 08 0008 00 7f000000 40000000"
	otherFEC := strings.Replace(ldpStack, "c0000202", "c0000209", 1)
	for _, keys := range []string{"transit: true", "block: false"} {
		for tlvs, want := range map[string]string{
			ldpStack:         replyWith(2, 8, 1, ""),
			ldpStack + ddmap: replyWith(2, 8, 1, onward),
			ldpStack + "0002 0014" + toEleven + "00000000 00064103":                         replyWith(2, 8, 1, "0002 0014"+toTwelve+"00000000 000c8103"),
			ldpStack + "0014 0028" + toEleven + "0000 0018 0002 0004 00064103" + oneAddress: replyWith(2, 8, 1, "0014 0028"+toTwelve+"0000 0018 0002 0004 000c8103"+oneAddress),
			ldpStack + strings.Replace(ddmap, "01 00", "01 02", 1):                          replyWith(2, 8, 1, arrived+onward),
			ldpStack + strings.Replace(ddmap, "00064103", "00065103", 1):                    replyWith(2, 5, 1, arrived),
			ldpStack + strings.ReplaceAll(ddmap, "c000020b", "c000020d"):                    replyWith(2, 5, 1, arrived),
			ldpStack + "0014 0010 05dc 02 00 7f000001 00000000 00000000":                    replyWith(2, 6, 1, arrived+onward),
			otherFEC + "0014 0010 05dc 02 00 e0000002 00000000 00000000":                    replyWith(2, 8, 1, onward),
			otherFEC + ddmap:         replyWith(2, 4, 1, onward),
			tpStack + ddmap:          replyWith(2, 10, 1, onward),
			ldpStack + ddmap + ddmap: replyWith(2, 1, 0, ""),
			ldpStack + disc5884:      replyWith(2, 8, 1, ""),
		} {
			w := newWorld(t, 1)
			n := w.start(host(11), paths(
				"{name: t, fec: '"+ldpFEC+"', in: {label: 100}, out: {link: core, next_hop: 192.0.2.12, labels: [200]}, "+keys+"}",
				"{name: other, fec: '"+staticFEC+"', in: {label: 300}}"))
			r := w.router(addrA)
			r.send(host(11)+":0", frame.MPLS, wiretest.Under("00064101", r.udp(3503, echoRequest(2, tlvs))))
			if w.run(ms); len(r.received) != 1 || !matches(r.received[0].Data, want) || len(n.sessions()) > 0 {
				t.Errorf("%s, %s: %d replies\n got %x\nwant %s", keys, tlvs, len(r.received), append(r.received, packet{})[0].Data, want)
			}
		}
	}
}

func TestPassingOAMIsLeftAlone(t *testing.T) {
	w := newWorld(t, 1)
	a, _, _ := w.chain("")
	w.run(2 * time.Second)
	for _, n := range w.nodes[:2] {
		if len(n.sessions()) > 0 || n.dropped(drop.ForeignLabel) == 0 || a.dropped(drop.EchoUnmatched) > 0 {
			t.Errorf("%v: %v", n.address, n.Drops.Snapshot())
		}
	}
}

// playTransit has a router answer each request whose TTL expires, with a code, a subcode
// and TLVs. It does not answer if that is empty.
func (w *world) playTransit(address string, f forwarder, answer func(tlvs []byte) string) {
	r := w.router(address)
	r.onPacket = func(p packet) {
		request := echoOf(p)
		if request == nil {
			return
		}
		if text := answer(request[32:]); text != "" {
			r.send(addrA+":3503", frame.RoutedEcho, wiretest.Hex(fmt.Sprintf("0001 0000 02 02 %s %x %s", text[:4], request[8:32], text[4:])))
		}
	}
	w.forward(address, f)
}

func TestTraceGetsPastOlderAndSilentRouters(t *testing.T) {
	isLegacy := func(tlvs []byte) bool { return bytes.HasPrefix(tlvs, wiretest.Hex(ldpStack+"0002")) }
	for want, answer := range map[string]func([]byte) string{
		"11:8 12:8 2:3": func(tlvs []byte) string {
			if !matches(tlvs, ldpStack+"0002 001c"+toEleven+"08 00 0008 7fxxxxxx xxxxxxxx 00064103") {
				return "0200"
			}
			return "0801 0002 0014" + toTwelve + "00000000 000c8103"
		},
		"11:8 12:5": func(tlvs []byte) string { // which shows that its mapping is passed on
			return map[bool]string{false: "0200", true: "0801 0002 0014" + toTwelve + "00000000 000c9103"}[isLegacy(tlvs)]
		},
		"11:6 12:8 2:3":  func(tlvs []byte) string { return map[bool]string{false: "0100", true: "0601"}[len(tlvs) == 16] },
		"- 12:8 2:3":     func([]byte) string { return "" },
		"11:14 12:8 2:3": func([]byte) string { return "0e00" + strings.Replace(onward, "0000 0008", "0801 0008", 1) },
		"11:14":          func([]byte) string { return "0e00" + strings.Replace(onward, "0000 0008", "0901 0008", 1) },
		"11:9":           func([]byte) string { return "0901" },
	} {
		w := newWorld(t, 1)
		w.playTransit(host(11), forwarder{100: {{200, host(12)}}}, answer)
		w.transit(host(12), ldpFEC, 200, way{mpls.ImplicitNull, addrB})
		a, _ := w.pair(viaTransit(""), poppedEgress)
		expectTrace(t, a.trace(probe.TraceOptions{MayFallBack: true}), want)
	}
}

func TestTraceOfALoopEndsAtTheMaximum(t *testing.T) {
	w := newWorld(t, 1)
	w.transit(host(11), ldpFEC, 100, way{100, host(12)})
	w.transit(host(12), ldpFEC, 100, way{100, host(11)})
	expectTrace(t, w.start(addrA, viaTransit("")).trace(probe.TraceOptions{}), strings.TrimSpace(strings.Repeat("11:8 12:8 ", 15)))
}

func TestTraceFollowsAPushedTunnel(t *testing.T) {
	const tunnel = "rsvp:endpoint=192.0.2.13,tunnel=7,ext=192.0.2.11,sender=192.0.2.11,lsp=1"
	w := newWorld(t, 1)
	w.start(host(11), paths("{name: t, fec: '"+tunnel+"+"+ldpFEC+"', in: {label: 100}, transit: true, out: {link: core, next_hop: 192.0.2.12, labels: [500, 300]}}"))
	l := w.links[w.nodes[0].ethernet()]
	listen := l.arrive
	l.arrive = func(p packet) {
		if listen(p); p.Data[3] > 1 {
			p.Data, p.Peer = wiretest.Under(fmt.Sprintf("001f40%02x 0012c1ff", p.Data[3]-1), p.Data[4:]), w.nodes[1].ethernet()
			w.send(p)
		}
	}
	w.transit(host(12), tunnel, 500, way{mpls.ImplicitNull, host(13)})
	w.transit(host(13), ldpFEC, 300, way{mpls.ImplicitNull, addrB})
	if _, err := w.nodes[2].add("{name: end, fec: '" + tunnel + "', in: {label: implicit-null}}"); err != nil {
		t.Fatal(err)
	}
	a, _ := w.pair(viaTransit(""), poppedEgress)
	expectTrace(t, a.trace(probe.TraceOptions{}), "11:15 12:8 13:15 2:3")
}

func TestSegmentsArePingedTracedAndBootstrapped(t *testing.T) {
	const node, adjacency, last = "sr-ospf:192.0.2.12/32", "sr-ospf-adj:local=192.0.2.12,remote=192.0.2.13,from=192.0.2.12,to=192.0.2.13", "sr-ospf:192.0.2.2/32"
	build := func(asked string) (*world, *simNode) {
		w := newWorld(t, 1)
		w.transit(host(11), node, 16012, way{mpls.ImplicitNull, host(12)})
		w.transit(host(12), adjacency, 24000, way{mpls.ImplicitNull, host(13)})
		w.transit(host(13), last, 16002, way{mpls.ImplicitNull, addrB})
		for i, fec := range map[int]string{1: node, 2: adjacency} {
			if _, err := w.nodes[i].add("{name: end, fec: '" + fec + "', in: {label: implicit-null}}"); err != nil {
				t.Fatal(err)
			}
		}
		a, _ := w.pair(paths("{name: p, fec: '"+asked+"', out: {link: core, next_hop: 192.0.2.11, labels: [16012, 24000, 16002]}, monitor: {}}"), paths("{name: p, fec: '"+last+"', in: {label: implicit-null}}"))
		return w, a
	}
	w, a := build(node + "+" + adjacency + "+" + last)
	expectTrace(t, a.trace(probe.TraceOptions{}), "11:8 12:15 13:15 2:3")
	w.expectHealthy(a)
	_, a = build(node + "+" + adjacency + "+" + last)
	_ = a.world.nodes[2].removePath("end")
	expectTrace(t, a.trace(probe.TraceOptions{}), "11:8 12:15 13:35")

	for asked, want := range map[string]lspping.ReturnCode{last: 3, "sr:192.0.2.2/32": 3, "sr-isis:192.0.2.2/32": 10, "sr:192.0.2.9/32": 4, adjacency: 35} {
		if _, a := build(asked); a.pingOnce("p", probe.PingOptions{}).Result.Code != want {
			t.Errorf("%s: %+v", asked, a.pingOnce("p", probe.PingOptions{}))
		}
	}
}

func TestTraceWithoutIPIsAnsweredOnTheOppositeDirection(t *testing.T) {
	w := newWorld(t, 1)
	through := func(name string, in, out int, to string) string {
		return fmt.Sprintf("{name: %s, fec: '%s', transit: true, in: {label: %d}, out: {link: core, next_hop: %s, labels: [%d]}}", name, staticFEC, in, to, out)
	}
	w.start(host(11), setup{node: "no IP", paths: []string{through("there", 110, 100, macB), through("back", 111, 101, macA)}})
	w.forward(host(11), forwarder{110: {{100, addrB}}, 111: {{101, addrA}}})
	end := func(in, out int) setup {
		return setup{node: "no IP", paths: []string{fmt.Sprintf("{name: p, fec: '%s', in: {label: %d}, out: {link: core, next_hop: '02:00:c0:00:02:0b', labels: [%d]}}", staticFEC, in, out)}}
	}
	a, _ := w.pair(end(101, 110), end(100, 111))
	expectTrace(t, a.trace(probe.TraceOptions{}), "11:8 2:3")
}

func TestPingHasItsSizeClassAndReplyMode(t *testing.T) {
	for size, want := range map[int]int{0: 84, 91: 84, 92: 92, 1499: 1496, 1500: 1500} {
		w := newWorld(t, 1)
		a, _ := w.pair(paths(strings.Split(ingressPath(""), ", monitor")[0]+"}"), paths(egressPath))
		sent := w.record()
		probe := a.pingOnce("p", probe.PingOptions{Size: size, Options: probe.Options{Class: new(mpls.TrafficClass(2)), ReplyMode: lspping.ReplyRouterAlert}})
		request, reply := (*sent)[0], (*sent)[1]
		if len(request.Data) != want || probe.Size != want || !matches(request.Data[:4], "000645ff") || !reply.RouterAlert || len(reply.Data) != 32 || probe.Result.Code != 3 {
			t.Errorf("%d: sent %d bytes; %+v", size, len(request.Data), probe)
		}
	}
}

func TestDownIsLocatedBeforeTheAlarm(t *testing.T) {
	w := newWorld(t, 1)
	a, _, second := w.chain("")
	w.run(2 * time.Second)
	ways := second[200]
	delete(second, 200)
	w.run(time.Minute)
	located, alarm := a.last(event.Located), a.last(event.Alarm)
	const want = "the last to answer is hop 2, 192.0.2.12: label switched at stack depth 1 (code 8), toward 192.0.2.2"
	if a.count(event.Located) != 1 || located.Session.Reason != want || alarm.Session.Location == nil || alarm.Session.Location.Last().From.String() != host(12) {
		t.Errorf("%d events; %+v\n%+v", a.count(event.Located), located, alarm)
	}
	second[200] = ways
	w.run(10 * time.Second)
	if w.expectHealthy(a); a.session().Location != nil {
		t.Error("the location outlasts the fault")
	}
}

func TestOnlyAFailureIsTraced(t *testing.T) {
	for monitor, stop := range map[string]func(*simNode){"locate: false": (*simNode).kill, "": func(b *simNode) { b.Agent.Sessions.Shutdown() }} {
		w := newWorld(t, 1)
		a, b := w.pair(paths(ingressPath(monitor)), paths(egressPath))
		w.run(2 * time.Second)
		stop(b)
		if w.run(10 * time.Second); a.session().Downs == 0 || a.count(event.Located) > 0 {
			t.Errorf("%q: %s", monitor, brief(a.session()))
		}
	}
}

func TestThousandFailuresAreAllLocatedAtABoundedRate(t *testing.T) {
	const sessions = 1000
	w, many := newWorld(t, 1), setup{}
	for i := range sessions {
		many.paths = append(many.paths, strings.NewReplacer("name: p", fmt.Sprint("name: p", i), "10ms", "1s").Replace(viaTransit("").paths[0]))
	}
	w.transit(host(11), ldpFEC, 100, way{200, host(12)})[100] = []way{{mpls.ImplicitNull, addrB}}
	a, _ := w.pair(many, poppedEgress)
	w.run(3 * time.Second)
	w.expectHealthy(a)
	perSecond := make(map[int64]int)
	w.carry = func(p *packet) []time.Duration {
		if p.from.Addr() == a.address && p.Data[3] < 255 {
			perSecond[w.now.Unix()]++
		}
		if p.from.Addr() != a.address && p.Protocol != frame.RoutedEcho || p.Data[3] == 255 {
			return nil
		}
		return deliver(p)
	}
	w.run(115 * time.Second)
	for second, n := range perSecond {
		if n > 50 {
			t.Errorf("%d requests in second %d", n, second)
		}
	}
	if a.count(event.Located) != sessions || len(perSecond) < 80 {
		t.Errorf("%d were located, in %d seconds", a.count(event.Located), len(perSecond))
	}
}

// silent starts a router that forwards and answers nothing, as plain Linux does.
func (w *world) silent(address string, in mpls.Label, ways ...way) forwarder {
	w.router(address)
	return w.forward(address, forwarder{in: ways})
}

func TestTraceCrossesThreeSilentRoutersAndStopsAtACut(t *testing.T) {
	w := newWorld(t, 1)
	w.silent(host(11), 100, way{200, host(12)})
	w.silent(host(12), 200, way{300, host(13)})
	last := w.silent(host(13), 300, way{mpls.ImplicitNull, addrB})
	a, _ := w.pair(viaTransit(""), poppedEgress)
	expectTrace(t, a.trace(probe.TraceOptions{}), "- - - 2:3")
	delete(last, 300)
	expectTrace(t, a.trace(probe.TraceOptions{}), "- - -")
	if a.last(event.Alarm).Session.Location == nil {
		t.Error("the alarm came before the trace had ended")
	}
}

func TestLastRouterOfTheDomainAnswersThatItForwardsWithoutMPLS(t *testing.T) {
	w := newWorld(t, 1)
	w.transit(host(11), ldpFEC, 100, way{200, host(12)})
	last := w.start(host(12), setup{top: "ldp: {}"})
	a := w.start(addrA, viaTransit(""))
	leaving := &path.Path{Name: "t", FEC: a.Agent.Paths()[0].FEC, In: &path.In{Label: 200}, Transit: new(true)}
	if u := last.Agent.SetLearnedPaths(config.LDPSource, map[string]*path.Path{"t": leaving}); len(u.Refused) > 0 {
		t.Fatal(u.Refused)
	}
	expectTrace(t, a.trace(probe.TraceOptions{}), "11:8 12:9")
	last.Agent.SetLearnedPaths(config.LDPSource, nil)
	expectTrace(t, a.trace(probe.TraceOptions{}), "11:8 12:11")
}
