// Package probe tests a path with LSP Ping, S-BFD or a trace, for an operator or for a
// session. It belongs to the agent's goroutine.
package probe

import (
	"cmp"
	"math/rand/v2"
	"slices"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/dataplane/loop"
	"github.com/lspoam/lspoam/internal/dataplane/route"
	"github.com/lspoam/lspoam/internal/model/drop"
	"github.com/lspoam/lspoam/internal/model/path"
	"github.com/lspoam/lspoam/internal/model/timer"
	"github.com/lspoam/lspoam/internal/oam/echo"
	"github.com/lspoam/lspoam/internal/session"
	"github.com/lspoam/lspoam/lspping"
	"github.com/lspoam/lspoam/mpls"
	"github.com/lspoam/lspoam/oamtlv"
)

// A Prober starts pings and traces.
type Prober struct {
	Echo   *echo.Client
	Router *route.Router
	Paths  *path.Table
	Clock  *timer.Clock
	Random *rand.Rand

	// answers takes the answers to S-BFD pings, by their discriminators.
	answers map[bfd.Discriminator]func(*loop.Message, *bfd.Packet, []byte) drop.Reason
}

// A Subject is a path to test. It need not be one of the node's.
type Subject struct {
	Path *path.Path
	// Session is the path's first, whose way a probe takes, or nil.
	Session *session.Session
	// FarMEP may be nil.
	FarMEP mpls.MEPID
}

// Options is what a ping and a trace have in common.
type Options struct {
	// Path, if set, is tested in place of one that is named.
	Path *path.Path
	// Class is nil, and ReplyMode zero, for that of the path's sessions.
	Class     *mpls.TrafficClass
	ReplyMode lspping.ReplyMode
}

// flowTo goes the way of the subject's session, unless encap says otherwise.
func (pr *Prober) flowTo(subject Subject, encap oamtlv.Encap, class *mpls.TrafficClass) path.Flow {
	if s := subject.Session; s != nil {
		encap, class = cmp.Or(encap, s.Terms.Encap), cmp.Or(class, &s.Flow.Class)
	}
	return pr.Router.Node.FlowAlong(subject.Path, encap, class, pr.Random)
}

// follower returns the function that moves a flow to its path as that is now, if it is one of the node's.
func (pr *Prober) follower(p *path.Path) func(*path.Flow) {
	isOwn := pr.Paths.Named(p.Name) == p
	return func(f *path.Flow) {
		if now := pr.Paths.Named(p.Name); isOwn && now != nil && now.Out != nil && slices.Equal(now.FEC, p.FEC) {
			f.Path = now
		}
	}
}

// trackNextHop keeps a path's next hop resolved until the caller calls release.
func (pr *Prober) trackNextHop(p *path.Path) (release func()) {
	l, hop := pr.Router.Links[p.Out.Link].Link, p.Out.NextHop.Addr()
	if !hop.IsValid() {
		return func() {}
	}
	l.Track(hop)
	return func() { l.Untrack(hop) }
}
