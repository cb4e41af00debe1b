package loop

import (
	"encoding/binary"
	"math/bits"
	"net/netip"
	"time"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/model/drop"
)

const unmatchedBits = 11

// A senderHash is a hash of what a dropped packet says of its sender.
type senderHash uint64

func (c senderHash) with(n uint64) senderHash {
	const odd = 0x9e3779b97f4a7c15
	hi, lo := bits.Mul64(uint64(c)^n, odd)
	return senderHash(hi ^ lo)
}

func (c senderHash) withAddress(a netip.Addr) senderHash {
	b := a.As16()
	return c.with(binary.BigEndian.Uint64(b[:])).with(binary.BigEndian.Uint64(b[8:]))
}

// Each way to identify a sender has its own seed.
const (
	bySource senderHash = (iota + 1) << 60
	byChannel
	byPeer
	byReflector
)

func hashOfSource(from netip.Addr, my bfd.Discriminator) senderHash {
	return bySource.withAddress(from).with(uint64(my))
}

func hashOfChannel(c channel, my bfd.Discriminator) senderHash {
	return byChannel.with(uint64(c)).with(uint64(my))
}

func hashOfPeer(from netip.Addr, to netip.AddrPort) senderHash {
	return byPeer.withAddress(from).withAddress(to.Addr()).with(uint64(to.Port()))
}

func hashOfReflector(d bfd.Discriminator) senderHash { return byReflector.with(uint64(d)) }

// An unmatchedDrop is a dropped packet whose session could not be looked up. One more index
// would cost memory for every session. Instead, a session that is not Up checks for such
// drops each time that it sends.
type unmatchedDrop struct {
	senderHash senderHash
	at         bfd.Instant
	interval   time.Duration
	drop.Discard
}

// unmatchedDrops has the latest drop for each senderHash. A collision overwrites the older one.
type unmatchedDrops [1 << unmatchedBits]unmatchedDrop

func (s *unmatchedDrops) of(c senderHash) *unmatchedDrop { return &s[c>>(64-unmatchedBits)] }

func (l *Loop) keepUnmatched(c senderHash, d drop.Discard, interval time.Duration) {
	*l.unmatchedDrops.of(c) = unmatchedDrop{c, l.now, interval, d}
}

// claimUnmatched records the unmatched drops that may have come from the session's peer. remote
// is the Your Discriminator that it is sending, since the session may just have cleared its own copy.
func (l *Loop) claimUnmatched(e *entry, remote bfd.Discriminator) {
	switch w := &e.Data; {
	case e.Mode() == bfd.Initiator:
		l.claim(e, hashOfReflector(remote))
	case w.peering != nil:
		p := w.peering
		atOtherPort := hashOfPeer(p.remote, netip.AddrPortFrom(p.local.Addr(), bfd.PortSingleHop+bfd.PortMultihop-p.local.Port()))
		if s := *l.unmatchedDrops.of(atOtherPort); s.senderHash == atOtherPort {
			s.Reason = drop.WrongEncap
			l.adopt(e, &s)
		}
		l.claim(e, hashOfPeer(p.remote, p.local))
		l.claim(e, hashOfSource(p.remote, remote))
	default:
		l.claim(e, hashOfChannel(w.channel(), 0))
		l.claim(e, hashOfChannel(w.channel(), remote))
		l.claim(e, hashOfSource(w.source, remote))
	}
}

func (l *Loop) claim(e *entry, c senderHash) {
	if s := l.unmatchedDrops.of(c); s.senderHash == c {
		l.adopt(e, s)
	}
}

// adopt ignores a drop that is older than the session's discard, or than its last packet while Up.
func (l *Loop) adopt(e *entry, s *unmatchedDrop) {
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
			l.keepUnmatched(hashOfReflector(p.My), drop.Discard{Value: uint32(p.Your), Reason: drop.NoSession}, 0)
		})
	}
}
