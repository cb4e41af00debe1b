// Package accept decides what other nodes may ask of this one, and counts the load of the
// sessions that they have asked for.
package accept

import (
	"net/netip"
	"slices"
	"time"

	"golang.org/x/time/rate"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/model/drop"
	"github.com/lspoam/lspoam/internal/model/path"
	"github.com/lspoam/lspoam/mpls"
	"github.com/lspoam/lspoam/oamtlv"
)

const (
	// StrangerRate is the limit, in requests a second, that is shared by all addresses outside
	// Policy.From.
	StrangerRate = 100
)

// A Policy is the accept section of the config.
type Policy struct {
	From        []netip.Prefix
	MinInterval time.Duration
	DetectMult  uint8
	RequireAuth bool
	Keys        []SourceKey
	ReturnPort  uint16
	Expire      time.Duration
	RequestRate int
	path.Consequences
	// Measure holds the channels on which queries are answered.
	Measure []mpls.Channel

	Node, PerSource Load // the limits for the whole node, and for each source address
}

// A SourceKey is the key of every session that is requested from those source addresses.
type SourceKey struct {
	From netip.Prefix
	Key  *bfd.Key
}

// A Load is what some sessions cost.
type Load struct {
	Sessions int
	// PacketRate counts both directions, in packets a second.
	PacketRate int
	// MeasureRate is the same for loss and delay messages, each of which costs far more.
	MeasureRate int
}

// LoadOf returns the highest load of a session with that agreement, without jitter.
func LoadOf(a *oamtlv.Agreement) Load {
	perSecond := func(d time.Duration) int { return int((time.Second + d - 1) / d) }
	l := Load{Sessions: 1, PacketRate: perSecond(a.Timers.DesiredMinTx) + perSecond(a.Timers.RequiredMinRx)}
	if a.Functions&oamtlv.CV != 0 {
		l.PacketRate += 2
	}
	for _, m := range [...]*oamtlv.Measurement{a.Loss, a.Delay} {
		if m != nil {
			l.MeasureRate += 4 * perSecond(m.Interval) // each end queries and responds
		}
	}
	if a.Loss != nil && a.Modes&oamtlv.DirectLoss == 0 {
		l.MeasureRate += 2 * perSecond(a.Loss.TestInterval)
	}
	return l
}

func (l Load) exchange(old, next Load) Load {
	return Load{l.Sessions - old.Sessions + next.Sessions, l.PacketRate - old.PacketRate + next.PacketRate, l.MeasureRate - old.MeasureRate + next.MeasureRate}
}

// Allows reports whether an address may ask for sessions.
func (p *Policy) Allows(addr netip.Addr) bool {
	return slices.ContainsFunc(p.From, func(from netip.Prefix) bool { return from.Contains(addr) })
}

// KeyFor returns the key of the longest prefix that contains the address, or nil.
func (p *Policy) KeyFor(addr netip.Addr) *bfd.Key {
	var best SourceKey
	for _, k := range p.Keys {
		if k.From.Contains(addr) && k.From.Bits() > best.From.Bits() {
			best = k
		}
	}
	return best.Key
}

// A Gate applies a Policy over time. It is not safe for concurrent use.
type Gate struct {
	*Policy
	total         Load
	loads         map[netip.Addr]Load
	limiters      limiters
	sharedLimiter *rate.Limiter
}

// NewGate returns a gate with no load.
func NewGate(p *Policy) *Gate {
	return &Gate{Policy: p, loads: make(map[netip.Addr]Load), sharedLimiter: rate.NewLimiter(StrangerRate, StrangerRate)}
}

// SetPolicy replaces the policy and restarts the request limit of each address. Existing
// sessions still count against the new limits.
func (g *Gate) SetPolicy(p *Policy) {
	g.Policy = p
	g.limiters = limiters{}
}

// AllowRequest reports whether one more echo request from an address may be handled.
func (g *Gate) AllowRequest(now time.Time, addr netip.Addr) bool {
	if !g.Allows(addr) {
		return g.sharedLimiter.AllowN(now, 1)
	}
	return g.limiters.of(now, addr, g.RequestRate).AllowN(now, 1)
}

// Exchange replaces the load old of an address with next. Either may be zero. If that would
// exceed a limit, it changes nothing and returns the limit. A load that does not grow is
// always accepted, because a reload may have lowered the limits.
func (g *Gate) Exchange(addr netip.Addr, old, next Load) drop.Reason {
	total, load := g.total.exchange(old, next), g.loads[addr].exchange(old, next)
	switch {
	case next.Sessions > old.Sessions && (total.Sessions > g.Node.Sessions || load.Sessions > g.PerSource.Sessions):
		return drop.SessionLimit
	case next.PacketRate > old.PacketRate && (total.PacketRate > g.Node.PacketRate || load.PacketRate > g.PerSource.PacketRate),
		next.MeasureRate > old.MeasureRate && total.MeasureRate > g.Node.MeasureRate:
		return drop.PacketRateLimit
	}
	g.total, g.loads[addr] = total, load
	if load.Sessions == 0 {
		delete(g.loads, addr)
	}
	return drop.None
}
