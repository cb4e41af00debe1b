package sim

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/model/event"
	"github.com/lspoam/lspoam/mpls"
	"github.com/lspoam/lspoam/oamtlv"
)

// byEach runs a test once for each route, in a world of its own.
func byEach(t *testing.T, routes []listRoute, test func(*testing.T, *world, listRoute)) {
	for _, route := range routes {
		t.Run(route.name, func(t *testing.T) { test(t, newWorld(t, 1), route) })
	}
}

// served returns those LSPs at B. Each is the server of the next.
func served(numbers ...int) (texts []string) {
	server := ""
	for _, n := range numbers {
		texts, server = append(texts, lsp(n, false, server)), fmt.Sprint("server: p", n)
	}
	return texts
}

func TestServerAndClientChangePlaces(t *testing.T) {
	for name, c := range map[string]struct {
		before, after []string
		locked        string
	}{
		"no lock":       {served(1, 2), served(2, 1), ""},
		"locked server": {served(1, 2), served(2, 1), "p1"},
		"locked client": {served(1, 2), served(2, 1), "p2"},
		"other order":   {served(2, 1), served(1, 2), "p2"},
		"chain":         {served(1, 2, 3), served(3, 2, 1), "p1"},
	} {
		t.Run(name, func(t *testing.T) {
			byEach(t, listRoutes, func(_ *testing.T, w *world, route listRoute) {
				b, fresh := w.start(addrB, setup{}), newWorld(w.t, 2).start(addrB, setup{})
				w.must(route.set(b, c.before...))
				w.must(route.set(fresh, c.after...))
				if c.locked != "" {
					w.must(b.lock(c.locked, true))
					w.must(fresh.lock(c.locked, true))
				}
				w.run(time.Second)
				w.must(route.set(b, c.after...))
				b.expectNodeState("after the change", fresh.state())
				if got, want := b.faultLabels(), fresh.faultLabels(); !slices.Equal(got, want) {
					w.t.Errorf("fault messages go out under %v, and after a fresh start under %v", got, want)
				}
			})
		})
	}
}

// faultLabels lets the node settle, and returns the labels under which it then sends fault messages.
func (n *simNode) faultLabels() (labels []mpls.Label) {
	n.world.run(time.Minute)
	sent := n.world.record()
	n.world.run(time.Minute)
	for _, p := range *sent {
		if channel, _ := channelOf(p.Data); channel == mpls.ChannelFault {
			labels = append(labels, topLabel(p.Data))
		}
	}
	slices.Sort(labels)
	return slices.Compact(labels)
}

func TestRingOfServersIsRefused(t *testing.T) {
	byEach(t, listRoutes, func(t *testing.T, w *world, route listRoute) {
		b := w.start(addrB, setup{})
		w.must(route.set(b, served(1, 2, 3)...))
		w.must(b.lock("p1", true))
		before := b.state()
		if route.set(b, served(3, 1, 2, 3)[1:]...) == nil {
			t.Error("it was accepted")
		}
		b.expectNodeState("after the refusal", before)
	})
}

func TestServerIsReplacedUnderItsClients(t *testing.T) {
	byEach(t, listRoutes, func(t *testing.T, w *world, route listRoute) {
		setupA, setupB := bothEnds(2, "", "")
		a, b := w.pair(setup{}, setupB)
		client := strings.Replace(setupA.paths[1], "monitor:", "server: p1, monitor:", 1)
		w.must(route.set(a, setupA.paths[0], client))
		w.run(3 * time.Second)
		w.must(route.set(a, lsp(1, true, "monitor: {interval: 10ms, bootstrap: draft01}"), client))
		w.run(10 * time.Second)
		w.expectDetection(30*ms, a, b)
		if all := a.sessions(); len(all) != 2 || all[0].Dialect != oamtlv.Draft01 || all[1].Downs != 0 {
			t.Error(brief(all...))
		}
	})
}

// A pseudowire shares its label with no LSP, so neither of the two can move first.
func TestPseudowireAndLSPSwapTheirLabels(t *testing.T) {
	const form = "{name: pw, fec: 'pwid:src=192.0.2.1,dst=192.0.2.2,id=1,type=5', in: {label: %d}}"
	byEach(t, listRoutes, func(t *testing.T, w *world, route listRoute) {
		b := w.start(addrB, setup{})
		w.must(route.set(b, fmt.Sprintf(form, 401), bindingOf("x", 402)))
		w.must(route.set(b, fmt.Sprintf(form, 402), bindingOf("x", 401)))
		if all := b.runningPaths(); len(all) != 2 || all[0].In.Label != 402 || all[1].In.Label != 401 {
			t.Error(b.state())
		}
	})
}

