// Package accept decides what other nodes may ask of this one, and keeps count
// of what they hold.
package accept

import (
	"maps"
	"net/netip"
	"slices"
	"time"

	"golang.org/x/time/rate"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/model/drop"
	"github.com/lspoam/lspoam/mpls"
	"github.com/lspoam/lspoam/oamtlv"
)

const (
	// StrangerRate is how many requests a second all other sources share.
	StrangerRate = 100
	// maxLimiters bounds the memory that requests from many sources can take.
	maxLimiters = 4096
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
	// Measure holds the channels on which queries are answered.
	Measure []mpls.Channel

	Node, PerSource Load // the limits
}

// A SourceKey is the key of every session that those sources ask for.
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

// LoadOf returns the most that a session on those terms can cost, jitter apart.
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

// Allows reports whether the source may ask for sessions.
func (p *Policy) Allows(source netip.Addr) bool {
	return slices.ContainsFunc(p.From, func(from netip.Prefix) bool { return from.Contains(source) })
}

// KeyFor returns the key of the longest prefix that holds the source, or nil.
func (p *Policy) KeyFor(source netip.Addr) *bfd.Key {
	var best SourceKey
	for _, k := range p.Keys {
		if k.From.Contains(source) && k.From.Bits() > best.From.Bits() {
			best = k
		}
	}
	return best.Key
}

// A Gate applies a Policy over time. It is not safe for concurrent use.
type Gate struct {
	*Policy
	total     Load
	held      map[netip.Addr]Load
	limiters  map[netip.Addr]*rate.Limiter
	strangers *rate.Limiter
	prunedAt  time.Time
}

// NewGate returns a gate at which nothing is held yet.
func NewGate(p *Policy) *Gate {
	return &Gate{
		Policy: p, held: make(map[netip.Addr]Load), limiters: make(map[netip.Addr]*rate.Limiter),
		strangers: rate.NewLimiter(StrangerRate, StrangerRate),
	}
}

// SetPolicy leaves what is held as it is.
func (g *Gate) SetPolicy(p *Policy) {
	g.Policy = p
	clear(g.limiters)
}

// AllowRequest reports whether one more echo request from source may be handled.
func (g *Gate) AllowRequest(now time.Time, source netip.Addr) bool {
	if len(g.limiters) >= maxLimiters && now.Sub(g.prunedAt) >= time.Second {
		g.prunedAt = now
		maps.DeleteFunc(g.limiters, func(_ netip.Addr, l *rate.Limiter) bool { return l.TokensAt(now) >= float64(l.Burst()) })
	}
	limiter := g.limiters[source]
	switch {
	case limiter != nil:
	case g.Allows(source) && len(g.limiters) < maxLimiters:
		limiter = rate.NewLimiter(rate.Limit(g.RequestRate), g.RequestRate)
		g.limiters[source] = limiter
	default:
		limiter = g.strangers
	}
	return limiter.AllowN(now, 1)
}

// Exchange swaps one load that source holds for another, or names the limit that
// forbids it and changes nothing. Either load may be zero. Only growth is refused, since
// the limits may have been lowered.
func (g *Gate) Exchange(source netip.Addr, old, next Load) drop.Reason {
	total, held := g.total.exchange(old, next), g.held[source].exchange(old, next)
	switch {
	case next.Sessions > old.Sessions && (total.Sessions > g.Node.Sessions || held.Sessions > g.PerSource.Sessions):
		return drop.SessionLimit
	case next.PacketRate > old.PacketRate && (total.PacketRate > g.Node.PacketRate || held.PacketRate > g.PerSource.PacketRate),
		next.MeasureRate > old.MeasureRate && total.MeasureRate > g.Node.MeasureRate:
		return drop.PacketRateLimit
	}
	if g.total, g.held[source] = total, held; held.Sessions == 0 {
		delete(g.held, source)
	}
	return drop.None
}
