package ldp

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"

	"github.com/lspoam/lspoam/internal/config"
	"github.com/lspoam/lspoam/internal/model/path"
)

const (
	hold = time.Minute

	rigConfig = `
node: {address: 192.0.2.100}
links: [{name: one, interface: eth1}, {name: two, interface: eth2}]
ldp: {run_dir: %q, prefixes: [203.0.113.0/24, "2001:db8::/32"], hold: 1m, forget_after: 1h, monitor: {interval: 20ms}}`
)

// The usual bindings, and the paths that come of them.
var (
	own = row{fec: "192.0.2.100/32", local: "imp-null"}
	far = row{fec: "203.0.113.9/32", local: "16", n: 1, remote: "100"}
)

const (
	ownPath    = "ldp-egress-192.0.2.100/32 in implicit-null"
	farPath    = "ldp-to-203.0.113.9/32 out one 10.0.1.2 [100] every 20ms"
	farTransit = "ldp-transit-203.0.113.9/32 in 16 out one 10.0.1.2 [100] transit"
)

// A rig is a follower of a mock, in virtual time.
type rig struct {
	*mockFRR
	follower *Follower
	now      time.Time
	logs     *observer.ObservedLogs

	paths  map[string]*path.Path
	calls  int
	refuse map[string]error
}

// newRig has learned the usual bindings.
func newRig(t *testing.T) *rig {
	r := &rig{mockFRR: startFRR(t), now: time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)}
	c, err := config.ParseYAML(fmt.Sprintf(rigConfig, r.dir))
	if err != nil {
		t.Fatal(err)
	}
	core, logs := observer.New(zap.WarnLevel)
	r.logs, r.follower = logs, NewFollower(func() *config.Config { return c }, func(_ context.Context, paths map[string]*path.Path) (map[string]error, error) {
		r.paths = paths
		r.calls++
		return r.refuse, nil
	}, zap.New(core))
	r.have(own, far)
	r.expect(time.Second, ownPath, farPath, farTransit)
	return r
}

// pass polls once a second.
func (r *rig) pass(d time.Duration) {
	for range d / time.Second {
		r.now = r.now.Add(time.Second)
		r.follower.poll(r.t.Context(), func() time.Time { return r.now })
	}
}

// expect wants just those paths after every poll for that long.
func (r *rig) expect(d time.Duration, want ...string) {
	r.t.Helper()
	slices.Sort(want)
	for i := range d / time.Second {
		r.pass(time.Second)
		var got []string
		for _, p := range r.paths {
			got = append(got, describe(p))
		}
		if slices.Sort(got); !slices.Equal(got, want) {
			r.t.Fatalf("poll %d:\n%s\nwant\n%s\nlog: %v", int(i+1), strings.Join(got, "\n"), strings.Join(want, "\n"), r.logs.All())
		}
	}
}

func describe(p *path.Path) string {
	text := p.Name
	if !strings.Contains(p.Name, strings.TrimPrefix(p.FECText(), "ldp:")) {
		text += " for " + p.FECText()
	}
	if p.In != nil {
		text += fmt.Sprint(" in ", p.In.Label)
	}
	if p.Out != nil {
		text += fmt.Sprintf(" out %s %s %v", p.Out.Link, p.Out.Hop(), p.Out.Labels)
	}
	if p.Monitor != nil {
		text += fmt.Sprint(" every ", p.Monitor.Timers.DesiredMinTx)
	}
	if p.IsTransit() {
		text += " transit"
	}
	return text
}

func (r *rig) expectOneWarning(text string) {
	r.t.Helper()
	if all := r.logs.TakeAll(); len(all) != 1 || !strings.Contains(fmt.Sprint(all[0].ContextMap()), text) {
		r.t.Errorf("want one warning with %q, got %v", text, all)
	}
}

