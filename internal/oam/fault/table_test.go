package fault_test

import (
	"slices"
	"testing"
	"time"

	"github.com/lspoam/lspoam/internal/model/drop"
	"github.com/lspoam/lspoam/internal/model/path"
	"github.com/lspoam/lspoam/internal/oam/fault"
	"github.com/lspoam/lspoam/internal/test/testnode"
	"github.com/lspoam/lspoam/mpls"
	rfc6427 "github.com/lspoam/lspoam/mpls/fault"
	"github.com/lspoam/lspoam/oamtlv"
)

// A table has the server p, its client c, and c's client d.
type table struct {
	*fault.Table
	net     *testnode.Net
	node    *testnode.Node
	p, c, d *path.Path
	terms   *oamtlv.FaultSignals
	changed []string
}

func newTable(t *testing.T) *table {
	f := &table{net: testnode.NewNet(t), terms: oamtlv.DefaultFaults()}
	c := f.net.Config(testnode.A, testnode.Head,
		"name: c, server: p, fec: 'ldp:192.0.2.8/32', out: {link: core, next_hop: 192.0.2.8, labels: [300]}",
		"name: d, server: c, fec: 'ldp:192.0.2.1/32', in: {label: 400}")
	f.node, f.p, f.c, f.d = f.net.Open(c), c.Paths[0], c.Paths[1], c.Paths[2]
	f.Table = fault.New(fault.Options{
		Timers: &f.net.Clock.Queue, Now: f.net.Clock.Now, Router: f.node.Agent.Router, Paths: testnode.Table(c), Drops: &f.node.Drops,
		Terms:   func(*path.Path) (*oamtlv.FaultSignals, bool) { return f.terms, false },
		Changed: func(p *path.Path) { f.changed = append(f.changed, p.Name) },
	})
	return f
}

func (f *table) expect(t *testing.T, p *path.Path, want fault.Conditions) {
	t.Helper()
	if got := f.Of(p); got != want {
		t.Errorf("%s has %+v, want %+v", p.Name, got, want)
	}
}

// sent returns the messages that have left under a label.
func (f *table) sent(t *testing.T, label mpls.Label) (all []rfc6427.Message) {
	t.Helper()
	const achLength = 4
	for _, frame := range f.node.Sent {
		stack, rest, err := mpls.ParseStack(nil, frame.Data)
		if err != nil {
			t.Fatal(err)
		}
		m, err := rfc6427.Parse(rest[achLength:])
		if err != nil {
			t.Fatal(err)
		}
		if stack[0].Label == label {
			all = append(all, m)
		}
	}
	return all
}

func ais() []byte {
	return (&rfc6427.Message{Type: rfc6427.AIS, LinkDown: true, Refresh: 2 * time.Second}).Append(nil)
}

func TestFailedServerGivesItsClientsAISUntilItWorks(t *testing.T) {
	f := newTable(t)
	f.SetFailed(f.p, true)
	f.expect(t, f.p, fault.Conditions{})
	f.expect(t, f.c, fault.Conditions{AIS: true, LDI: true, Server: "p"})
	f.expect(t, f.d, fault.Conditions{AIS: true, Server: "c"})
	if sent := f.sent(t, 300); len(sent) != 1 || sent[0].Type != rfc6427.AIS || !sent[0].LinkDown {
		t.Errorf("sent %+v", sent)
	}
	f.SetFailed(f.p, true)
	f.SetFailed(f.p, false)
	f.expect(t, f.d, fault.Conditions{})
	f.net.Run(time.Minute)
	if _, pending := f.net.Clock.Next(); pending || !slices.Equal(f.changed, []string{"c", "d", "c", "d"}) {
		t.Errorf("changed %v; a timer is pending: %v", f.changed, pending)
	}
}

func TestLockedServerGivesLKRInPlaceOfAIS(t *testing.T) {
	f := newTable(t)
	f.SetLocked(f.p, true)
	f.SetFailed(f.p, true)
	f.expect(t, f.p, fault.Conditions{Locked: true})
	f.expect(t, f.c, fault.Conditions{LKR: true, Server: "p"})
	for _, label := range []mpls.Label{100, 300} {
		if sent := f.sent(t, label); len(sent) != 1 || sent[0].Type != rfc6427.LKR {
			t.Errorf("sent %+v under %v", sent, label)
		}
	}
	f.SetLocked(f.p, false)
	f.expect(t, f.c, fault.Conditions{AIS: true, LDI: true, Server: "p"})
}

func TestReceivedAISLastsThreeAndAHalfRefreshTimes(t *testing.T) {
	f := newTable(t)
	f.Receive(f.p, ais())
	f.net.Run(7*time.Second - time.Millisecond)
	f.expect(t, f.p, fault.Conditions{AIS: true, LDI: true})
	f.expect(t, f.c, fault.Conditions{AIS: true, Server: "p"})
	f.net.Run(time.Millisecond)
	f.expect(t, f.p, fault.Conditions{})
	f.expect(t, f.c, fault.Conditions{})
}

func TestMalformedOrUnwantedMessageChangesNothing(t *testing.T) {
	f := newTable(t)
	malformed := f.Receive(f.p, ais()[:2])
	f.terms = nil
	unwanted := f.Receive(f.p, ais())
	if malformed != drop.FaultMalformed || unwanted != drop.FaultDisabled || len(f.changed) > 0 {
		t.Errorf("counted as %v and %v; changed %v", malformed, unwanted, f.changed)
	}
}

func TestForgottenPathLeavesNoTimerAndItsConditionsCanBeRestored(t *testing.T) {
	f := newTable(t)
	f.SetLocked(f.c, true)
	f.Receive(f.c, ais())
	received := f.Received(f.c)
	f.Forget(f.c)
	if _, pending := f.net.Clock.Next(); pending {
		t.Error("a timer is pending")
	}
	f.Restore(f.c, received)
	f.expect(t, f.c, fault.Conditions{AIS: true, LDI: true})
}