func TestNewInKeyBindsTheLiveSession(t *testing.T) {
	const keys = key7 + ", {id: 8, type: keyed-md5, secret: other}"
	for name, c := range map[string]struct{ monitor, before, after string }{
		"no key before": {"", "", ", key: 7"},
		"another type":  {"key: 7", ", key: 7", ", key: 8"},
		"not tied":      {"key: 7", "", ", key: 8"},
	} {
		t.Run(name, func(t *testing.T) {
			byEach(t, listRoutes, func(t *testing.T, w *world, route listRoute) {
				tied := func(key string) string { return strings.Replace(egressPath, "100", "100"+key, 1) }
				a, b := w.pair(setup{keys: keys, paths: []string{ingressPath(c.monitor)}}, setup{keys: keys})
				w.must(route.set(b, tied(c.before)))
				w.expectUp(5*time.Second, a, b)
				w.must(route.set(b, tied(c.after)))
				for _, d := range []time.Duration{100 * ms, time.Minute} {
					w.run(d)
					if a.session().State == bfd.Up || len(b.sessions()) != 0 {
						t.Fatalf("after %v a session runs without the path's key:%s%s", d, brief(a.session()), brief(b.sessions()...))
					}
				}
			})
		})
	}
}

// expectDetection wants every session Up, with that detection time and no change under way.
func (w *world) expectDetection(want time.Duration, nodes ...*simNode) {
	w.t.Helper()
	w.expectHealthy(nodes...)
	for _, n := range nodes {
		for _, s := range n.sessions() {
			if s.DetectTime != want || s.Changing || s.RefusedChange != "" {
				w.t.Errorf("%v %s detects in %v, want %v; changing=%v refused=%q", n.address, s.Name, s.DetectTime, want, s.Changing, s.RefusedChange)
			}
		}
	}
}

func TestChangeDuringAPartitionAppliesWhenItEnds(t *testing.T) {
	timed := func(interval string) string {
		return strings.Replace(ingressPath("bootstrap: rfc7759, timers: ping"), "10ms", interval, 1)
	}
	for name, meanwhile := range map[string]func(*simNode, listRoute) error{
		"nothing":          func(*simNode, listRoute) error { return nil },
		"the same file":    func(a *simNode, _ listRoute) error { return a.reloadFile(a.setup) },
		"the same request": func(a *simNode, route listRoute) error { return route.set(a, timed("10ms")) },
		"another source":   func(a *simNode, _ listRoute) error { return a.setPaths("bgp", bindingOf("x", 300)) },
	} {
		for _, wait := range []time.Duration{time.Second, time.Minute} {
			t.Run(fmt.Sprint(name, " after ", wait), func(t *testing.T) {
				byEach(t, monitorRoutes, func(_ *testing.T, w *world, route listRoute) {
					a, b := w.pair(setup{stored: true}, paths(egressPath))
					w.must(route.set(a, timed("100ms")))
					w.run(3 * time.Second)
					w.expectDetection(300*ms, a, b)

					w.carry = lose
					w.run(time.Second)
					w.must(route.set(a, timed("10ms")))
					w.run(wait)
					w.must(meanwhile(a, route))
					w.run(wait)
					w.carry = deliver
					w.run(30 * time.Second)
					w.expectDetection(30*ms, a, b)
				})
			})
		}
	}
}