func TestEachKindOfBindingGivesItsPaths(t *testing.T) {
	r := newRig(t)
	r.have(own, far,
		row{fec: far.fec, local: "16", n: 2, remote: "200", idle: true},
		row{fec: "10.0.1.0/24", local: "exp-null", n: 1, remote: "imp-null", idle: true},
		row{fec: "10.7.0.0/24", local: "-", n: 1, remote: "imp-null", idle: true},
		row{fec: "192.0.2.2/32", local: "17", n: 2, remote: "imp-null"},
		row{fec: "203.0.0.0/16", local: "18", n: 2, remote: "exp-null"},
		row{fec: "203.0.113.7/32", local: "-", n: 2, remote: "imp-null"},
		row{fec: "203.0.113.8/32", local: "19"},
	)
	r.expect(time.Second, ownPath, farPath, farTransit,
		"ldp-egress-10.0.1.0/24 in explicit-null",
		"ldp-transit-192.0.2.2/32 in 17 out two 10.0.2.2 [] transit",
		"ldp-transit-203.0.0.0/16 in 18 out two 10.0.2.2 [explicit-null] transit",
		"ldp-to-203.0.113.7/32 out two 10.0.2.2 [] every 20ms",
	)
}

func TestOnlyNextHopsThatAreTheLabelsNeighbourCount(t *testing.T) {
	r := newRig(t)
	r.have(own, far, row{fec: "2001:db8::9/128", local: "-", n: 2, remote: "600"})
	r.setAnswer(showRoutes, `{"203.0.113.9/32":[
		{"nexthops":[{"ip":"10.0.2.2","interfaceName":"eth2","active":true}]},
		{"selected":true,"nexthops":[
			{"ip":"192.0.2.1","active":true,"recursive":true},
			{"ip":"10.0.1.2","interfaceName":"eth1","active":true},
			{"ip":"10.0.1.2","interfaceName":"eth1","active":true,"duplicate":true},
			{"ip":"10.0.1.77","interfaceName":"eth1","active":true},
			{"ip":"10.0.2.2","interfaceName":"eth2","active":true}]}]}`+succeeded)
	r.setAnswer(showSummary6, `{"routes":[{"type":"ospf6"}]}`+succeeded)
	r.setAnswer(showRoutes6, `{"2001:db8::9/128":[{"selected":true,"nexthops":[
		{"ip":"fe80::1","interfaceName":"eth2"},{"ip":"fe80::2","interfaceName":"eth2","active":true}]}]}`+succeeded)
	r.pass(confirmAfter)
	r.expect(5*time.Second, ownPath, farPath, farTransit, "ldp-to-2001:db8::9/128 out two fe80::2 [600] every 20ms",
		"ldp-to-203.0.113.9/32-2 every 20ms", "ldp-to-203.0.113.9/32-3 every 20ms", "ldp-transit-203.0.113.9/32-3 in 16 transit")
}

func TestPathKeepsItsNameThroughNewLabelsAndNextHops(t *testing.T) {
	r := newRig(t)
	r.have(own, row{fec: far.fec, local: "-", n: 1, remote: "101"})
	r.pass(confirmAfter)
	const first, second = "ldp-to-203.0.113.9/32 out ", "ldp-to-203.0.113.9/32-2 out "
	const byOne, byTwo = "one 10.0.1.2 [101] every 20ms", "two 10.0.2.2 [200] every 20ms"
	one, two := row{fec: far.fec, local: "-", n: 1, remote: "101"}, row{fec: far.fec, local: "-", n: 2, remote: "200"}
	r.expect(time.Second, ownPath, first+byOne)
	r.have(own, two)
	r.expect(time.Second, ownPath, first+byTwo)
	r.have(own, one, two)
	r.expect(time.Second, ownPath, first+byTwo, second+byOne)
	r.have(own, one)
	r.pass(confirmAfter)
	r.expect(time.Second, ownPath, second+byOne)
	r.have(own, one, two)
	r.expect(time.Second, ownPath, first+byTwo, second+byOne)
}

func TestWithdrawalCountsOnceItLasts(t *testing.T) {
	r := newRig(t)
	for range 3 {
		r.have(row{fec: "10.7.0.0/24", local: "-"})
		r.expect(confirmAfter, ownPath, farPath, farTransit)
		r.have(own, far)
		r.expect(time.Second, ownPath, farPath, farTransit)
	}
	r.have(row{fec: "10.7.0.0/24", local: "-"})
	r.pass(confirmAfter)
	r.expect(time.Second)
	r.now = r.now.Add(2 * time.Hour) // past forget_after
	r.expect(time.Second)
	if len(r.follower.memory.fecs) != 0 {
		t.Errorf("remembers %v", r.follower.memory.fecs)
	}
}

