package integration

import (
	"context"
	"encoding/json"
	"flag"
	"fmt"
	"net"
	"os"
	"os/signal"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/vishvananda/netlink"

	api "github.com/lspoam/lspoam/api/lspoam/v1"
	"github.com/lspoam/lspoam/internal/cli/client"
)

var explore = flag.Bool("explore", false, "keep the LDP lab running until Ctrl-C, once its sessions are up")

const toB = "ldp-to-" + fecOfB

func TestLDPLab(t *testing.T) {
	t.Parallel()
	interrupted := make(chan os.Signal, 1)
	if *explore {
		signal.Notify(interrupted, os.Interrupt, syscall.SIGTERM, syscall.SIGHUP)
	}
	l := startLDPLab(t)
	// a monitors b's two FECs, and b monitors a's.
	l.a.lspoam.await(3, hasComeUp)
	l.b.lspoam.await(3, hasComeUp)
	if *explore {
		l.keepOpen(interrupted)
		return
	}
	l.traceEveryHop(t)
	l.withdrawSpareFEC(t)
	l.breakTransitEntry(t)
	l.restartFRR(t)
}

// hasComeUp is isUp for the lab's patient timers.
func hasComeUp(s session) bool { return s.State == "up" && len(s.Defects) == 0 && s.DetectTime == 3e6 }

// An ldpHop has the fields of a hop of a trace that the lab looks at.
type ldpHop struct {
	Probe struct {
		From string
		Code int `json:"return_code"`
	}
	Downstream []struct{ Labels []int }
}

func (l *ldpLab) traceEveryHop(t *testing.T) {
	for _, r := range []*router{l.p1, l.p2} {
		r.awaitPaths(func(names []string) bool { return slices.Contains(names, "ldp-transit-"+fecOfB) })
		if taken := r.lspoam.sessions(); len(taken) > 0 {
			t.Errorf("%s took sessions that only pass through it: %+v", r.name, taken)
		}
	}
	var hops []string
	for line := range strings.Lines(l.a.lspoam.run("trace", toB, "--json", "--timeout", "10s").expect(t, 0).stdout) {
		var step struct{ Hop *ldpHop }
		if must(t, json.Unmarshal([]byte(line), &step)); step.Hop != nil {
			hops = append(hops, fmt.Sprint(*step.Hop))
		}
	}
	// p2 is the penultimate hop, and pops: 3 is implicit null.
	want := []string{"{{192.0.2.2 8} [{[" + l.p2.binding(fecOfB).LocalLabel + "]}]}", "{{192.0.2.3 8} [{[3]}]}", "{{192.0.2.4 3} []}"}
	if !slices.Equal(hops, want) {
		t.Errorf("the trace has %q, want %q", hops, want)
	}
}

// withdrawSpareFEC leaves a's route until the end, so that only the label's withdrawal can end its session.
func (l *ldpLab) withdrawSpareFEC(t *testing.T) {
	for _, r := range []*router{l.p1, l.p2} {
		must(t, r.RouteDel(&netlink.Route{Dst: r.parseAddress(spareFEC).IPNet}))
	}
	l.a.lspoam.await(3, func(s session) bool { return hasNoLabel(s) == strings.Contains(s.Name, spareFEC) })
	l.a.lspoam.run("teardown", "ldp-to-"+spareFEC).expect(t, 0)
	for _, r := range []*router{l.a, l.b} {
		r.lspoam.await(2, func(s session) bool { return hasComeUp(s) && s.Downs == 0 && !strings.Contains(s.Name, spareFEC) })
	}
	// While a has the route, it forwards the FEC without a label.
	l.a.awaitPaths(func(names []string) bool { return slices.Contains(names, "ldp-transit-"+spareFEC) })
	// For some minutes after it withdraws a label, FRR's ldpd still advertises it on every new
	// LDP session. With the route, a would use that label again when its own ldpd restarts.
	must(t, l.a.RouteDel(&netlink.Route{Dst: l.a.parseAddress(spareFEC).IPNet}))
	for _, r := range []*router{l.a, l.p1, l.p2} {
		r.awaitPaths(func(names []string) bool { return !strings.Contains(strings.Join(names, " "), spareFEC) })
	}
}

func (l *ldpLab) breakTransitEntry(t *testing.T) {
	breaks, mends := l.p2.breakage(fecOfB)
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	defer cancel()
	events, err := client.New(l.a.lspoam.socket).Watch(ctx, &api.WatchRequest{})
	must(t, err)
	defer func() { _ = events.Close() }()
	events.ResponseHeader()

	l.p2.insist(breaks...)
	for events.Receive() && events.Msg().GetKind() != "located" {
		t.Log(events.Msg().GetName(), events.Msg().GetKind(), events.Msg().GetReason())
	}
	must(t, events.Err())
	// p2's lspoam knows only the control plane, so it still answers that it switches.
	located := events.Msg()
	if last := located.GetLocation().GetLastHop().GetProbe(); located.GetName() != toB || last.GetFrom() != l.p2.address || last.GetReturnCode() != 8 ||
		!strings.Contains(located.GetLocation().GetText(), l.p2.address) {
		t.Errorf("the event does not name p2: %v", located)
	}
	// It has gone Down, and on to Init if it has heard b again. The other direction is still Up.
	l.a.lspoam.await(2, func(s session) bool {
		return s.Name == toB && s.Downs == 1 && s.State != "up" || s.Name != toB && hasComeUp(s)
	})
	l.expectIPFromAToB(t)

	l.p2.insist(mends...)
	l.a.lspoam.await(2, hasComeUp)
	l.b.lspoam.await(2, hasComeUp)
}