func TestMultipathChangeReachesEveryBranch(t *testing.T) {
	for _, timers := range []string{"timers: ping", "timers: bfd"} {
		for _, outage := range []time.Duration{0, 2 * time.Second, 2 * time.Minute} {
			t.Run(fmt.Sprint(timers, " with a branch down for ", outage), func(t *testing.T) {
				byEach(t, monitorRoutes, func(t *testing.T, w *world, route listRoute) {
					monitor := "bootstrap: rfc7759, multipath: true, verify_interval: 10s, " + timers
					a, _, member := w.diamond(false, monitor)
					text := a.setup.paths[0]
					w.must(a.reloadFile(setup{}))
					w.must(route.set(a, text))
					w.run(15 * time.Second)
					w.expectDetection(30*ms, a)

					ways := member[300]
					if outage > 0 {
						delete(member, 300)
					}
					w.run(time.Second)
					w.must(route.set(a, strings.Replace(text, "10ms", "40ms", 1)))
					for range outage / time.Second {
						w.run(time.Second)
						for _, s := range a.sessions() {
							if s.State == bfd.Up && s.DetectTime != 120*ms {
								t.Fatalf("at %v the branch that works detects in %v", w.now.Sub(epoch), s.DetectTime)
							}
						}
					}
					member[300] = ways
					w.run(30 * time.Second)
					if a.branches() != "12 up, 13 up" {
						t.Fatal(a.branches())
					}
					w.expectDetection(120*ms, a)
				})
			})
		}
	}
}

func TestDisabledPeerStaysSoUnderANewNameUntilItIsEnabled(t *testing.T) {
	const form = "{address: %s, local: %s, interval: 10ms, multihop: %v}"
	one := []string{fmt.Sprintf(form, addrB, addrA, false)}
	two := append(slices.Clone(one), fmt.Sprintf(form, addrB, addrA, true))
	const long = addrB + "@" + addrA
	for name, c := range map[string]struct {
		before, after []string
		was, is       string
	}{
		"another peer comes": {one, two, addrB, long},
		"another peer goes":  {two, one, long, addrB},
	} {
		for how, restart := range map[string]func(*simNode) *simNode{
			"no restart": func(n *simNode) *simNode { return n },
			"crash":      (*simNode).restart,
			"planned":    func(n *simNode) *simNode { return n.handOver(100 * ms) },
		} {
			t.Run(name+", "+how, func(t *testing.T) {
				w := newWorld(t, 1)
				a, _ := w.pair(setup{peers: c.before, stored: true}, setup{peers: []string{fmt.Sprintf(form, addrA, addrB, false)}})
				expect := func(when, name string, want bfd.State) {
					t.Helper()
					w.run(5 * time.Second)
					if all, _ := a.sessionsOn(name); len(all) != 1 || all[0].State != want {
						t.Errorf("%s, %s is not %v:%s", when, name, want, brief(a.sessions()...))
					}
				}
				expect("at first", c.was, bfd.Up)
				w.must(a.disable(c.was, true))
				w.must(a.reloadFile(setup{peers: c.after, stored: true}))
				a = restart(a)
				expect("after the reload", c.is, bfd.AdminDown)
				w.must(a.disable(c.is, false))
				expect("after enable", c.is, bfd.Up)

				w.must(a.reloadFile(setup{peers: c.before, stored: true}))
				a = restart(a)
				expect("under its old name", c.was, bfd.Up)
				if files := a.storedFiles(); len(files) > 0 {
					t.Errorf("the store still holds %v", files)
				}
			})
		}
	}
}

// The egress restarts. Unless routed is set, its BFD packets reach A only on the return path.
func TestPlannedRestartWaitsForTheReturnPath(t *testing.T) {
	for _, routed := range []bool{true, false} {
		for _, late := range []time.Duration{0, 100 * ms, 900 * ms, 1500 * ms, 5 * time.Second} {
			for _, ownPathToo := range []bool{false, true} {
				t.Run(fmt.Sprintf("routed=%v late=%v own path too=%v", routed, late, ownPathToo), func(t *testing.T) {
					w := newWorld(t, 1)
					egress, learned := setup{paths: []string{egressPath}, stored: true}, []string{wayBack(301)}
					if ownPathToo {
						egress.paths, learned = nil, append(learned, egressPath)
					}
					a, b := w.pair(paths(ingressPath("reverse_path: 'ldp:10.0.0.1/32'"), bindingOf("x", 301)), egress)
					w.must(b.setLDPPaths(learned...).all(nil))
					w.run(3 * time.Second)
					w.carry = func(p *packet) []time.Duration {
						if control, _, _ := bfdIn(p); !routed && control != nil && p.Peer.Port() != 0 {
							return nil
						}
						return deliver(p)
					}
					b = b.handOver(200 * ms)
					w.run(late)
					w.must(b.setLDPPaths(learned...).all(nil))
					w.run(15 * time.Second)
					if got := b.bfdLabels(time.Second); !slices.Equal(got, []mpls.Label{301}) {
						t.Errorf("the egress sends under %v", got)
					}
					w.expectUnbroken(a, b)
				})
			}
		}
	}
}