func TestFailedReadRemovesNothing(t *testing.T) {
	for _, command := range []string{showBindings, showSummary, showRoutes, showDiscovery, showSessions} {
		for want, damage := range map[string]func(string) string{
			"cut off: EOF":            func(answer string) string { return answer[:strings.LastIndex(answer, "}")] },
			"cut off: unexpected EOF": func(answer string) string { return answer[:len(answer)-1] },
			"unexpected end of JSON":  func(answer string) string { return answer[:strings.LastIndex(answer, "}")] + succeeded },
			"invalid character":       func(string) string { return "% busy\n" + succeeded },
			"status 13: % no":         func(string) string { return "% no\n\x00\x00\x00\x0d" },
		} {
			r := newRig(t)
			r.have(own) // which a whole read would believe
			whole := r.answer(command)
			r.setAnswer(command, damage(whole))
			r.expect(2*confirmAfter, ownPath, farPath, farTransit)
			r.expectOneWarning(want)
			r.setAnswer(command, whole)
			r.pass(confirmAfter)
			r.expect(time.Second, ownPath)
		}
	}
}

func TestBindingThatMakesNoSenseFailsTheRead(t *testing.T) {
	for binding, want := range map[string]string{
		`{"localLabel":"16"}`: "without a prefix", `{"prefix":"10.0.0.0/8","localLabel":"2000000"}`: `"2000000" is not a label`, `{"prefix":"x"}`: "ParsePrefix",
	} {
		r := newRig(t)
		r.setAnswer(showBindings, `{"bindings":[`+binding+`]}`+succeeded)
		r.expect(2*confirmAfter, ownPath, farPath, farTransit)
		r.expectOneWarning(want)
	}
}

func TestReadOfAHungDaemonEndsWithItsContext(t *testing.T) {
	r := newRig(t)
	r.setAnswer(showRoutes, silence)
	ctx, cancel := context.WithTimeout(t.Context(), 50*time.Millisecond)
	defer cancel()
	if table, err := readTable(ctx, &config.LDP{RunDir: r.dir}, maxWholeRoutes); err == nil {
		t.Errorf("read %+v", table)
	}
}

func TestRestartRemovesNothing(t *testing.T) {
	for _, daemon := range []string{"ldpd", "zebra"} {
		r := newRig(t)
		r.stop(daemon)
		r.expect(2*hold, ownPath, farPath, farTransit)
		r.expectOneWarning(daemon + " is not running")

		r.start(daemon)
		r.setAnswer(showBindings, "{\n}\n"+succeeded)
		r.expect(2*hold, ownPath, farPath, farTransit)
		r.expectOneWarning("no bindings yet")
		r.have(row{fec: far.fec, local: "imp-null"})
		r.expect(hold-time.Second, ownPath, farPath, farTransit)
		r.have(own, far)
		r.expect(2*hold, ownPath, farPath, farTransit)
		if r.calls != 1 {
			t.Errorf("the agent was called %d times", r.calls)
		}
	}
}

func TestWhatARestartDoesNotBringBackGoesAfterTheHold(t *testing.T) {
	for _, daemon := range []string{"ldpd", "zebra"} {
		r := newRig(t)
		r.stop(daemon) // and no read fails
		r.start(daemon)
		r.have(own)
		r.expect(hold, ownPath, farPath, farTransit)
		r.expect(time.Second, ownPath)
	}
}

func TestHeldPathGivesUpALabelThatAnotherFECHasNow(t *testing.T) {
	r := newRig(t)
	r.stop("ldpd")
	r.start("ldpd")
	other := row{fec: "192.0.2.2/32", local: "16"}
	r.have(own, other)
	r.expect(time.Second, ownPath, farPath)
	r.have(own, other, row{fec: far.fec, local: "17"})
	r.expect(time.Second, ownPath, farPath, strings.Replace(farTransit, "in 16", "in 17", 1))
}