// expectIPFromAToB connects to the address whose LSP is broken.
func (l *ldpLab) expectIPFromAToB(t *testing.T) {
	var listener net.Listener
	must(t, l.b.do(func() (err error) {
		listener, err = net.Listen("tcp", l.b.address+":0")
		return err
	}))
	defer func() { _ = listener.Close() }()
	must(t, l.a.do(func() error {
		conn, err := net.DialTimeout("tcp", listener.Addr().String(), patience)
		if err != nil {
			return err
		}
		return conn.Close()
	}))
}

// restartFRR kills a's daemons. The new ldpd is without neighbours for longer than a
// withdrawal takes to count.
func (l *ldpLab) restartFRR(t *testing.T) {
	sessions, paths := l.a.lspoam.sessions(), make(map[*router][]string)
	for _, r := range l.all {
		paths[r] = r.pathNames()
	}
	expectNoLoss := func() {
		t.Helper()
		for i, s := range l.a.lspoam.await(len(sessions), hasComeUp) {
			if s.Local != sessions[i].Local || s.Downs != sessions[i].Downs {
				t.Errorf("%+v was %+v", s, sessions[i])
			}
		}
		for _, r := range l.all {
			now := r.pathNames()
			if slices.ContainsFunc(paths[r], func(name string) bool { return !slices.Contains(now, name) }) {
				t.Errorf("%s has %v, and had %v", r.name, now, paths[r])
			}
		}
	}

	logged := len(l.a.lspoam.printed())
	l.a.ldpd.kill()
	l.a.zebra.kill()
	l.a.awaitLog(logged, "cannot read FRR")
	l.a.startZebra()
	l.a.startLDPD()
	l.a.awaitLog(logged, "following FRR")
	time.Sleep(4 * time.Second)
	expectNoLoss()
	l.a.enableLDP()
	l.a.binding(fecOfB)
	// lspoam reads FRR once a second. Without this wait, the check could come before it has seen the new labels.
	time.Sleep(3 * time.Second)
	expectNoLoss()
}

func (r *router) pathNames() (names []string) {
	r.t.Helper()
	var list struct{ Paths []struct{ Name string } }
	must(r.t, json.Unmarshal([]byte(r.lspoam.run("paths", "--json").expect(r.t, 0).stdout), &list))
	for _, p := range list.Paths {
		names = append(names, p.Name)
	}
	return names
}

func (r *router) awaitPaths(good func(names []string) bool) {
	r.t.Helper()
	eventually(r.t, func() error {
		if names := r.pathNames(); !good(names) {
			return fmt.Errorf("%s has %v", r.name, names)
		}
		return nil
	})
}

// awaitLog waits for a text in what lspoam logs after so many bytes.
func (r *router) awaitLog(after int, text string) {
	r.t.Helper()
	eventually(r.t, func() error {
		if !strings.Contains(r.lspoam.printed()[after:], text) {
			return fmt.Errorf("%s has not logged %q", r.name, text)
		}
		return nil
	})
}

const tour = `
The lab is up:   a ──────── p1 ──────── p2 ──────── b
             192.0.2.1   192.0.2.2   192.0.2.3   192.0.2.4 and .44

In another terminal, as root, a router's name runs a command on it:

  cd %s
  ./a lspoam paths
  ./a lspoam show
  ./a lspoam trace %s
  ./p1 vtysh -c 'show mpls ldp binding'
  ./p2 ovs-ofctl dump-flows lsr

Watch a, while you break and mend an LSP, and withdraw another:

  ./a lspoam watch &
  ./p2 %s
  ./p2 %s
  ./p1 ip route del %s

The configs are in a.run and the like. Ctrl-C here removes everything.
`

// keepOpen has the switches follow LDP until a signal comes.
func (l *ldpLab) keepOpen(until <-chan os.Signal) {
	breaks, mends := l.p2.breakage(fecOfB)
	fmt.Printf(tour, filepath.Dir(l.a.enter), toB, strings.Join(breaks, " "), strings.Join(mends, " "), spareFEC)
	for {
		select {
		case <-until:
			return
		case <-time.After(time.Second):
			// The user may have stopped an ldpd, and its switch then stays as it is.
			_, _ = l.p1.programSwitch(), l.p2.programSwitch()
		}
	}
}