// The ingress restarts, and knows the label of the return path only once LDP has given it again.
func TestPlannedRestartWaitsForTheLabelOfTheReturnPath(t *testing.T) {
	for _, late := range []time.Duration{0, 100 * ms, 900 * ms, 1500 * ms, 5 * time.Second} {
		t.Run(fmt.Sprint("late=", late), func(t *testing.T) {
			w := newWorld(t, 1)
			a, b := w.pair(paths(ingressPath("reverse_path: 'ldp:10.0.0.1/32'")), paths(egressPath, wayBack(301)))
			w.must(a.setLDPPaths(bindingOf("x", 301)).all(nil))
			w.run(3 * time.Second)
			a = a.handOver(200 * ms)
			w.run(late)
			w.must(a.setLDPPaths(bindingOf("x", 301)).all(nil))
			w.run(15 * time.Second)
			w.expectUnbroken(a, b)
		})
	}
}

func TestChangeThatCannotBeStoredChangesNothing(t *testing.T) {
	watched := func(n int, interval string) string { return lsp(n, true, "monitor: {interval: "+interval+"}") }
	for name, change := range map[string]func(*simNode) error{
		"enable":               func(a *simNode) error { return a.disable("p3", false) },
		"disable":              func(a *simNode) error { return a.disable("p1", true) },
		"unlock":               func(a *simNode) error { return a.lock("p4", false) },
		"lock":                 func(a *simNode) error { return a.lock("p1", true) },
		"teardown":             func(a *simNode) error { return a.removePath("p1") },
		"teardown if disabled": func(a *simNode) error { return a.removePath("p3") },
		"teardown if locked":   func(a *simNode) error { return a.removePath("p4") },
		"AddPath":              func(a *simNode) error { return a.addPath(watched(5, "100ms")) },
		"AddPath that changes": func(a *simNode) error { return a.addPath(watched(1, "200ms")) },
		"empty SetPaths":       func(a *simNode) error { return a.setPaths("rsvp") },
		"SetPaths":             func(a *simNode) error { return a.setPaths("rsvp", watched(2, "200ms"), watched(5, "100ms")) },
		"SetPaths of one bad path": func(a *simNode) error {
			return a.setPaths("rsvp", "{name: bad}")
		},
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t, 1)
			_, egresses := bothEnds(5, "", "")
			a, _ := w.pair(setup{paths: []string{lsp(4, true, "")}, stored: true}, egresses)
			w.must(a.addPath(watched(1, "100ms")))
			w.must(a.setPaths("rsvp", watched(2, "100ms")))
			w.must(a.addPath(watched(3, "100ms")))
			w.must(a.disable("p3", true))
			w.must(a.lock("p4", true))
			w.run(5 * time.Second)
			before, files := a.state(), a.storedFiles()
			a.events = nil

			a.withBrokenStore(func() {
				if change(a) == nil {
					t.Error("the call did not fail")
				}
			})
			w.run(5 * time.Second)
			a.expectNodeState("after the call", before)
			if len(a.events) > 0 || !maps.Equal(a.storedFiles(), files) {
				t.Errorf("%d events; the store holds %v", len(a.events), a.storedFiles())
			}
			a = a.restart()
			w.run(10 * time.Second)
			a.expectNodeState("after a crash", before)
		})
	}
}

func TestWithdrawnPathsLeaveNoRequestsQueued(t *testing.T) {
	var many []string
	for i := range 1000 {
		many = append(many, strings.Replace(ingressPath(""), "name: p", fmt.Sprint("name: q", i), 1))
	}
	byEach(t, listRoutes, func(t *testing.T, w *world, route listRoute) {
		a, b := w.pair(setup{}, paths(egressPath))
		w.carry = lose
		for range 3 {
			w.must(route.set(a, many...))
			w.run(ms)
			w.must(route.set(a))
			a.events = nil
		}
		w.carry = deliver
		w.must(route.set(a, ingressPath("")))
		if took := w.runUntil(time.Minute, func() bool { return a.count(event.StateChanged) > 0 && connected(a, b) }); took > 100*ms {
			t.Errorf("the new path came Up after %v", took)
		}
	})
}