func TestLabelThatIsMissingForAnotherCauseIsHeld(t *testing.T) {
	unlabelled := row{fec: far.fec, local: "16"}
	for name, cause := range map[string]func(*rig){
		"the LDP session is lost":     func(r *rig) { r.have(own, unlabelled); r.haveSessions("01:00:00", 2, 3) },
		"the LDP session is new":      func(r *rig) { r.have(own, unlabelled); r.haveSessions("00:00:01", 1, 2, 3) },
		"zebra's table is partial":    func(r *rig) { r.setAnswer(showRoutes, "{}"+succeeded) },
		"the adjacencies are partial": func(r *rig) { r.setAnswer(showDiscovery, "{}"+succeeded) },
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t)
			cause(r)
			r.expect(time.Second, ownPath, farPath, farTransit)
			r.haveSessions("1d02h03m", 1, 2, 3)
			r.expect(hold-time.Second, ownPath, farPath, farTransit)
			r.expect(time.Second, ownPath)
		})
	}
}

func TestWhatIsLeftOutIsLoggedOnceAndTriedAgain(t *testing.T) {
	r := newRig(t)
	r.have(own, far, row{fec: "203.0.113.3/32", local: "17", n: 3, remote: "300"})
	r.expect(3*time.Second, ownPath, farPath, farTransit, "ldp-to-203.0.113.3/32 every 20ms") // watched, with no outgoing side
	r.expectOneWarning("no link has the interface eth3")

	r.refuse, r.calls = map[string]error{"ldp-egress-10.0.0.0/8": errors.New("the name is taken")}, 0
	r.have(own, far, row{fec: "10.0.0.0/8", local: "imp-null"})
	r.pass(3 * time.Second)
	r.expectOneWarning("the name is taken")
	r.refuse = nil
	if r.pass(3 * time.Second); r.calls != 4 {
		t.Errorf("the agent was called %d times", r.calls)
	}
}

// routeFar gives the FEC far a route with those next hops on eth1. Each is an address, which
// further JSON fields may follow.
func (r *rig) routeFar(hops ...string) {
	var texts []string
	for _, hop := range hops {
		address, more, _ := strings.Cut(hop, " ")
		texts = append(texts, fmt.Sprintf(`{%s"ip":%q,"interfaceName":"eth1","active":true}`, more, address))
	}
	r.setAnswer(showRoutes, fmt.Sprintf(`{%q:[{"selected":true,"nexthops":[%s]}]}`, far.fec, strings.Join(texts, ","))+succeeded)
}

func TestFECOnASharedLinkIsWatchedOrListedWithTheReason(t *testing.T) {
	one, two := row{fec: far.fec, local: "-", n: 1, remote: "100"}, row{fec: far.fec, local: "-", n: 2, remote: "200"}
	idle := func(r row) row { r.idle = true; return r }
	for name, tc := range map[string]struct {
		rows []row
		hops []string
		want []string // of each path, its next hop and labels, or a part of its reason
	}{
		"secondary address":        {[]row{idle(one), two}, []string{"10.9.0.2"}, []string{"10.9.0.2 [200]"}},
		"primary and secondary":    {[]row{one, two}, []string{"10.0.1.2", "10.9.0.2"}, []string{"10.0.1.2 [100]", "10.9.0.2 [200]"}},
		"told by zebra's labels":   {[]row{one, two}, []string{`10.9.0.1 "labels":[100],`, `10.9.0.2 "labels":[200],`}, []string{"10.9.0.1 [100]", "10.9.0.2 [200]"}},
		"two secondary addresses":  {[]row{one, two}, []string{"10.9.0.1", "10.9.0.2"}, []string{"which LDP neighbour has its next hop 10.9.0.1", "10.9.0.2 on eth1;"}},
		"not in use":               {[]row{idle(one)}, []string{"10.0.1.2"}, []string{"label of 192.0.2.1 (inUse 0)"}},
		"no label from a next hop": {[]row{one}, []string{"10.0.1.2", "10.0.1.3"}, []string{"10.0.1.2 [100]", "10.0.1.3 on eth1 gave no label"}},
		"no route":                 {[]row{idle(one)}, nil, []string{"no route to it"}},
	} {
		r := newRig(t)
		clear(r.follower.memory.fecs)
		r.have(append(tc.rows, own)...)
		r.setAnswer(showDiscovery, `{"interfaces":{"eth1":{"adjacencies":[
			{"lsrId":"192.0.2.1","sourceAddress":"10.0.1.2"},{"lsrId":"192.0.2.2","sourceAddress":"10.0.1.3"}]}}}`+succeeded)
		if tc.hops != nil {
			r.routeFar(tc.hops...)
		}
		r.pass(confirmAfter + time.Second)
		if len(r.paths) != 1+len(tc.want) {
			t.Fatalf("%s: %v", name, r.paths)
		}
		for place, want := range tc.want {
			p := r.paths[nameOf("to", netip.MustParsePrefix(far.fec), place)]
			got := describe(p)
			if p.NoOut != nil {
				got = p.NoOut.Reason()
			}
			if !strings.Contains(got, want) {
				t.Errorf("%s: %q lacks %q", name, got, want)
			}
		}
	}
}

