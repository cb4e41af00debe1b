package sim

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/lspoam/lspoam/internal/dataplane/frame"
	"github.com/lspoam/lspoam/internal/dataplane/nexthop"
	"github.com/lspoam/lspoam/internal/oam/status"
	"github.com/lspoam/lspoam/internal/protect"
)

// This file holds the network of the tests of protection.

const (
	groupID  = 4000
	ipPeers  = "peers"
	overGACh = "encap: gach"
)

// memberKinds holds the monitors of a group's members.
var memberKinds = []string{"bootstrap: rfc5884", overGACh, "cv: true", "cv: true, bootstrap: none", "cv: true, mode: independent", "cv: true, mode: independent, bootstrap: none", ipPeers}

// A cut says which directions of a member lose everything.
type cut struct{ out, back bool }

var bothWays = cut{true, true}

// A protected is A and B with the members p1, p2 and so on between them. A has the group g.
type protected struct {
	*world
	a, b *simNode
	cuts map[string]cut
}

// protectedEnds returns n members, or two if they are peers. more has further keys of the group.
func protectedEnds(kind string, n int, more string) (a, b setup) {
	if kind == ipPeers {
		a.peers = []string{peer(addrB, addrA, "name: p1"), peer("2001:db8::2", "2001:db8::1", "name: p2")}
		b.peers = []string{peer(addrA, addrB, "name: p1"), peer("2001:db8::1", "2001:db8::2", "name: p2")}
	} else {
		a, b = bothEnds(n, "", kind)
	}
	members := []string{"p1", "p2", "p3"}[:len(a.paths)+len(a.peers)]
	a.top = fmt.Sprintf("protect: [{name: g, nexthop_id: %d, members: [%s], %s}]", groupID, strings.Join(members, ", "), more)
	a.stored, b.stored = true, true
	return a, b
}

func (w *world) protect(a, b setup) *protected {
	x := &protected{world: w, cuts: make(map[string]cut)}
	w.carry = func(p *packet) []time.Duration {
		member, out := x.memberOf(p)
		if c := x.cuts[member]; out && c.out || !out && c.back {
			return nil
		}
		return deliver(p)
	}
	// A daemon's protector runs beside the agent, and so sees each change half done.
	w.onEvent = func(n *simNode, e *status.Event) {
		if e.Group == nil {
			n.Protector.Step()
		}
	}
	x.a, x.b = w.pair(a, b)
	return x
}

// newProtected returns two members that work, with the traffic on p1.
func newProtected(t *testing.T, kind, more string) *protected {
	t.Helper()
	x := newWorld(t, 1).protect(protectedEnds(kind, 2, more))
	x.settleOn("p1")
	return x
}

func (*protected) memberOf(p *packet) (name string, out bool) {
	if p.Protocol == frame.MPLS {
		label := topLabel(p.Data)
		return fmt.Sprint("p", uint32(label/100)), label%100 == 0
	}
	if p.Peer.Port() != 3784 {
		return "", false
	}
	return memberAt(nexthop.Hop{Gateway: p.Peer.Addr()}), strings.HasSuffix(p.Peer.Addr().String(), "2")
}

func memberAt(hop nexthop.Hop) string {
	switch {
	case len(hop.Labels) > 0:
		return fmt.Sprint("p", uint32(hop.Labels[0]/100))
	case hop.Gateway.Is4():
		return "p1"
	case hop.Gateway.Is6():
		return "p2"
	default:
		return "none"
	}
}

func (x *protected) kernel() *nexthops { return x.nexthops[x.a.address] }

// carrier names the member on which the kernel sends the traffic.
func (x *protected) carrier() string { return memberAt(activeHop(x.kernel().groups[groupID])) }

func (x *protected) group() *protect.Status { return x.a.Protector.Groups()[0] }

func (x *protected) describe() string {
	return fmt.Sprintf("at %v: %s; %v%s", x.now.Sub(epoch), x.group().Reason, x.group().Members, brief(x.a.sessions()...))
}

// settleOn wants the traffic to end up there, by whatever way.
func (x *protected) settleOn(member string) {
	x.t.Helper()
	if x.run(3 * time.Second); x.carrier() != member {
		x.t.Fatalf("the traffic is on %s, not %s, %s", x.carrier(), member, x.describe())
	}
	x.kernel().moves = nil
}

// expectMoves lets d pass, and wants the traffic to have gone to just those members since the last call.
func (x *protected) expectMoves(d time.Duration, want ...string) {
	x.t.Helper()
	x.run(d)
	var got []string
	for _, hop := range x.kernel().moves {
		got = append(got, memberAt(hop))
	}
	if x.kernel().moves = nil; !slices.Equal(got, want) {
		x.t.Fatalf("the traffic went to %v, not %v, %s", got, want, x.describe())
	}
}

func (x *protected) tryCommand(action protect.Action, member string) error {
	_, err := x.a.stored.Switch(context.Background(), x.group().Group.Name, protect.Command{Action: action, Member: member})
	return err
}

func (x *protected) command(action protect.Action, member string) {
	x.t.Helper()
	x.must(x.tryCommand(action, member))
}
