package sim

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/agent"
	"github.com/lspoam/lspoam/internal/config"
	"github.com/lspoam/lspoam/internal/defect"
	"github.com/lspoam/lspoam/internal/model/event"
	"github.com/lspoam/lspoam/internal/model/path"
	"github.com/lspoam/lspoam/internal/oam/status"
	"github.com/lspoam/lspoam/mpls"
)

// signalled reads paths by name. They need not fit together.
func (n *simNode) signalled(texts ...string) map[string]*path.Path {
	n.world.t.Helper()
	wanted := make(map[string]*path.Path)
	for _, text := range texts {
		s := n.setup
		s.paths = []string{"{name: server, fec: 'ldp:10.9.9.9/32', in: {label: 999}}", text}
		if strings.Contains(text, "name: server") {
			s.paths = s.paths[1:]
		}
		c, err := config.ParseYAML(s.yaml(n.address.String()))
		if err != nil {
			n.world.t.Fatal(err)
		}
		p := c.Paths[len(c.Paths)-1]
		wanted[p.Name] = p
	}
	return wanted
}

// expectSet sets a source's paths, and wants that outcome, in the form of summarize.
func (n *simNode) expectSet(source, want string, texts ...string) agent.Update {
	n.world.t.Helper()
	u := n.setParsed(source, n.signalled(texts...))
	if got := summarize(u); got != want {
		n.world.t.Fatalf("got %q, want %q; refused: %v", got, want, u.Refused)
	}
	return u
}

// summarize marks names as added (+), changed (~), removed (-) and refused (!).
func summarize(u agent.Update) string {
	var all []string
	for mark, names := range map[string][]string{"+": u.Added, "~": u.Changed, "-": u.Removed} {
		for _, name := range names {
			all = append(all, name+mark)
		}
	}
	for name := range u.Refused {
		all = append(all, name+"!")
	}
	slices.Sort(all)
	return strings.Join(all, " ")
}

func bindingOf(name string, label int) string {
	return fmt.Sprintf("{name: %s, fec: '%s', in: {label: %d}}", name, ldpFEC, label)
}

func TestSourceBootstrapsAndWithdrawsAtBothEnds(t *testing.T) {
	w := newWorld(t, 1)
	a, b := w.pair(setup{}, setup{})
	b.expectSet("rsvp", "p+", egressPath)
	a.expectSet("rsvp", "p+", ingressPath(""))
	w.expectUp(time.Second, a, b)

	events := len(a.events)
	a.expectSet("rsvp", "", ingressPath(""))
	if len(a.events) != events {
		t.Errorf("a repeat caused %+v", a.events[events:])
	}
	a.expectSet("rsvp", "p-")
	w.run(time.Second)
	if reason := a.last(event.Removed).Session.Reason; len(a.Agent.Paths())+len(b.sessions()) != 0 || reason != "rsvp withdrew its path" {
		t.Errorf("%q; %s", reason, brief(b.sessions()...))
	}
}

func TestSourceTouchesNoPathOfAnother(t *testing.T) {
	w := newWorld(t, 1)
	b := w.start(addrB, paths(bindingOf("configured", 100)))
	_, _ = b.add(bindingOf("added", 101))
	b.expectSet("bgp", "theirs+", bindingOf("theirs", 102))
	u := b.expectSet("rsvp", "added! configured! ours+ theirs!", bindingOf("configured", 100), bindingOf("added", 201), bindingOf("theirs", 202), bindingOf("ours", 203))
	if err := u.Refused["theirs"]; !errors.Is(err, path.ErrConflict) || !strings.Contains(err.Error(), `"bgp"`) {
		t.Error(err)
	}
	b.expectSet("rsvp", "ours-")

	if _, err := b.add(bindingOf("theirs", 102)); !errors.Is(err, path.ErrConflict) {
		t.Errorf("AddPath: %v", err)
	}
	if err := b.removePath("theirs"); !errors.Is(err, path.ErrCannot) {
		t.Errorf("RemovePath: %v", err)
	}
	if u := b.setParsed("bgp", map[string]*path.Path{"theirs": nil}); summarize(u) != "" {
		t.Errorf("a nil path: %+v", u)
	}
	var left []string
	for _, p := range b.Agent.Paths() {
		left = append(left, fmt.Sprint(p.Name, "=", p.In.Label))
	}
	if want := []string{"added=101", "configured=100", "theirs=102"}; !slices.Equal(left, want) {
		t.Error(left)
	}
}