func TestFECThatLosesItsLabelLeavesMPLSHereAndIsListedAfterForgetAfter(t *testing.T) {
	const leaving = "ldp-transit-203.0.113.9/32 in 16 transit"
	r := newRig(t)
	r.have(own, row{fec: far.fec, local: "16"})
	r.routeFar("10.0.1.2")
	r.expect(confirmAfter, ownPath, farPath, farTransit)
	r.expect(hold, ownPath, leaving)
	r.now = r.now.Add(time.Hour)
	r.expect(time.Second, ownPath, leaving, "ldp-to-203.0.113.9/32 every 20ms")
	r.have(own, far)
	r.expect(time.Second, ownPath, farPath, farTransit)
}

func TestEgressEndsWithItsRouteAlthoughLDPDStillShowsTheLabel(t *testing.T) {
	stale := own
	stale.stale = true
	r := newRig(t)
	r.have(stale, far)
	r.expect(time.Second, ownPath, farPath, farTransit)
	r.expect(5*time.Second, farPath, farTransit)
	r.have(own, far)
	r.expect(time.Second, ownPath, farPath, farTransit)

	r.stop("zebra")
	r.start("zebra")
	r.have(stale, far)
	r.expect(hold, ownPath, farPath, farTransit)
	r.expect(time.Second, farPath, farTransit)
}

func TestOnlyWhatMatchesIsReadFromALargeTable(t *testing.T) {
	r := newRig(t)
	narrowed := make(map[string]string)
	for prefix, rows := range map[string][]row{own.fec: {own}, "203.0.113.0/24": {far}, "2001:db8::/32": nil} {
		r.have(rows...)
		filter := prefix + " longer-prefixes "
		narrowed["show mpls ldp binding "+filter+"json"] = r.answer(showBindings)
		narrowed["show ip route "+filter+"ospf json"] = r.answer(showRoutes)
		narrowed["show ip route "+filter+"connected json"] = r.answer(showConnected)
	}
	r.have(own)
	for command, answer := range narrowed {
		r.setAnswer(command, answer)
	}
	r.setAnswer("show ipv6 route connected json", "{}"+succeeded)
	r.setAnswer(showSummary, `{"routes":[{"rib":2,"type":"connected"},{"rib":60000,"type":"ospf"}]}`+succeeded)
	r.setAnswer(showBindings, "a read of the whole table fails")
	r.setAnswer(showRoutes, "a read of the whole table fails")
	r.expect(2*confirmAfter, ownPath, farPath, farTransit)
	r.expectOneWarning("limit:10000")
}

func TestScopeCoversManyPrefixesWithAFew(t *testing.T) {
	var wanted []netip.Prefix
	for text := range strings.FieldsSeq("192.0.2.1/32 10.1.0.0/16 10.0.0.0/8 192.0.2.6/32 192.0.2.3/32 ::1/128 198.51.100.0/24 10.0.0.0/9 203.0.113.0/24") {
		wanted = append(wanted, netip.MustParsePrefix(text))
	}
	if got := fmt.Sprint(scopeOf(wanted)); got != "[10.0.0.0/8 192.0.2.0/29 198.51.100.0/24 203.0.113.0/24 ::1/128]" {
		t.Error(got)
	}
}
