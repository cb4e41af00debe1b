package loop

import (
	"encoding/binary"
	"math/bits"
	"net/netip"
	"time"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/model/drop"
)

const strayBits = 11

// A clue is a hash of what a dropped packet says of its sender.
type clue uint64

func (c clue) with(n uint64) clue {
	const odd = 0x9e3779b97f4a7c15
	hi, lo := bits.Mul64(uint64(c)^n, odd)
	return clue(hi ^ lo)
}

func (c clue) withAddress(a netip.Addr) clue {
	b := a.As16()
	return c.with(binary.BigEndian.Uint64(b[:])).with(binary.BigEndian.Uint64(b[8:]))
}

// Each sort of clue has its own start.
const (
	bySource clue = (iota + 1) << 60
	byChannel
	byPeer
	byReflector
)

func clueOfSource(from netip.Addr, my bfd.Discriminator) clue {
	return bySource.withAddress(from).with(uint64(my))
}

func clueOfChannel(c channel, my bfd.Discriminator) clue {
	return byChannel.with(uint64(c)).with(uint64(my))
}

func clueOfPeer(from netip.Addr, to netip.AddrPort) clue {
	return byPeer.withAddress(from).withAddress(to.Addr()).with(uint64(to.Port()))
}

func clueOfReflector(d bfd.Discriminator) clue { return byReflector.with(uint64(d)) }

// A stray is a dropped packet that no index leads from to a session. Another index would
// cost every session memory. Instead, a session that is not Up looks for strays when it sends.
type stray struct {
	clue     clue
	at       bfd.Instant
	interval time.Duration
	drop.Discard
}

// strays keeps the latest for each clue, unless another has taken its place.
type strays [1 << strayBits]stray

func (s *strays) of(c clue) *stray { return &s[c>>(64-strayBits)] }

func (l *Loop) keepStray(c clue, d drop.Discard, interval time.Duration) {
	*l.strays.of(c) = stray{c, l.now, interval, d}
}

// claimStrays takes the Your Discriminator that the session is sending, which it may just
// have forgotten.
func (l *Loop) claimStrays(e *entry, remote bfd.Discriminator) {
	switch w := &e.Data; {
	case w.peering != nil:
		p := w.peering
		atOtherPort := clueOfPeer(p.remote, netip.AddrPortFrom(p.local.Addr(), bfd.PortSingleHop+bfd.PortMultihop-p.local.Port()))
		if s := *l.strays.of(atOtherPort); s.clue == atOtherPort {
			s.Reason = drop.WrongEncap
			l.adopt(e, &s)
		}
		l.claim(e, clueOfPeer(p.remote, p.local))
		l.claim(e, clueOfSource(p.remote, remote))
	case e.Mode() == bfd.Initiator:
		l.claim(e, clueOfReflector(remote))
	default:
		l.claim(e, clueOfChannel(w.channel(), 0))
		l.claim(e, clueOfChannel(w.channel(), remote))
		l.claim(e, clueOfSource(w.source, remote))
	}
}

func (l *Loop) claim(e *entry, c clue) {
	if s := l.strays.of(c); s.clue == c {
		l.adopt(e, s)
	}
}

// adopt passes over a stray that is older than the session's discard, or than its last packet while Up.
func (l *Loop) adopt(e *entry, s *stray) {
	age, last, standing := l.now.Sub(s.at), &e.Data.received[0], &e.Data.discard
	if last.versionAndDiag != 0 && time.Duration(uint32(l.now>>stampShift)-last.stamp)<<stampShift < age {
		return
	}
	if left := discardLife(e, s.interval) - age; left > 0 && (standing.reason == drop.None || left/roundTime >= time.Duration(standing.rounds)) {
		l.noteDiscard(e, s.Discard, left)
	}
}

// ExpectFrom gives the address that a session's packets are likely to come from, until one
// has. It serves only to tell the operator of those that are dropped.
func (l *Loop) ExpectFrom(local bfd.Discriminator, source netip.Addr) {
	l.postFor(local, func(e *entry) {
		if e.State() != bfd.Up && !e.Data.source.IsValid() {
			e.Data.source = source
		}
	})
}

// Unclaimed hands back an S-BFD answer that was not for a ping either. In a flood it does nothing.
func (l *Loop) Unclaimed(m *Message) {
	var p bfd.Packet
	if _, verdict := p.Parse(m.Body); verdict == bfd.Accepted && len(l.commands) < commandsPerStep {
		l.post(func() {
			l.keepStray(clueOfReflector(p.My), drop.Discard{Value: uint32(p.Your), Reason: drop.NoSession}, 0)
		})
	}
}