func TestNewLabelAndNextHopKeepTheSessionUp(t *testing.T) {
	w := newWorld(t, 1)
	a, b := w.pair(setup{}, paths(egressPath, bindingOf("q", 200)))
	a.expectSet("rsvp", "p+", ingressPath(""))
	w.run(time.Second)
	before := a.session()

	// From now on only the new way leads to B.
	const otherHop = "192.0.2.9"
	w.carry = func(p *packet) []time.Duration {
		if p.from == a.ethernet() {
			if p.Peer.Addr().String() != otherHop || topLabel(p.Data) != 200 {
				return nil
			}
			p.Peer = b.ethernet()
		}
		return deliver(p)
	}
	a.expectSet("rsvp", "p~", strings.NewReplacer("[100]", "[200]", "next_hop: "+addrB, "next_hop: "+otherHop, "10ms", "20ms").Replace(ingressPath("")))
	w.run(5 * time.Second)
	w.expectHealthy(a, b)
	if s := a.session(); s.Local != before.Local || s.Downs+b.session().Downs != 0 || s.TxInterval != 20*ms || len(b.sessions()) != 1 {
		t.Errorf("%+v", s)
	}
}

func TestNewLabelIsVerifiedAtOnce(t *testing.T) {
	w := newWorld(t, 1)
	a, _ := w.pair(setup{}, paths(egressPath, "{name: other, fec: 'ldp:10.0.0.0/8', in: {label: 200}}"))
	a.expectSet("rsvp", "p+", ingressPath(""))
	w.run(time.Second)
	a.expectSet("rsvp", "p~", strings.Replace(ingressPath(""), "[100]", "[200]", 1))
	w.run(10 * ms)
	if s := a.session(); s.Defects&defect.FECMismatch == 0 {
		t.Error(brief(s))
	}
}

func TestBothEndsChangeLabelsUnderEveryFunction(t *testing.T) {
	for _, monitor := range []string{"encap: gach", "cv: true, loss: {mode: direct}, delay: true", "bootstrap: none, cv: true", "mode: independent"} {
		w := newWorld(t, 1)
		setupA, setupB := bothEnds(1, "", monitor)
		a, b := w.pair(setup{}, setup{})
		b.expectSet("gmpls", "p1+", setupB.paths...)
		a.expectSet("gmpls", "p1+", setupA.paths...)
		w.run(5 * time.Second)

		// Nothing is on its way under the old labels when they end.
		w.carry = lose
		w.run(ms)
		w.carry = deliver
		relabel := strings.NewReplacer("100", "700", "101", "701")
		b.expectSet("gmpls", "p1~", relabel.Replace(setupB.paths[0]))
		a.expectSet("gmpls", "p1~", relabel.Replace(setupA.paths[0]))
		sent := w.record()
		w.run(5 * time.Second)
		w.expectHealthy(a, b)
		for _, s := range slices.Concat(a.sessions(), b.sessions()) {
			if s.Downs != 0 || s.Agreed.Delay != nil && s.Role == status.Ingress && s.Delay.Delay.Samples == 0 {
				t.Errorf("%s: %+v", monitor, s)
			}
		}
		if slices.ContainsFunc(*sent, func(p packet) bool { return topLabel(p.Data)/100 != 7 }) || a.count(event.Removed)+b.count(event.Removed) != 0 {
			t.Errorf("%s: an old label or a new session was used", monitor)
		}
	}
}

func TestEgressFollowsItsReversePath(t *testing.T) {
	w := newWorld(t, 1)
	const back = "{name: %s, fec: 'ldp:192.0.2.1/32', out: {link: core, next_hop: " + addrA + ", labels: [%d]}}"
	a, b := w.pair(paths(ingressTP("reverse_path: 'ldp:192.0.2.1/32'"), bindingOf("x", 300), bindingOf("y", 301), bindingOf("z", 302)), paths(egressTP))
	b.expectSet("ldp", "back+", fmt.Sprintf(back, "back", 300))
	w.run(time.Second)
	expectLabel := func(want mpls.Label) {
		t.Helper()
		sent := w.record()
		w.run(time.Second)
		fromB := slices.DeleteFunc(*sent, func(p packet) bool { return p.from != b.ethernet() })
		if len(fromB) == 0 || slices.ContainsFunc(fromB, func(p packet) bool { return topLabel(p.Data) != want }) || a.session().Downs != 0 {
			t.Fatalf("not all of %d packets are under %v: %s", len(fromB), want, brief(a.session()))
		}
	}
	expectLabel(300)
	b.expectSet("ldp", "back~", fmt.Sprintf(back, "back", 301))
	expectLabel(301)
	_, _ = b.add(fmt.Sprintf(back, "spare", 302))
	b.expectSet("ldp", "back-")
	expectLabel(302)
	_ = b.removePath("spare")
	expectLabel(101)
}

func TestChangeThatNoSessionCanFollowReplacesThePath(t *testing.T) {
	w := newWorld(t, 1)
	a, b := w.pair(setup{}, paths(egressPath))
	a.expectSet("rsvp", "p+", ingressPath(""))
	w.expectUp(time.Second, a, b)
	before := a.session().Local
	a.expectSet("rsvp", "p~", ingressPath("bootstrap: draft01"))
	w.run(5 * time.Second)
	w.expectHealthy(a, b)
	if a.session().Local == before || a.count(event.Removed) != 1 {
		t.Error(brief(a.session()))
	}
}

func TestRefusedPathStaysAsItWas(t *testing.T) {
	w := newWorld(t, 1)
	a, b := w.pair(paths("{name: pw, fec: 'pwid:src=192.0.2.1,dst=192.0.2.2,id=1,type=5', in: {label: 400}}"), paths(egressTP))
	a.expectSet("gmpls", "p+", ingressTP("encap: gach"))
	w.expectUp(5*time.Second, a, b)
	for _, monitor := range []string{"encap: gach", "encap: udp"} {
		u := a.expectSet("gmpls", "p!", strings.Replace(ingressTP(monitor), "101", "400", 1))
		w.run(time.Second)
		if s := a.session(); s.State != bfd.Up || s.Downs != 0 || a.count(event.Removed) != 0 || !strings.Contains(u.Refused["p"].Error(), "in.label") {
			t.Errorf("%v: %s", u.Refused, brief(s))
		}
	}
}

func TestServersAndClientsMayComeInAnyOrder(t *testing.T) {
	b := newWorld(t, 1).start(addrB, setup{})
	client := func(name string) string {
		return "{name: " + name + ", fec: '" + ldpFEC + "', in: {label: 100}, server: server}"
	}
	b.expectSet("gmpls", "a!", client("a"))
	b.expectSet("gmpls", "a+ server+ z+", client("a"), bindingOf("server", 200), client("z"))
	b.expectSet("gmpls", "a- server! z~", strings.Replace(client("z"), "100", "101", 1))
	b.expectSet("gmpls", "server- z-")
}

func TestLargeUpdateHoldsUpNoFailure(t *testing.T) {
	w := newWorld(t, 1)
	a, b := w.pair(paths(ingressPath("")), paths(egressPath))
	w.expectUp(time.Second, a, b)
	w.run(time.Second)

	template, wanted := a.signalled(ingressPath(""))["p"], make(map[string]*path.Path)
	for i := range 5000 {
		p := *template
		p.Name = fmt.Sprint("p", i)
		wanted[p.Name] = &p
	}
	// The loop finds the failure just as the update begins.
	w.now, a.events = w.now.Add(time.Second), nil
	for len(a.Loop.Changes()) == 0 {
		w.now = w.now.Add(ms)
		a.Loop.Step()
	}
	u := a.setParsed("rsvp", wanted)
	down := slices.IndexFunc(a.events, func(e status.Event) bool { return e.Kind == event.StateChanged })
	if len(u.Added) != len(wanted) || down < 0 || down > 1 {
		t.Errorf("%d added; the failure is event %d", len(u.Added), down)
	}
}
